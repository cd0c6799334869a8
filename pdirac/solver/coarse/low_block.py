"""The low block: H(k) on the Fourier modes whose free energy is near the wanted bands.

    H = [ A   B ]    low modes
        [ B†  D ]    high modes

D lies within ‖W‖ of the free part, so it has no eigenvalue between `floor` and `ceiling`, and the
number below is known. That makes A a first guess, a preconditioner and a means to count.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, eigh

from pdirac.arrays import Array
from pdirac.operator import blocks
from pdirac.operator.hamiltonian import Bloch
from pdirac.solver.selection import Selection

MATRICES_HELD = 9  # dense complex matrices of the low block's size, at the peak of a solve


class LowModes:
    """The unknowns whose free energies come within `reach` of the wanted bands' free energies."""

    def __init__(self, bloch: Bloch, selection: Selection, reach: float) -> None:
        hamiltonian = bloch.hamiltonian
        self.bloch = bloch
        free = np.empty(bloch.free.shape[1:])
        for cone in hamiltonian.cones:
            free[cone] = blocks.eigenvalues(bloch.free[np.ix_(cone, cone)])
        low, high = selection.span_of(np.sort(free, axis=None), -(hamiltonian.size // 2))
        self.mask = (free > low - reach) & (free < high + reach)
        for cone in hamiltonian.cones:
            self.mask[cone] = self.mask[cone].any(axis=0)
        self.unknowns = np.flatnonzero(self.mask)
        outside = free[~self.mask]
        below = outside < low
        self.first_level = int(below.sum()) - hamiltonian.size // 2
        self.floor = float(outside[below].max(initial=-np.inf)) + hamiltonian.strength
        self.ceiling = float(outside[~below].min(initial=np.inf)) - hamiltonian.strength

    @property
    def bytes(self) -> int:
        """The memory that a low block on these modes takes."""
        return 16 * MATRICES_HELD * len(self.unknowns) ** 2

    def free_resolvent(self, shift: float) -> blocks.MatrixField:
        """(F − shift)⁻¹ on the high modes, and 0 on the low ones."""
        resolvent = np.zeros_like(self.bloch.free)
        for cone in self.bloch.hamiltonian.cones:
            block, low = np.ix_(cone, cone), self.mask[cone[0]]
            identity = np.eye(len(cone))[:, :, None]
            shifted = self.bloch.free[block] - shift * identity
            shifted[:, :, low] = identity
            resolvent[block] = blocks.inverse(shifted) * ~low
        return blocks.MatrixField(resolvent)


class LowBlock:
    """A − `centre`, its eigenpairs, and `leakage` = B B†. All keep the aliasing of the grid."""

    def __init__(self, modes: LowModes) -> None:
        self.modes = modes
        hamiltonian = modes.bloch.hamiltonian
        grid, n = hamiltonian.grid, hamiltonian.components
        component, site = np.divmod(modes.unknowns, grid.size)
        sites, place = np.unique(site, return_inverse=True)
        steps = grid.modes[:, sites, None] - grid.modes[:, None, sites]
        difference = np.ravel_multi_index(tuple(steps), grid.shape, mode="wrap")[place][:, place]
        entry = (component[:, None] * n + component) * grid.size + difference
        self.matrix, self.leakage = (table.take(entry) for table in hamiltonian.fluctuation_modes)
        self.leakage -= self.matrix @ self.matrix
        row, column = np.nonzero(difference == 0)
        self.matrix[row, column] += modes.bloch.free[component[row], component[column], site[row]]
        self.centre = float(self.matrix.diagonal().real.mean())
        self.matrix[np.diag_indices(len(site))] -= self.centre
        # Single precision is enough: these only steer, and every proof is made in double.
        values, self.vectors = eigh(self.matrix.astype("c8"), driver="evd", check_finite=False)
        self.energies = values.astype(float) + self.centre
        self.noise = 1e-5 * (float(np.abs(values).max()) + hamiltonian.energy_scale)

    @cached_property
    def leaks(self) -> Array:
        """‖B† y‖² for each eigenvector y of A."""
        images = blas.cgemm(1.0, self.leakage.astype("c8").T, self.vectors, trans_a=1)
        return np.maximum(np.einsum("ij,ij->j", self.vectors.conj(), images).real.astype(float), 0)

    def reaches(self, caution: float) -> tuple[Array, Array]:
        """How far the high modes may move the eigenvalues of A, by second order times `caution`.

        The first j of them stay under the first array's [j]; all others stay over the second's [j].
        """
        rise = _repulsion(self.energies - self.modes.floor, caution * self.leaks) + self.noise
        fall = _repulsion(self.modes.ceiling - self.energies, caution * self.leaks) + self.noise
        upper = np.concatenate([[self.modes.floor + self.noise], self.energies + rise])
        lower = np.concatenate([self.energies - fall, [self.modes.ceiling - self.noise]])
        return np.maximum.accumulate(upper), np.minimum.accumulate(lower[::-1])[::-1]

    def embed(self, coefficients: Array) -> Array:
        """Whole states from rows of low coefficients."""
        states = np.zeros((len(coefficients), self.modes.mask.size), dtype=complex)
        states[:, self.modes.unknowns] = coefficients
        return states


def _repulsion(distance: Array, coupling_squared: Array) -> Array:
    """How far the upper level of a two-level system lies above the one that starts `distance` higher."""
    if np.isinf(distance[0]):
        return np.zeros_like(distance)
    return (np.sqrt(distance**2 + 4 * coupling_squared) - distance) / 2
