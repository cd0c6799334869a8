"""Records of a mesh whose observables compare neighbouring k-points, solved row by row.

A row runs along the last reciprocal vector. A plaquette needs two, so the row after each one asked for is solved too.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdirac.arrays import Array
from pdirac.core.points import PointRecords
from pdirac.core.problem import OBSERVABLES, Record, Step
from pdirac.errors import SolveError
from pdirac.observables.band_geometry.links import across_the_zone
from pdirac.observables.observable import MeshObservable, MeshRow


@dataclass
class _SolvedRow:
    """A record for each point, and a `MeshRow` for each observable."""

    records: list[Record]
    parts: list[MeshRow]


def solve_by_rows(solver: PointRecords, observables: list[MeshObservable], indices: Array) -> Iterator[Step]:
    mesh, grid = solver.kpoints.mesh, solver.problem.hamiltonian.grid
    length, height = mesh[-1], mesh[-2] if len(mesh) > 1 else 1
    rows: dict[int, _SolvedRow | SolveError] = {}
    for number in np.unique(indices // length).tolist():
        first_of_plane = number - number % height
        after = first_of_plane + (number + 1) % height
        rows = {kept: row for kept, row in rows.items() if kept in (first_of_plane, number)}
        for needed in (number, after):
            if needed not in rows:
                rows[needed] = yield from _solve_row(solver, observables, needed * length + np.arange(length))
        row, following = rows[number], rows[after]
        asked = indices[indices // length == number].tolist()
        if isinstance(row, SolveError) or isinstance(following, SolveError):
            error = row if isinstance(row, SolveError) else SolveError(f"in the next row, {following}")
            yield from ((index, error) for index in asked)
            continue
        values: dict[str, Array] = {}
        for observable, here, there in zip(observables, row.parts, following.parts, strict=True):
            if after == first_of_plane and grid.dim > 1:
                there = replace(there, states=[across_the_zone(states, grid, -2) for states in there.states])
            values |= observable.measure_row(here, there if grid.dim > 1 else None, grid)
        for index in asked:
            place = index % length
            yield index, row.records[place] | {OBSERVABLES + name: part[place] for name, part in values.items()}


def _solve_row(
    solver: PointRecords, observables: list[MeshObservable], indices: Array
) -> Generator[None, None, _SolvedRow | SolveError]:
    solved: dict[int, tuple[Record, list[list[Array]]]] = {}
    for step in solver.records(indices):
        if step is None:
            yield None
            continue
        index, record, states = step
        if isinstance(record, SolveError):
            return record
        assert states is not None
        solved[index] = record, [observable.carried(states) for observable in observables]
        yield None
    records, carried = zip(*(solved[index] for index in indices.tolist()), strict=True)
    everywhere = [name for name in records[0] if all(name in record for record in records)]
    values = {name.removeprefix(OBSERVABLES): np.array([record[name] for record in records]) for name in everywhere}
    parts = []
    for by_point in zip(*carried, strict=True):
        blocks = [np.array(block) for block in zip(*by_point, strict=True)]
        parts.append(MeshRow(solver.kpoints.points[indices], values, blocks))
    return _SolvedRow(list(records), parts)
