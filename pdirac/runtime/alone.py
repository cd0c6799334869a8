"""The environment of a process that starts an MPI of its own."""

import os

from pdirac.runtime.launch import ALONE_IN_OPEN_MPI, THREAD_VARIABLES, is_launched

_OF_A_LAUNCHER = ("OMPI_", "PMI_", "PMIX_", "PRTE_", "SLURM_", "HYDRA_", "HYDI_", "MPI_LOCAL", "I_MPI_PMI")


def environment_without_launcher() -> dict[str, str]:
    """MPI would otherwise try to join the job of this process. One BLAS thread, unless the user has chosen."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_OF_A_LAUNCHER)}
    if not any(kept.get(name) for name in THREAD_VARIABLES):
        kept |= dict.fromkeys(THREAD_VARIABLES, "1")
    return kept | ALONE_IN_OPEN_MPI


def leave_launcher() -> None:
    """For a command that needs one process, however many were started."""
    if is_launched():
        alone = environment_without_launcher()
        os.environ.clear()
        os.environ.update(alone)
