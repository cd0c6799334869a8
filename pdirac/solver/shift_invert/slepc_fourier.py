"""Shift-and-invert by SLEPc on the FFT operator.

Krylov-Schur runs on b → T y, where GMRES solves (H − σ) T y = b and T is the two-level inverse.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.shift_invert import petsc as support
from pdirac.solver.shift_invert.request import KrylovRequest, TwoLevelInverse


class _Shell:
    """A function of one vector, as the context of a PETSc matrix or preconditioner."""

    function: Callable[[Array], Array]

    def mult(self, _: Any, source: Any, target: Any) -> None:
        target.array_w[:] = self.function(source.array_r)

    apply = mult


class SlepcFourier:
    """H(k) as a shell matrix on one rank, inverted by GMRES with the two-level preconditioner.

    The PETSc objects serve every solve, since petsc4py 3.18 never frees a Python preconditioner.
    """

    def __init__(self) -> None:
        self._operator, self._inverse = _Shell(), _Shell()
        self._size = 0

    def eigenvectors(self, request: KrylovRequest) -> Array:
        bloch = request.window.bloch
        self._operator.function = lambda vector: bloch.apply(vector[None])[0]
        self._inverse.function = TwoLevelInverse(request)
        try:
            with support.as_linear_algebra_error():
                if self._size != bloch.hamiltonian.size:
                    self._create(bloch.hamiltonian.size)
                self._solver.setOperators(self._matrix)
                self._solver.getST().getKSP().setTolerances(rtol=request.tolerance, max_it=120)
                self._vector.array_w[:] = request.start_vector()
                self._solver.setInitialSpace([self._vector])
                return support.converged_vectors(
                    self._solver, self._vector, request.shift, request.count, request.basis_size, request.tolerance
                )
        except np.linalg.LinAlgError:
            self.close()
            raise
        finally:
            del self._operator.function, self._inverse.function

    def _create(self, size: int) -> None:
        self.close()
        petsc, slepc = support.libraries()
        self._matrix = petsc.Mat().createPython((size, size), self._operator, comm=petsc.COMM_SELF)
        self._matrix.setUp()
        self._vector = self._matrix.createVecRight()
        self._solver = support.shift_invert_solver(self._matrix)
        self._size = size
        self._solver.getST().setMatMode(slepc.ST.MatMode.SHELL)
        linear = self._solver.getST().getKSP()
        linear.setType(petsc.KSP.Type.GMRES)
        linear.setPCSide(petsc.PC.Side.RIGHT)
        linear.getPC().setType(petsc.PC.Type.PYTHON)
        linear.getPC().setPythonContext(self._inverse)

    def close(self) -> None:
        if self._size:
            self._size = 0
            for owned in (self._solver, self._vector, self._matrix):
                owned.destroy()
