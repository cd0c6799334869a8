"""From a Hamiltonian and k indices to records: bands, and the observables that the input asks for."""

from collections.abc import Callable, Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.observables.berry.links import across_the_zone
from pdirac.observables.measure import groups_of, measure_point, measure_row
from pdirac.observables.states import States
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.continuation.greedy import Continuation, solve_each
from pdirac.solver.point import Bands, PointSolver, Solution
from pdirac.solver.shift_invert.request import Krylov
from pdirac.study.study import Study
from pdirac.study.system import System

Record = dict[str, Array | float]
Step = tuple[int, Record | SolveError] | None  # None: work was done, but no record is ready
Row = tuple[list[Record], list[Array]] | SolveError  # a mesh row's records, and each group's states

COARSE_TAIL = 1e-5  # of a state, on the outermost modes; the bands of a rough field are then off by about 1e-3


def coarse_grid_warning(tail: float) -> str | None:
    if tail <= COARSE_TAIL:
        return None
    return (
        f"the grid is too coarse: a state has a weight of {tail:.0e} on its outermost Fourier modes; "
        "enlarge grid.size, to the size that `pdirac converge` finds"
    )


class RecordSolver:
    """Solves one realisation. `tail` is the largest weight seen on the grid's outermost modes."""

    def __init__(
        self,
        study: Study,
        system: System,
        hamiltonian: Hamiltonian,
        krylov: Krylov,
        memory: float = np.inf,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._study, self._hamiltonian, self._points = study, hamiltonian, study.points(system)
        selection, accuracy = system.selection(study.solver), study.observables.accuracy
        self._for_energies = PointSolver(hamiltonian, selection, krylov, np.inf, memory, note)
        self._for_states = PointSolver(hamiltonian, selection, krylov, accuracy, memory, note)
        self._continuation = Continuation(hamiltonian, warm=not study.solver.direct)
        self._system = system
        self._corners = set(study.kpoints.places if study.observables.dirac_velocity else ())
        self.tail = 0.0

    def steps(self, indices: Array) -> Iterator[Step]:
        wanted = self._study.observables
        if wanted.berry and self._study.kpoints.mesh:
            yield from self._by_rows(indices)
            return
        with_states = np.isin(indices, list(self._corners)) | wanted.at_every_point
        for solver, chosen in ((self._for_states, with_states), (self._for_energies, ~with_states)):
            for index, record, _ in self._solve(solver, indices[chosen]):
                yield index, record

    def _solve(self, solver: PointSolver, indices: Array) -> Iterator[tuple[int, Record | SolveError, States | None]]:
        solve = self._continuation.solve if self._study.solver.continuation else solve_each
        for place, outcome in solve(solver, self._points[indices]):
            index = int(indices[place])
            if isinstance(outcome, SolveError):
                yield index, outcome, None
            elif isinstance(outcome, Bands):
                yield index, dict(vars(outcome)), None
            else:
                self.tail = max(self.tail, outcome.tail)
                yield index, *self._measured(outcome, index, solver is self._for_states)

    def _measured(self, solution: Solution, index: int, observe: bool) -> tuple[Record | SolveError, States | None]:
        record: Record = dict(vars(solution.bands))
        if not observe:
            return record, None
        states, cones = States(self._hamiltonian, solution), 0
        if index in self._corners:  # disorder mixes the cones that a supercell folds onto one point
            cones = max(1, self._system.hamiltonian([]).at(self._points[index]).dirac_points())
        try:
            values = measure_point(states, self._study.observables, cones)
        except SolveError as error:
            return error, None
        return record | _named(values), states

    def _by_rows(self, indices: Array) -> Iterator[Step]:
        """A plaquette needs the states of two rows, so the row after the last one asked for is solved too."""
        mesh, grid = self._study.kpoints.mesh, self._hamiltonian.grid
        length, height = mesh[-1], mesh[-2] if len(mesh) > 1 else 1
        rows: dict[int, Row] = {}
        for number in np.unique(indices // length).tolist():
            first = number - number % height
            after = first + (number + 1) % height
            rows = {kept: row for kept, row in rows.items() if kept in (first, number)}
            for needed in (number, after):
                if needed not in rows:
                    yield from self._solve_row(needed, length, rows)
            row, following = rows[number], rows[after]
            asked = indices[indices // length == number].tolist()
            if isinstance(row, SolveError) or isinstance(following, SolveError):
                error = row if isinstance(row, SolveError) else SolveError(f"in the next row, {following}")
                yield from ((index, error) for index in asked)
                continue
            beyond = following[1]
            if after == first and grid.dim > 1:
                beyond = [across_the_zone(states, grid, -2) for states in beyond]
            values = _named(measure_row(row[1], beyond if grid.dim > 1 else None, grid))
            for index in asked:
                yield index, row[0][index % length] | {name: part[index % length] for name, part in values.items()}

    def _solve_row(self, number: int, length: int, rows: dict[int, Row]) -> Iterator[None]:
        records: dict[int, Record] = {}
        groups: dict[int, list[Array]] = {}
        for index, record, states in self._solve(self._for_states, number * length + np.arange(length)):
            if isinstance(record, SolveError):
                rows[number] = record
                return
            assert states is not None
            records[index] = record
            groups[index] = [
                self._hamiltonian.to_real_space(states.pairs.states[group])
                for group in groups_of(states, self._study.observables)
            ]
            yield None
        order = sorted(records)
        by_group = zip(*(groups[index] for index in order), strict=True)
        rows[number] = [records[index] for index in order], [np.array(states) for states in by_group]


def _named(observables: dict[str, Array]) -> dict[str, Array]:
    return {f"observables/{name}": values for name, values in observables.items()}
