"""When to stop early: on a signal, at --max-time, or before the SLURM allocation ends."""

import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pdirac.errors import STOPPED, InputError, say
from pdirac.runtime import launch, slurm, watchdog
from pdirac.runtime.helpers import end_helper, start_helper

GRACE = 40.0  # seconds that a job has to stop by itself; with the watchdog's last chance, under a minute
SECOND_WATCHDOG = 1.15  # times as long: it speaks only if rank 0's node is lost
SLURM_MARGIN = 60.0  # seconds, or a tenth of the time left if that is less
SLURM_PAUSES = (5.0, 300.0)  # seconds between two questions to SLURM, at least and at most
ALLOCATION = "the end of the SLURM allocation"


class Stop:
    """Call it between steps. It returns the reason to stop, or None."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._deadlines: dict[str, float] = {}
        self._asked: float | None = None
        self._longest_step = 0.0
        self._watchdog: subprocess.Popen[bytes] | None = None

    def after(self, seconds: float, reason: str) -> None:
        """Stop `seconds` from now. That replaces the deadline for the same reason, and the others stand."""
        self._deadlines = self._deadlines | {reason: time.monotonic() + seconds}  # whole, as two threads use it
        self._tell_watchdog()

    def __call__(self, request: str | None = None) -> str | None:
        """`request` is a reason to stop that was found elsewhere, such as on another rank."""
        now = time.monotonic()
        self._longest_step, self._asked = max(self._longest_step, now - (self._asked or now)), now
        due = (reason for reason, deadline in self._deadlines.items() if now + self._longest_step >= deadline)
        if self._reason is None and (reason := next(due, None)):
            self._reason = reason
        if self._reason is None and request:
            self._reason = request
            self.after(0, request)
        return self._reason

    def forget_steps(self) -> None:
        """Work of another kind follows, so the steps until now say nothing of how early to stop."""
        self._asked, self._longest_step = None, 0.0

    @contextmanager
    def on_signals(self, until_exit: bool = False) -> Iterator[None]:
        """Catch the signals, and see that the job does end. `until_exit`: the process has nothing else to do."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        if until_exit:
            ignore_late_signals()
        with ExitStack() as undo:
            for number in watchdog.STOP_SIGNALS:
                undo.callback(signal.signal, number, signal.signal(number, self._handle) or signal.SIG_DFL)
            # One process of someone else's program waits for no other, and is not ours to kill.
            if hasattr(signal, "SIGUSR2") and (until_exit or launch.is_launched()):
                self._start_watchdog(undo, until_exit)
            yield

    def _handle(self, number: int, _: object) -> None:
        if number == signal.SIGINT and self._reason == "SIGINT":
            os._exit(STOPPED)  # a second Ctrl-C does not wait for the solve; the file is safe at any moment
        self._reason = signal.Signals(number).name

    def _start_watchdog(self, undo: ExitStack, until_exit: bool) -> None:
        """On the first and the last rank, so that one of them outlives any node."""
        _, rank, size = launch.launcher()
        grace = _grace() * (SECOND_WATCHDOG if rank else 1)
        if rank not in (0, (size or 2) - 1):
            return
        heard, told = os.pipe()
        os.set_blocking(told, False)
        self._watchdog = start_helper(Path(watchdog.__file__), os.getpid(), heard, grace, descriptors=[heard])
        os.close(heard)
        self._tell_watchdog()
        # Python's handlers wait for the next line of Python, but this byte is written at once.
        wakeup_before, handler_before = signal.set_wakeup_fd(told), signal.signal(signal.SIGUSR2, _end_now)
        if until_exit:
            undo.callback(self.after, max(0.0, GRACE - grace), "the end")  # MPI_Finalize also waits for every rank
            assert self._watchdog.stdin
            os.dup(self._watchdog.stdin.fileno())  # never closed, so the watchdog stays until this process is gone
        else:
            undo.callback(signal.signal, signal.SIGUSR2, handler_before or signal.SIG_DFL)
            undo.callback(os.close, told)
            undo.callback(end_helper, self._watchdog)
        undo.callback(signal.set_wakeup_fd, wakeup_before)

    def _tell_watchdog(self) -> None:
        if self._watchdog is not None and self._watchdog.stdin and self._deadlines:
            with suppress(OSError, ValueError):  # it is gone
                self._watchdog.stdin.write(f"{min(self._deadlines.values())}\n".encode())

    @contextmanager
    def before_allocation_ends(self) -> Iterator[None]:
        """Keep asking SLURM, since a limit can be raised or cut while the job runs. For one rank alone."""
        left = _allocation_left()
        if left is None:
            yield
            return
        margin, over = min(SLURM_MARGIN, max(left, 0) / 10), threading.Event()
        self.after(left - margin, ALLOCATION)

        def pause() -> float:
            return min(max((self._deadlines[ALLOCATION] - time.monotonic()) / 2, SLURM_PAUSES[0]), SLURM_PAUSES[1])

        def follow() -> None:
            while not over.wait(pause()):
                with suppress(OSError):  # the last answer stands
                    self.after(slurm.seconds_left() - margin, ALLOCATION)

        threading.Thread(target=follow, daemon=True).start()
        try:
            yield
        finally:
            over.set()


def _allocation_left() -> float | None:
    if not slurm.attempt():
        return None
    try:
        return slurm.seconds_left()
    except OSError as error:
        if (projected := slurm.seconds_left_as_projected()) is not None:
            return projected
        job = os.environ["SLURM_JOB_ID"]
        say(f"the end of SLURM job {job} is not known ({error}); give --max-time to stop before it", "warning")
        return math.inf


def _grace() -> float:
    text = os.environ.get("PDIRAC_GRACE") or str(GRACE)
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"PDIRAC_GRACE={text}: is not a positive number; give the seconds that a job has to stop")


def _end_now(*_: object) -> None:
    if world := launch.running_world():
        world.Abort(STOPPED)
    os._exit(STOPPED)


def ignore_late_signals() -> None:
    """A late SIGUSR1 must not turn a finished job into a killed one."""
    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
