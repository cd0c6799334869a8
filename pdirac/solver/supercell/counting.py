"""The count of eigenvalues round a window, from the inertia of the Schur complement on the coarse states Y.

At an energy E between the basis's floor and ceiling, that complement lies between

    A − E − B B† / (ceiling − E)    and    A − E + B B† / (E − floor).

The guards X are first moved out of the way, to the ends of the wanted energies: H′ = H + X Δ X†. That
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


class _Deflated:
    """H′, with the states `guards` moved by `shifts`. Outside Y it is within `moved` of H."""

    def __init__(self, coarse: CoarseProblem, refined: Refinement, guards: Array, shifts: Array) -> None:
        self._coarse, self._ranks = coarse, refined.layout.ranks
        pairs, layout, basis = refined.pairs, refined.layout, coarse.basis
        self._inside = layout.coarse_part(pairs.states[guards])  # own rows of a = Y† X
        inside = np.concatenate(self._ranks.from_each(self._inside))
        outside = np.eye(len(guards)) - inside.conj().T @ inside  # X† (1 − Y Y†) X
        self._shifted = (inside * shifts).conj().T  # Δ a†

        # B′ = B + a Δ X† (1 − Y Y†), and B (1 − Y Y†) X is what A a lacks of Y† H X.
        images = self._inside * (pairs.energies[guards] - basis.centre) + layout.coarse_part(pairs.residuals[guards])
        self._half_change = images - coarse.matrix @ inside + (self._inside * shifts) @ outside / 2

        self.moved = self._ranks.decide(lambda: float(np.abs(shifts).max(initial=0)) * _norm(outside))
        self.floor, self.ceiling = basis.floor + self.moved, basis.ceiling - self.moved

    def count_under(self, energy: float, pole: float) -> int:
        """The negative eigenvalues of A′ − E + B′ B′† / (E − pole). Rank 0 factorises."""
        weight = 1 / (energy - pole)
        # Only the Hermitian part counts, so twice a product stands for itself and its adjoint.
        rows = (self._inside + 2 * weight * self._half_change) @ self._shifted
        rows += self._coarse.matrix
        rows += weight * self._coarse.leakage
        bound = self._ranks.stacked(rows)

        def count() -> int:
            np.add(bound, bound.conj().T, out=bound)
            bound[np.diag_indices_from(bound)] -= 2 * (energy - self._coarse.basis.centre)
            return count_negative(bound)

        return self._ranks.decide(count)


def _norm(hermitian: Array) -> float:
    return float(np.abs(eigvalsh(hermitian)).max()) if len(hermitian) else 0.0


def prove_separation(coarse: CoarseProblem, levels: Levels, refined: Refinement) -> Steps[Separation | None]:
    """A separation round the Ritz pairs, if the counts under and over the window leave room for them alone."""
    energies = refined.pairs.energies
    least, most = levels.span[0] - levels.gap / 8, levels.span[1] + levels.gap / 8
    guards = np.flatnonzero((energies < least) | (energies > most))
    deflated = _Deflated(coarse, refined, guards, np.clip(energies[guards], *levels.span) - energies[guards])
    # H′ is within ‖R‖ of values from `least` to `most` on the states, and of H on their complement.
    residual = refined.layout.ranks.decide(lambda: _norm(refined.gram) ** 0.5)
    lower = upper = None
    for caution in (CAUTION, 1.5 * CAUTION, 2.5 * CAUTION):
        tops, bottoms = coarse.edges(caution)
        under, over = tops[levels.start] + 2 * deflated.moved, bottoms[levels.stop] - 2 * deflated.moved
        yield ACTIVITY
        if lower is None and under + residual < least < deflated.ceiling:
            counted = np.isinf(under) or deflated.count_under(under, deflated.floor) >= levels.start
            lower = under + residual if counted else None
        yield ACTIVITY
        if upper is None and deflated.floor < most < over - residual:
            counted = np.isinf(over) or deflated.count_under(over, deflated.ceiling) <= levels.stop
            upper = over - residual if counted else None
        if lower is not None and upper is not None:
            return Separation(np.array([coarse.basis.first_level + levels.start]), np.array([lower]), np.array([upper]))
    return None
