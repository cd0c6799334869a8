"""A subdomain: k-points that share a reduced basis, and the two ways in which that basis solves them.

A point is *projected*, at a cost that does not grow with the grid. If the count of its levels is proven but a residual
is too large, it is *corrected*: by block iteration from the projection, with the preconditioner of an anchor nearby.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.block_iteration.inverse_iteration import refine
from pdirac.solver.block_iteration.rayleigh_ritz import overlaps, scaled
from pdirac.solver.continuation.acceptance import Acceptance
from pdirac.solver.continuation.anchors import Anchor, most_anchors
from pdirac.solver.continuation.projection import Projection
from pdirac.solver.continuation.reduced_basis import RITZ_ROUNDING, ReducedBasis
from pdirac.solver.point import Solution

NEGLIGIBLE = 0.3  # of the residual that a state may have: what a basis may leave out of it
SLACK = 0.1  # of the square of that residual: what the small eigenproblem may add
POOR = 0.05  # of the gap: a guard with a larger residual is left to the complement
NARROW = 0.15  # of an anchor's gap: where the enclosures leave less, a point gets a proof of its own
HEADROOM = 2.0  # a corrected point is this much more accurate than its neighbours must be
OFF_CENTRE = 0.03  # of the gap, so that the two levels of a pair ±E do not fold onto each other


class Subdomain:
    def __init__(self, acceptance: Acceptance) -> None:
        self.acceptance, self._hamiltonian = acceptance, acceptance.hamiltonian
        self.anchors: list[Anchor] = []

    def add(self, anchor: Anchor, trial: Projection | None = None) -> bool:
        """Take in what the anchor's states have outside the basis. False if that is full.

        `trial` is the projection at the anchor's k, whose few states stand for the basis in a first Gram-Schmidt.
        """
        hamiltonian, count = self._hamiltonian, len(anchor.states)
        if not self.anchors:
            capacity = count * most_anchors(anchor.states.nbytes)
            self._basis = ReducedBasis(hamiltonian, anchor.k, anchor.centre, capacity)
        if count > self._basis.room:
            return False
        # An amplitude that is left out adds about this energy times itself to the residual.
        energy = hamiltonian.energy_scale + hamiltonian.strength
        known = trial.all_states() if trial and len(trial.energies) >= count else None
        self._basis.add(scaled(anchor.states, energy / (NEGLIGIBLE * anchor.accuracies)), known)
        self.anchors.append(anchor)
        return True

    def distances(self, points: Array) -> Array:
        """(points, anchors)."""
        return np.linalg.norm(points[:, None] - [anchor.k for anchor in self.anchors], axis=2)

    def project(self, points: Array) -> list[Projection]:
        """Points whose nearest anchors have equally many states go together, the largest blocks first."""
        nearest = [self.anchors[index] for index in self.distances(points).argmin(axis=1)]
        counts = np.array([len(anchor.states) for anchor in nearest])
        found: dict[int, Projection] = {}
        for count in np.unique(counts)[::-1]:
            rows = np.flatnonzero(counts == count).tolist()
            found.update(zip(rows, self._project(points[rows], [nearest[row] for row in rows]), strict=True))
        return [found[row] for row in range(len(points))]

    def _project(self, points: Array, anchors: list[Anchor]) -> list[Projection]:
        gaps = np.array([anchor.gap for anchor in anchors])
        centres = np.array([anchor.centre for anchor in anchors]) + OFF_CENTRE * gaps
        count, core = len(anchors[0].states), max(anchor.core for anchor in anchors)
        allowed = min(anchor.accuracies.min() for anchor in anchors)
        allowed = min(allowed, self.acceptance.state_accuracy)
        ritz = self._basis.project(points, centres, count, core, SLACK * allowed**2).without_poor(POOR * gaps)
        verdicts = self.acceptance.judge(points, ritz.energies, ritz.gram, centres, ritz.rounding)
        columns = zip(points, anchors, ritz.coefficients, verdicts, ritz.noise, strict=True)
        return [Projection(k, anchor, self._basis, *rest) for k, anchor, *rest in columns]

    def passes(self, trial: Projection) -> bool:
        acceptance, verdict = self.acceptance, trial.verdict
        if np.isfinite(acceptance.state_accuracy) and verdict.error <= acceptance.selection.tolerance:
            rows = np.flatnonzero(acceptance.measured_states(verdict))
            doubtful = np.hypot(acceptance.state_accuracy, 1.2 * trial.noise)
            if acceptance.state_accuracy < verdict.residuals[rows].max() <= doubtful:
                trial.measure_residuals(self._hamiltonian, rows)
        return acceptance.passes(verdict)

    def correct(self, trial: Projection) -> Solution | None:
        """None if the point needs a proof of its own."""
        acceptance, near, k = self.acceptance, trial.anchor, trial.k
        if np.isinf(trial.verdict.error) or near.window is None:
            return None
        gap = min(acceptance.gap(trial.verdict), near.gap)
        if gap < NARROW * near.gap:
            return None
        goals = acceptance.accuracies(trial.verdict, gap, resting=POOR * near.gap * HEADROOM) / HEADROOM
        states = trial.all_states()[: len(trial.energies)]
        try:
            pairs = refine(self._hamiltonian.at(k), near.window.precondition, states, goals, gap, rough=True)
        except np.linalg.LinAlgError:
            return None
        gram, centre = overlaps(pairs.residuals, pairs.residuals), trial.bands.energies[[0, -1]].mean()
        rounding = RITZ_ROUNDING * np.abs(pairs.energies).max()
        (verdict,) = acceptance.judge(k[None], pairs.energies[None], gram[None], centre[None], rounding[None])
        if not acceptance.passes(verdict):
            return None
        return Solution(verdict.bands, pairs, verdict.wanted, verdict.separation, near.window)
