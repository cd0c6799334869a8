"""Proof, by counting, that a block of states misses no eigenvalue.

Let C be H(k) on the orthogonal complement of the states. A *separation* says that C has no eigenvalue
between two energies, and how many it has below them. docs/method.md gives the argument.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, norms, overlaps
from pdirac.solver.coarse.window import CAUTION, Window

REMEMBERED = 64  # proven points; k-points come in subdomains, so older ones are far away


@dataclass
class Separation:
    """For each of b points: no eigenvalue of C lies between `lower` and `upper`, and one just above
    `lower` has the level `first_level` plus the number of states below it. All arrays are (b,)."""

    first_level: Array
    lower: Array
    upper: Array


def count_negative(matrix: Array) -> int:
    """The number of negative eigenvalues of a Hermitian matrix, by Sylvester's law. Overwrites it."""
    factor, pivots, _ = lapack.zhetrf(matrix.T, lwork=32 * len(matrix), overwrite_a=True)
    # Each 2 × 2 pivot of Bunch and Kaufman has one eigenvalue of each sign.
    return int((factor.diagonal().real[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)


def prove_separation(window: Window, pairs: RitzPairs) -> Separation | None:
    """A separation round `pairs`, from the inertia of the Schur complement on the low modes; None if none.

    H' = H + X (c − Θ) X† moves the known eigenvalues to the centre c, out of the way. At an energy E,
    its Schur complement lies between A' − E − B'B'†/(ceiling − E) and A' − E + B'B'†/(E − floor).
    """
    low, centre = window.low, window.centre
    inside = pairs.states[:, low.modes.unknowns].T
    push = centre - pairs.energies
    pushed = inside * push
    outside = np.eye(len(push)) - inside.conj().T @ inside
    coupled = (
        inside * (pairs.energies - low.centre) + pairs.residuals[:, low.modes.unknowns].T - low.matrix @ inside
    ) + pushed @ outside / 2
    matrix = low.matrix + pushed @ inside.conj().T
    leakage = low.leakage + np.hstack([coupled, pushed]) @ np.hstack([pushed, coupled]).conj().T
    moved = float(np.abs(push).max() * np.abs(np.linalg.eigvalsh(outside)).max())
    floor, ceiling = low.modes.floor + moved, low.modes.ceiling - moved
    residual = float(np.linalg.eigvalsh(overlaps(pairs.residuals, pairs.residuals))[-1]) ** 0.5

    def below(energy: float, pole: float) -> int:
        bound = leakage * (1 / (energy - pole))
        bound += matrix
        bound[np.diag_indices(len(bound))] -= energy - low.centre
        return count_negative(bound)

    lower = upper = None
    for caution in (CAUTION, 1.5 * CAUTION, 3 * CAUTION):
        rises, falls = low.reaches(caution)
        bottom, top = rises[window.start] + 2 * moved, falls[window.stop] - 2 * moved
        if lower is None and bottom + residual < centre < ceiling:
            lower = bottom if np.isinf(bottom) or below(bottom, floor) >= window.start else None
        if upper is None and floor < centre < top - residual:
            upper = top if np.isinf(top) or below(top, ceiling) <= window.stop else None
        if lower is not None and upper is not None:
            return Separation(
                np.array([window.first_level]), np.array([lower + residual]), np.array([upper - residual])
            )
    return None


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
