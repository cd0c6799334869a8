"""A supercell's Fourier modes, sorted by the k-point of the primitive cell that they come from.

On n_1 × … × n_d cells, a potential with the cell's period couples two modes only if their integers agree
modulo n. So H falls into one block for each *class* κ = m mod n, at the folded point k + Σ κ_i b_i.

Where the grid is no multiple of n that fails at its outermost modes: a step out of the grid comes back
in on the other side, in another class. The blocks leave that aliasing out, and their user must allow for it.
"""

import math

import numpy as np
from scipy import fft

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid
from pdirac.operator.blocks import fourier_coefficients
from pdirac.operator.hamiltonian import Hamiltonian


def by_class(grid: Grid, repeats: tuple[int, ...], unknowns: Array) -> list[Array]:
    """`unknowns` (places in a state's row) for each class, in the order of np.ndindex(repeats)."""
    classes = np.ravel_multi_index(tuple(grid.modes[:, unknowns % grid.size]), repeats, mode="wrap")
    ends = np.bincount(classes, minlength=math.prod(repeats)).cumsum()
    return np.split(unknowns[np.argsort(classes, kind="stable")], ends[:-1])


def coefficients(grid: Grid, field: Array) -> Array:
    """The Fourier coefficients of a field (…, grid.size), in the order of `grid.modes`."""
    return fourier_coefficients(field, grid.shape)


def values(grid: Grid, series: Array) -> Array:
    """The inverse of `coefficients`."""
    shaped = series.reshape(-1, *grid.shape)
    return fft.ifftn(shaped, axes=range(1, shaped.ndim), norm="forward").reshape(series.shape)


def periodic_part(hamiltonian: Hamiltonian, repeats: tuple[int, ...]) -> Hamiltonian:
    """H with only those harmonics of U that have the cell's period: its mean over the cells. It leaves out Γ(x).

    Of a disordered crystal that is a better reference than the clean one: it has the mean potential, and
    the weakening of the moiré coupling by a displacement.
    """
    grid = hamiltonian.grid
    periodic = (grid.modes % np.array(repeats)[:, None] == 0).all(axis=0)
    return Hamiltonian(grid, hamiltonian.gammas, values(grid, coefficients(grid, hamiltonian.potential) * periodic))
