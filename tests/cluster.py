"""A private SLURM on the test hosts: a controller on the head, and two nodes."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from hosts import NODES, two_nodes
from support import ROOT, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost=head
AuthInfo=socket={folder}/munge.socket,cred_expire=10
SlurmUser=root
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/tmp
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
TmpFS={folder}/tmp
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
SlurmdTimeout=12
MessageTimeout=8
KillWait=3
NodeName=node[1-2] CPUs=8 RealMemory=16000
PartitionName=tests Nodes=node[1-2] Default=YES State=UP
"""


class Cluster:
    def __init__(self, hosts):
        self.hosts, self.call, self._daemons = hosts, hosts.call, []
        hosts.variables |= {"SLURM_CONF": f"{hosts.folder}/slurm.conf", "PDIRAC_PYTHON": sys.executable}

    def daemon(self, host, *command):
        """It ends with its host."""
        self._daemons.append(self.hosts.start(host, *command, output=subprocess.DEVNULL))

    def submit(self, template, *arguments, options=(), nodes=2, **variables):
        """A template with its two blanks filled in, with one rank on each node."""
        text = (ROOT / "slurm" / template).read_text()
        Path(template).write_text(text.replace("account=FILL_IN", "account=physics").replace("=FILL_IN", "=tests"))
        size = (f"--nodes={nodes}", "--ntasks-per-node=1")
        return self.call("sbatch", "--parsable", *size, *options, template, *arguments, **variables).stdout.strip()

    def show(self, job):
        words = self.call("scontrol", "show", "job", job).stdout.split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def status_of(self, job):
        """Wait for the job's end, and give its exit status."""
        active = ("PENDING", "RUNNING", "COMPLETING", "REQUEUED")
        wait_for(lambda: self.show(job)["JobState"] not in active, 240, pause=0.5)
        status, number = map(int, self.show(job)["ExitCode"].split(":"))
        return 128 + number if number else status

    def states(self):
        return self.call("sinfo", "-h", "-N", "-o", "%t", check=False).stdout.split()

    def reboot(self, node):
        self.hosts.boot(node)
        self.daemon(node, "slurmd", "-D", "-b")


@contextmanager
def two_node_cluster():
    with two_nodes() as hosts:
        cluster, folder = Cluster(hosts), hosts.folder
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed"))
        cluster.daemon("head", "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists)
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        cluster.daemon("head", "slurmctld", "-D")
        for node in NODES:
            cluster.daemon(node, "slurmd", "-D")
        wait_for(lambda: cluster.states() == ["idle", "idle"])
        yield cluster
