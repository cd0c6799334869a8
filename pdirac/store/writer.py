"""Writing records into a file that exists: raw data alone, and each record before its mark."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pdirac.arrays import Array
from pdirac.store.checksum import marks, salt
from pdirac.store.create import writing
from pdirac.store.layout import MARKS, Layout


@dataclass
class Block:
    """Records of one kind, sweep point and realisation: `columns` (n, …) at the ascending indices `solved`.

    `row` is the realisation's place in the file.
    """

    kind: str
    point: int
    row: int
    draws: dict[str, Array]
    solved: Array
    columns: dict[str, Array]
    failed: list[int] = field(default_factory=list)


def runs(indices: Array) -> Iterator[slice]:
    """The stretches of an ascending array in which it counts up by one."""
    edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
    return (slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False) if stop > start)


class Writer:
    """With `comm`, opening and closing are collective and each rank writes on its own, by MPI-IO."""

    def __init__(self, path: Path, layout: Layout, comm: Any = None) -> None:
        self._path, self._layout = path, layout
        with writing(path):
            access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
            access.set_fclose_degree(h5py.h5f.CLOSE_STRONG if comm is None else h5py.h5f.CLOSE_SEMI)
            access.set_file_locking(False, True)  # the lock file guards it, and readers stay welcome
            if comm is None:
                access.set_sieve_buf_size(0)  # a buffered record would be lost with its process
            else:
                from mpi4py import MPI

                # Open MPI waits on this semaphore as it opens a file, and a killed job may have left it taken.
                with suppress(OSError):
                    Path("/dev/shm", f"sem.OMPIO_{path.name}").unlink()
                comm.Barrier()
                access.set_fapl_mpio(comm, MPI.INFO_NULL)
            self._file = h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDWR, access)
            names = [name for kind in layout.kinds.values() for name in (*kind.columns, *map(kind.mark, MARKS))]
            names += [*layout.draws, "progress"]
            self._datasets = {name: h5py.h5d.open(self._file, name.encode()) for name in names}
        self._spaces = {name: dataset.get_space() for name, dataset in self._datasets.items()}

    def write(self, block: Block) -> None:
        place, kind = (block.point, block.row), self._layout.kinds[block.kind]
        with writing(self._path):
            for index in block.failed:
                self.put(kind.mark("failed"), (*place, index), np.ones((1, 1, 1), "u1"))
            if not len(block.solved):
                return
            for name, values in block.draws.items():
                self.put(name, place, values[None, None])
            first = salt(block.point, self._layout.realisations[block.row], block.draws)
            done = marks(block.columns, first + block.solved)
            for run in runs(block.solved):
                for name, values in (*block.columns.items(), (kind.mark("done"), done)):
                    self.put(name, (*place, int(block.solved[run.start])), values[None, None, run])

    def put(self, name: str, start: tuple[int, ...], values: Array) -> None:
        """Write a box of values, with all of its dataset's axes, whose corner is `start` followed by zeros."""
        if values.size:
            space = self._spaces[name]
            space.select_hyperslab(start + (0,) * (values.ndim - len(start)), values.shape)
            self._datasets[name].write(h5py.h5s.create_simple(values.shape), space, np.ascontiguousarray(values))

    def write_progress(self, rate: float, ranks: int) -> None:
        with writing(self._path):
            self.put("progress", (), np.array([time.time(), rate, ranks]))

    def close(self) -> None:
        with writing(self._path):
            for dataset in self._datasets.values():
                dataset.close()
            self._file.close()
            with open(self._path, "rb") as file:
                os.fsync(file.fileno())
