"""A subdomain of k-points that share a basis, and the test that a projected value must pass."""

from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.continuation.reduced_basis import ReducedBasis
from pdirac.solver.point import Bands
from pdirac.solver.proof.enclosures import Enclosures
from pdirac.solver.proof.residual_bound import bound_errors
from pdirac.solver.selection import Selection, bands_of

NEGLIGIBLE = 0.15  # of the residual that the tolerance allows: what a basis may leave out of a state
SLACK = 0.1  # of the squared residual that the tolerance allows: what the small eigenproblem may add
POWER = 2.0  # of the distance, by which an anchor's cover of a point falls off
POOR = 0.05  # of the gap: a guard with a larger residual is left to the complement
MOST_ANCHORS = 18  # in one basis; a subdomain that needs more is halved
BASIS_BYTES = 2**29  # a larger basis takes fewer anchors


def most_anchors(anchor_bytes: int) -> int:
    return int(np.clip(BASIS_BYTES // anchor_bytes, 4, MOST_ANCHORS))


@dataclass
class Anchor:
    """A solved point: the middle of its wanted energies, their distance from all but the guards, and its states."""

    k: Array
    centre: float
    gap: float
    states: Array


@dataclass
class Trial:
    """Projected points: the `accepted` ones by row, and whether the basis `spanned` each one's states."""

    coefficients: Array
    accepted: dict[int, Bands]
    spanned: Array


class Subdomain:
    def __init__(self, hamiltonian: Hamiltonian, selection: Selection, enclosures: Enclosures) -> None:
        self._hamiltonian, self._selection, self._enclosures = hamiltonian, selection, enclosures
        self.anchors: list[Anchor] = []

    def add(self, anchors: list[Anchor]) -> bool:
        """False if the basis is full."""
        hamiltonian, first = self._hamiltonian, anchors[0]
        states = np.concatenate([anchor.states for anchor in anchors])
        if not self.anchors:
            each = max(len(anchor.states) for anchor in anchors)
            self._basis = ReducedBasis(hamiltonian, first.k, first.centre, each * most_anchors(first.states.nbytes))
        if len(states) > self._basis.room:
            return False
        allowed = np.sqrt(self._selection.tolerance * first.gap) / (hamiltonian.energy_scale + hamiltonian.strength)
        self._basis.add(states, max(NEGLIGIBLE * allowed, 5e-8))
        self.anchors += anchors
        return True

    def least_covered(self, points: Array) -> int:
        """Where interpolation from the anchors is worst: far from all of them, and above all from the nearest."""
        if not self.anchors:
            return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())
        return int(((self._distances(points) + 1e-30) ** -POWER).sum(axis=1).argmin())

    def _distances(self, points: Array) -> Array:
        return np.linalg.norm(points[:, None] - [anchor.k for anchor in self.anchors], axis=2)

    def states(self, trial: Trial) -> Array:
        """The whole states of a trial's first point."""
        return self._basis.expand(trial.coefficients[0])

    def _nearest(self, points: Array) -> list[Anchor]:
        return [self.anchors[index] for index in self._distances(points).argmin(axis=1)]

    def accepted(self, points: Array) -> dict[int, Bands]:
        """The points that pass, by row. Those whose anchors have equally many states go together."""
        counts = np.array([len(anchor.states) for anchor in self._nearest(points)])
        passed: dict[int, Bands] = {}
        for count in np.unique(counts)[::-1]:
            rows = np.flatnonzero(counts == count)
            passed |= {int(rows[row]): bands for row, bands in self.project(points[rows]).accepted.items()}
        return passed

    def project(self, points: Array) -> Trial:
        selection, rows = self._selection, np.arange(len(points))[:, None]
        nearest = self._nearest(points)
        gaps = np.array([anchor.gap for anchor in nearest])
        # Slightly off centre, so that the two levels of a pair ±E do not fold onto each other.
        centres = np.array([anchor.centre for anchor in nearest]) + 0.03 * gaps
        count = max(len(anchor.states) for anchor in nearest)
        projected = self._basis.project(
            points, centres, count, selection.count, SLACK * selection.tolerance * gaps.min()
        )
        residuals = np.sqrt(np.abs(np.einsum("bii->bi", projected.gram)))
        poor = residuals > POOR * gaps[:, None]
        order = np.argsort(poor, axis=1, kind="stable")
        energies = np.where(poor, np.inf, projected.energies)[rows, order]
        residuals = np.where(poor, 0, residuals)[rows, order]
        gram = projected.gram * ~(poor[:, :, None] | poor[:, None, :])
        gram = gram[rows[:, :, None], order[:, :, None], order[:, None, :]]
        separation = self._enclosures.separation(points, energies, np.linalg.norm(residuals, axis=1), centres)
        starts, errors = bound_errors(selection, energies, gram, separation)
        errors += self._hamiltonian.rounding_at(points, np.abs(np.where(np.isinf(energies), 0, energies)).max(axis=1))
        accepted = {}
        for row in np.flatnonzero(errors <= selection.tolerance).tolist():
            wanted = np.arange(starts[row], starts[row] + selection.count)
            index = bands_of(separation.first_level[row] + wanted)
            accepted[row] = Bands(energies[row, wanted], index, residuals[row, wanted], errors[row])
        # Where only the count is open, the point needs a proof of its own but no more states.
        small = (residuals**2 <= selection.tolerance * gaps[:, None]) & np.isfinite(energies)
        uncounted = np.isinf(errors) & (small.sum(axis=1) >= selection.count)
        return Trial(projected.coefficients, accepted, uncounted | (errors <= selection.tolerance))
