"""Records of k-points that stand alone: their bands, and what is measured on their own states."""

from collections.abc import Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.core.problem import OBSERVABLES, KSet, Problem, Record, Resources
from pdirac.errors import SolveError
from pdirac.observables.observable import Observable
from pdirac.observables.states import States
from pdirac.solver.continuation.greedy import Continuation, Outcome, solve_each
from pdirac.solver.point import Bands, PointSolver
from pdirac.solver.supercell.solver import SupercellSolver, pays
from pdirac.solver.supercell.team import Team


class PointRecords:
    """Solves subsets of `kpoints`. Anchors carry over from one subset to the next."""

    def __init__(self, problem: Problem, kpoints: KSet, resources: Resources) -> None:
        self.problem, self.kpoints, self._resources = problem, kpoints, resources
        accuracy = min((observable.accuracy for observable in problem.observables), default=np.inf)
        hamiltonian, selection, memory = problem.hamiltonian, problem.selection, resources.memory
        self._points = kpoints.solved_at(hamiltonian.grid)
        self._solvers: list[PointSolver | SupercellSolver]  # for states, and for energies alone
        if resources.team or (problem.warm and pays(hamiltonian, problem.repeats, selection, self._points[0])):
            team = resources.team or Team()
            self._solvers = [
                SupercellSolver(hamiltonian, problem.repeats, selection, team, residual, memory, resources.activity)
                for residual in (accuracy, np.inf)
            ]
        else:
            self._solvers = [
                PointSolver(hamiltonian, selection, resources.krylov, residual, memory, resources.note)
                for residual in (accuracy, np.inf)
            ]
        self._continuation = Continuation(hamiltonian, problem.warm)

    def records(self, indices: Array) -> Iterator[tuple[int, Record | SolveError, States | None] | None]:
        """In any order, with the states of those points at which something is measured. None is a pause."""
        measured = np.array([bool(self._observables_at(index)) for index in indices.tolist()], bool)
        for solver, chosen in zip(self._solvers, (indices[measured], indices[~measured]), strict=True):
            for step in self._outcomes(solver, self._points[chosen]):
                yield step and self._record(int(chosen[step[0]]), step[1])

    def _outcomes(self, solver: PointSolver | SupercellSolver, points: Array) -> Iterator[tuple[int, Outcome] | None]:
        if isinstance(solver, SupercellSolver):
            return solver.solve_each(points)
        return (self._continuation.solve if self.problem.continuation else solve_each)(solver, points)

    def _record(self, index: int, outcome: Outcome) -> tuple[int, Record | SolveError, States | None]:
        if isinstance(outcome, SolveError):
            return index, outcome, None
        if isinstance(outcome, Bands):
            return index, dict(vars(outcome)), None
        k = self._points[index]
        states = States(self.problem.hamiltonian, self.problem.clean, k, outcome, self.kpoints.points[index] - k)
        self._resources.solved(states)
        return index, self._measured(index, states), states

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
