"""One job at a time on a result file. The system drops the lock when its holder dies."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdirac.errors import PdiracError, say
from pdirac.store.create import writing

PATIENCE = 3.0  # seconds; a killed job takes a moment to die


def _lock_path(path: Path) -> Path:
    return path.with_name(path.name + ".lock")


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the lock on `path`, whose folder is made if need be."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path)
    try:
        yield
    finally:
        with suppress(OSError):
            _lock_path(path).unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int:
    lock, deadline = _lock_path(path), time.monotonic() + PATIENCE
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file between our opening and locking it.
            if os.path.samestat(os.fstat(descriptor), os.stat(lock)):
                return descriptor
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            say(f"the file system of {path} has no locks; do not start a second job on this file", "warning")
            return descriptor
        os.close(descriptor)
        if time.monotonic() > deadline:
            raise PdiracError(f"{path}: another job is writing it; wait for that job, or choose another --output")
        time.sleep(0.1)


def is_held(path: Path) -> bool:
    try:
        with open(_lock_path(path.resolve()), "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
