"""The main job over two hosts, which reach each other by TCP alone."""

import json
import os
import sys
from pathlib import Path

import pytest
from hosts import NODES, two_nodes
from support import OWN_MPIEXEC, SLOWLY, assert_same_bands, finish, launcher, records_done, wait_for, write

pytestmark = [pytest.mark.hosts, pytest.mark.mpi]
PDIRAC = (sys.executable, "-m", "pdirac")


@pytest.fixture
def hosts():
    with two_nodes() as running:
        yield running


def on_both(hosts):
    names = ",".join(NODES)
    if OWN_MPIEXEC.exists():
        return [*launcher(2), "-launcher", "rsh", "-launcher-exec", hosts.remote_shell, "-hosts", names]
    return [*launcher(2), "--mca", "plm_rsh_agent", hosts.remote_shell, "--mca", "routed", "direct", "--host", names]


def test_two_hosts_give_the_results_of_one(hosts, serial):
    assert hosts.call(*on_both(hosts), "hostname").stdout.split() in (["node1", "node2"], ["node2", "node1"])
    assert all("default" not in hosts.call("ip", "route", host=host).stdout for host in ("head", *NODES))
    result = Path("runs/2026-12-21T10:30/out.h5")
    assert "on 2 of 2 ranks" in hosts.call(*on_both(hosts), *PDIRAC, write(), "--output", result).stdout
    assert_same_bands(result, serial)
    assert os.listdir(result.parent) == ["out.h5"]


@pytest.mark.once
def test_a_folder_that_one_node_lacks_gives_one_message(hosts):
    run = hosts.call(*on_both(hosts), *PDIRAC, write(), "--output", hosts.folder / "tmp/out.h5", check=False)
    assert run.returncode == 1
    assert run.stderr.count("pdirac: error") == 1 and "exists on every node" in run.stderr


@pytest.mark.once
def test_where_flock_is_local_a_second_job_stays_out_and_a_successor_gets_in(hosts, serial):
    """Each node mounts the folder through FUSE, whose locks end at the mount as GPFS's end at the node."""
    for folder in ("disk", "shared"):
        os.mkdir(folder)
    for node in NODES:
        hosts.call("bindfs", "-o", "attr_timeout=0,entry_timeout=0", "disk", "shared", host=node)
    job = (write(), "--output", "shared/study.h5")
    first = hosts.start("node1", sys.executable, SLOWLY, *job, PAUSE="1")
    wait_for(lambda: records_done("disk/study.h5"))
    tries = [hosts.call("flock", "-n", "shared/study.h5.lock", "true", host=node, check=False) for node in NODES]
    assert [run.returncode for run in tries] == [1, 0]

    second = hosts.call(*PDIRAC, *job, "--overwrite", host="node2", check=False)
    assert second.returncode == 1 and "another job is writing it (on node1)" in second.stderr
    status = hosts.call(*PDIRAC, "status", "shared/study.h5", "--format", "json", host="node2")
    assert json.loads(status.stdout)["state"] == "running"

    hosts.power_off("node1")
    finish(first, None)
    assert Path("disk/study.h5.lock").exists()
    assert "resuming" in hosts.call(*PDIRAC, *job, host="node2").stderr
    assert_same_bands("disk/study.h5", serial)
    assert os.listdir("disk") == ["study.h5"]
