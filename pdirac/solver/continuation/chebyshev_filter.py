"""The lowest eigenvectors of a small positive matrix. They only steer: residuals decide what is accepted."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pdirac.arrays import Array

DIRECT_BELOW = 4  # times as many rows as vectors; LAPACK is quicker there
DEGREE = 3  # of the filter; more would spread the vectors beyond single precision
ROUNDS = 4
LIFT = 0.15  # of the last eigenvalue: added before inverting, to bound that spread


@dataclass
class Lowest:
    """Ascending `values`, and orthonormal `vectors` as columns."""

    values: Array
    vectors: Array


def lowest_pairs(matrix: Array, count: int, similar: Lowest | None, wanted: int, error: float) -> Lowest:
    """`count` pairs, the first `wanted` within about `error`. `similar` are those of a nearby matrix."""
    if similar is not None and len(matrix) >= DIRECT_BELOW * count:
        found = _filtered(matrix, Lowest(similar.values[:count], similar.vectors[:, :count]), wanted, error)
        if found is not None:
            return found
    values, vectors, _, _, failed = lapack.zheevr(matrix, range="I", il=1, iu=count, lower=1)
    values, vectors = np.linalg.eigh(matrix) if failed else (values, vectors)
    return Lowest(values[:count], vectors[:, :count])


def _filtered(matrix: Array, similar: Lowest, wanted: int, error: float) -> Lowest | None:
    """Subspace iteration with a Chebyshev polynomial of the inverse. None if it does not converge."""
    values, lift = similar.values, LIFT * float(similar.values[-1])
    vectors = np.zeros((len(matrix), len(values)), dtype=complex)
    vectors[: len(similar.vectors)] = similar.vectors
    lifted = matrix.T.astype("c8", order="F")
    lifted.ravel(order="F")[:: len(matrix) + 1] += lift
    factor, failed = lapack.cpotrf(lifted, lower=1, overwrite_a=True, clean=False)
    for number in range(0 if failed else ROUNDS):
        scale = 2 * (float(values[-1]) + lift)
        previous = vectors.T.astype("c8", order="F")
        current = _solved(factor, previous, scale) - previous
        for _ in range(DEGREE - 1):
            previous, current = current, _solved(factor, current, 2 * scale) - 2 * current - previous
        vectors, before = current.T.astype(complex), values
        adjoint = vectors.conj().T
        values, rotation, failed = lapack.zhegv(adjoint @ (matrix @ vectors), adjoint @ vectors)
        if failed:
            return None
        vectors = vectors @ rotation
        # An error that was as large as this round's change has shrunk by the filter's gain, squared.
        gains = np.cosh(DEGREE * np.arccosh(2 * (values[-1] + lift) / (values[:wanted] + lift) - 1))
        if number and (np.abs(before - values)[:wanted] < error * gains**2).all():
            return Lowest(values, vectors)
    return None


def _solved(factor: Array, rows: Array, scale: float) -> Array:
    """scale · rows (L L†)⁻¹. BLAS solves from the right in three quarters of the time."""
    half = blas.ctrsm(scale, factor, rows, side=1, lower=1, trans_a=2)
    return blas.ctrsm(1.0, factor, half, side=1, lower=1, overwrite_b=True)
