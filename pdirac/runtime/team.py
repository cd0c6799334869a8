"""Communicators: a stand-in for one process without MPI, and ways to wait and to fail together."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from pdirac.errors import PdiracError, as_message

T = TypeVar("T")


class Solo:
    """The part of an mpi4py communicator that one process needs."""

    rank, size = 0, 1

    def bcast(self, value: T) -> T:
        return value

    def gather(self, value: T) -> list[T]:
        return [value]


def wait_until(ready: Callable[[], Any], seconds: float = float("inf")) -> bool:
    """Poll without holding a core, which a rank that still computes may share. False on time-out."""
    deadline, pause = time.monotonic() + seconds, 2e-5
    while not ready():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(1.5 * pause, 2e-3)
    return True


def barrier(comm: Any) -> None:
    """Collective."""
    if comm.size > 1:
        wait_until(comm.Ibarrier().Test)


def together(comm: Any, action: Callable[[], T]) -> T:
    """Run `action` on every rank. If it fails on any, all raise the first rank's error. Collective."""
    failure = None
    try:
        result = action()
    except BaseException as error:
        if comm.size == 1:
            raise
        failure = as_message(error)
    barrier(comm)
    first: PdiracError | None = comm.bcast(next(filter(None, comm.gather(failure) or ()), None))
    if first is not None:
        raise first
    return result


def on_root(comm: Any, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give all ranks its result or its error. Collective."""
    return comm.bcast(together(comm, lambda: action() if comm.rank == 0 else None))
