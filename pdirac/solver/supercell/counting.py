"""The count of eigenvalues round a window, from the inertia of the Schur complement on the coarse states.

At an energy E between the basis's floor and ceiling, that complement lies between

    A − E − B B† / (ceiling − E)    and    A − E + B B† / (E − floor).

The guards are first moved out of the way, to the ends of the wanted energies: H' = H + X Δ X†. That
opens a gap in a dense spectrum, and changes A and B B† by matrices of low rank.
"""

import numpy as np
from scipy.linalg import eigvalsh

from pdirac.arrays import Array
from pdirac.solver.proof.inertia import Separation, count_negative
from pdirac.solver.supercell.coarse_problem import CAUTION, CoarseProblem, Levels
from pdirac.solver.supercell.ranks import Steps
from pdirac.solver.supercell.refinement import Refinement

ACTIVITY = "counting"


def prove_separation(coarse: CoarseProblem, levels: Levels, refined: Refinement) -> Steps[Separation | None]:
    """A separation round the Ritz pairs; None if the counts do not meet."""
    basis, ranks, pairs = coarse.basis, refined.layout.ranks, refined.pairs
    residual = ranks.decide(lambda: float(eigvalsh(refined.gram)[-1]) ** 0.5)
    guards = np.flatnonzero(
        (pairs.energies < levels.span[0] - levels.gap / 8) | (pairs.energies > levels.span[1] + levels.gap / 8)
    )
    push = np.clip(pairs.energies[guards], *levels.span) - pairs.energies[guards]
    inner = levels.span[0] - levels.gap / 8, levels.span[1] + levels.gap / 8  # holds all Ritz values of H'

    def whole(rows: Array) -> Array:
        return np.concatenate(ranks.from_each(rows))

    inside = refined.layout.coarse_part(pairs.states[guards])  # Y† X
    all_inside = whole(inside)
    outside = np.eye(len(guards)) - all_inside.conj().T @ all_inside  # X† (1 − Y Y†) X
    coupled = inside * (pairs.energies[guards] - basis.centre) - coarse.matrix @ all_inside
    coupled += refined.layout.coarse_part(pairs.residuals[guards])  # B (1 − Y Y†) X
    pushed = inside * push
    coupled += pushed @ outside / 2
    # Only the Hermitian part counts, so one product stands for itself and its adjoint.
    right = whole(pushed).conj().T
    moved = ranks.decide(lambda: float(np.abs(push).max() * np.abs(eigvalsh(outside)).max()) if len(guards) else 0.0)
    floor, ceiling = basis.floor + moved, basis.ceiling - moved
    yield ACTIVITY

    def below(energy: float, pole: float) -> int:
        weight = 1 / (energy - pole)
        rows = (inside + 2 * weight * coupled) @ right
        rows += coarse.matrix
        rows += weight * coarse.leakage
        bound = ranks.stacked(rows)
        return ranks.decide(lambda: _count_under(bound, energy - basis.centre))

    lower = upper = None
    for caution in (CAUTION, 1.5 * CAUTION, 2.5 * CAUTION):
        rises, falls = coarse.reaches(caution)
        bottom, top = rises[levels.start] + 2 * moved, falls[levels.stop] - 2 * moved
        if lower is None and bottom + residual < inner[0] < ceiling:
            lower = bottom if np.isinf(bottom) or below(bottom, floor) >= levels.start else None
            yield ACTIVITY
        if upper is None and floor < inner[1] < top - residual:
            upper = top if np.isinf(top) or below(top, ceiling) <= levels.stop else None
            yield ACTIVITY
        if lower is not None and upper is not None:
            first_level = basis.first_level + levels.start
            return Separation(np.array([first_level]), np.array([lower + residual]), np.array([upper - residual]))
    return None


def _count_under(matrix: Array, energy: float) -> int:
    """The number of eigenvalues of the Hermitian part that lie under an energy. Overwrites the matrix."""
    matrix += matrix.conj().T
    matrix[np.diag_indices(len(matrix))] -= 2 * energy
    return count_negative(matrix)
