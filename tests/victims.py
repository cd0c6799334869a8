"""Jobs for the fault campaign, and the faults that strike them."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

from support import descendants, environment, launcher, ranks_of, wait_for

from pdirac.cli.main import main


class Job:
    """Under the launcher if it has several ranks. Otherwise it is forked from this process, which has its imports."""

    def __init__(self, words, ranks, log):
        self.ranks, self.log = ranks, log
        with open(log, "w") as output:
            if ranks == 1:
                self._forked = multiprocessing.get_context("fork").Process(target=_command_line, args=(words, output))
                self._forked.start()
                self.pid = self._forked.pid
            else:
                command = [*launcher(ranks), sys.executable, "-m", "pdirac", *words]
                streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
                self._launched = subprocess.Popen(command, env=environment(), **streams)
                self.pid = self._launched.pid

    def status(self):
        """None while it runs."""
        return self._forked.exitcode if self.ranks == 1 else self._launched.poll()

    def solvers(self):
        return [self.pid] if self.ranks == 1 else ranks_of(self)

    def processes(self):
        return [*descendants(self.pid), self.pid]

    def wait(self):
        wait_for(lambda: self.status() is not None, 120, pause=0.01)
        assert "Traceback" not in self.log.read_text()
        return self.status()


def _command_line(words, output):
    for descriptor in (1, 2):
        os.dup2(output.fileno(), descriptor)
    sys.argv = ["pdirac", *words]
    sys.exit(main())


def send(processes, number):
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            os.kill(process, number)


def is_gone(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] in "ZX"
    except OSError:
        return True


# Each fault is a context: it strikes on entry, and on leaving sees the job to its end.


@contextlib.contextmanager
def kill_all(job, processes, _):
    send(processes, signal.SIGKILL)
    yield
    job.wait()


@contextlib.contextmanager
def kill_one_rank(job, _, rank):
    send([rank], signal.SIGKILL)
    yield
    job.wait()


@contextlib.contextmanager
def freeze(job, _, rank):
    """One process is thawed, and must finish. One rank of several stays frozen, and the job must obey SIGUSR1."""
    send([rank], signal.SIGSTOP)
    yield
    if job.ranks == 1:
        send([rank], signal.SIGCONT)
        assert job.wait() in (0, 75)
    else:
        send([job.pid], signal.SIGUSR1)
        job.wait()


@contextlib.contextmanager
def fill_the_disk(job, *_):
    """The job must finish, or say that the disk is full."""
    with contextlib.suppress(OSError), open("ballast", "wb", buffering=0) as ballast:
        with contextlib.suppress(OSError):
            os.posix_fallocate(ballast.fileno(), 0, 2**24)  # takes what there is at once
        ballast.seek(0, os.SEEK_END)
        while True:
            ballast.write(bytes(1024))
    yield
    status = job.wait()
    Path("ballast").unlink()
    assert status in (0, 75) or (status == 1 and "free some space" in job.log.read_text()), f"status {status}"
