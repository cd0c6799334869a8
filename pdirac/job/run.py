"""The main job, from a study to its result file."""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from pdirac.core.problem import Resources
from pdirac.errors import as_message, say
from pdirac.formats import counted, record_axes
from pdirac.inputs.document import Document
from pdirac.job.kinds.catalogue import computations
from pdirac.job.layout import plan_layout
from pdirac.job.memory import require_memory, solve_bytes
from pdirac.job.output import Output, check_resumable, output_path, prepare_output, stored_layout
from pdirac.job.progress import Progress
from pdirac.job.worker import RankWorker
from pdirac.runtime import launch
from pdirac.runtime.memory import available_bytes
from pdirac.runtime.stopping import Stop, allocation_left
from pdirac.runtime.team import barrier, on_root, together, wait_until
from pdirac.scheduler.dispatch import Master, computing_ranks, work
from pdirac.scheduler.queue import WorkQueue
from pdirac.solver.shift_invert.backends import Backend, choose_backend
from pdirac.solver.shift_invert.slepc_direct import SlepcDirect
from pdirac.solver.supercell.team import Team
from pdirac.store.lock import exclusive
from pdirac.store.writer import Writer
from pdirac.study.study import Study

SERIAL_H5PY = (
    "this h5py is serial, so rank 0 writes every record; for parallel writes install "
    "python3-h5py-mpi (Debian) or 'h5py=*=mpi_*' (conda-forge)"
)


@dataclass
class Options:
    output: Path | None = None
    overwrite: bool = False
    shard: tuple[int, int] = (0, 1)
    quiet: bool = False
    isolated: bool = False  # start no MPI in this process


def run_job(comm: Any, read: Callable[[], Document], options: Options, stop: Stop) -> int:
    """Collective. Returns the exit status.

    An error before the solves begin is raised on all ranks. One after that aborts them all.
    """
    study = together(comm, lambda: Study(read()))
    backend = together(comm, lambda: choose_backend(study.solver, options.isolated))
    with ExitStack() as held:
        held.enter_context(launch.single_threaded())
        own = comm
        if comm.size > 1:
            own = comm.Dup()  # so that no message of the caller's is mistaken for the scheduler's
            held.callback(own.Free)
        job = _Job(own, study, backend, options, stop)
        job.claim_memory()
        job.watch_allocation()
        job.open_output(held)
        try:
            status, summary = job.solve()
        except BaseException as error:
            if comm.size == 1:
                raise
            failure = as_message(error, f" on rank {comm.rank}")
            say(failure, "error")
            comm.Abort(failure.status)
            os._exit(failure.status)  # MPICH's abort returns before it takes effect
    if comm.rank == 0:
        print(summary, flush=True)
    return int(comm.bcast(status))


class _Job:
    """Every method is collective."""

    output: Output
    writer: Writer | None

    def __init__(self, comm: Any, study: Study, backend: Backend, options: Options, stop: Stop) -> None:
        self.comm, self.study, self.backend, self.options, self.stop = comm, study, backend, options, stop
        self.path = on_root(comm, lambda: output_path(study, options.output, options.shard))
        self.target = self.path.resolve()
        self.group_size = min(study.solver.ranks_per_solve, comm.size)
        self.parallel = comm.size > 1 and comm.bcast(h5py.get_config().mpi)
        self.memory = math.inf

    def warn(self, message: str) -> None:
        if self.comm.rank == 0:
            say(message, "warning")

    def claim_memory(self) -> None:
        comm, study = self.comm, self.study
        needed, low = on_root(comm, lambda: solve_bytes(study))
        sharers = 1
        if comm.size > 1:
            from mpi4py import MPI

            node = comm.Split_type(MPI.COMM_TYPE_SHARED)
            sharers = min(node.size, study.sweep.size * study.realisations * study.kpoints.count * self.group_size)
            node.Free()
        available = available_bytes()
        together(comm, lambda: require_memory(study, needed / self.group_size, low, sharers, available))
        self.memory = available / sharers * self.group_size

    def watch_allocation(self) -> None:
        def ask() -> float:
            try:
                return allocation_left()
            except OSError as error:
                job = os.environ["SLURM_JOB_ID"]
                self.warn(f"the end of SLURM job {job} is not known ({error}); give --max-time to stop before it")
                return math.inf

        self.stop.after(on_root(self.comm, ask), "the end of the SLURM allocation")

    def open_output(self, held: ExitStack) -> None:
        comm, study, options = self.comm, self.study, self.options
        on_root(comm, lambda: held.enter_context(exclusive(self.target)))
        stored = on_root(comm, lambda: stored_layout(self.path, options.overwrite))
        if stored is not None:
            study.order_sweep(list(stored.input["sweep"]))
        planned = on_root(comm, lambda: plan_layout(study, options.shard, str(self.backend)))
        if stored is not None:
            on_root(comm, lambda: check_resumable(self.path, stored, planned))
            if stored.total > planned.total:
                self.warn(
                    f"{self.path} keeps its {stored.total} realisations; this run covers the first {planned.total}"
                )
        self.output = prepare_output(comm, self.target, stored, planned)
        writes, team = self.parallel or comm.rank == 0, comm if self.parallel else None
        self.writer = together(comm, lambda: Writer(self.target, self.output.layout, team) if writes else None)
        self._introduce()

    def _introduce(self) -> None:
        comm, study, output = self.comm, self.study, self.output
        if comm.rank == 0 and not self.options.quiet:
            done = output.wanted_count - output.pending_count
            say(
                f"{study.first.physics.model.type} on {' × '.join(map(str, study.first.grid.shape))}: "
                f"{record_axes((study.sweep.size, len(output.layout.realisations), study.kpoints.count))}\n"
                f"{self.backend}, {counted(comm.size, 'rank')}"
                + (", parallel HDF5" if self.parallel else "")
                + (f"\nresuming {self.path}, where {done:,} records are done" if done else "")
            )
        for warning in study.warnings:
            self.warn(warning)
        if comm.size > 1 and not self.parallel:
            self.warn(SERIAL_H5PY)
        if comm.size % study.solver.ranks_per_solve:
            self.warn(
                f"solver.ranks_per_solve = {study.solver.ranks_per_solve} does not divide the job's "
                f"{counted(comm.size, 'rank')}, so one group has {comm.size % study.solver.ranks_per_solve}"
            )

    def solve(self) -> tuple[int, str]:
        """The exit status and the summary, on rank 0."""
        comm = self.comm
        group = comm.Split(comm.rank // self.group_size) if self.group_size > 1 else None
        krylov, team = self.backend.krylov(group), self.backend.team(group)
        result = (0, "")
        if comm.rank % self.group_size:
            leader = team or krylov
            assert isinstance(leader, Team | SlepcDirect)
            leader.follow(lambda request: wait_until(request.Test))
        else:
            result = self._compute(Resources(krylov, self.memory, team=team))
            krylov.close()
            if team is not None:
                team.close()
        barrier(comm)
        if self.writer is not None:
            self.writer.close()
        if group is not None:
            group.Free()
        return result

    def _compute(self, lent: Resources) -> tuple[int, str]:
        """Each kind of record in turn. Collective over the first ranks of the groups."""
        comm, output, layout = self.comm, self.output, self.output.layout
        ranks = computing_ranks(list(range(0, comm.size, self.group_size)))
        workers = {
            computation.name: RankWorker(computation, layout, lent, self.writer, comm.rank)
            for computation in computations(self.study)
        }
        if comm.rank:
            for worker in workers.values():
                work(comm, worker, len(ranks), self.stop)
            return 0, ""
        assert self.writer is not None
        progress = Progress(
            output.wanted_count, output.pending_count, self.writer, comm.size, self.group_size, self.options.quiet
        )
        stopped = None
        for name, worker in workers.items():
            kind = layout.kinds[name]
            queue = WorkQueue([] if stopped else output.pending[name], kind.count, kind.stride, len(ranks))
            stopped = Master(comm, ranks, queue, progress, self.stop).run(worker) or stopped
        return progress.finish(self.path, stopped)
