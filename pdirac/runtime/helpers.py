"""Small processes that act for this one while it cannot: a factorisation holds the interpreter for minutes."""

import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path


def start_helper(script: Path, *arguments: object, descriptors: Sequence[int] = ()) -> "subprocess.Popen[bytes]":
    """Run a script that needs the standard library alone, and ends when its input closes.

    A launcher sends its signals to every process of a task. They stay blocked in the helper.
    """
    command = [sys.executable, "-I", "-S", str(script), *map(str, arguments)]
    masks = hasattr(signal, "pthread_sigmask")
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals()) if masks else ()
    try:
        return subprocess.Popen(
            command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, pass_fds=descriptors
        )
    finally:
        if masks:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def end_helper(helper: "subprocess.Popen[bytes]") -> None:
    with helper:
        helper.kill()
