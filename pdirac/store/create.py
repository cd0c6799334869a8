"""Making a result file: whole, under a temporary name, and only then renamed."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pdirac.errors import PdiracError
from pdirac.store.layout import FORMAT_VERSION, MARKS, Column, Layout

FILL_BYTES = 2**22
RECORD_AXES = ("sweep point", "realisation", "k-point")
_DESCRIPTIONS = {
    "done": "0, or the checksum of a whole record",
    "failed": "1 where the last attempt to solve the record failed",
}

Extent = tuple[int, int, bytes]  # offset, length, and the bytes of one blank value


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into one message."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else str(error).split("\n")[0][:200]
        raise PdiracError(
            f"{path}: cannot be written ({reason}); free some space, or write to another folder with --output"
        ) from None


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def create_partial(path: Path, layout: Layout) -> list[Extent]:
    """Write all metadata and static data. Returns the extents that `fill` must still blank."""
    partial = partial_path(path)
    with writing(path):
        partial.unlink(missing_ok=True)
        free = shutil.disk_usage(path.parent).free
        if layout.bytes > free:
            raise PdiracError(
                f"{path}: needs {layout.bytes / 1e6:,.1f} MB, but its disk has {free / 1e6:,.1f} MB left; "
                "free some space, store less, or write to another folder with --output"
            )
        # HDF5 may crash when a write fails, so a quota must show itself before.
        with open(partial, "xb") as trial:
            trial.write(bytes(layout.fixed_bytes + 2**16))
            trial.truncate(layout.bytes + 2**16)
            os.fsync(trial.fileno())
        # The oldest superblock has no flag for "open for writing", which a kill would leave set.
        with h5py.File(partial, "w", libver="earliest", locking=False) as file:
            _describe(file, layout)
            return _allocate(file, layout)


def fill(path: Path, extents: list[Extent], part: int = 0, parts: int = 1) -> None:
    """Blank one part of each extent. That also claims the disk space, before any work is done."""
    with writing(path), open(partial_path(path), "r+b") as file:
        for offset, length, blank in extents:
            pieces = range(0, length, FILL_BYTES)
            mine = pieces[len(pieces) * part // parts : len(pieces) * (part + 1) // parts]
            block = memoryview(blank * (min(length, FILL_BYTES) // len(blank)) if mine else b"")
            for start in mine:
                file.seek(offset + start)
                file.write(block[: length - start])
        file.flush()
        os.fsync(file.fileno())


def publish(path: Path) -> None:
    with writing(path):
        os.replace(partial_path(path), path)


def _describe(file: h5py.File, layout: Layout) -> None:
    file.attrs.update(layout.attributes)
    file.attrs.update(
        format_version=FORMAT_VERSION, realisations=layout.total, stride=layout.stride, shard=layout.shard
    )
    for name, values in layout.static.items():
        text = values.dtype.kind == "S"
        file[name] = values.astype(h5py.string_dtype("utf-8", values.itemsize)) if text else values
    points, _, kpoints = layout.shape
    for name, numbers in zip(RECORD_AXES, (range(points), layout.realisations, range(kpoints)), strict=True):
        scale = file.create_dataset(_scale_path(name), data=np.arange(numbers.start, numbers.stop, numbers.step))
        scale.make_scale(name)
    file.create_dataset("progress", data=np.zeros(3))
    file["progress"].attrs["description"] = "time of the last report (Unix), records a second, ranks"
    _label(file, "kpoints", ("sweep point", "k-point", "axis"))
    _label(file, "distance", ("sweep point", "k-point"))
    _label(file, "lattice", ("sweep point", "vector", "axis"))


def _scale_path(axis: str) -> str:
    return "axes/" + axis.replace(" ", "_").replace("-", "")


def _label(file: h5py.File, name: str, axes: tuple[str, ...]) -> None:
    for dimension, axis in zip(file[name].dims, axes, strict=False):
        dimension.label = axis
        if axis in RECORD_AXES:
            dimension.attach_scale(file[_scale_path(axis)])


def _allocate(file: h5py.File, layout: Layout) -> list[Extent]:
    marks = {name: Column((), dtype, description=_DESCRIPTIONS[name]) for name, dtype in MARKS.items()}
    extents = []
    for kind, columns, leading in (("record", layout.records, 3), ("draw", layout.draws, 2), ("mark", marks, 3)):
        for name, column in columns.items():
            dataset = file.create_dataset(name, layout.shape[:leading] + column.shape, column.dtype, dcpl=_unfilled())
            dataset.attrs.update(kind=kind, description=column.description, units=column.units)
            _label(file, name, RECORD_AXES[:leading] + column.axes)
            if dataset.size:
                extents.append((dataset.id.get_offset(), dataset.nbytes, Column((), column.dtype).blank().tobytes()))
    return extents


def _unfilled() -> Any:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return properties
