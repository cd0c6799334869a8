"""Proof, by Sylvester's law of inertia, that a block of Ritz vectors X (size, p) misses no eigenvalue.

Hotelling's deflation H′ = H + X (c − Θ) X† moves the known values Θ to the centre c, out of the way. In low and
high modes H′ has the blocks A′ (L, L), B′ and D′. For E between the floor and the ceiling of D′,

    A′ − E − B′B′† / (ceiling − E)  ≤  A′ − E − B′ (D′ − E)⁻¹ B′†  ≤  A′ − E + B′B′† / (E − floor)

The middle is the Schur complement, so the inertia of the two sides bounds the number of eigenvalues under E.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, overlaps
from pdirac.solver.coarse.low_block import LowBlock
from pdirac.solver.coarse.window import CAUTION, Window

NEAREST = 0.3  # of the gap: a count any nearer the wanted bands would be of little use
PANEL = 32  # columns that are factorised together


@dataclass
class Separation:
    """For each of b points, with C the compression of H(k) to the complement of the states: no eigenvalue of C
    lies between `lower` and `upper`. One of H just above `lower` has the level `first_level` plus the number
    of states below it. All arrays are (b,)."""

    first_level: Array
    lower: Array
    upper: Array

    @classmethod
    def stacked(cls, separations: Sequence["Separation"]) -> "Separation":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in separations), strict=True)))


def ldl_workspace(matrix: Array) -> int:
    """Room for a panel, and as much of one more column as LAPACK leaves unused.

    OpenBLAS 0.3.21 from GCC 12, as in Debian 12, reads a column too far (its issue 4013), which can end the process.
    """
    return (PANEL + 1) * len(matrix) - 1


def count_negative(matrix: Array) -> int:
    """The number of negative eigenvalues of a Hermitian matrix, from L D L† of its lower triangle. Overwrites it."""
    factor, pivots, _ = lapack.zhetrf(matrix.T, lwork=ldl_workspace(matrix), overwrite_a=True)
    return negative_pivots(factor, pivots)


def negative_pivots(factor: Array, pivots: Array) -> int:
    """The number of negative eigenvalues of D, in LAPACK's L D L†."""
    double_pivots = np.count_nonzero(pivots < 0) // 2  # Bunch and Kaufman's: each has one eigenvalue of each sign
    return int(np.count_nonzero(factor.diagonal().real[pivots > 0] < 0) + double_pivots)


class DeflatedBlock:
    """A′, B′B′†, and the `floor` and `ceiling` of D′, which is within `moved` of D.

    `low_pairs` are the Ritz pairs on the low modes alone. Without Γ, B is the same at every k, and so theirs need not
    be the low block's.
    """

    def __init__(self, low: LowBlock, k: Array, low_pairs: RitzPairs, centre: float) -> None:
        self._origin, bloch = low.centre, low.modes.bloch
        shifts, states = centre - low_pairs.energies, low_pairs.states.T
        shifted, adjoint = states * shifts, low_pairs.states.conj()
        high_overlaps = np.eye(len(shifts)) - adjoint @ states
        self._matrix = low.matrix_at(k)
        # B′ = B + X_low (c − Θ) X_high†, and B X_high is what A X_low lacks of (H X)_low.
        from_high_modes = states * (low_pairs.energies - low.centre) + low_pairs.residuals.T - self._matrix @ states
        # Each of A′ − A and B′B′† − BB† is one of these times `shifted`†, plus the adjoint.
        self._halves = states / 2, from_high_modes + shifted @ high_overlaps / 2
        self._shifted, self._leakage = shifted, low.leakage

        self.moved = float(np.abs(shifts).max() * np.abs(np.linalg.eigvalsh(high_overlaps)).max())
        self.moved += bloch.hamiltonian.speed * math.dist(k, bloch.k)
        self.floor, self.ceiling = low.modes.floor + self.moved, low.modes.ceiling - self.moved

    def holds(self, energy: float) -> bool:
        """Whether the bounds apply at this energy. It is infinite where no level lies beyond the window."""
        return bool(np.isinf(energy) or self.floor < energy < self.ceiling)

    def fewest_below(self, energy: float) -> int:
        """A lower bound on the Schur complement's count of negative eigenvalues."""
        return count_negative(self.schur_bound(energy, self.floor))

    def most_below(self, energy: float) -> int:
        """An upper bound on it."""
        return count_negative(self.schur_bound(energy, self.ceiling))

    def schur_bound(self, energy: float, pole: float) -> Array:
        """A′ − E + B′B′† / (E − pole), in the lower triangle."""
        weight = 1 / (energy - pole)
        bound = blas.zaxpy(self._leakage.ravel(), self._matrix.flatten(), a=weight)
        bound[:: len(self._matrix) + 1] -= energy - self._origin
        half, transposed = self._halves[0] + weight * self._halves[1], bound.reshape(self._matrix.shape).T
        return np.asarray(blas.zher2k(1.0, half.conj(), self._shifted.conj(), 1.0, transposed, overwrite_c=True).T)


def prove_separation(window: Window, pairs: RitzPairs) -> Separation | None:
    """A separation round `pairs`, if the counts under and over the window leave room for them alone."""
    centre = window.centre
    deflated = DeflatedBlock(window.low, window.bloch.k, pairs.on(window.low.modes.unknowns), centre)
    # H′ is within ‖R‖ of c on the states and C on their complement.
    residual = float(np.linalg.eigvalsh(overlaps(pairs.residuals, pairs.residuals))[-1]) ** 0.5
    lower = upper = None
    for caution in (CAUTION, 1.5 * CAUTION, 3 * CAUTION):
        tops, bottoms = window.low.edges(caution)
        under = min(tops[window.start] + 2 * deflated.moved, window.span[0] - NEAREST * window.gap)
        over = max(bottoms[window.stop] - 2 * deflated.moved, window.span[1] + NEAREST * window.gap)
        if lower is None and deflated.holds(under) and under + residual < centre < deflated.ceiling:
            counted = np.isinf(under) or deflated.fewest_below(under) >= window.start
            lower = under + residual if counted else None
        if upper is None and deflated.holds(over) and deflated.floor < centre < over - residual:
            counted = np.isinf(over) or deflated.most_below(over) <= window.stop
            upper = over - residual if counted else None
        if lower is not None and upper is not None:
            return Separation(np.array([window.first_level]), np.array([lower]), np.array([upper]))
    return None
