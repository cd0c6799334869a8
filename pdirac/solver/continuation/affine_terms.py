"""H(k) and its square, projected on a basis Q (m, size), as polynomials in k.

With q = k − k₀, H₀ = H(k₀) − E₀ and the velocities V_j = ∂H/∂k_j = γ_j + Γ_j(x):

    H − E₀    = H₀ + Σ_j q_j V_j
    (H − E₀)² = H₀² + Σ_j q_j {V_j, H₀} + Σ_ij q_i q_j {V_i, V_j} / 2

Each term is projected once, to (m, m). The square holds the whole of H, not its projection, so it gives the true
residual ‖Hψ − Eψ‖ of any ψ in the span.
"""

import numpy as np
from scipy.linalg import blas

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import overlaps


class AffineTerms:
    """`matrices` (t, m, m) holds H₀, the V_j, H₀², the {V_j, H₀}, and those {V_i, V_j} / 2 that need projecting."""

    def __init__(self, hamiltonian: Hamiltonian, k: Array, energy: float) -> None:
        self._hamiltonian, self.k, self.energy = hamiltonian, k, energy
        n, dim = hamiltonian.components, hamiltonian.grid.dim
        # The part of {γ_i, γ_j} / 2 that is a multiple of 1 needs no projecting; mostly it is all.
        self._metric = np.einsum("ijaa->ij", hamiltonian.anticommutators).real / n
        self._traceless = hamiltonian.anticommutators - self._metric[:, :, None, None] * np.eye(n)
        present = np.abs(self._traceless).max(axis=(2, 3)) > 1e-15 * hamiltonian.speed**2
        self._pairs = np.nonzero(np.triu(present | (hamiltonian.modulation is not None)))
        self.matrices = np.zeros((2 * (dim + 1) + len(self._pairs[0]), 0, 0), dtype=complex)

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    @property
    def velocities(self) -> Array:
        """Q† V_j Q, (d, m, m)."""
        return self.matrices[1 : 1 + len(self.k)]

    def extend(self, basis: Array, images: Array) -> None:
        """Take in the new rows at the end of `basis`, whose `images` are H₀ times it."""
        old, new = self.size, len(basis)
        modulated = self._hamiltonian.modulation is not None
        columns = (self._modulated_columns if modulated else self._constant_columns)(basis, images, slice(old, new))
        matrices = np.empty((len(columns), new, new), dtype=complex)
        matrices[:, :old, :old] = self.matrices
        matrices[:, old:] = columns.conj().swapaxes(1, 2)
        matrices[:, :, old:] = columns
        self.matrices = matrices

    def _constant_columns(self, basis: Array, images: Array, added: slice) -> Array:
        gammas, identity = self._hamiltonian.gammas, np.eye(self._hamiltonian.components)
        constants = np.concatenate([gammas, self._traceless[self._pairs]])
        velocities, products = np.split(_matrix_elements(basis, constants, basis[added]), [len(gammas)])
        plain, *velocity_first = _matrix_elements(basis, np.array([identity, *gammas]), images[added])
        anticommutators = velocity_first + _matrix_elements(images, gammas, basis[added])
        return np.array([plain, *velocities, overlaps(images, images[added]), *anticommutators, *products])

    def _modulated_columns(self, basis: Array, images: Array, added: slice) -> Array:
        velocity, axes = self._hamiltonian.apply_velocity, range(len(self.k))
        states, state_images = basis[added], images[added]
        moved = [velocity(j, states) for j in axes]
        velocities = [overlaps(basis, moved[j]) for j in axes]
        anticommutators = [overlaps(basis, velocity(j, state_images)) + overlaps(images, moved[j]) for j in axes]
        products = [
            overlaps(basis, (velocity(i, moved[j]) + velocity(j, moved[i])) / 2 - self._metric[i, j] * states)
            for i, j in zip(*self._pairs, strict=True)
        ]
        plain, squared = overlaps(basis, state_images), overlaps(images, state_images)
        return np.array([plain, *velocities, squared, *anticommutators, *products])

    def at(self, k: Array, centre: float) -> tuple[Array, Array]:
        """Q† (H(k) − E₀) Q and Q† (H(k) − centre)² Q."""
        offset, shift, (i, j) = k - self.k, centre - self.energy, self._pairs
        linear = np.concatenate([[1.0], offset])
        quadratic = offset[i] * offset[j] * (2 - (i == j))
        plain = _combination(linear, self.matrices[: len(linear)])
        folded = _combination(np.concatenate([linear, quadratic]), self.matrices[len(linear) :])
        blas.zaxpy(plain.ravel(), folded.ravel(), a=-2 * shift)  # in place
        folded.ravel()[:: self.size + 1] += offset @ self._metric @ offset + shift**2
        return plain, folded


def _combination(weights: Array, matrices: Array) -> Array:
    """Σ_t w_t M_t. As real numbers, BLAS sums them in one pass."""
    as_reals = matrices.reshape(len(weights), -1).view(float)
    return (weights @ as_reals).view(complex).reshape(matrices.shape[1:])


def _matrix_elements(left: Array, matrices: Array, right: Array) -> Array:
    """⟨left_a| M |right_b⟩ for constant matrices M (t, n, n), which share the overlaps of their components."""
    n, count = matrices.shape[1], len(right)
    left = left.reshape(len(left), n, -1)
    # The conjugate is computed, since `right` has the fewer rows to conjugate.
    right = np.conjugate(right.reshape(count, n, -1).swapaxes(0, 1), order="C")
    conjugate = np.zeros((len(matrices), len(left), count), dtype=complex)
    for row, columns in enumerate(matrices.any(axis=0)):
        if columns.any():
            by_component = left[:, row] @ right[columns].reshape(-1, right.shape[2]).T
            by_component = by_component.reshape(len(left), -1, count)
            conjugate += np.tensordot(matrices[:, row, columns].conj(), by_component, (1, 1))
    return conjugate.conj()
