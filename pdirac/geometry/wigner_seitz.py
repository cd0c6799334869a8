"""The Wigner–Seitz cell of a plane lattice: what is nearer to the origin than to its other points."""

import numpy as np
from scipy.spatial import HalfspaceIntersection

from pdirac.arrays import Array


def neighbours(vectors: Array) -> Array:
    """The origin and the eight lattice points around it, (9, 2), for the lattice with the rows `vectors` (2, 2).

    Lagrange's reduction finds the two shortest vectors first, so these hold the nearest however skewed the rows are.
    """
    short, long = sorted(vectors, key=np.linalg.norm)
    while abs(overlap := short @ long / (short @ short)) > 0.5 + 1e-9:
        short, long = sorted((short, long - np.rint(overlap) * short), key=np.linalg.norm)
    return np.array([i * short + j * long for i in (0, 1, -1) for j in (0, 1, -1)])


def corners(vectors: Array) -> Array:
    """The cell's corners (n, 2), anticlockwise. Its sides are g · x = |g|²/2, for lattice points g."""
    unit = abs(np.linalg.det(vectors)) ** 0.5
    around = neighbours(vectors / unit)[1:]
    found = HalfspaceIntersection(np.column_stack([around, -(around**2).sum(axis=1) / 2]), np.zeros(2)).intersections
    return unit * found[np.argsort(np.arctan2(found[:, 1], found[:, 0]))]


def images(points: Array, vectors: Array) -> Array:
    """Nine copies (n, 9, 2) of each of `points` (n, 2), which hold all that lie in the cell or next to it."""
    around = neighbours(vectors)
    basis = around[[3, 1]]
    folded = points - np.rint(points @ np.linalg.inv(basis)) @ basis
    return folded[:, None] + around


def excess(points: Array, vectors: Array) -> Array:
    """How far each of `points` (…, 2) lies beyond the sides of the cell; negative inside."""
    around = neighbours(vectors)[1:]
    lengths = np.linalg.norm(around, axis=1)
    return (points @ around.T / lengths - lengths / 2).max(axis=-1)
