"""The low block: H(k) = F + W + ½{Γ, p} on the L unknowns whose free energy is near the wanted bands.

    H = [ A   B ]    low modes
        [ B†  D ]    high modes

With the radii ρ(G) = ‖W‖ + R(G), where R bounds ½{Γ, p}, F − ρ ≤ D ≤ F + ρ. So D has no eigenvalue
between `floor` and `ceiling`, and the number below is known. That makes A (L, L) a first guess, a
preconditioner and a means to count.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, eigh

from pdirac.arrays import Array
from pdirac.operator import blocks
from pdirac.operator.hamiltonian import Bloch
from pdirac.operator.plane_waves import compress
from pdirac.solver.coarse.repulsion import repelled_edges
from pdirac.solver.selection import Selection

MATRICES_HELD = 9  # dense complex matrices of the low block's size, at the peak of a solve


class LowModes:
    """The unknowns whose free energies, widened by R(G), come within `reach` of the wanted bands' free energies.

    `mask` (n, grid.size) marks them, and `first_level` is the level that A's lowest eigenvalue stands for.
    """

    def __init__(self, bloch: Bloch, selection: Selection, reach: float) -> None:
        hamiltonian = bloch.hamiltonian
        self.bloch = bloch
        free, half = bloch.free_energies, hamiltonian.size // 2
        bottom, top = selection.span_of(np.sort(free, axis=None), -half)
        least, most = free - bloch.modulation_radii, free + bloch.modulation_radii
        self.mask = (most > bottom - reach) & (least < top + reach)
        for cone in hamiltonian.cones:
            self.mask[cone] = self.mask[cone].any(axis=0)
        self.unknowns = np.flatnonzero(self.mask)
        below, above = ~self.mask & (free < bottom), ~self.mask & (free >= bottom)
        self.first_level = int(below.sum()) - half
        self.floor = float(most[below].max(initial=-np.inf)) + hamiltonian.strength
        self.ceiling = float(least[above].min(initial=np.inf)) - hamiltonian.strength

    @property
    def whole(self) -> bool:
        """Whether there are no high modes, so that A is H."""
        return len(self.unknowns) == self.mask.size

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
    """`matrix` = A − `centre` and `leakage` = B B†; A's `energies`, good to `noise`, and its `vectors` as columns.

    The eigenpairs only steer, so single precision serves. With `double` they are as good as a dense solve's.
    """

    def __init__(self, modes: LowModes, double: bool = False) -> None:
        self.modes = modes
        self.matrix, self.leakage = compress(modes.bloch, modes.unknowns)
        self.centre = float(self.matrix.diagonal().real.mean())
        self.matrix[np.diag_indices_from(self.matrix)] -= self.centre
        driver = "evd" if len(self.matrix) > 1 else "ev"  # SciPy 1.10 gives evd too little workspace for one row
        values, self.vectors = eigh(self.matrix.astype("c16" if double else "c8"), driver=driver, check_finite=False)
        self.energies = values.astype(float) + self.centre
        width = float(np.abs(values).max()) + modes.bloch.hamiltonian.energy_scale
        self.noise = (1e-12 if double else 1e-5) * width + 1e-14 * abs(self.centre)

    @cached_property
    def leaks(self) -> Array:
        """‖B† y‖² for each eigenvector y of A."""
        images = blas.cgemm(1.0, self.leakage.astype("c8").T, self.vectors, trans_a=1)
        return np.maximum(np.einsum("ij,ij->j", self.vectors.conj(), images).real.astype(float), 0)

    def edges(self, caution: float) -> tuple[Array, Array]:
        """`repelled_edges` of A's eigenvalues, with their couplings to the high modes taken `caution` times."""
        tops, bottoms = repelled_edges(self.energies, caution * self.leaks, self.modes.floor, self.modes.ceiling)
        return tops + self.noise, bottoms - self.noise

    def embed(self, coefficients: Array) -> Array:
        """Whole states from rows of low coefficients."""
        states = np.zeros((len(coefficients), self.modes.mask.size), dtype=complex)
        states[:, self.modes.unknowns] = coefficients
        return states
