"""A Γ(x) of a few plane waves, as sparse matrices between the modes. That spares 2d of the 2d + 2 FFTs in H ψ."""

import numpy as np
from scipy import sparse

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid
from pdirac.operator.relative_bound import NEGLIGIBLE

WIDEST = 24  # entries in a row, on average; beyond that FFTs are quicker


class Stencil:
    """The entries Γ̂_j(G − G′), from the `coefficients` Γ̂ (d, n, n, S) at the places marked in `present` (n, n, S)."""

    def __init__(self, grid: Grid, coefficients: Array, present: Array) -> None:
        left, right, step = np.nonzero(present)
        origins = grid.modes[:, None] - grid.modes[:, step, None]
        origin = np.ravel_multi_index(tuple(origins), grid.shape, mode="wrap")  # G′, (terms, S)
        rows = (left[:, None] * grid.size + np.arange(grid.size)).ravel()
        order = np.argsort(rows, kind="stable")
        self._size = len(present) * grid.size
        self._columns = (right[:, None] * grid.size + origin).ravel()[order].astype(np.int32)
        self._starts = np.searchsorted(rows[order], np.arange(self._size + 1)).astype(np.int32)
        self._slopes = np.repeat(coefficients[:, left, right, step], grid.size, axis=1)[:, order]
        midpoints = (grid.wavevectors[:, None] + grid.wavevectors[:, origin]).reshape(grid.dim, -1)[:, order] / 2
        self._at_origin = (self._slopes * midpoints).sum(axis=0)
        self.components = [self._matrix(slope) for slope in self._slopes]

    @classmethod
    def if_narrow(cls, grid: Grid, coefficients: Array) -> "Stencil | None":
        sizes = np.abs(coefficients).max(axis=0)
        present = sizes > NEGLIGIBLE * sizes.max()
        return cls(grid, coefficients, present) if present.sum() <= WIDEST * len(present) else None

    def at(self, k: Array) -> "SparseRows":
        """½ {Γ, k + G}."""
        return self._matrix(self._at_origin + k @ self._slopes)

    def _matrix(self, entries: Array) -> "SparseRows":
        return SparseRows(sparse.csr_matrix((entries, self._columns, self._starts), shape=(self._size,) * 2))


class SparseRows:
    """A sparse matrix that acts on states (p, size) in their own precision."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self._matrices = {matrix.dtype: matrix}

    def apply(self, states: Array) -> Array:
        if states.dtype not in self._matrices:
            double = self._matrices[np.dtype(complex)]
            entries = double.data.astype(np.result_type(states.dtype, np.complex64))
            self._matrices[states.dtype] = sparse.csr_matrix((entries, double.indices, double.indptr), double.shape)
        return np.ascontiguousarray((self._matrices[states.dtype] @ states.T).T)
