"""Rayleigh-Ritz on a block of states X, the rows of an array (p, size):

(X† H X) Y = (X† X) Y Θ,    X ← X Y,    R = H X − X Θ
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Bloch

RESOLVED = 1e-7  # of the largest singular value: the overlaps, which hold their squares, resolve no smaller one


def overlaps(left: Array, right: Array) -> Array:
    """⟨left_i | right_j⟩, without the copy that a conjugate would make."""
    if not len(left) or not len(right):
        return np.zeros((len(left), len(right)), dtype=complex)
    return (blas.cgemm if left.itemsize == 8 else blas.zgemm)(1.0, left.T, right.T, trans_a=2)


def norms(states: Array) -> Array:
    parts = states.view(states.real.dtype)
    return np.sqrt(parts[..., None, :] @ parts[..., None])[..., 0, 0]


def scaled(states: Array, factors: Array) -> Array:
    """Each row times its real factor, in the rows' precision. As real numbers it takes a third of the work."""
    parts = states.view(states.real.dtype)
    return (parts * factors.astype(parts.dtype)[:, None]).view(states.dtype)


def add_to(states: Array, others: Array) -> None:
    """states += others. As real numbers it takes a quarter of the time."""
    parts = states.view(states.real.dtype)
    parts += others.astype(states.dtype, copy=False).view(parts.dtype)


def plus_product(rows: Array, left: Array, right: Array) -> Array:
    """rows + left right, in one pass. It overwrites `rows`."""
    gemm = blas.cgemm if rows.itemsize == 8 else blas.zgemm
    return np.asarray(gemm(1.0, right.T, left.T, 1.0, rows.T, overwrite_c=True).T)


def outside(basis: Array, states: Array) -> Array:
    """(1 − Q Q†) ψ, in place."""
    return plus_product(states, -overlaps(basis, states).T, basis) if len(basis) and len(states) else states


def orthonormal(states: Array, smallest: float) -> Array:
    """An orthonormal basis of the rows, less the directions with a singular value under `smallest`."""
    squares, directions = np.linalg.eigh(overlaps(states, states))
    kept = squares > max(smallest**2, RESOLVED**2 * squares.max(initial=0))
    return (directions[:, kept] / np.sqrt(squares[kept])).T @ states


@dataclass
class RitzPairs:
    """Orthonormal `states` that diagonalise H in their span, with `residuals` Hψ − Eψ."""

    energies: Array
    states: Array
    residuals: Array

    def on(self, unknowns: Array) -> "RitzPairs":
        """Their entries at some unknowns."""
        return RitzPairs(self.energies, self.states.take(unknowns, 1), self.residuals.take(unknowns, 1))


def rayleigh_ritz(bloch: Bloch, states: Array) -> RitzPairs:
    images = bloch.apply(states)
    energies, rotation, failed = lapack.zhegv(overlaps(states, images), overlaps(states, states))
    if failed:
        raise np.linalg.LinAlgError("the states are linearly dependent")
    rotation = rotation.T.astype(states.dtype)
    states, images = rotation @ states, rotation @ images
    add_to(images, scaled(states, -energies))
    return RitzPairs(energies, states, images)
