"""Level repulsion: how far the modes outside a coarse space push its eigenvalues. An estimate, not a proof.

A level a distance δ from another, and coupled to it by b, moves away by (√(δ² + 4b²) − δ) / 2. The other
level is taken at the floor, or at the ceiling, of the modes outside.
"""

import numpy as np

from pdirac.arrays import Array


def repelled_edges(energies: Array, couplings: Array, floor: float, ceiling: float) -> tuple[Array, Array]:
    """For each cut j = 0 … L of the ascending `energies` (L,): the top of all levels under it, and the bottom
    of all levels over it. Both are (L + 1,), and `couplings` (L,) is b²."""
    risen = energies + _repulsion(energies - floor, couplings)
    fallen = energies - _repulsion(ceiling - energies, couplings)
    tops = np.maximum.accumulate(np.concatenate([[floor], risen]))
    bottoms = np.minimum.accumulate(np.concatenate([[ceiling], fallen[::-1]]))[::-1]
    return tops, bottoms


def _repulsion(distance: Array, coupling_squared: Array) -> Array:
    if np.isinf(distance[0]):
        return np.zeros_like(distance)
    return (np.sqrt(distance**2 + 4 * coupling_squared) - distance) / 2
