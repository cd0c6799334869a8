"""Continuation in k: solve at a few anchors, project between them, and prove every point."""

from collections.abc import Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.continuation.subdomain import Anchor, Subdomain, most_anchors
from pdirac.solver.point import Bands, PointSolver, Solution
from pdirac.solver.proof.enclosures import Enclosures

Outcome = Bands | Solution | SolveError

SUBDOMAIN_POINTS = 72  # the most k-points that share a basis
REMEMBERED = 3  # times as many anchors as a basis holds are kept for later subdomains
NEAR = 0.8  # of a subdomain's radius: how close an earlier anchor must be to serve it
HEADROOM = 1.3  # anchors are this much more accurate than the points between them must be
NO_STATES = np.empty((0, 0), dtype=complex)


def basis_bytes(size: int, states: int, points: int) -> float:
    """A basis, its images under H, and the anchors remembered."""
    each = 16 * size * states
    return each * (2 * min(points, most_anchors(each)) + min(points, REMEMBERED * most_anchors(each)))


def halves(points: Array, members: Array) -> list[Array]:
    """`members` cut in two across their longest extent."""
    centred = points[members] - points[members].mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return np.array_split(members[np.argsort(centred @ direction, kind="stable")], 2)


def solve_each(solver: PointSolver, points: Array) -> Iterator[tuple[int, Outcome]]:
    """Every point on its own, by shift-and-invert."""
    for index, k in enumerate(points):
        try:
            yield index, solver.solve(k)
        except SolveError as error:
            yield index, error


class Continuation:
    """Solves sets of k-points of one Hamiltonian, subdomain by subdomain. Anchors carry over from set to set.

    The first anchor is solved by shift-and-invert. With `warm`, later ones come from block iteration
    on the projected states. Where the solver needs accurate states, every point is iterated.
    """

    def __init__(self, hamiltonian: Hamiltonian, warm: bool) -> None:
        self._warm = warm
        self._enclosures = Enclosures(hamiltonian.speed)
        self._anchors: list[Anchor] = []

    def solve(self, solver: PointSolver, points: Array) -> Iterator[tuple[int, Outcome]]:
        subdomains = [np.arange(len(points))]
        while subdomains:
            members = subdomains.pop()
            if 0 < len(members) <= SUBDOMAIN_POINTS:
                left = set(members.tolist())
                for index, outcome in self._solve_subdomain(solver, points, members):
                    left.remove(index)
                    yield index, outcome
                members = np.array(sorted(left), dtype=int)
            if len(members):
                subdomains += halves(points, members)

    def _solve_subdomain(self, solver: PointSolver, points: Array, members: Array) -> Iterator[tuple[int, Outcome]]:
        """Solve at least one of `members`, and all of them unless the basis fills up."""
        subdomain = Subdomain(solver.hamiltonian, solver.selection, self._enclosures)
        if nearby := self._nearby_anchors(points[members]):
            subdomain.add(nearby)
        while len(members):
            index = int(members[subdomain.least_covered(points[members])])
            members = members[members != index]
            guess, spanned = NO_STATES if self._anchors else None, False
            if subdomain.anchors:
                trial = subdomain.project(points[[index]])
                if trial.accepted and np.isinf(solver.state_accuracy):
                    # The hardest point passed, so the others are worth a try.
                    yield index, trial.accepted[0]
                    accepted = subdomain.accepted(points[members])
                    yield from ((int(members[row]), bands) for row, bands in accepted.items())
                    members = np.delete(members, list(accepted))
                    continue
                guess, spanned = subdomain.states(trial), bool(trial.spanned[0])
            try:
                solution = solver.solve(points[index], guess if self._warm or spanned else None, HEADROOM)
            except SolveError as error:
                yield index, error
                continue
            yield index, solution
            self._enclosures.add(points[index], solution.pairs, solution.separation)
            if not spanned:
                window, states = solution.window, solution.pairs.states
                self._anchors.append(Anchor(points[index], sum(window.span) / 2, window.gap, states))
                del self._anchors[: -REMEMBERED * most_anchors(states.nbytes)]
                if len(members) and not subdomain.add(self._anchors[-1:]):
                    return

    def _nearby_anchors(self, points: Array) -> list[Anchor]:
        """Earlier anchors at the rim of a subdomain, few enough to leave room for its own."""
        if not self._anchors:
            return []
        size = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
        distances = [np.linalg.norm(points - anchor.k, axis=1).min() for anchor in self._anchors]
        nearest = np.argsort(distances, kind="stable")[: most_anchors(self._anchors[-1].states.nbytes) * 2 // 5]
        return [self._anchors[i] for i in nearest if distances[i] <= NEAR * size]
