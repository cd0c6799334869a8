"""H(k) projected on the states of a few anchor points."""

from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import orthonormal, overlaps
from pdirac.solver.continuation.chebyshev_filter import Lowest, lowest_pairs

SPARE = 3  # vectors beyond those asked for, or a third of them, which speed up the filter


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
        self._visited = np.empty((0, len(k)))
        self._found: list[Lowest] = []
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
        for cutoff in (smallest, 0.5):  # twice, since one pass magnifies its rounding errors
            states = orthonormal(states - overlaps(basis, states).T @ basis if old else states, cutoff)
        self.size = new = old + len(states)
        if new == old:
            return
        images = self._bloch.apply(states) - self._energy * states
        self._states[old:new], self._images[old:new] = states, images
        basis, dim = self._states[:new], hamiltonian.grid.dim
        with_states = _sandwiches(basis, np.concatenate([hamiltonian.gammas, self._traceless[self._pairs]]), states)
        with_images = _sandwiches(basis, np.array([np.eye(hamiltonian.components), *hamiltonian.gammas]), images)
        anticommuted = with_images[1:] + _sandwiches(self._images[:new], hamiltonian.gammas, states)
        squared = overlaps(self._images[:new], images)
        columns = np.array([with_images[0], *with_states[:dim], squared, *anticommuted, *with_states[dim:]])
        terms = np.empty((len(columns), new, new), dtype=complex)
        terms[:, :old, :old] = self._terms
        terms[:, old:] = columns.conj().swapaxes(1, 2)
        terms[:, :, old:] = columns
        self._terms = terms

    def project(self, points: Array, centres: Array, count: int, wanted: int, error: float) -> Projected:
        """The `count` Ritz pairs nearest `centres` (b,) at `points` (b, d).

        They span the lowest eigenvectors of Q†(H − centre)²Q. That is variational, so unlike Q†HQ it
        puts no spurious value among the wanted ones. The first `wanted` squares are within `error`.
        """
        size, count = self.size, min(count, self.size)
        offsets, shifts = points - self._bloch.k, centres - self._energy
        linear = np.column_stack([np.ones(len(points)), offsets])
        i, j = self._pairs
        weights = np.column_stack(
            [-2 * shifts[:, None] * linear, linear, offsets[:, i] * offsets[:, j] * (2 - (i == j))]
        )
        terms = self._terms.reshape(len(self._terms), -1).view(float)
        constant = np.einsum("bi,ij,bj->b", offsets, self._metric, offsets) + shifts**2
        vectors = np.empty((len(points), size, count), dtype=complex)
        first, second = np.empty((2, len(points), count, count), dtype=complex)
        for b in range(len(points)):
            folded = (weights[b] @ terms).view(complex).reshape(size, size)
            folded.ravel()[:: size + 1] += constant[b]
            plain = (linear[b] @ terms[: linear.shape[1]]).view(complex).reshape(size, size)
            vectors[b] = lowest = self._lowest(points[b], folded, count, wanted, error)
            adjoint = lowest.conj().T
            first[b], second[b] = adjoint @ plain @ lowest, adjoint @ folded @ lowest
        values, rotation = np.linalg.eigh(first)
        gram = rotation.conj().swapaxes(1, 2) @ second @ rotation
        diagonal = np.arange(count)
        squares = (values - shifts[:, None]) ** 2
        # R†R is a difference of squares here. Their rounding is added, so that it stays an upper bound.
        noise = 1e-15 * count * (squares.max(axis=1) + constant + self._hamiltonian.strength**2)
        gram[:, diagonal, diagonal] += noise[:, None] - squares
        return Projected(values + self._energy, vectors @ rotation, gram)

    def _lowest(self, k: Array, folded: Array, count: int, wanted: int, error: float) -> Array:
        distances = ((self._visited - k) ** 2).sum(axis=1)
        block = min(count + max(SPARE, count // 3), self.size)
        nearest = (self._found[index] for index in np.argsort(distances)[:3])
        similar = next((found for found in nearest if len(found.values) >= block), None)
        found = lowest_pairs(folded, block, similar, wanted, error)
        self._visited = np.vstack([self._visited, k])
        self._found.append(found)
        return found.vectors[:, :count]

    def expand(self, coefficients: Array) -> Array:
        """Whole states from columns of coefficients."""
        return coefficients.T @ self._states[: len(coefficients)]


def _sandwiches(left: Array, matrices: Array, right: Array) -> Array:
    """⟨left_i| M |right_j⟩ for constant matrices M (t, n, n), which share the products of their components."""
    n, count = matrices.shape[1], len(right)
    left, right = left.reshape(len(left), n, -1), right.conj().reshape(count, n, -1).swapaxes(0, 1)
    result = np.zeros((len(matrices), len(left), count), dtype=complex)
    for row, present in enumerate(matrices.any(axis=0)):
        if present.any():
            products = (left[:, row] @ right[present].reshape(-1, right.shape[2]).T).reshape(len(left), -1, count)
            result += np.tensordot(matrices[:, row, present].conj(), products, (1, 1))
    return result.conj()
