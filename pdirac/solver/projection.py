"""H(k) projected on the states of a few anchor points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.ritz import orthonormal, overlaps


@dataclass
class Projected:
    """Ritz pairs at b points: `energies` (b, p), `coefficients` (b, m, p) and R†R, `gram` (b, p, p)."""

    energies: Array
    coefficients: Array
    gram: Array


class ReducedBasis:
    """An orthonormal basis Q, with Q†HQ and Q†H²Q as polynomials in k.

    With q = k − k₀ and H₀ = H(k₀) − E₀:  H − E₀ = H₀ + q·γ, and its square is
    H₀² + Σ q_j {γ_j, H₀} + Σ q_i q_j {γ_i, γ_j}/2. The square holds the whole of H, not its
    projection, so it gives the true residual ‖Hψ − Eψ‖ of any ψ in the span.
    """

    def __init__(self, hamiltonian: Hamiltonian, k: Array, energy: float, capacity: int) -> None:
        self._hamiltonian, self._bloch, self._energy = hamiltonian, hamiltonian.at(k), energy
        self.size = 0
        self._states = np.empty((capacity, hamiltonian.size), dtype=complex)
        self._images = np.empty_like(self._states)
        # The part of {γ_i, γ_j}/2 that is a multiple of 1 needs no projecting; mostly it is all.
        n, dim = hamiltonian.components, hamiltonian.grid.dim
        self._metric = np.einsum("ijaa->ij", hamiltonian.anticommutators).real / n
        self._traceless = hamiltonian.anticommutators - self._metric[:, :, None, None] * np.eye(n)
        significant = np.abs(self._traceless).max(axis=(2, 3)) > 1e-15 * hamiltonian.speed**2
        self._pairs = np.nonzero(np.triu(significant))
        self._terms = np.zeros((2 * (dim + 1) + len(self._pairs[0]), 0, 0), dtype=complex)

    @property
    def room(self) -> int:
        return len(self._states) - self.size

    def add(self, states: Array, smallest: float) -> None:
        """Extend the basis by what `states` have outside it, down to the amplitude `smallest`."""
        old, hamiltonian = self.size, self._hamiltonian
        basis = self._states[:old]
        for cutoff in (smallest, 0.5):  # twice, since one pass leaves rounding errors of 1/smallest
            states = orthonormal(states - overlaps(basis, states).T @ basis, cutoff)
        self.size = new = old + len(states)
        if new == old:
            return
        images = self._bloch.apply(states) - self._energy * states
        self._states[old:new], self._images[old:new] = states, images
        turned = [hamiltonian.apply_constant(gamma, states) for gamma in hamiltonian.gammas]
        turned_images = [hamiltonian.apply_constant(gamma, images) for gamma in hamiltonian.gammas]
        curved = [hamiltonian.apply_constant(matrix, states) for matrix in self._traceless[self._pairs]]
        linear = len(turned) + 1
        first = np.concatenate([images, *turned])
        columns = np.hstack([overlaps(self._states[:new], first), overlaps(self._images[:new], first)])
        columns = columns.reshape(new, 2 * linear, -1)
        second = overlaps(self._states[:new], np.concatenate([*turned_images, *curved])).reshape(new, -1, new - old)
        columns[:, linear + 1 :] += second[:, : linear - 1]
        columns = np.concatenate([columns, second[:, linear - 1 :]], axis=1).swapaxes(0, 1)
        terms = np.empty((len(columns), new, new), dtype=complex)
        terms[:, :old, :old] = self._terms
        terms[:, old:] = columns.conj().swapaxes(1, 2)
        terms[:, :, old:] = columns
        self._terms = terms

    def project(self, points: Array, centres: Array, count: int) -> Projected:
        """The `count` Ritz pairs nearest `centres` (b,) at `points` (b, d).

        They span the lowest eigenvectors of Q†(H − centre)²Q. That is variational, so unlike Q†HQ it
        puts no spurious value among the wanted ones.
        """
        size, count = self.size, min(count, self.size)
        offsets, shifts = points - self._bloch.k, centres - self._energy
        linear = np.column_stack([np.ones(len(points)), offsets])
        i, j = self._pairs
        weights = np.column_stack([-2 * shifts[:, None] * linear, linear, offsets[:, i] * offsets[:, j] * (2 - (i == j))])
        terms = self._terms.reshape(len(self._terms), -1).view(float)
        constant = np.einsum("bi,ij,bj->b", offsets, self._metric, offsets) + shifts**2
        vectors = np.empty((len(points), size, count), dtype=complex)
        first, second = np.empty((2, len(points), count, count), dtype=complex)
        for b in range(len(points)):
            folded = (weights[b] @ terms).view(complex).reshape(size, size)
            plain = (linear[b] @ terms[: linear.shape[1]]).view(complex).reshape(size, size)
            vectors[b] = lowest = _lowest_eigenvectors(folded, count)
            adjoint = lowest.conj().T
            first[b], second[b] = adjoint @ plain @ lowest, adjoint @ folded @ lowest
        values, rotation = np.linalg.eigh(first)
        gram = rotation.conj().swapaxes(1, 2) @ second @ rotation
        diagonal = np.arange(count)
        squares = (values - shifts[:, None]) ** 2
        # R†R is a difference of squares here. Their rounding is added, so that it stays an upper bound.
        noise = 1e-15 * count * (squares.max(axis=1) + constant + self._hamiltonian.strength**2)
        gram[:, diagonal, diagonal] += (constant + noise)[:, None] - squares
        return Projected(values + self._energy, vectors @ rotation, gram)

    def expand(self, coefficients: Array) -> Array:
        """Whole states from columns of coefficients."""
        return coefficients.T @ self._states[: len(coefficients)]


def _lowest_eigenvectors(matrix: Array, count: int) -> Array:
    _, vectors, _, _, failed = lapack.zheevr(matrix, range="I", il=1, iu=count, lower=1)
    if failed:
        return np.linalg.eigh(matrix)[1][:, :count]
    return vectors[:, :count]
