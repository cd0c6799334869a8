"""Separations at new k-points from those already proven, by Weyl's inequality:

    |λ_i(k) − λ_i(k′)| ≤ ‖∂H/∂k‖ |k − k′|

So each level has an enclosure at any k. Counting those wholly under one energy, and those wholly over another,
shows how many levels the Ritz values between them leave out. Arrays are (b points, levels), or (b, p Ritz values).
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.proof.inertia import Separation

REMEMBERED = 64  # proven points; k-points come in subdomains, so older ones are far away


class Enclosures:
    """Intervals that hold each level at the k-points proven so far. No level moves faster than `speed`."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._known: list[tuple[Array, int, Array, Array]] = []

    def add(self, k: Array, energies: Array, residual: float, separation: Separation) -> None:
        """The levels of Ritz values with ‖R‖ ≤ `residual`, and one on each side that stands for all beyond."""
        lower = np.concatenate([[-np.inf], np.minimum(energies, separation.upper), separation.upper])
        upper = np.concatenate([separation.lower, np.maximum(energies, separation.lower), [np.inf]])
        # A guard beyond the separation may change places with a level that is not known.
        lower[1:-1][energies < separation.lower] = -np.inf
        upper[1:-1][energies > separation.upper] = np.inf
        self._known.append((k, int(separation.first_level[0]) - 1, lower - residual, upper + residual))
        del self._known[:-REMEMBERED]
        self._tabulate()

    def _tabulate(self) -> None:
        """The enclosures of all proven points, (points, levels), on one range of levels."""
        points, firsts, lowers, uppers = zip(*self._known, strict=True)
        ends = [first + len(lower) for first, lower in zip(firsts, lowers, strict=True)]
        self._points, self._levels = np.array(points), np.arange(min(firsts), max(ends))
        self._lowers, self._uppers = (
            np.array(
                [bounds.take(self._levels - first, mode="clip") for first, bounds in zip(firsts, side, strict=True)]
            )
            for side in (lowers, uppers)
        )

    def separation(self, points: Array, energies: Array, residual: Array, centres: Array) -> Separation:
        """For ascending Ritz values at points (b, d), round `centres`. Where the count stays open, upper < lower.

        `residual` (b,) bounds ‖R‖, by which the Ritz values and their complement may differ from the levels.
        """
        distances = np.linalg.norm(points[:, None] - self._points, axis=2)
        slack = (self._speed * distances + residual[:, None])[:, :, None]
        lowers, uppers = (self._lowers - slack).max(axis=1), (self._uppers + slack).min(axis=1)
        ritz_up_to = np.array([row.searchsorted(ends, "right") for row, ends in zip(energies, uppers, strict=True)])
        ritz_under = np.array([row.searchsorted(ends) for row, ends in zip(energies, lowers, strict=True)])
        # The levels that are surely under an energy, less the Ritz values there, belong to the complement.
        at_least = np.where(uppers < centres[:, None], self._levels + 1 - ritz_up_to, -np.inf)
        at_most = np.where(lowers > centres[:, None], self._levels - ritz_under, np.inf)
        # Of the energies that give the best counts, the outermost.
        rows, under = np.arange(len(points)), at_least.argmax(axis=1)
        over = len(self._levels) - 1 - at_most[:, ::-1].argmin(axis=1)
        closed = at_least[rows, under] == at_most[rows, over]
        return Separation(
            np.where(closed, at_least[rows, under], 0).astype(int),
            np.where(closed, uppers[rows, under], np.inf),
            np.where(closed, lowers[rows, over], -np.inf),
        )
