"""Making a result file: whole, under a temporary name, and only then renamed."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from pdirac.errors import PdiracError
from pdirac.store.layout import Layout
from pdirac.store.metadata import Extent, write_layout

FILL_BYTES = 2**22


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
            return write_layout(file, layout)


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
