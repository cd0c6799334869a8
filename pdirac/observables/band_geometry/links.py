"""Berry flux and Wilson loops from overlaps on a mesh (Fukui, Hatsugai and Suzuki, 2005).

A *row* is the mesh points along the last reciprocal vector. Its states are an array
(points, bands, n, grid.size) of periodic parts in real space.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid

ALIASING_GAP = 1e-5  # of the range of the bands; the grid alone opens gaps up to this size where bands touch


def across_the_zone(states: Array, grid: Grid, axis: int) -> Array:
    """u_(k+b)(x) = exp(−i b · x) u_k(x), for the reciprocal vector b of an axis."""
    return states * np.exp(-1j * grid.reciprocal[axis] @ grid.positions.reshape(grid.dim, -1))


def _links(here: Array, there: Array) -> tuple[Array, Array]:
    """The unitary part of ⟨u_m(k)|u_n(k')⟩ for each pair of points, and its smallest singular value."""
    here, there = (states.reshape(*states.shape[:2], -1) for states in (here, there))
    left, values, right = np.linalg.svd(here.conj() @ there.swapaxes(1, 2))
    return left @ right, values[:, -1]


def _closed(row: Array, grid: Grid) -> Array:
    return np.concatenate([row, across_the_zone(row[:1], grid, -1)])


def wilson_phases(row: Array, grid: Grid) -> tuple[Array, Array]:
    """The Berry phases −arg eig Π links in [−π, π], ascending, and the overlap of each link."""
    closed = _closed(row, grid)
    links, overlap = _links(closed[:-1], closed[1:])
    loop = links[0]
    for link in links[1:]:
        loop = loop @ link
    return np.sort(-np.angle(np.linalg.eigvals(loop))), overlap


def berry_flux(row: Array, following: Array, grid: Grid) -> tuple[Array, Array]:
    """∮ A · dk round each plaquette between two rows, and the overlap of each link between them.

    In 2D the sense is anticlockwise in (k_x, k_y), also on a left-handed lattice. In 3D it is from b_2 to b_3.
    """
    row, following = _closed(row, grid), _closed(following, grid)
    rungs, overlap = _links(row, following)
    across = np.linalg.det(rungs)
    near, far = (np.linalg.det(_links(side[:-1], side[1:])[0]) for side in (row, following))
    sense = np.sign(np.linalg.det(grid.lattice)) if grid.dim == 2 else 1
    return -sense * np.angle(across[:-1] * far * (across[1:] * near).conj()), overlap[:-1]
