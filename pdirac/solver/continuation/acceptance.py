"""The test that Ritz pairs must pass at a k-point which has no proof of its own, and the residuals that it allows.

Weyl's enclosures give the separation, and so the band indices. The residuals r then bound the error by about r² / gap,
as at any anchor. Ritz values are (p,) at one point, or (b, p) at several.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.point import SHARE, Bands
from pdirac.solver.proof.enclosures import Enclosures
from pdirac.solver.proof.inertia import Separation
from pdirac.solver.proof.residual_bound import bound_errors
from pdirac.solver.selection import Selection, bands_of

GUARD_ALLOWANCE = 10.0  # times the residual of a wanted state: what a remote guard may have
REMOTE = 0.7  # of the gap, from the wanted bands
HEADROOM = 2.5  # a corrected point is this much more accurate than it, or a point nearby, must be
UNRESOLVED = 1e-8  # of the energy scale: observables may take levels as close as this for one


@dataclass
class Verdict:
    """On the Ritz values `energies` of one point, whose `wanted` rows are within `error` of their levels.

    The error is ∞ where the count stays open, and `wanted` then means nothing. For an appeal it keeps R†R as `gram`,
    and the small eigenproblem's `rounding`.
    """

    energies: Array
    residuals: Array
    wanted: slice
    separation: Separation
    error: float
    gram: Array = field(default_factory=lambda: np.empty((0, 0)))
    rounding: float = 0.0

    @property
    def band_index(self) -> Array:
        return bands_of(self.separation.first_level[0] + np.arange(len(self.energies)))

    @property
    def bands(self) -> Bands:
        wanted = self.wanted
        return Bands(self.energies[wanted], self.band_index[wanted], self.residuals[wanted], self.error)


@dataclass(frozen=True)
class Acceptance:
    """`state_accuracy` bounds the residuals of the bands `measured`, or of all the wanted ones if none is named."""

    hamiltonian: Hamiltonian
    selection: Selection
    enclosures: Enclosures
    state_accuracy: float
    measured: Sequence[int]

    @property
    def tolerance(self) -> float:
        """What the basis aims at. An energy's error is part of its state's residual, and no polish mends it."""
        return min(self.selection.tolerance, self.state_accuracy)

    def judge(self, points: Array, energies: Array, gram: Array, centres: Array, rounding: Array) -> list[Verdict]:
        """For ascending Ritz values round `centres` (b,), with R†R = `gram` (b, p, p). Those at +∞ are absent.

        `rounding` (b,) is that of the small eigenproblem which gave them.
        """
        residual = np.sqrt(np.abs(np.einsum("bii->bi", gram)).sum(axis=1))
        separation = self.enclosures.separation(points, energies, residual, centres)
        return self.verdicts(points, energies, gram, rounding, separation)

    def verdicts(
        self,
        points: Array,
        energies: Array,
        gram: Array,
        rounding: Array,
        separation: Separation,
        pushes: Array | None = None,
    ) -> list[Verdict]:
        """As `judge`, from a given separation, and perhaps the `pushes` of the weighted bound."""
        present = np.isfinite(energies)
        residuals = np.sqrt(np.abs(np.einsum("bii->bi", gram)))
        starts, errors = bound_errors(self.selection, energies, gram, separation, pushes)
        errors += rounding + self.hamiltonian.rounding_at(points, np.abs(np.where(present, energies, 0)).max(axis=1))
        verdicts = []
        for b, (start, count) in enumerate(zip(starts.tolist(), present.sum(axis=1).tolist(), strict=True)):
            own, wanted = slice(b, b + 1), slice(start, start + self.selection.count)
            apart = Separation(separation.first_level[own], separation.lower[own], separation.upper[own])
            values, sizes, own_gram = energies[b, :count], residuals[b, :count], gram[b, :count, :count]
            verdicts.append(Verdict(values, sizes, wanted, apart, float(errors[b]), own_gram, float(rounding[b])))
        return verdicts

    def passes(self, verdict: Verdict) -> bool:
        if not verdict.error <= self.selection.tolerance:
            return False
        if np.isinf(self.state_accuracy):
            return True
        return bool(verdict.residuals[self.measured_states(verdict)].max() <= self.state_accuracy)

    def measured_states(self, verdict: Verdict) -> Array:
        """Whether each state is measured, or might be degenerate with one that is."""
        chosen = np.isin(verdict.band_index, self.measured) if self.measured else verdict.wanted
        distances = np.abs(verdict.energies[:, None] - verdict.energies[chosen]).min(axis=1)
        uncertainty = verdict.residuals + verdict.residuals[chosen].max() + 2 * verdict.error
        return distances <= uncertainty + UNRESOLVED * self.hamiltonian.energy_scale

    def clearances(self, verdict: Verdict, energies: Array) -> Array:
        """How far each energy lies outside the span of the wanted bands."""
        wanted = verdict.energies[verdict.wanted]
        bottom, top = self.selection.span(wanted[0], wanted[-1])
        return np.maximum(bottom - energies, energies - top)

    def gap(self, verdict: Verdict) -> float:
        """From the wanted bands to the complement."""
        separation = verdict.separation
        return float(self.clearances(verdict, np.concatenate([separation.lower, separation.upper])).min())

    def accuracies(self, verdict: Verdict, gap: float) -> Array:
        """The residual that a basis may leave in each state. That of a guard grows with its distance.

        Guards need some accuracy as snapshots, because they mix into the wanted states of the k-points nearby.
        """
        remoteness = np.clip(self.clearances(verdict, verdict.energies) / (REMOTE * gap), 0, 1)
        return np.sqrt(self.tolerance * gap) * GUARD_ALLOWANCE**remoteness**2

    def goals(self, verdict: Verdict, gap: float) -> Array:
        """The residual that each state needs for the point itself to pass: ∞ for a guard that may rest."""
        # A guard nearer than r² / gap may share its error with a wanted band, or change places with it.
        near = 10 * verdict.residuals**2 / gap + 3 * self.selection.tolerance
        needed = self.clearances(verdict, verdict.energies) <= near
        goals = np.where(needed, np.sqrt(SHARE * self.tolerance * gap), np.inf)
        if np.isinf(self.state_accuracy):
            return goals
        return np.where(self.measured_states(verdict), np.minimum(goals, self.state_accuracy), goals)
