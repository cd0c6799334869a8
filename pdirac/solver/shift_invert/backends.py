"""Which library does the shift-and-invert, and what stands in its way."""

from dataclasses import dataclass
from typing import Any

from pdirac.errors import PdiracError
from pdirac.inputs.settings import SolverSettings
from pdirac.solver.shift_invert import petsc
from pdirac.solver.shift_invert.arpack import ArpackFourier
from pdirac.solver.shift_invert.request import Krylov
from pdirac.solver.shift_invert.slepc_direct import SlepcDirect
from pdirac.solver.shift_invert.slepc_fourier import SlepcFourier

NO_MUMPS = "this PETSc was built without MUMPS"


@dataclass
class Backend:
    """`why` explains a choice other than SLEPc that the input did not make."""

    method: str
    library: str
    why: str = ""

    def __str__(self) -> str:
        return f"{self.method} method on {self.library}" + (f" ({self.why})" if self.why else "")

    def krylov(self, group: Any = None) -> Krylov:
        """`group` is the communicator of the ranks that share a solve."""
        if self.method == "direct":
            return SlepcDirect(group)
        return SlepcFourier() if self.library == "SLEPc" else ArpackFourier()


def choose_backend(solver: SolverSettings) -> Backend:
    """Collective over all ranks, since it starts PETSc."""
    if solver.backend == "arpack":
        return Backend("fourier", "ARPACK")
    obstacle = petsc.obstacle()
    if solver.direct and obstacle is None and not petsc.has_package("mumps"):
        obstacle = NO_MUMPS
    if obstacle is None:
        return Backend("direct", "SLEPc and MUMPS") if solver.direct else Backend("fourier", "SLEPc")
    if solver.direct or solver.backend == "slepc":
        setting = 'method = "direct"' if solver.direct else 'backend = "slepc"'
        setting = f"ranks_per_solve = {solver.ranks_per_solve}" if solver.ranks_per_solve > 1 else setting
        raise PdiracError(f"solver.{setting} cannot run, as {obstacle}; remove that key, or {petsc.HOW_TO_GET}")
    return Backend("fourier", "ARPACK", obstacle)
