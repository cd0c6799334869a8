"""Separations at new k-points from those already proven: |λ_i(k) − λ_i(k′)| ≤ ‖∂H/∂k‖ |k − k′|."""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, norms
from pdirac.solver.proof.inertia import Separation

REMEMBERED = 64  # proven points; k-points come in subdomains, so older ones are far away


class Enclosures:
    """Intervals that hold each level at the k-points proven so far.

    No level moves faster than `speed` (Weyl's inequality), so they separate nearby points as well.
    """

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._known: list[tuple[Array, int, Array, Array]] = []

    def add(self, k: Array, pairs: RitzPairs, separation: Separation) -> None:
        energies, residual = pairs.energies, float(np.linalg.norm(norms(pairs.residuals)))
        del self._known[:-REMEMBERED]
        lower = np.concatenate([[-np.inf], np.minimum(energies, separation.upper), separation.upper])
        upper = np.concatenate([separation.lower, np.maximum(energies, separation.lower), [np.inf]])
        # A guard beyond the separation may change places with a level that is not known.
        lower[1:-1][energies < separation.lower] = -np.inf
        upper[1:-1][energies > separation.upper] = np.inf
        self._known.append((k, int(separation.first_level[0]) - 1, lower - residual, upper + residual))

    def separation(self, points: Array, energies: Array, residual: Array, centres: Array) -> Separation:
        """Separations for Ritz values (b, p) at points (b, d). Where the count stays open, upper < lower."""
        first = min(level for _, level, _, _ in self._known)
        levels = np.arange(first, max(level + len(lower) for _, level, lower, _ in self._known))
        lowers = np.full((len(points), len(levels)), -np.inf)
        uppers = -lowers
        for k, level, lower, upper in self._known:
            slack = (self._speed * np.linalg.norm(points - k, axis=1) + residual)[:, None]
            np.maximum(lowers, lower.take(levels - level, mode="clip") - slack, out=lowers)
            np.minimum(uppers, upper.take(levels - level, mode="clip") + slack, out=uppers)
        # Levels surely under an energy, less the Ritz values there, belong to C; and likewise above.
        at_least = levels + 1.0 - (energies[:, None, :] <= uppers[:, :, None]).sum(axis=2)
        at_most = levels + 0.0 - (energies[:, None, :] < lowers[:, :, None]).sum(axis=2)
        at_least[uppers >= centres[:, None]] = -np.inf
        at_most[lowers <= centres[:, None]] = np.inf
        rows = np.arange(len(points))
        under, over = at_least.argmax(axis=1), len(levels) - 1 - at_most[:, ::-1].argmin(axis=1)
        closed = at_least[rows, under] == at_most[rows, over]
        return Separation(
            np.where(closed, at_least[rows, under], 0).astype(int),
            np.where(closed, uppers[rows, under], np.inf),
            np.where(closed, lowers[rows, over], -np.inf),
        )
