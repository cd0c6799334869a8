"""The `done` mark of a record is its checksum, so a torn record does not count as done."""

import zlib
from collections.abc import Mapping

import numpy as np

from pdirac.arrays import Array


def salt(point: int, realisation: int, draws: Mapping[str, Array]) -> int:
    """Ties a record to its place and its disorder. Single precision hides the last bit of a cosine."""
    checksum = zlib.crc32(np.array([point, realisation], "<i8").tobytes())
    for name in sorted(draws):
        checksum = zlib.crc32(draws[name].astype("<c8").tobytes(), checksum)
    return checksum


def marks(columns: Mapping[str, Array], starts: Array) -> Array:
    """The marks of n records with the columns (n, …). `starts` is each one's salt plus its k index."""
    rows = np.hstack(
        [np.ascontiguousarray(columns[name]).reshape(len(starts), -1).view("u1") for name in sorted(columns)]
    )
    sums = [zlib.crc32(row, start) or 1 for row, start in zip(rows, (starts % 2**32).tolist(), strict=True)]
    return np.array(sums, "<u4")
