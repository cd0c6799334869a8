"""Hosts on this machine, each with its own name, network, processes and shared memory.

`head` holds a bridge, and the nodes lie inside it. No link leads elsewhere, and all end with the head.
"""

import os
import shlex
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from support import NEW_HOST, descendants, environment, wait_for

NODES = ("node1", "node2")
ADDRESSES = {"head": "10.77.0.1", "node1": "10.77.0.11", "node2": "10.77.0.12"}
ENTER = ("nsenter", "--net", "--uts", "--ipc", "--mount", "--pid", "--target")

# The first process of a host. It reaps orphans, and the kernel kills all the others when it ends.
INIT = """
set -e
hostname {name}
mount -t tmpfs tmpfs /dev/shm
mount -t tmpfs tmpfs {folder}/tmp
mount --bind {folder}/hosts /etc/hosts
ip link set lo up
echo ready
read -r _
"""
# What ssh is to a real cluster.
REMOTE_SHELL = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1
shift
exec {enter} "$(cat {folder}/"$host".pid)" env -C "$PWD" sh -c "$*"
"""


class Hosts:
    def __init__(self, folder):
        self.folder, self._machines = Path(folder), {}
        lines = ["127.0.0.1 localhost", *(f"{address} {name}" for name, address in ADDRESSES.items())]
        (self.folder / "hosts").write_text("\n".join(lines) + "\n")
        self.remote_shell = self.folder / "remote"
        self.remote_shell.write_text(REMOTE_SHELL.format(enter=" ".join(ENTER), folder=folder))
        self.remote_shell.chmod(0o755)
        (self.folder / "tmp").mkdir()
        self.variables = {
            "TMPDIR": f"{folder}/tmp",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
        }

    def start(self, host, *command, stdin=subprocess.DEVNULL, output=subprocess.PIPE, **variables):
        """A process on a host, in the test's folder."""
        words = list(map(str, command))
        if host != "head":
            words = [self.remote_shell, host, f"exec {shlex.join(words)}"]
        entered = [*ENTER, str(self._first_process("head")), "env", "-C", os.getcwd(), *words]
        env = {name: value for name, value in environment().items() if not name.startswith(("SLURM", "SBATCH"))}
        options = {"stdin": stdin, "stdout": output, "stderr": output, "text": True}
        return subprocess.Popen(entered, env=env | self.variables | variables, **options)

    def call(self, *command, host="head", check=True, **variables):
        process = self.start(host, *command, **variables)
        out, err = process.communicate(timeout=120)
        assert not check or process.returncode == 0, out + err
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def boot(self, name):
        command = [*NEW_HOST, "bash", "-c", INIT.format(name=name, folder=self.folder)]
        if name == "head":
            machine = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        else:
            machine = self.start("head", *command, stdin=subprocess.PIPE)
        self._machines[name] = machine
        assert machine.stdout.readline() == "ready\n"
        if name == "head":
            self.call("ip", "link", "add", "eth0", "type", "bridge")
        else:
            status = Path(f"/proc/{self._first_process(name)}/status").read_text()
            seen_from_head = status.split("NSpid:")[1].split("\n")[0].split()[-2]
            (self.folder / f"{name}.pid").write_text(seen_from_head)
            peer = f"peer name eth0 address 02:00:00:00:00:0{NODES.index(name)} netns {seen_from_head}"
            self.call("sh", "-ec", f"ip link add {name} type veth {peer}; ip link set {name} master eth0 up")
        self.call("sh", "-ec", f"ip address add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 up", host=name)

    def power_off(self, name):
        """The cable goes first, so that no connection is closed in good order."""
        if name != "head":
            self.call("ip", "link", "delete", name)
        machine = self._machines.pop(name)
        machine.stdin.close()
        wait_for(lambda: machine.poll() is not None)

    def _first_process(self, name):
        return descendants(self._machines[name].pid, "bash")[0]


@contextmanager
def two_nodes():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        hosts = Hosts(folder)
        hosts.boot("head")
        try:
            for node in NODES:
                hosts.boot(node)
            yield hosts
        finally:
            hosts.power_off("head")
