"""A helper process: it ends a rank that has not stopped `grace` seconds after it was asked to.

The rank's signals arrive as bytes on the descriptor `signals`, and its deadlines as lines on standard input.
"""

import math
import os
import select
import signal
import sys
import time

LAST_CHANCE = 8.0  # seconds between SIGUSR2, on which the rank aborts the job, and SIGKILL
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGUSR1", "SIGTERM", "SIGINT") if hasattr(signal, name))


def wait_for_request(signals: int) -> None:
    deadline = math.inf
    while (left := deadline - time.monotonic()) > 0:
        ready = select.select([0, signals], [], [], min(left, 3600))[0]
        if signals in ready and set(_read(signals)) & set(STOP_SIGNALS):
            return
        if 0 in ready:
            deadline = float(_read(0).split()[-1])


def wait(seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        if select.select([0], [], [], min(left, 3600))[0]:
            _read(0)


def _read(descriptor: int) -> bytes:
    return os.read(descriptor, 2**16) or sys.exit()  # the rank is gone


def watch(process: int, signals: int, grace: float) -> None:
    wait_for_request(signals)
    wait(grace)
    print(
        f"pdirac: warning: the job did not stop within {grace:g} s, so it is ended now: a rank is dead, frozen or "
        "deep in a solve. Whole records are kept, and the same command resumes. PDIRAC_GRACE sets the seconds",
        file=sys.stderr,
        flush=True,
    )
    os.kill(process, signal.SIGUSR2)
    wait(min(LAST_CHANCE, grace))
    os.kill(process, signal.SIGKILL)


if __name__ == "__main__":
    watch(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
