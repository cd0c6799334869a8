"""Shift-and-invert by SLEPc on the FFT operator."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from pdirac.arrays import Array
from pdirac.solver import petsc as support
from pdirac.solver.krylov import KrylovRequest, TwoLevelInverse


class _Shell:
    """A function of one vector, as the context of a PETSc matrix or preconditioner."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: Any, source: Any, target: Any) -> None:
        target.array_w[:] = self._function(source.array_r)

    apply = mult


class SlepcFourier:
    """H(k) as a shell matrix on one rank, inverted by GMRES with the two-level preconditioner."""

    def eigenvectors(self, request: KrylovRequest) -> Array:
        petsc, slepc = support.libraries()
        bloch = request.window.low.modes.bloch
        with support.as_linear_algebra_error(), ExitStack() as owned:
            shell = _Shell(lambda vector: bloch.apply(vector[None])[0])
            matrix = petsc.Mat().createPython((bloch.hamiltonian.size,) * 2, shell, comm=petsc.COMM_SELF)
            owned.callback(matrix.destroy)
            matrix.setUp()
            solver = support.shift_invert_solver(matrix)
            owned.callback(solver.destroy)
            solver.getST().setMatMode(slepc.ST.MatMode.SHELL)
            linear = solver.getST().getKSP()
            linear.setType(petsc.KSP.Type.GMRES)
            linear.setPCSide(petsc.PC.Side.RIGHT)
            linear.setTolerances(rtol=request.tolerance, max_it=120)
            linear.getPC().setType(petsc.PC.Type.PYTHON)
            linear.getPC().setPythonContext(_Shell(TwoLevelInverse(request)))
            vector = matrix.createVecRight()
            owned.callback(vector.destroy)
            vector.array_w[:] = request.start_vector()
            solver.setInitialSpace([vector])
            return support.converged_vectors(
                solver, vector, request.shift, request.count, request.basis_size, request.tolerance
            )

    def close(self) -> None:
        pass
