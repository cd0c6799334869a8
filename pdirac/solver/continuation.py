"""Continuation in k: solve at a few anchors, project between them, and prove every point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.solver.bounds import bound_errors
from pdirac.solver.fence import Enclosures
from pdirac.solver.point import Bands, PointSolver, Solution
from pdirac.solver.projection import Projected, ReducedBasis
from pdirac.solver.ritz import norms
from pdirac.solver.selection import bands_of

Outcome = Bands | Solution | SolveError

PATCH_POINTS = 64  # the most k-points that share a basis
MOST_ANCHORS = 14  # in one basis; a patch that needs more is halved
HEADROOM = 4.0  # anchors are this much more accurate than the points between them must be
NO_STATES = np.empty((0, 0), dtype=complex)


@dataclass
class Anchor:
    k: Array
    centre: float
    gap: float
    states: Array


def basis_bytes(size: int, states: int, points: int) -> float:
    return 2 * 16 * size * states * min(points, MOST_ANCHORS)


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
    """Solves a set of k-points, patch by patch.

    The first anchor is solved by shift-and-invert. With `warm`, later ones come from block iteration
    on the projected states. Where the solver needs accurate states, every point is iterated.
    """

    def __init__(self, solver: PointSolver, points: Array, warm: bool) -> None:
        self._solver, self._points, self._warm = solver, points, warm
        self._enclosures = Enclosures(solver.hamiltonian.speed)
        self._anchors: list[Anchor] = []

    def __iter__(self) -> Iterator[tuple[int, Outcome]]:
        patches = [np.arange(len(self._points))]
        while patches:
            members = patches.pop()
            if len(members) <= PATCH_POINTS:
                left = set(members.tolist())
                for index, outcome in self._solve_patch(members):
                    left.remove(index)
                    yield index, outcome
                members = np.array(sorted(left), dtype=int)
            if len(members):
                patches += [half for half in halves(self._points, members) if len(half)]

    def _solve_patch(self, members: Array) -> Iterator[tuple[int, Outcome]]:
        """Solve at least one of `members`, and all of them unless the basis fills up."""
        points = self._points
        basis: ReducedBasis | None = None
        used: list[Anchor] = []
        waiting = self._nearby_anchors(points[members])
        while len(members):
            for anchor in waiting:
                if basis is None:
                    capacity = MOST_ANCHORS * len(anchor.states)
                    basis = ReducedBasis(self._solver.hamiltonian, anchor.k, anchor.centre, capacity)
                if len(anchor.states) > basis.room:
                    return
                basis.add(anchor.states, self._negligible(anchor))
                used.append(anchor)
            waiting = []
            index = members[_least_covered(points[members], used)]
            guess, accurate = None, False
            if basis is not None:
                projected, accepted, accurate = self._project(basis, used, np.array([index]))
                if accepted and np.isinf(self._solver.state_accuracy):
                    # The hardest point passed, so the others are worth a try.
                    others = members[members != index]
                    accepted |= self._project(basis, used, others)[1] if len(others) else {}
                    yield from accepted.items()
                    members = members[~np.isin(members, list(accepted))]
                    continue
                guess = basis.expand(projected.coefficients[0])
            members = members[members != index]
            if guess is None and self._anchors:
                guess = NO_STATES
            try:
                cold = not (self._warm or accurate)
                solution = self._solver.solve(points[index], None if cold else guess, HEADROOM)
            except SolveError as error:
                yield index, error
                continue
            yield index, solution
            pairs = solution.pairs
            self._enclosures.add(points[index], pairs.energies, float(np.linalg.norm(norms(pairs.residuals))), solution.fence)
            if not accurate:
                waiting = [Anchor(points[index], sum(solution.window.span) / 2, solution.window.gap, pairs.states)]
                self._anchors = self._anchors[-2 * MOST_ANCHORS :] + waiting

    def _nearby_anchors(self, points: Array) -> list[Anchor]:
        """Earlier anchors at the rim of a patch."""
        size = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
        distances = [np.linalg.norm(points - anchor.k, axis=1).min() for anchor in self._anchors]
        nearest = np.argsort(distances, kind="stable")[: MOST_ANCHORS // 2]
        return [self._anchors[i] for i in nearest if distances[i] <= 0.35 * size]

    def _negligible(self, anchor: Anchor) -> float:
        """An amplitude whose loss cannot spoil a residual."""
        hamiltonian = self._solver.hamiltonian
        residual = np.sqrt(self._solver.selection.tolerance * anchor.gap)
        return max(0.02 * residual / (hamiltonian.energy_scale + hamiltonian.strength), 1e-8)

    def _project(
        self, basis: ReducedBasis, anchors: list[Anchor], indices: Array
    ) -> tuple[Projected, dict[int, Bands], bool]:
        """The Ritz pairs at some points, those accepted, and whether all have small enough residuals."""
        points, selection = self._points[indices], self._solver.selection
        nearest = np.linalg.norm(points[:, None] - [anchor.k for anchor in anchors], axis=2).argmin(axis=1)
        gaps = np.array([anchor.gap for anchor in anchors])[nearest]
        # Slightly off centre, so that the two levels of a pair ±E do not fold onto each other.
        centres = np.array([anchor.centre for anchor in anchors])[nearest] + 0.03 * gaps
        projected = basis.project(points, centres, max(len(anchor.states) for anchor in anchors))
        residuals = np.sqrt(np.abs(np.einsum("bii->bi", projected.gram)))
        # A poor guard is left to the complement.
        poor = residuals > 0.05 * gaps[:, None]
        order = np.argsort(poor, axis=1, kind="stable")
        rows = np.arange(len(points))[:, None]
        energies = np.where(poor, np.inf, projected.energies)[rows, order]
        residuals = np.where(poor, 0, residuals)[rows, order]
        gram = projected.gram * ~(poor[:, :, None] | poor[:, None, :])
        gram = gram[rows[:, :, None], order[:, :, None], order[:, None, :]]
        fence = self._enclosures.fence(points, energies, np.linalg.norm(residuals, axis=1), centres)
        starts, errors = bound_errors(selection, energies, gram, fence)
        errors += self._solver.hamiltonian.rounding
        accepted = {}
        for row in np.flatnonzero(errors <= selection.tolerance):
            wanted = np.arange(starts[row], starts[row] + selection.count)
            index = bands_of(fence.first_level[row] + wanted)
            accepted[int(indices[row])] = Bands(energies[row, wanted], index, residuals[row, wanted], errors[row])
        small = (residuals**2 <= selection.tolerance * gaps[:, None]) & np.isfinite(energies)
        return projected, accepted, bool(np.isinf(errors).all() and (small.sum(axis=1) >= selection.count).all()) or bool(accepted)


def _least_covered(points: Array, anchors: list[Anchor]) -> int:
    """The Leja point: where interpolation from the anchors is worst."""
    if not anchors:
        return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())
    distances = np.linalg.norm(points[:, None] - [anchor.k for anchor in anchors], axis=2)
    return int(np.log(distances + 1e-300).sum(axis=1).argmax())
