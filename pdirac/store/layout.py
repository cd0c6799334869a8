"""What a result file holds, apart from its records."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdirac.arrays import Array

FORMAT_VERSION = 1
MARKS = {"done": "<u4", "failed": "u1"}


@dataclass(frozen=True)
class Column:
    """A dataset with one entry of `shape` for each record, or for each realisation."""

    shape: tuple[int, ...]
    dtype: str = "<f8"
    axes: tuple[str, ...] = ()
    description: str = ""
    units: str = ""

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def blank(self, *leading: int) -> Array:
        """Entries that are not yet solved: NaN, or 0 for integers."""
        return np.full((*leading, *self.shape), np.nan if np.dtype(self.dtype).kind in "fc" else 0, self.dtype)


@dataclass
class Layout:
    """`records` have the axes (P, R, K, …) and `draws` (P, R, …). `static` is written at creation.

    The study has `total` realisations. A `shard` (I, N) holds every N-th, or, if there are fewer than
    N, it holds all and owns a part of their records, cut at multiples of `stride` k-points.
    """

    total: int
    stride: int
    attributes: dict[str, Any]
    static: dict[str, Array]
    records: dict[str, Column]
    draws: dict[str, Column] = field(default_factory=dict)
    shard: tuple[int, int] = (0, 1)

    @property
    def realisations(self) -> range:
        index, count = self.shard
        return range(index, self.total, count) if count <= self.total else range(self.total)

    @property
    def shape(self) -> tuple[int, int, int]:
        points, kpoints, _ = self.static["kpoints"].shape
        return points, len(self.realisations), kpoints

    @property
    def owned(self) -> range:
        """This file's share of the records, numbered (r · P + p) · K + k by their place in it."""
        (index, count), size = self.shard, math.prod(self.shape)
        if count <= self.total:
            return range(size)
        rows = size // self.stride
        return range(rows * index // count * self.stride, rows * (index + 1) // count * self.stride)

    @property
    def record_bytes(self) -> int:
        return sum(column.bytes for column in self.records.values()) + 5

    @property
    def draw_bytes(self) -> int:
        return sum(column.bytes for column in self.draws.values())

    @property
    def fixed_bytes(self) -> int:
        """The static data, the axes and about as much as the headers take."""
        return sum(values.nbytes for values in self.static.values()) + 8 * sum(self.shape) + 40_000

    @property
    def bytes(self) -> int:
        points, realisations, kpoints = self.shape
        return points * realisations * (kpoints * self.record_bytes + self.draw_bytes) + self.fixed_bytes

    def text(self, name: str) -> Any:
        """A static string, or list of strings."""
        values = self.static[name].tolist()
        return values.decode() if isinstance(values, bytes) else [value.decode() for value in values]

    @cached_property
    def input(self) -> dict[str, Any]:
        """The input as resolved."""
        return json.loads(self.text("input/resolved"))

    @property
    def sweep(self) -> dict[str, Array]:
        return {key: self.static[f"sweep/{key}"] for key in self.input["sweep"]}

    @property
    def labels(self) -> list[tuple[int, str]]:
        """The index and the name of each labelled k-point."""
        return list(zip(self.static["labels/index"].tolist(), self.text("labels/name"), strict=True))

    @property
    def mesh(self) -> tuple[int, ...]:
        return tuple(self.input["kpoints"].get("mesh", ()))


def encoded(text: str | list[str]) -> Array:
    """Fixed-length UTF-8, since parallel HDF5 cannot handle variable lengths."""
    if isinstance(text, str):
        return np.array(text.encode(errors="replace") or b" ")
    return np.array([entry.encode(errors="replace") for entry in text], dtype="S")
