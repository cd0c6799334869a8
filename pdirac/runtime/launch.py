"""How this process was started. It imports nothing heavy, as it must run before NumPy and MPI load."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from pdirac.errors import PdiracError
from pdirac.runtime.team import Solo

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_LAUNCHER_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun", "hydra_pmi_proxy")


def launcher() -> tuple[str, int, int]:
    """The launcher's name, and the rank and the number of processes that it announces."""
    for name, rank, size in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return name, int(os.environ[rank]), int(os.environ[size])
    return "", 0, 1


def _threads_chosen() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def single_threaded() -> AbstractContextManager[Any]:
    """One BLAS thread, also where NumPy was loaded first, unless the user has chosen a number."""
    if _threads_chosen():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def prepare_environment(parallel: bool) -> None:
    """Settings that libraries read as they load. The user's own always stand."""
    if not _threads_chosen() and "numpy" not in sys.modules:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    if not parallel:
        return
    if _is_launched():
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")  # Debian's h5py does not recognise srun
    else:
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # no helper daemon for one process


def _is_launched() -> bool:
    return launcher()[2] > 1 or "PMIX_RANK" in os.environ


def world() -> Any:
    """The communicator of all processes. Raises PdiracError if they cannot find each other."""
    name, _, announced = launcher()
    if not _is_launched():
        return Solo()
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            _start_mpi(mpi4py, name, announced)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise PdiracError(
            f"{name or 'a launcher'} started {announced} processes, but mpi4py does not load "
            f"({str(error).splitlines()[0]}); install it with: pip install 'pdirac[mpi]'"
        ) from None
    if MPI.COMM_WORLD.size < announced:
        raise _foreign_launcher(name, announced, MPI.get_vendor()[0])
    return MPI.COMM_WORLD


def _foreign_launcher(name: str, announced: int, vendor: str) -> PdiracError:
    return PdiracError(
        f"{name} started {announced} processes, but each believes it is alone, since mpi4py is built on "
        f"{vendor}; use the mpirun of that MPI, or srun with the --mpi plug-in that fits it"
    )


def _start_mpi(mpi4py: Any, name: str, announced: int) -> None:
    """Two mismatches would abort in MPI_Init, once for each process, so they are caught before."""
    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    if vendor == "MPICH" and "OMPI_COMM_WORLD_SIZE" in os.environ and "pmix" not in MPI.Get_library_version():
        raise _foreign_launcher(name, announced, vendor)
    if vendor == "Open MPI" and name == "srun" and "PMIX_RANK" not in os.environ:
        raise PdiracError(
            f"srun started {announced} processes without PMIx, so each would believe it is alone; "
            "use srun --mpi=pmix, or mpirun"
        )
    MPI.Init_thread(MPI.THREAD_FUNNELED)


def is_speaker() -> bool:
    """Whether this is the one process that prints."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    return launcher()[1] == 0


def on_terminal() -> bool:
    """Whether standard error ends on a terminal, through a launcher's pipe if need be."""
    terminal, process = sys.stderr.isatty(), os.getppid()
    try:
        while Path(f"/proc/{process}/comm").read_text().startswith(_LAUNCHER_PROGRAMS):
            terminal = os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        pass
    return terminal
