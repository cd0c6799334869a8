"""Fields of small matrices, applied to blocks of states."""

import numpy as np
from scipy import fft

from pdirac.arrays import Array

SITES_AT_ONCE = 4096  # keeps the products of fields small


class MatrixField:
    """An n × n matrix at each of S sites, (n, n, S). Entries that are zero everywhere cost nothing."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self._columns = [np.flatnonzero(present).tolist() for present in values.any(axis=2)]
        self._rows: dict[np.dtype, list[list[tuple[int, Array]]]] = {}

    def apply(self, states: Array) -> Array:
        """The field times states of shape (p, n, S), in their precision."""
        if states.dtype not in self._rows:
            self._rows[states.dtype] = [
                [(column, np.ascontiguousarray(self._values[row, column], states.dtype)) for column in columns]
                for row, columns in enumerate(self._columns)
            ]
        result = np.empty_like(states)
        for row, entries in enumerate(self._rows[states.dtype]):
            target = result[:, row]
            if not entries:
                target[...] = 0
                continue
            column, values = entries[0]
            np.multiply(states[:, column], values, out=target)
            for column, values in entries[1:]:
                target += states[:, column] * values
        return result

    def at_sites(self, sites: Array) -> "MatrixField":
        return MatrixField(self._values[:, :, sites])


def fourier_coefficients(field: Array, shape: tuple[int, ...]) -> Array:
    """f̂ in f(x) = Σ_G f̂(G) exp(i G · x), for a field (…, S) on a grid of this shape."""
    shaped = field.reshape(*field.shape[:-1], *shape)
    return fft.fftn(shaped, axes=range(-len(shape), 0), norm="forward").reshape(field.shape)


def eigenvalues(field: Array) -> Array:
    """Eigenvalues (n, S) of a Hermitian field (n, n, S)."""
    if len(field) != 2:
        return np.linalg.eigvalsh(field.transpose(2, 0, 1)).T
    top, bottom = field[0, 0].real, field[1, 1].real
    radius = np.sqrt(((top - bottom) / 2) ** 2 + field[0, 1].real ** 2 + field[0, 1].imag ** 2)
    return (top + bottom) / 2 + np.array([-radius, radius])


def inverse(field: Array) -> Array:
    """The inverse at each site of a field (n, n, S)."""
    if len(field) != 2:
        return np.linalg.inv(field.transpose(2, 0, 1)).transpose(1, 2, 0)
    (a, b), (c, d) = field
    return np.array([[d, -b], [-c, a]]) * (1 / (a * d - b * c))


def largest_norm(field: Array) -> float:
    """The largest spectral norm in a Hermitian field (n, n, S)."""
    frobenius = np.sqrt((field.real**2 + field.imag**2).sum(axis=(0, 1)))
    reached = np.abs(eigenvalues(field[:, :, [frobenius.argmax()]])).max()
    # The Frobenius norm bounds the spectral one, which rules most sites out.
    return float(np.abs(eigenvalues(field[:, :, frobenius > reached])).max(initial=reached))


def anticommutators(matrices: Array) -> Array:
    """{M_i, M_j} / 2, (d, d, …, n, n), of matrices (d, …, n, n)."""
    products = matrices[:, None] @ matrices[None, :]
    return (products + products.swapaxes(0, 1)) / 2


def directional_norm(fields: Array) -> float:
    """A bound on ‖Σ_j u_j M_j(x)‖ for all sites and unit vectors u, of Hermitian fields (d, n, n, S).

    (u · M)² = Σ u_i u_j {M_i, M_j}/2, which the matrix with those blocks bounds.
    """
    dim, n, _, sites = fields.shape
    squares = []
    for part in np.array_split(fields, -(-sites // SITES_AT_ONCE), axis=3):
        pairs = anticommutators(part.transpose(0, 3, 1, 2))
        squares.append(largest_norm(pairs.transpose(0, 3, 1, 4, 2).reshape(dim * n, dim * n, -1)))
    return max(squares) ** 0.5
