"""A sharper error bound, which weighs each mode of the residuals by its distance from the wanted bands.

The plain bound takes all of R to lie at the nearest level. That of a projection lies mostly on high modes. So take a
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
from pdirac.solver.proof.inertia import DeflatedBlock, Separation, ldl_workspace, negative_pivots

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
        self, k: Array, near: RitzPairs, gram: Array, span: Array, known: Separation | None = None, side: int = 0
    ) -> tuple[Separation, Array] | None:
        """A separation over the `span` (2,), and how far (2, p, p) its outside can raise and lower Θ; or None.

        `near` are the Ritz pairs at the `unknowns`, and `gram` is their whole R†R. A `known` separation of theirs
        spares one count: then only the lower (0) or upper (1) `side` is weighed, and the other push is NaN.
        """
        low_pairs, residual = near.on(self._low_places), float(np.abs(gram.diagonal()).sum()) ** 0.5
        deflated = DeflatedBlock(self._low, k, low_pairs, float(span[0] + span[1]) / 2)
        # H′ is within ‖R‖ of c on the states and C on their complement.
        energies = span[0] - residual, span[1] + residual
        distance = LEAST_DISTANCE * min(energies[0] - deflated.floor, deflated.ceiling - energies[1])
        if not distance > 0:
            return None
        shift = distance if np.isfinite(distance) else 0.0
        poles = deflated.floor + shift, deflated.ceiling - shift
        far_weight = 1 / (distance + self._far_excess)
        weights = 1 / (distance + self._excess) - far_weight
        high = far_weight * gram + (near.residuals.conj() * weights) @ near.residuals.T
        ends = span.copy() if known is None else np.concatenate([known.lower, known.upper])
        first_levels = set() if known is None else {known.first_level[0]}
        pushes = np.full((2, *gram.shape), np.nan, complex)
        for end in (0, 1) if known is None else (side,):
            below, form = _inverse_form(deflated.schur_bound(energies[end], poles[end]), low_pairs.residuals)
            first_levels.add(self._low.modes.first_level + below - end * len(gram))
            ends[end], pushes[end] = span[end], high + form if end else high - form
        if len(first_levels) > 1 or np.isnan(below):
            return None
        return Separation(np.array([*first_levels]), ends[:1], ends[1:]), pushes


def _inverse_form(matrix: Array, rows: Array) -> tuple[float, Array]:
    """The number of negative eigenvalues of a Hermitian M, or NaN if it is singular, and ⟨r_a|M⁻¹|r_b⟩."""
    factor, pivots, solved, failed = lapack.zhesv(
        matrix.T, rows.conj().T, lwork=ldl_workspace(matrix), overwrite_a=True
    )
    return np.nan if failed else negative_pivots(factor, pivots), (rows @ solved).conj()
