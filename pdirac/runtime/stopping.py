"""When to stop early: on a signal, at --max-time, or before the SLURM allocation ends."""

import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pdirac.errors import STOPPED, InputError

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
SLURM_MARGIN = 60.0  # seconds, or a tenth of the time left if that is less


class Stop:
    """Call it between steps. It returns the reason to stop, or None."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self._reason: str | None = None
        self._deadline, self._deadline_reason = math.inf, ""
        self._asked: float | None = None
        self._longest_step = 0.0

    def after(self, seconds: float, reason: str) -> None:
        """Stop `seconds` from now, unless an earlier deadline stands."""
        self._deadline, self._deadline_reason = min(
            (self._deadline, self._deadline_reason), (time.monotonic() + seconds, reason)
        )

    def __call__(self) -> str | None:
        now = time.monotonic()
        self._longest_step, self._asked = max(self._longest_step, now - (self._asked or now)), now
        if self._reason is None and now + self._longest_step >= self._deadline:
            self._reason = self._deadline_reason
        return self._reason

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._handle) for number in SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _handle(self, number: int, _: object) -> None:
        if number == signal.SIGINT and self._reason == "SIGINT":
            os._exit(STOPPED)  # a second Ctrl-C does not wait for the solve; the file is safe at any moment
        self._reason = signal.Signals(number).name


def parse_duration(text: str) -> float:
    """Seconds from HH:MM:SS, MM:SS or D-HH:MM:SS, as SLURM writes them."""
    match = re.fullmatch(r"(?:(?:(\d{1,5})-)?(\d{1,7}):)?(\d{1,7}):(\d{1,7}(?:\.\d+)?)", text.strip())
    if match is None:
        raise InputError(f"--max-time {text}: is not a duration; write HH:MM:SS, such as 01:30:00")
    return sum(float(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))


def allocation_left() -> float:
    """The seconds that the SLURM job may still use, less a margin; ∞ outside SLURM or without a limit.

    Raises OSError if SLURM does not say.
    """
    job, end = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_JOB_END_TIME", "")
    if not job:
        return math.inf
    if end.isdecimal():
        left = int(end) - time.time()
    else:
        try:
            command = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
            answer = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout
            # The id of a job array's last task also names the whole array.
            text = dict(line.split() for line in answer.splitlines())[job]
            left = math.inf if text == "UNLIMITED" else parse_duration(text)
        except (subprocess.SubprocessError, KeyError, ValueError) as error:
            raise OSError(f"squeue failed: {type(error).__name__}") from None
    return left - min(SLURM_MARGIN, left / 10)
