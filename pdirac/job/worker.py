"""What a rank does with a batch: solve its records, and write them or pass them on."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pdirac.arrays import Array
from pdirac.core.solve import Record, RecordSolver
from pdirac.errors import SolveError
from pdirac.solver.shift_invert.request import Krylov
from pdirac.store.layout import Column, Layout
from pdirac.store.writer import Block, Writer
from pdirac.study.study import Study
from pdirac.study.system import stored_draws

BUFFER_BYTES = 2**24


@dataclass
class Report:
    """What a rank has done since its last report. `blocks` are for rank 0 to write."""

    rank: int
    solved: int = 0
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tail: float = 0.0
    error_bound: float = 0.0
    blocks: list[Block] = field(default_factory=list)


class RankWorker:
    """Without a `writer`, records travel in the reports. `memory` bounds the low block, in bytes."""

    def __init__(
        self, study: Study, layout: Layout, krylov: Krylov, writer: Writer | None, rank: int, memory: float
    ) -> None:
        self._study, self._layout, self._krylov, self._writer = study, layout, krylov, writer
        self._memory = memory
        self._report = Report(rank)
        self._place = (0, 0)
        self._draws: dict[str, Array] = {}
        self._records: dict[int, Record] = {}
        self._failed: list[int] = []

    def steps(self, batch: list[range]) -> Iterator[None]:
        points, _, kpoints = self._layout.shape
        for unit, indices in _by_unit(batch, kpoints).items():
            row, point = divmod(unit, points)
            yield from self._solve(point, row, np.concatenate(indices))
            self._flush()

    def report(self) -> Report:
        self._flush()
        report, self._report = self._report, Report(self._report.rank)
        return report

    def _solve(self, point: int, row: int, indices: Array) -> Iterator[None]:
        system, number = self._study.system(point), self._layout.realisations[row]
        perturbations = system.perturbations(number)
        self._place = (point, row)
        self._draws = {
            name: _padded(self._layout.draws[name], [values])[0] for name, values in stored_draws(perturbations).items()
        }
        hamiltonian = system.hamiltonian(perturbations)
        solver = RecordSolver(self._study, system, hamiltonian, self._krylov, self._memory, self._note)
        most = BUFFER_BYTES // self._layout.record_bytes
        for step in solver.steps(indices):
            self._report.tail = max(self._report.tail, solver.tail)
            if step is not None:
                index, record = step
                if isinstance(record, SolveError):
                    self._failed.append(index)
                    self._report.failures.append(f"sweep point {point}, realisation {number}, k {index}: {record}")
                else:
                    self._records[index] = record
            if len(self._records) > most:
                self._flush()
            yield

    def _note(self, note: str) -> None:
        self._report.notes.append(note)

    def _flush(self) -> None:
        if not self._records and not self._failed:
            return
        solved = sorted(self._records)
        columns = {
            name: _padded(column, [self._records[index].get(name) for index in solved])
            for name, column in self._layout.records.items()
        }
        block = Block(*self._place, self._draws, np.array(solved, int), columns, self._failed)
        if self._writer is None:
            self._report.blocks.append(block)
        else:
            self._writer.write(block)
        self._records, self._failed = {}, []
        self._report.solved += len(solved)
        self._report.error_bound = float(columns["error_bound"].max(initial=self._report.error_bound))


def _by_unit(batch: list[range], kpoints: int) -> dict[int, list[Array]]:
    units = defaultdict(list)
    for span in batch:
        for unit in range(span.start // kpoints, (span.stop - 1) // kpoints + 1):
            first = unit * kpoints
            units[unit].append(np.arange(max(span.start - first, 0), min(span.stop - first, kpoints)))
    return units


def _padded(column: Column, entries: list[Array | float | None]) -> Array:
    """Entries as rows of a column. What is absent, or smaller at this point of the sweep, stays blank."""
    rows = column.blank(len(entries))
    for index, entry in enumerate(entries):
        if entry is not None:
            rows[index, *map(slice, getattr(entry, "shape", ()))] = entry
    return rows
