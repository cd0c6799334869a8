"""SIGKILL at seeded random moments. `run/kill-test` runs it at length, and the tests briefly."""

import contextlib
import os
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from support import assert_same_bands, cli, descendants, finish, ranks_of, start, write

import pdirac

GROWTH = 12  # realisations added before each run, so that kills also hit a file that is being extended


def kill_repeatedly(kills, seed=0):
    """Returns how many kills hit a job at each stage."""
    chance, stages, kept = random.Random(seed), {"start-up": 0, "file creation": 0, "solving": 0}, 0
    write()
    cli("study.toml", "--set", f"disorder.realisations={GROWTH * kills}", "--output", "undisturbed.h5", ranks=2)
    expected = pdirac.load("undisturbed.h5")
    for number in range(1, kills + 1):
        ranks = chance.choice([1, 2, 2, 3])
        stage = "file creation" if number % 4 == 1 else chance.choice(["start-up", "solving", "solving", "solving"])
        Path("study.h5.partial").unlink(missing_ok=True) if stage == "file creation" else None
        job = start("study.toml", "--set", f"disorder.realisations={GROWTH * number}", ranks=ranks)
        _await(job, stage)
        time.sleep(chance.uniform(0, {"start-up": 0.8, "file creation": 0.01, "solving": 0.8}[stage]))
        workers = ranks_of(job)
        victims = [chance.choice(workers)] if workers and chance.random() < 0.4 else [*descendants(job.pid), job.pid]
        for victim in victims:
            with contextlib.suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
        stages[stage] += finish(job, None, 60).returncode != 0
        kept = _check_file(expected, kept)
    cli("study.toml", "--set", f"disorder.realisations={GROWTH * kills}", ranks=2)
    assert_same_bands("study.h5", "undisturbed.h5")
    name = "disorder/coupling/amplitude"
    np.testing.assert_array_equal(pdirac.load("study.h5")[name], expected[name])
    return stages


def _await(job, stage):
    if stage == "solving":
        next((line for line in job.stderr if "method on" in line), None)
    while stage == "file creation" and job.poll() is None and not Path("study.h5.partial").exists():
        time.sleep(0.001)


def _check_file(expected, kept):
    """Plain h5py opens it, every marked record is right, and none that was done is lost."""
    if not Path("study.h5").exists():
        assert not kept
        return 0
    with h5py.File("study.h5", "r") as file:
        marked, energies = file["done"][()] != 0, file["energies"][()]
    np.testing.assert_allclose(energies[marked], expected.energies[:, : marked.shape[1]][marked], rtol=0, atol=2e-8)
    assert pdirac.load("study.h5").done.sum() == marked.sum() >= kept
    return marked.sum()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        hits = kill_repeatedly(int(sys.argv[1]))
    print(f"kills that hit: {hits}. The file was sound after each, and it ends equal to an undisturbed run.")
