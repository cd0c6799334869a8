"""The one function that solves a problem."""

from collections.abc import Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.core.mesh_rows import solve_by_rows
from pdirac.core.points import PointRecords
from pdirac.core.problem import KSet, Problem, Record, Resources, Step
from pdirac.errors import SolveError
from pdirac.observables.observable import MeshObservable


def solve(problem: Problem, kpoints: KSet, resources: Resources, indices: Array | None = None) -> Iterator[Step]:
    """The record, or the failure, of each k-point or of those at `indices`, in any order.

    It yields between pieces of work, so the caller can report, or stop, at any step.
    """
    indices = np.arange(len(kpoints.points)) if indices is None else indices
    solver = PointRecords(problem, kpoints, resources)
    linked = [observable for observable in problem.observables if isinstance(observable, MeshObservable)]
    if linked and kpoints.mesh:
        yield from solve_by_rows(solver, linked, indices)
    else:
        yield from (step and step[:2] for step in solver.records(indices))


def all_records(steps: Iterator[Step]) -> list[Record]:
    """The records in the order of their indices. The first failure is raised."""
    records = {}
    for index, record in filter(None, steps):
        if isinstance(record, SolveError):
            raise SolveError(f"k-point {index}: {record}")
        records[index] = record
    return [records[index] for index in sorted(records)]
