"""Records of k-points that stand alone: their bands, and what is measured on their own states."""

from collections.abc import Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.core.problem import OBSERVABLES, KSet, Problem, Record, Resources
from pdirac.errors import SolveError
from pdirac.observables.observable import Observable
from pdirac.observables.states import States
from pdirac.solver.continuation.greedy import Continuation, solve_each
from pdirac.solver.point import Bands, PointSolver


class PointRecords:
    """Solves subsets of `kpoints`. Anchors carry over from one subset to the next."""

    def __init__(self, problem: Problem, kpoints: KSet, resources: Resources) -> None:
        self.problem, self.kpoints, self._resources = problem, kpoints, resources
        accuracy = min((observable.accuracy for observable in problem.observables), default=np.inf)
        self._for_energies, self._for_states = (
            PointSolver(
                problem.hamiltonian, problem.selection, resources.krylov, residual, resources.memory, resources.note
            )
            for residual in (np.inf, accuracy)
        )
        self._solve = Continuation(problem.hamiltonian, problem.warm).solve if problem.continuation else solve_each

    def records(self, indices: Array) -> Iterator[tuple[int, Record | SolveError, States | None]]:
        """In any order, with the states of those points at which something is measured."""
        measured = np.array([bool(self._observables_at(index)) for index in indices.tolist()], bool)
        for solver, chosen in ((self._for_states, indices[measured]), (self._for_energies, indices[~measured])):
            for place, outcome in self._solve(solver, self.kpoints.points[chosen]):
                index = int(chosen[place])
                if isinstance(outcome, SolveError):
                    yield index, outcome, None
                elif isinstance(outcome, Bands):
                    yield index, dict(vars(outcome)), None
                else:
                    self._resources.tail(outcome.tail)
                    states = States(self.problem.hamiltonian, self.problem.clean, self.kpoints.points[index], outcome)
                    yield index, self._measured(index, states), states

    def _observables_at(self, index: int) -> list[Observable]:
        return [each for each in self.problem.observables if not each.at_corners_only or index in self.kpoints.corners]

    def _measured(self, index: int, states: States) -> Record | SolveError:
        record: Record = dict(vars(states.solution.bands))
        try:
            for observable in self._observables_at(index):
                record |= {OBSERVABLES + name: values for name, values in observable.measure(states).items()}
        except SolveError as error:
            return error
        return record
