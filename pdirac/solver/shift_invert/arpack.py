"""Shift-and-invert by SciPy's ARPACK, for where there is no complex PETSc.

Implicitly restarted Arnoldi runs on b → T y, where GMRES solves (H − σ) T y = b and T is the two-level inverse.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, gmres

from pdirac.arrays import Array
from pdirac.solver.shift_invert.request import KrylovRequest, TwoLevelInverse

_RELATIVE = "rtol" if "rtol" in (gmres.__kwdefaults__ or {}) else "tol"  # renamed in SciPy 1.12


class ArpackFourier:
    """The FFT operator, inverted by GMRES with the two-level preconditioner."""

    def eigenvectors(self, request: KrylovRequest) -> Array:
        bloch = request.window.bloch
        shape = (bloch.hamiltonian.size,) * 2
        precondition = TwoLevelInverse(request)

        def shifted(vector: Array) -> Array:
            vector = precondition(vector)
            return bloch.apply(vector[None])[0] - request.shift * vector

        system = LinearOperator(shape, shifted, dtype=complex)
        limits = {_RELATIVE: request.tolerance, "atol": 0.0, "restart": 40, "maxiter": 3}
        inverse = LinearOperator(shape, lambda b: precondition(gmres(system, b, **limits)[0]), dtype=complex)
        try:
            _, vectors = eigs(
                inverse,
                request.count,
                v0=request.start_vector(),
                ncv=request.basis_size,
                tol=request.tolerance,
                maxiter=30,
            )
        except ArpackNoConvergence as partial:
            vectors = partial.eigenvectors
        except ArpackError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return np.ascontiguousarray(vectors.T)

    def close(self) -> None:
        pass
