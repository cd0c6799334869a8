"""A bound on M = ½ Σ_j {Γ_j, p_j} that is diagonal in the modes: −R ≤ M ≤ R, with R(G) ≈ ‖Γ‖ |p|.

M has the entries Γ̂(G − G′) · (p + p′)/2, with p = k + G and with G − G′ aliased by the grid. Write
s = √|p| and w = p / s. Then

    (p + p′)/2 = s s′ (p/|p| + p′/|p′|)/2 + (s − s′)(w − w′)/2

The first term gives s ½{Γ_j, p_j/|p|} s, which is at most g |p| with g a bound on Γ(x) at every site. The
second is bounded by its row sums (Gershgorin). Those are cyclic convolutions, so they hold the aliasing.
"""

import numpy as np
from scipy import fft

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid
from pdirac.operator import blocks
from pdirac.operator.cones import scalar_part

NEGLIGIBLE = 1e-15  # of the largest Fourier coefficient: the rounding of the FFT


class RelativeBound:
    """For a `modulation` Γ (d, n, n, S) beside constant γ's of the given `speed`.

    `coefficients` is Γ̂, (d, n, n, S), and `support` marks the modes where it is not zero, (S,).
    """

    def __init__(self, grid: Grid, gammas: Array, speed: float, modulation: Array) -> None:
        self._grid = grid
        self.coefficients = blocks.fourier_coefficients(modulation, grid.shape)
        gram = np.einsum("iabs,jabs->ijs", self.coefficients.conj(), self.coefficients).real
        self._sizes = np.sqrt(blocks.eigenvalues(gram)[-1])  # ‖Γ̂(G) · u‖ ≤ size for unit vectors u
        self.support = self._sizes > NEGLIGIBLE * self._sizes.max()
        # A velocity a(x) γ is bounded better by itself than through its d components.
        scalar = scalar_part(gammas, modulation)
        apart = np.abs(scalar).max() * speed + _row_norm(modulation - gammas[..., None] * scalar)
        self.slope = min(float(apart), _row_norm(modulation))

    def radii(self, k: Array) -> Array:
        """R(G), (S,)."""
        momenta = self._grid.wavevectors + k[:, None]
        lengths = np.linalg.norm(momenta, axis=0)
        roots = np.sqrt(lengths)
        scaled = momenta / np.where(roots > 0, roots, 1)
        # Cauchy-Schwarz parts the sum of |s − s′| |w − w′| into two sums of squares.
        row_sums = np.sqrt(self._spread(roots[None]) * self._spread(scaled)) / 2
        return self.slope * lengths + row_sums

    def neighbours(self, modes: Array) -> Array:
        """The modes that Γ couples to any of the marked `modes`: both are masks, (S,)."""
        return self._convolve(self.support, modes) > 0.5

    def _spread(self, values: Array) -> Array:
        """Σ_G′ size(G − G′) |f(G) − f(G′)|² for a vector f, (c, S)."""
        total, squares = self._sizes.sum(), (values**2).sum(axis=0)
        mixed = (values * self._convolve(self._sizes, values)).sum(axis=0)
        rounding = 1e-14 * total * squares.max()
        return total * squares - 2 * mixed + self._convolve(self._sizes, squares) + rounding

    def _convolve(self, kernel: Array, values: Array) -> Array:
        shape, axes = self._grid.shape, range(-self._grid.dim, 0)
        product = fft.rfftn(kernel.reshape(shape)) * fft.rfftn(values.reshape(-1, *shape), axes=axes)
        return fft.irfftn(product, shape, axes=axes).reshape(values.shape)


def _row_norm(fields: Array) -> float:
    """The largest norm that the row [M_1(x) … M_d(x)] has at any site."""
    return blocks.largest_norm(np.einsum("jabs,jbcs->acs", fields, fields)) ** 0.5
