"""Seeded faults at random moments of a file's life. `run/kill-test` runs it at length, and the tests briefly.

Each round creates a file, solves in it, extends it and merges into it, with one fault in each phase. The next
job meets whatever the last one left. A fault counts under the phase in which it is seen to have struck.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter, defaultdict
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py
import numpy as np
from support import spectrum, wait_for
from victims import Job, fill_the_disk, freeze, is_gone, kill_all, kill_one_rank, send

import pdirac

STUDY = """
model = {type = "dirac"}
grid = {size = 5}
kpoints = {list = [[0.3, 0.1], [0.5, 0.2], [0.7, 0.3], [0.9, 0.4]]}
disorder = {seed = 5, V = {type = "bumps", count = 3, amplitude = 0.5, width = [0.3, 0.4]}}
solver = {bands = 2, backend = "arpack"}
"""
RESULT, PARTIAL, LOCK = (Path(f"campaign.h5{ending}") for ending in ("", ".partial", ".lock"))
REALISATIONS = {"creation": 2, "solving": 12, "extending": 14, "merging": 16}  # in the file after each phase
ALL = REALISATIONS["merging"]
UNDER_LAUNCHER = 0.4  # of the jobs; a merge is always one process
COLUMNS = ("done", "energies", "band_index", "residuals", "error_bound")


class Campaign:
    def __init__(self, home, seed, small_disk):
        self.home, self.chance, self.hits, self.missed = home, random.Random(seed), Counter(), 0
        self.faults = [kill_all, freeze] + [fill_the_disk] * small_disk
        self.window = defaultdict(lambda: 0.01)  # seconds over which a phase's faults are spread
        self.kept, self.refused = {}, 0
        (home / "study.toml").write_text(STUDY)
        tables = tomllib.loads(STUDY)
        model = pdirac.Model("dirac", grid=5, disorder=tables["disorder"])
        dense = np.array([[spectrum(model, k, r) for k in tables["kpoints"]["list"]] for r in range(ALL)])
        self.exact = dense[None, :, :, 24:26]
        assert self.job(self.solving(ALL, home / "shard.h5") + ["--shard", "1/4"]).wait() == 0

    def solving(self, realisations, output=RESULT):
        return [f"{self.home}/study.toml", f"--output={output}", f"--set=disorder.realisations={realisations}"]

    def job(self, words, ranks=1):
        return Job(words, ranks, self.home / "log")

    def round(self, wanted):
        for phase in REALISATIONS:
            if self.hits.total() < wanted and (RESULT.exists() or phase in ("creation", "solving")):
                self.strike(phase)
                self.check()
        assert self.job(self.solving(ALL)).wait() == 0
        assert self.check() == ALL * 4
        assert os.listdir() == [RESULT.name]
        RESULT.unlink()
        self.kept = {}

    def strike(self, phase):
        ranks = self.chance.choice([2, 2, 2, 3]) if phase != "merging" and self.chance.random() < UNDER_LAUNCHER else 1
        fault = self.chance.choice(self.faults + [kill_one_rank] * 2 * (ranks > 1))
        moment, unlucky = self.chance.random(), self.chance.randrange(ranks)
        merging = ["merge", str(RESULT), str(RESULT), f"{self.home}/shard.h5", "--overwrite"]
        leftovers = {path: identity(path) for path in (RESULT, PARTIAL, LOCK)}

        def is_new(path):
            return identity(path) not in (None, leftovers[path])

        job = self.job(merging if phase == "merging" else self.solving(REALISATIONS[phase]), ranks)
        try:
            wait_for(lambda: is_new(LOCK) or job.status() is not None, pause=0.003)
            processes, solvers = job.processes(), job.solvers()
            wait_for(
                lambda: is_new(RESULT if phase == "solving" else PARTIAL) or job.status() is not None, pause=0.0003
            )
            time.sleep(moment * self.window[phase, ranks > 1])
            if job.status() is not None or len(solvers) < ranks:
                struck = None
            else:
                with fault(job, processes, solvers[unlucky]):
                    building, published = is_new(PARTIAL), is_new(RESULT) and phase != "merging"
                    unsolved = self.check(at_rest=False) < 4 * REALISATIONS[phase]
                struck = phase if building else "solving" if unsolved and published else None
            job.wait()
            wait_for(lambda: all(map(is_gone, processes)), pause=0.01)
        except BaseException:
            send(job.processes() if job.status() is None else [], 9)
            print(f"{fault.__name__} in {phase} on {ranks} ranks:\n{job.log.read_text()}", file=sys.stderr)
            raise
        # The window grows until faults begin to come late, so that they cover the phase on any machine.
        self.window[phase, ranks > 1] *= 1.06 if struck == phase else 0.7
        if struck:
            self.hits[fault.__name__, ranks > 1, struck] += 1
        self.missed += not struck
        self.refused += "free some space" in job.log.read_text()

    def check(self, at_rest=True):
        """Plain h5py opens the file, each marked record is right, and all that were whole are there, bit for bit."""
        if not RESULT.exists():
            assert not self.kept
            return 0
        with h5py.File(RESULT, "r") as file:
            columns = [file[name][()] for name in COLUMNS]  # the marks first, as a job may be writing
        marked, energies = columns[0] != 0, columns[1]
        assert not at_rest or (pdirac.load(RESULT).done == marked).all()
        error = abs(energies - self.exact[:, : marked.shape[1]])
        assert (error[marked] <= 1e-8).all() and not (error > 1e-8).any()  # the others are NaN
        whole = {place: [column[place].tobytes() for column in columns] for place in map(tuple, np.argwhere(marked))}
        assert self.kept.keys() <= whole.keys()
        # A merge may take the other file's copy of a record, which is as right.
        assert all(whole[place] == record for place, record in self.kept.items() if place[1] % 4 != 1)
        self.kept = whole
        return len(whole)

    def table(self):
        lines = [f"{'':<32}" + "".join(f"{phase:>11}" for phase in REALISATIONS)]
        for fault, launched in sorted({key[:2] for key in self.hits}):
            name = f"{fault.replace('_', ' ')}, {'MPI' if launched else 'one process'}"
            lines.append(f"{name:<32}" + "".join(f"{self.hits[fault, launched, phase]:>11}" for phase in REALISATIONS))
        return "\n".join([*lines, f"{self.refused} jobs found the disk full before they had claimed their space."])


def identity(path):
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def main(wanted, seed=0):
    for module in ("cli.solving", "cli.merge", "job.run"):
        import_module(f"pdirac.{module}")
    with ExitStack() as undo:
        home = Path(undo.enter_context(tempfile.TemporaryDirectory()))
        # What a killed MPI leaves behind goes with the folder.
        os.environ.update(PDIRAC_GRACE="0.5", TMPDIR=str(home), OMPI_MCA_btl_vader_backing_directory=str(home))
        disk = home / "disk"
        disk.mkdir()
        make = "mkfs.ext4 -q -m 0 image 4M >/dev/null && mount -o loop image disk && rmdir disk/lost+found"
        mounted = not subprocess.run(make, shell=True, cwd=home).returncode
        if mounted:
            undo.callback(subprocess.run, ["umount", "--lazy", disk], check=True)
        else:
            print("without the right to mount a small disk, no fault fills one")
        undo.callback(os.chdir, os.getcwd())
        os.chdir(disk)
        campaign, shown = Campaign(home, seed, mounted), 0
        while campaign.hits.total() < wanted:
            campaign.round(wanted)
            if campaign.hits.total() >= shown + 100:
                shown = campaign.hits.total()
                print(f"After {shown} faults:\n{campaign.table()}\n", flush=True)
    print(campaign.table())
    print(f"{wanted} faults struck, and {campaign.missed} more came too late. No whole record was lost or wrong.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
