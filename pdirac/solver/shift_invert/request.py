"""What the shift-and-invert back ends share: their interface, the shift σ and the two-level inverse.

An eigenvalue λ of H is the eigenvalue 1 / (λ − σ) of (H − σ)⁻¹, so those nearest σ are the outermost ones,
which a Krylov method finds first. Vectors are Fourier coefficients, (size,).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.coarse.window import Window


@dataclass
class KrylovRequest:
    """Find the `count` eigenvectors nearest `shift`, to the relative `tolerance`."""

    window: Window
    shift: float
    count: int
    tolerance: float

    @classmethod
    def covering(cls, window: Window, residual: float) -> "KrylovRequest":
        """The request that covers a window, with a shift that keeps clear of every eigenvalue."""
        energies, inside = window.low.energies, window.energies
        radius = max(float(inside[-1] - inside[0]) / 2, window.gap / 2)
        candidates = window.centre + radius * np.linspace(-0.5, 0.5, 41)
        clearance = np.abs(energies - candidates[:, None]).min(axis=1)
        off_centre = np.abs(candidates - window.centre)
        # A tenth of the radius is clear enough; among such shifts the most central wins.
        shift = float(candidates[(np.minimum(clearance, 0.1 * radius) - 0.02 * off_centre).argmax()])
        farthest = np.abs(inside - shift).max()
        count = int((np.abs(energies - shift) <= farthest).sum())
        tolerance = float(np.clip(0.1 * residual / radius, 1e-12, 1e-4))
        return cls(window, shift, count, tolerance)

    @property
    def basis_size(self) -> int:
        return 2 * self.count + 12

    def start_vector(self) -> Array:
        """The window's guesses, summed with phases that no symmetry shares."""
        guesses = self.window.guess()
        return np.exp(1j * np.arange(len(guesses)) ** 2) @ guesses


class Krylov(Protocol):
    def eigenvectors(self, request: KrylovRequest) -> Array:
        """The converged eigenvectors as rows of Fourier coefficients: possibly fewer than asked for."""

    def close(self) -> None: ...


class TwoLevelInverse:
    """Roughly (H − σ)⁻¹: (A − σ)⁻¹ on the low modes, and (F − σ)⁻¹ on the rest."""

    def __init__(self, request: KrylovRequest) -> None:
        low = request.window.low
        self._modes = low.modes
        self._high = low.modes.free_resolvent(request.shift)
        weights = (1 / (low.energies - request.shift)).astype("f4")
        self._low = ((low.vectors * weights) @ low.vectors.conj().T).astype(complex)

    def __call__(self, vector: Array) -> Array:
        result = self._high.apply(vector.reshape(1, *self._modes.mask.shape)).ravel()
        result[self._modes.unknowns] = self._low @ vector[self._modes.unknowns]
        return result
