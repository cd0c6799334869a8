"""A sharper error bound, which weighs each mode of the residuals by its distance from the wanted bands.

R†R / g takes all of R to lie at the nearest level. That of a projection lies mostly on the high modes. So take a
diagonal Δ > 0 off the high block, as large as leaves its count alone, and let S₊ be the lower bound of `inertia` on the
Schur complement that results, at an energy over the wanted bands. With S₋ its like under them, and if the counts meet,

    R_low† S₋⁻¹ R_low − R_high† Δ⁻¹ R_high  ≤  R† (C − λ)⁻¹ R  ≤  R_low† S₊⁻¹ R_low + R_high† Δ⁻¹ R_high

for each λ between the two energies. docs/method.md gives the argument.
"""

import numpy as np
from scipy.linalg import lapack

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs
from pdirac.solver.coarse.low_block import LowBlock
from pdirac.solver.proof.inertia import DeflatedBlock, Separation, negative_pivots

NEAR_MODES = 1.7  # times as many as the low modes: on these, the residuals are weighed one by one
LEAST_DISTANCE = 0.35  # Δ on the nearest high mode, as a part of the room between the energies and the ceiling or floor


class WeightedBound:
    """For k-points near that of a low block, where H has no Γ. It needs residuals at the `unknowns` (n, modes)."""

    def __init__(self, low: LowBlock) -> None:
        self._low, mask, excess = low, low.modes.mask, low.modes.excess()
        nearness = np.where(mask, -1, excess).min(axis=0)
        modes, others = np.split(np.argsort(nearness), [int(NEAR_MODES * mask.any(axis=0).sum())])
        modes = np.sort(modes)
        self.unknowns = np.arange(len(mask))[:, None] * mask.shape[1] + modes
        self._low_places = np.flatnonzero(mask[:, modes])
        self._excess = np.where(mask, np.inf, excess)[:, modes].ravel()
        self._far_excess = nearness[others].min(initial=np.inf)

    def pushes(
        self, k: Array, near: RitzPairs, gram: Array, lower: float, upper: float
    ) -> tuple[Separation, Array] | None:
        """A separation from `lower` to `upper`, and how far (2, p, p) its outside can raise and lower Θ; or None.

        `near` are the Ritz pairs at the `unknowns`, and `gram` is their whole R†R.
        """
        low_pairs, residual = near.on(self._low_places), float(np.abs(gram.diagonal()).sum()) ** 0.5
        deflated = DeflatedBlock(self._low, k, low_pairs, (lower + upper) / 2)
        under, over = (
            lower - residual,
            upper + residual,
        )  # H′ is within ‖R‖ of c on the states and C on their complement
        distance = LEAST_DISTANCE * min(under - deflated.floor, deflated.ceiling - over)
        if not distance > 0:
            return None
        shift = distance if np.isfinite(distance) else 0.0
        below, raising = _inverse_form(deflated.schur_bound(under, deflated.floor + shift), low_pairs.residuals)
        above, lowering = _inverse_form(deflated.schur_bound(over, deflated.ceiling - shift), low_pairs.residuals)
        if above - below != len(gram):
            return None
        far_weight = 1 / (distance + self._far_excess)
        weights = 1 / (distance + self._excess) - far_weight
        high = far_weight * gram + (near.residuals.conj() * weights) @ near.residuals.T
        separation = Separation(np.array([self._low.modes.first_level + below]), np.array([lower]), np.array([upper]))
        return separation, np.array([high - raising, high + lowering])


def _inverse_form(matrix: Array, rows: Array) -> tuple[float, Array]:
    """The number of negative eigenvalues of a Hermitian M, or NaN if it is singular, and ⟨r_a|M⁻¹|r_b⟩."""
    factor, pivots, solved, failed = lapack.zhesv(matrix.T, rows.conj().T, lwork=32 * len(matrix), overwrite_a=True)
    return np.nan if failed else negative_pivots(factor, pivots), (rows @ solved).conj()
