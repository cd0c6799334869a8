"""Python on Windows lacks these modules and names. That is all of Windows that is tested."""

import pytest
from support import SHORT, assert_same_bands, cli, write

WITHOUT_POSIX = """
import os, signal, sys
import subprocess, numpy, scipy.sparse.linalg, h5py, matplotlib.figure, threadpoolctl  # they have their own ports
sys.modules.update(dict.fromkeys("fcntl resource pwd grp termios tty pty mpi4py petsc4py slepc4py".split()))
for name in "SIGUSR1 SIGUSR2 SIGSTOP SIGHUP SIGALRM pthread_sigmask setitimer alarm".split():
    delattr(signal, name)
for name in "sysconf chown fchown fchmod getuid geteuid getpgid getpgrp fork register_at_fork pread pwrite".split():
    delattr(os, name)
del os.sched_getaffinity, os.posix_fallocate, os.statvfs, os.killpg

import shutil
shutil.disk_usage = lambda _: shutil._ntuple_diskusage(2**40, 0, 2**40)  # Windows has its own

import pdirac
from pdirac.cli.main import main

assert pdirac.Model("dirac").bands("X").energies.shape == (1, 8)
for words in sys.argv[1:]:
    sys.argv[1:] = words.split()
    assert main() == 0, words
assert pdirac.run("study.toml", "copy.h5") == 0
assert pdirac.load("copy.h5").done.all() and pdirac.statistics("copy.h5")
"""


@pytest.mark.once
def test_the_serial_job_and_the_analysis_need_no_posix_name(serial):
    analysis = ("status", "stats", "export", "plot --kind ensemble", "merge copy.h5")
    commands = [f"{write()} {' '.join(SHORT)}", *(f"{command} study.h5" for command in analysis)]
    cli(*commands, program=["-c", WITHOUT_POSIX])
    assert_same_bands("copy.h5", serial)
