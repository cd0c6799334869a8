"""Reading a result file piece by piece, also while a job writes it."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.inputs.field_files import open_hdf5
from pdirac.store.checksum import marks, salt
from pdirac.store.layout import FORMAT_VERSION, Column, Layout

BOX_BYTES = 2**22
_IN_LAYOUT = ("format_version", "realisations", "stride", "shard")

Box = tuple[slice, slice, slice]  # of sweep points, realisations and k-points


class ResultFile:
    """A context manager. It raises InputError for a file that is missing, damaged or foreign."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path}: no such file; give the .h5 file that a run wrote")
        try:
            self.file = open_hdf5(path)
        except OSError as error:
            fault = "is truncated" if "truncated" in str(error) else "is not a readable HDF5 file"
            raise self._refusal(fault) from None
        try:
            self.layout = self._read_layout()
        except InputError:
            self.file.close()
            raise
        except (KeyError, OSError, RuntimeError, TypeError, ValueError):
            self.file.close()
            raise self._refusal("is not a pdirac result, or is damaged") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"{self.path}: {fault}, and was left as it is; check its name, or restore it from a copy")

    def _read_layout(self) -> Layout:
        attributes = dict(self.file.attrs)
        if (version := int(attributes["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{self.path}: has format {version}, newer than this pdirac reads; upgrade pdirac")
        self.datasets: dict[str, Any] = {}
        self.file.visititems(lambda name, item: self.datasets.update({name: item} if hasattr(item, "dims") else {}))
        _, total, stride, shard = (attributes[name] for name in _IN_LAYOUT)
        others = {name: value for name, value in attributes.items() if name not in _IN_LAYOUT}
        layout = Layout(int(total), int(stride), others, {}, {}, {}, (int(shard[0]), int(shard[1])))
        for name, dataset in self.datasets.items():
            kind = dataset.attrs.get("kind")
            if kind in ("record", "draw"):
                leading, columns = (3, layout.records) if kind == "record" else (2, layout.draws)
                axes = tuple(dimension.label for dimension in dataset.dims)[leading:]
                texts = dataset.attrs["description"], dataset.attrs["units"]
                columns[name] = Column(dataset.shape[leading:], dataset.dtype.str, axes, *texts)
            elif kind is None and name != "progress" and not name.startswith("axes/"):
                layout.static[name] = np.asarray(dataset[()])
        if any(self.datasets[name].shape[:3] != layout.shape for name in ("done", "energies")) or not layout.input:
            raise ValueError
        return layout

    def boxes(self) -> Iterator[Box]:
        """Boxes of a few megabytes that cover the records."""
        shape = self.layout.shape
        kpoints = int(np.clip(BOX_BYTES // self.layout.record_bytes, 1, shape[2]))
        units = max(1, BOX_BYTES // (shape[2] * self.layout.record_bytes + self.layout.draw_bytes))
        steps = (max(1, units // shape[1]), min(units, shape[1]), kpoints)
        cuts = (
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(shape, steps, strict=True)
        )
        return itertools.product(*cuts)

    def whole(self, box: Box) -> Array:
        """Which records of a box match their marks."""
        done = self.datasets["done"][box]  # first, as a writer writes it last
        marked = done != 0
        if not marked.any():
            return marked
        layout = self.layout
        draws = {name: self.datasets[name][box[:2]] for name in layout.draws}
        starts = np.zeros(done.shape[:2], int)
        for p, r in np.argwhere(marked.any(axis=2)).tolist():
            number = layout.realisations[box[1].start + r]
            starts[p, r] = salt(box[0].start + p, number, {name: values[p, r] for name, values in draws.items()})
        columns = {name: self.datasets[name][box][marked] for name in layout.records}
        numbered = (starts[:, :, None] + np.arange(box[2].start, box[2].stop))[marked]
        marked[marked] = marks(columns, numbered) == done[marked]
        return marked

    @cached_property
    def tally(self) -> tuple[Array, int, int]:
        """The whole records of each sweep point and realisation (P, R), and the numbers failed and torn."""
        counts, failed, torn = np.zeros(self.layout.shape[:2], int), 0, 0
        for box in self.boxes():
            marked = self.datasets["done"][box] != 0
            whole = self.whole(box)
            counts[box[:2]] += whole.sum(axis=2)
            failed += int((self.datasets["failed"][box].astype(bool) & ~whole).sum())
            torn += int((marked & ~whole).sum())
        return counts, failed, torn

    @property
    def complete(self) -> Array:
        """Which realisations of each sweep point have all their k-points, (P, R)."""
        return self.tally[0] == self.layout.shape[2]

    def read(self, name: str, box: Box) -> Array:
        """A record dataset in a box, blank where the record is not whole."""
        whole = self.whole(box)
        values = self.datasets[name][box]
        values[~whole] = self.layout.records[name].blank()
        return values

    def pending(self, part: int = 0, parts: int = 1) -> list[range]:
        """The records that are not whole, as `Layout.owned` numbers them, in every `parts`-th box."""
        points, _, kpoints = self.layout.shape
        spans: list[range] = []
        for box in itertools.islice(self.boxes(), part, None, parts):
            edges = np.diff(~self.whole(box), axis=2, prepend=False, append=False)
            p, r, k = (index + cut.start for index, cut in zip(np.nonzero(edges), box, strict=True))
            numbers = ((r * points + p) * kpoints + k).tolist()
            spans += map(range, numbers[::2], numbers[1::2])
        return joined(spans, range(math.prod(self.layout.shape)))


def joined(spans: list[range], within: range) -> list[range]:
    """Disjoint spans, sorted, clipped, and joined where they meet."""
    result: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        start, stop = max(span.start, within.start), min(span.stop, within.stop)
        if start < stop:
            result.append(range(result.pop().start if result and result[-1].stop == start else start, stop))
    return result
