"""Making a result file: whole, under a temporary name, and only then renamed."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from pdirac.errors import PdiracError
from pdirac.runtime.hdf5 import open_hdf5
from pdirac.store.layout import Layout
from pdirac.store.metadata import Extent, write_layout
from pdirac.store.paths import beside, inherit_access, sync_folder, writing

FILL_BYTES = 2**22


def partial_path(path: Path) -> Path:
    return beside(path, ".partial")


def create_partial(path: Path, layout: Layout) -> list[Extent]:
    """Write all metadata and static data. Returns the extents that `fill` must still blank."""
    partial = partial_path(path)
    with writing(path):
        if path.exists():  # a file that is protected is not replaced either
            open(path, "r+b").close()
        partial.unlink(missing_ok=True)
        free = shutil.disk_usage(path.parent).free
        if layout.bytes > free:
            raise PdiracError(
                f"{path}: needs {layout.bytes / 1e6:,.1f} MB, but its disk has {free / 1e6:,.1f} MB left; "
                "free some space, store less, or write to another folder with --output"
            )
        # HDF5 may crash when a write fails, so a quota must show itself before.
        with open(partial, "xb") as trial:
            if path.exists():  # private, until it takes the old file's permissions
                with suppress(OSError):
                    partial.chmod(0o600)
            trial.write(bytes(layout.fixed_bytes + 2**16))
            trial.truncate(layout.bytes + 2**16)
            os.fsync(trial.fileno())
        # The oldest superblock has no flag for "open for writing", which a kill would leave set.
        with open_hdf5(partial, "w", libver="earliest") as file:
            extents = write_layout(file, layout)
        with open(partial, "r+b") as written:
            os.fsync(written.fileno())
    return extents


def fill(path: Path, extents: list[Extent], part: int = 0, parts: int = 1) -> None:
    """Blank one part of each extent. That also claims the disk space, before any work is done.

    Nobody waits for the blanks to reach the disk: the system writes them while the job solves.
    """
    with writing(path), open(partial_path(path), "r+b") as file:
        for offset, length, blank in extents:
            pieces = range(0, length, FILL_BYTES)
            mine = pieces[len(pieces) * part // parts : len(pieces) * (part + 1) // parts]
            block = memoryview(blank * (min(length, FILL_BYTES) // len(blank)) if mine else b"")
            for start in mine:
                file.seek(offset + start)
                file.write(block[: length - start])


def publish(path: Path) -> None:
    with writing(path):
        inherit_access(path, partial_path(path))
        os.replace(partial_path(path), path)
    sync_folder(path.parent)
