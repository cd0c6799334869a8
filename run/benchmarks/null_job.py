"""The scheduler and the writer with nothing to solve. Run on two ranks; rank 0 prints their costs as JSON."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path

os.environ["H5PY_ALWAYS_USE_MPI"] = "1"

import h5py
import numpy as np
from case import timed
from mpi4py import MPI

from pdirac.inputs.document import read_document
from pdirac.job.layout import plan_layout
from pdirac.job.output import prepare_output
from pdirac.job.worker import Report
from pdirac.scheduler.dispatch import Master, work
from pdirac.scheduler.queue import WorkQueue
from pdirac.store.writer import Block, Writer
from pdirac.study.study import Study

REQUESTS = 5000
REALISATIONS = 8334  # of 120 k-points: a million records


class Idle:
    def steps(self, batch: list[range]) -> Iterator[None]:
        yield

    def report(self) -> Report:
        return Report(1, solved=1)


class OneByOne(WorkQueue):
    def _size(self, now: float) -> int:
        return min(super()._size(now), 1)


def request_costs(comm: MPI.Comm) -> dict[str, float]:
    """The worker's wait for each request, and the processor time that it costs the master."""
    comm.Barrier()
    started, used = time.perf_counter(), time.process_time()
    if comm.rank:
        work(comm, Idle(), 1, lambda _: None)
    else:
        Master(comm, [1], OneByOne([range(REQUESTS)], 1, 1, 1), lambda _: None, lambda _: None).run(Idle())
    return {
        "round_trip": (time.perf_counter() - started) / REQUESTS,
        "service": (time.process_time() - used) / REQUESTS,
    }


def file_costs(comm: MPI.Comm) -> dict[str, float]:
    """Creating a file of a million records, writing one realisation, and scanning the full file to resume."""
    path = Path("million.h5")
    layout = plan_layout(Study(read_document(Path("job.toml"), [f"disorder.realisations={REALISATIONS}"])))
    create, _ = timed(prepare_output, comm, path, None, layout)
    columns = {
        name: np.ones((120, *column.shape), column.dtype) for name, column in layout.kinds["bands"].columns.items()
    }
    draws = {name: np.ones(column.shape, column.dtype) for name, column in layout.draws.items()}
    parallel = h5py.get_config().mpi
    rows, started = range(comm.rank, REALISATIONS, comm.size if parallel else 1), time.perf_counter()
    if parallel or comm.rank == 0:
        writer = Writer(path, layout, comm if parallel else None)
        for row in rows:
            writer.write(Block("bands", 0, row, draws, np.arange(120), columns))
        writer.close()
    write = (time.perf_counter() - started) / len(rows)
    comm.Barrier()
    scan, output = timed(prepare_output, comm, path, layout, layout)
    if output.pending_count:
        raise SystemExit("records are missing from the file")
    return {"create": create, "write": write, "scan": scan, "megabytes": path.stat().st_size / 1e6}


if __name__ == "__main__":
    costs = request_costs(MPI.COMM_WORLD) | file_costs(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(costs))
