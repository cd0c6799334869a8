"""Every template, through a real SLURM."""

import sys
from pathlib import Path

import pytest
from cluster import two_node_cluster
from support import LONG, SHORT, assert_same_bands, records_done, wait_for, write

pytestmark = [pytest.mark.slurm, pytest.mark.petsc, pytest.mark.xdist_group("slurm")]
LAUNCHERS = pytest.mark.parametrize("launcher", [{}, {"PDIRAC_LAUNCHER": "mpirun"}], ids=["srun", "mpirun"])


@pytest.fixture(scope="module")
def cluster():
    with two_node_cluster() as running:
        yield running


def log(job):
    return Path(f"slurm-{job}.out").read_text()


@LAUNCHERS
@pytest.mark.parametrize("template", ["job.sbatch", "large_grid.sbatch"])
def test_one_job(cluster, serial, launcher, template):
    job = cluster.submit(template, write(), *SHORT, **launcher)
    assert cluster.status_of(job) == 0, log(job)
    assert "fourier method" in log(job) and "2 ranks, parallel HDF5" in log(job)
    assert "warning: the end of" not in log(job)
    assert_same_bands("study.h5", serial, realisations=1)


@LAUNCHERS
def test_an_array_and_its_merge(cluster, serial, launcher):
    array = cluster.submit("array.sbatch", write(), options=["--array=0-1"], **launcher)
    merge = cluster.submit("merge.sbatch", "study.toml", options=[f"--dependency=afterany:{array}"], nodes=1)
    assert cluster.status_of(merge) == 0, log(merge)
    assert_same_bands("study.h5", serial)
    assert "gap_K" in Path("study-stats.csv").read_text()
    assert Path("study-ensemble.png").stat().st_size > 10_000


@LAUNCHERS
def test_a_signal_requeues_the_job_and_it_runs_on_to_the_end(cluster, launcher):
    job = cluster.submit("requeue.sbatch", write(), "--set", "disorder.realisations=50", **launcher)
    wait_for(records_done)
    cluster.call("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: cluster.show(job)["Restarts"] == "1")
    assert cluster.status_of(job) == 0, log(job)
    assert "stopped by SIGUSR1" in log(job) and "resuming" in log(job)
    assert records_done() == 900


def test_a_job_that_solves_nothing_is_not_requeued(cluster):
    job = cluster.submit("requeue.sbatch", write(), "--max-time", "00:00:00", nodes=1)
    assert cluster.status_of(job) == 1
    assert cluster.show(job)["Restarts"] == "0"
    assert "solved nothing" in log(job)


def test_the_job_stops_before_its_allocation_ends(cluster):
    """A limit is a minute at least, so the launcher sleeps through most of it."""
    Path("late").write_text('sleep 38; exec srun --mpi=pmix "$@"')
    job = cluster.submit("job.sbatch", write(), *LONG, options=["--time=1"], nodes=1, PDIRAC_LAUNCHER="bash late")
    assert cluster.status_of(job) == 75, log(job)
    assert "stopped by the end of the SLURM allocation" in log(job)
    assert records_done()


def test_srun_without_pmix_is_diagnosed(cluster):
    run = cluster.call("srun", "-N2", "--mpi=none", sys.executable, "-m", "pdirac", write(), check=False)
    assert run.returncode == 1
    assert run.stderr.count("srun --mpi=pmix") == 1
    assert not Path("study.h5").exists()
