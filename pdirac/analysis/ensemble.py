"""One sweep point of a result file, as a sample of its complete realisations."""

from collections.abc import Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.store.layout import BANDS
from pdirac.store.reader import ResultFile
from pdirac.store.records import BOX_BYTES

Table = dict[str, Array]


class Ensemble:
    """Only complete realisations count: the k-points that finish first are not a fair sample."""

    def __init__(self, result: ResultFile, point: int, kind: str = BANDS) -> None:
        if not 0 <= point < result.layout.points:
            raise InputError(f"{result.path} has no sweep point {point}; give 0 to {result.layout.points - 1}")
        self.result, self.layout, self.point = result, result.layout, point
        self.records = result.of_kind(kind)
        self.rows = np.flatnonzero(self.records.complete[point])

    @property
    def numbers(self) -> Array:
        """The realisations' own numbers, which in a shard are not their rows."""
        return self.layout.realisations.start + self.layout.realisations.step * self.rows

    @property
    def swept(self) -> dict[str, float]:
        return {key: float(values[self.point]) for key, values in self.layout.sweep.items()}

    @property
    def lattice(self) -> Array:
        return self.layout.static["lattice"][self.point]

    def chunks(self, *names: str, kpoints: slice = slice(None)) -> Iterator[list[Array]]:
        """The named datasets (r, K, …), a few megabytes of realisations at a time."""
        count = len(range(self.records.kind.count)[kpoints])
        step = max(1, BOX_BYTES // (count * sum(self.records.columns[name].bytes for name in names)))
        for rows in np.split(self.rows, np.flatnonzero(np.diff(self.rows // step)) + 1) if len(self.rows) else ():
            box = (self.point, slice(rows[0], rows[-1] + 1), kpoints)
            yield [self.result.datasets[name][box][rows - rows[0]] for name in names]

    def table(self, columns: Table) -> Table:
        """`columns`, after the sweep point and its values."""
        length = len(next(iter(columns.values())))
        return {name: np.full(length, value) for name, value in {"point": self.point, **self.swept}.items()} | columns


def require(result: ResultFile, name: str, key: str) -> str:
    """The dataset of an observable that a request needs."""
    if f"observables/{name}" not in result.bands.columns:
        raise InputError(f"{result.path} holds no {name}; run the study with observables.{key} set")
    return f"observables/{name}"


def stacked(tables: list[Table]) -> Table:
    """Tables one under another. A column that one lacks is NaN there."""
    tables = [table for table in tables if table]
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: np.concatenate([table.get(name, np.full(len(table["point"]), np.nan)) for table in tables])
        for name in names
    }
