"""Fourier series, evaluated on a grid of any size."""

import numpy as np
from scipy import fft

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid


def mode_extents(grid: Grid, radius: float) -> Array:
    """The largest |m_i| of a mode G = Σ m_i b_i with |G| ≤ `radius`, as floats."""
    return np.floor(radius * np.linalg.norm(grid.lattice, axis=1) / (2 * np.pi))


def integer_box(extents: Array) -> Array:
    """All integer vectors with |m_i| ≤ extents_i, (d, count)."""
    whole = extents.astype(int)
    return np.indices(2 * whole + 1).reshape(len(whole), -1) - whole[:, None]


def accumulate(grid: Grid, indices: Array, values: Array) -> Array:
    """The sum of the values (count,) that fall on each grid point, for indices (d, count) taken modulo N."""
    flat = np.ravel_multi_index(tuple(indices), grid.shape, mode="wrap")
    total = np.bincount(flat, values.real, grid.size) + 1j * np.bincount(flat, values.imag, grid.size)
    return total.reshape(grid.shape)


def evaluate_series(grid: Grid, modes: Array, coefficients: Array) -> Array:
    """f(x) = Σ_m c_m exp(i G_m · (x − origin)) at the grid points, for modes (d, count).

    Modes beyond the grid are folded onto it, so the values are exact whatever its size.
    """
    return fft.ifftn(accumulate(grid, modes, coefficients), norm="forward")
