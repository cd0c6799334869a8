"""Proof, by counting, that a block of states misses no eigenvalue.

Let C be H(k) on the orthogonal complement of the states. A *separation* says that C has no eigenvalue
between two energies, and how many it has below them. docs/method.md gives the argument.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, overlaps
from pdirac.solver.coarse.window import CAUTION, Window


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
