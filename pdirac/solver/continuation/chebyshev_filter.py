"""The lowest eigenvectors X (m, p) of a positive matrix M (m, m), from those of a matrix nearby.

Subspace iteration with the Chebyshev polynomial T_n(B) of B = 2 (μ_p + l) (M + l)⁻¹ − 1, which is within ±1 beyond
the last eigenvalue μ_p. For a Ritz pair with M x = μ x + ρ, and with β the value of B at μ,

    T_n(B) x = T_n(β) x + z_n,    z_(n+1) = 2 B z_n − z_(n−1) + 2 T_n(β) z_1,    z_1 = −(β + 1) (M + l)⁻¹ ρ

The z are as small as the residual, so single precision serves for any accuracy. The vectors only steer: residuals
of the whole H decide what is accepted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pdirac.arrays import Array

DIRECT_BELOW = 4  # times as many rows as vectors; LAPACK is quicker there
DEGREE = 3  # of the first filter; more would spread the vectors beyond single precision
MOST_DEGREE = 6
ROUNDS = 6
LIFT = 0.1  # l / μ_p, which bounds that spread


@dataclass
class Eigenpairs:
    """Ascending `values`, and nearly orthonormal `vectors` as columns."""

    values: Array
    vectors: Array


def lowest_pairs(matrix: Array, count: int, similar: Eigenpairs | None, wanted: int, error: float) -> Eigenpairs:
    """`count` pairs, the first `wanted` values within about `error`. `similar` are those of a nearby matrix."""
    if similar is not None and len(matrix) >= DIRECT_BELOW * count and similar.values[count - 1] > 0:
        found = _filtered(matrix, Eigenpairs(similar.values[:count], similar.vectors[:, :count]), wanted, error)
        if found is not None:
            return found
    values, vectors, _, _, failed = lapack.zheevr(matrix, range="I", il=1, iu=count, lower=1)
    values, vectors = np.linalg.eigh(matrix) if failed else (values, vectors)
    return Eigenpairs(values[:count], vectors[:, :count])


class _LiftedInverse:
    """(M + l)⁻¹ by Cholesky in single precision. It acts on rows, which BLAS solves faster than columns."""

    def __init__(self, matrix: Array, lift: float) -> None:
        self.lift = lift
        lifted = matrix.T.astype("c8", order="F")
        lifted.ravel(order="F")[:: len(matrix) + 1] += lift
        self._factor, self.failed = lapack.cpotrf(lifted, lower=1, overwrite_a=True, clean=False)

    def __call__(self, rows: Array, scale: float) -> Array:
        half = blas.ctrsm(scale, self._factor, rows, side=1, lower=1, trans_a=2)
        return blas.ctrsm(1.0, self._factor, half, side=1, lower=1, overwrite_b=True)


def _filtered(matrix: Array, similar: Eigenpairs, wanted: int, error: float) -> Eigenpairs | None:
    """None if it does not converge."""
    inverse = _LiftedInverse(matrix, LIFT * float(similar.values[-1]))
    if inverse.failed:
        return None
    vectors = _first_filter(inverse, similar, len(matrix))
    for _ in range(ROUNDS):
        images, adjoint = matrix @ vectors, vectors.conj().T
        values, rotation, failed = lapack.zhegv(adjoint @ images, adjoint @ vectors)
        if failed or not values[wanted - 1] < values[-1]:
            return None
        vectors = vectors @ rotation
        residuals = (images @ rotation[:, :wanted] - vectors[:, :wanted] * values[:wanted]).T.astype("c8", order="F")
        scale, lifted = 2 * (float(values[-1]) + inverse.lift), values[:wanted] + inverse.lift
        betas, solved = scale / lifted - 1, inverse(residuals, scale)
        # A value's error is ρ† (M − μ)⁻¹ ρ, and beyond the block (M − μ)⁻¹ ≤ (M + l)⁻¹ (β + 1) / (β − 1).
        weighted = (residuals.conj() * solved).real.sum(axis=1) / scale
        excess = weighted * (betas + 1) / (betas - 1) / error
        if excess.max() <= 1:
            return Eigenpairs(values, vectors)
        # The filter divides that error by T_n(β)² = cosh²(n angle).
        angles = np.arccosh(betas)
        degree = np.ceil((np.arccosh(np.sqrt(np.maximum(excess, 1))) / angles).max())
        first = solved * (-1 / lifted).astype("f4")[:, None]
        vectors[:, :wanted] += _filter_correction(inverse, scale, first, angles, int(min(degree, MOST_DEGREE))).T
        if degree <= MOST_DEGREE:
            return Eigenpairs(values, vectors)
    return None


def _first_filter(inverse: _LiftedInverse, similar: Eigenpairs, size: int) -> Array:
    """T_n(B) X, for vectors that are far from converged and may belong to a smaller basis."""
    scale = 2 * (float(similar.values[-1]) + inverse.lift)
    previous = np.zeros((len(similar.values), size), dtype="c8", order="F")
    previous[:, : len(similar.vectors)] = similar.vectors.T
    current = inverse(previous, scale) - previous
    for _ in range(DEGREE - 1):
        previous, current = current, inverse(current, 2 * scale) - 2 * current - previous
    return current.T.astype(complex)


def _filter_correction(inverse: _LiftedInverse, scale: float, first: Array, angles: Array, degree: int) -> Array:
    """z_n / T_n(β) as rows, from z_1 = `first` and β = cosh(`angles`)."""
    gains = np.cosh(np.arange(degree + 1)[:, None] * angles).astype("f4")[:, :, None]
    previous, current = np.zeros_like(first), first
    for gain in gains[1:-1]:
        previous, current = current, inverse(current, 2 * scale) + 2 * (gain * first - current) - previous
    return current / gains[-1]
