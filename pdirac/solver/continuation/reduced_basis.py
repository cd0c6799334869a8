"""Ritz pairs of H(k) in an orthonormal basis Q (m, size), by the folded spectrum.

The p lowest eigenvectors of Q† (H − c)² Q span the states nearest c. That is variational, so unlike Q† H Q it puts
no spurious value among the wanted ones. Rayleigh-Ritz with H in their span gives the values Θ and the residuals:

    R†R = X† (H − c)² X − (Θ − c)²
"""

from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import orthonormal, overlaps
from pdirac.solver.continuation.affine_terms import AffineTerms
from pdirac.solver.continuation.chebyshev_filter import Lowest, lowest_pairs

SPARE = 3  # vectors beyond those asked for, or a third of them, which speed up the filter


@dataclass
class Projected:
    """Ritz pairs at b points: `energies` (b, p), `coefficients` (b, m, p) and R†R, `gram` (b, p, p)."""

    energies: Array
    coefficients: Array
    gram: Array


class ReducedBasis:
    """A basis of up to `capacity` states, for k-points near `k` and energies near `energy`."""

    def __init__(self, hamiltonian: Hamiltonian, k: Array, energy: float, capacity: int) -> None:
        self._hamiltonian, self._bloch = hamiltonian, hamiltonian.at(k)
        self._terms = AffineTerms(hamiltonian, k, energy)
        self.size = 0
        self._visited = np.empty((0, len(k)))
        self._found: list[Lowest] = []
        self._states = np.empty((capacity, hamiltonian.size), dtype=complex)
        self._images = np.empty_like(self._states)

    @property
    def room(self) -> int:
        return len(self._states) - self.size

    def add(self, states: Array, smallest: float) -> None:
        """Extend the basis by what `states` have outside it, down to the amplitude `smallest`."""
        old = self.size
        basis = self._states[:old]
        for cutoff in (smallest, 0.5):  # twice, since one pass magnifies its rounding errors
            states = orthonormal(states - overlaps(basis, states).T @ basis if old else states, cutoff)
        self.size = new = old + len(states)
        if new > old:
            self._states[old:new] = states
            self._images[old:new] = self._bloch.apply(states) - self._terms.energy * states
            self._terms.extend(self._states[:new], self._images[:new])

    def project(self, points: Array, centres: Array, count: int, wanted: int, error: float) -> Projected:
        """The `count` Ritz pairs nearest `centres` (b,) at `points` (b, d).

        The squares (Θ − c)² of the first `wanted` are within about `error` of the best in the basis.
        """
        terms, count = self._terms, min(count, self.size)
        vectors = np.empty((len(points), self.size, count), dtype=complex)
        first, second = np.empty((2, len(points), count, count), dtype=complex)
        for b, (k, centre) in enumerate(zip(points, centres, strict=True)):
            folded = terms.folded(k, centre)
            vectors[b] = lowest = self._lowest(k, folded, count, wanted, error)
            adjoint = lowest.conj().T
            first[b], second[b] = adjoint @ terms.plain(k) @ lowest, adjoint @ folded @ lowest
        values, rotation = np.linalg.eigh(first)
        gram = rotation.conj().swapaxes(1, 2) @ second @ rotation
        shifts, diagonal = centres - terms.energy, np.arange(count)
        squares = (values - shifts[:, None]) ** 2
        # R†R is a difference of squares here. Their rounding is added, so that it stays an upper bound.
        kinetic = self._hamiltonian.speed**2 * ((points - terms.k) ** 2).sum(axis=1)
        noise = 1e-15 * count * (squares.max(axis=1) + kinetic + shifts**2 + self._hamiltonian.strength**2)
        gram[:, diagonal, diagonal] += noise[:, None] - squares
        return Projected(values + terms.energy, vectors @ rotation, gram)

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
