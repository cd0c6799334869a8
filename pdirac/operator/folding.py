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
from pdirac.operator.hamiltonian import Bloch, Hamiltonian


def by_class(grid: Grid, repeats: tuple[int, ...], unknowns: Array) -> list[Array]:
    """`unknowns` (places in a state's row) for each class, in the order of np.ndindex(repeats)."""
    classes = np.ravel_multi_index(tuple(grid.modes[:, unknowns % grid.size]), repeats, mode="wrap")
    ends = np.bincount(classes, minlength=math.prod(repeats)).cumsum()
    return np.split(unknowns[np.argsort(classes, kind="stable")], ends[:-1])


def coefficients(grid: Grid, field: Array) -> Array:
    """The Fourier coefficients of a field (…, grid.size), in the order of `grid.modes`."""
    shaped = field.reshape(-1, *grid.shape)
    return fft.fftn(shaped, axes=range(1, shaped.ndim), norm="forward").reshape(field.shape)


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


def table_entries(grid: Grid, components: int, component: Array, steps: Array) -> Array:
    """Where ⟨i|W|j⟩ stands in W's coefficients (n, n, *grid.shape), flattened.

    `component` (b,) belongs to b plane waves, and `steps` (d, b, b) are the differences m_i − m_j of their modes.
    """
    difference = np.ravel_multi_index(tuple(steps), grid.shape, mode="wrap")
    return (component[:, None] * components + component) * grid.size + difference


def free_block(bloch: Bloch, unknowns: Array) -> Array:
    """F(k) on some unknowns, (b, b)."""
    component, site = np.divmod(unknowns, bloch.hamiltonian.grid.size)
    block = np.zeros((len(unknowns), len(unknowns)), dtype=complex)
    row, column = np.nonzero(site[:, None] == site)
    block[row, column] = bloch.free[component[row], component[column], site[row]]
    return block


def fluctuation_block(hamiltonian: Hamiltonian, unknowns: Array) -> Array:
    """W on some unknowns, (b, b)."""
    grid = hamiltonian.grid
    component, site = np.divmod(unknowns, grid.size)
    steps = grid.modes[:, site, None] - grid.modes[:, None, site]
    return hamiltonian.fluctuation_modes[0].take(table_entries(grid, hamiltonian.components, component, steps))


def dense_block(bloch: Bloch, unknowns: Array) -> Array:
    """F(k) + W on some unknowns, (b, b). On a class of a `periodic_part`, its eigenvectors are Bloch states."""
    return free_block(bloch, unknowns) + fluctuation_block(bloch.hamiltonian, unknowns)
