"""A private SLURM of one node, on the loopback interface."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from support import ROOT, environment, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.socket,cred_expire=10
SlurmUser=root
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=tests Nodes=localhost State=UP
"""


def _on_loopback(command):
    """SLURM listens on the address of the host's name. Where that is not loopback, it gets a name of its own."""
    with suppress(OSError):
        if socket.gethostbyname(socket.gethostname()) == "127.0.0.1":
            return command
    rename = "import os, socket, sys; socket.sethostname('localhost'); os.execvp(sys.argv[1], sys.argv[1:])"
    return ["unshare", "--uts", sys.executable, "-Sc", rename, *command]


class Cluster:
    def __init__(self, folder):
        self.variables = {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "PDIRAC_PYTHON": sys.executable,
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
        }

    def call(self, *command, check=True, **variables):
        env = {name: value for name, value in environment().items() if not name.startswith(("SLURM", "SBATCH"))}
        options = {"capture_output": True, "text": True, "timeout": 60, "stdin": subprocess.DEVNULL}
        run = subprocess.run(_on_loopback(command), env=env | self.variables | variables, **options)
        assert not check or run.returncode == 0, run.stderr
        return run

    def submit(self, template, *arguments, options=(), ranks=2, **variables):
        """A template with its two blanks filled in, on this one node."""
        text = (ROOT / "slurm" / template).read_text()
        Path(template).write_text(text.replace("account=FILL_IN", "account=physics").replace("=FILL_IN", "=tests"))
        size = ("--nodes=1", f"--ntasks-per-node={ranks}")
        return self.call("sbatch", "--parsable", *size, *options, template, *arguments, **variables).stdout.strip()

    def show(self, job):
        words = self.call("scontrol", "show", "job", job).stdout.split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def status_of(self, job):
        """Wait for the job's end, and give its exit status."""
        wait_for(lambda: self.show(job)["JobState"] not in ("PENDING", "RUNNING", "COMPLETING", "REQUEUED"), 240)
        status, number = map(int, self.show(job)["ExitCode"].split(":"))
        return 128 + number if number else status


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def one_node_cluster():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as daemons:
        cluster, key = Cluster(folder), Path(folder, "munge.key")

        def daemon(*command):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen(_on_loopback(command), env=environment(**cluster.variables), **quiet)
            daemons.callback(process.wait, 30)
            daemons.callback(process.terminate)

        os.chmod(folder, 0o755)
        key.write_bytes(os.urandom(128))
        key.chmod(0o600)
        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed"))
        daemon("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for(Path(folder, "munge.socket").exists)
        text = CONFIGURATION.format(folder=folder, ports=(_free_port(), _free_port()))
        Path(folder, "slurm.conf").write_text(text)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D", "-N", "localhost")
        wait_for(lambda: cluster.call("sinfo", "-h", "-o", "%t", check=False).stdout.strip() == "idle")
        try:
            yield cluster
        finally:
            cluster.call("scancel", "--partition=tests")
            wait_for(lambda: not cluster.call("squeue", "-h").stdout)
