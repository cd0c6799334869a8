"""The error bound on which every eigenvalue is accepted.

Let Θ hold Ritz values with residuals R. If the complement has no eigenvalue between l and u, then by Lehmann

    eig_i(Θ − U R†R U) ≤ λ_i ≤ eig_i(Θ + L R†R L),    L = (Θ − l)^(−1/2),    U = (u − Θ)^(−1/2)

In L and U a guard counts as at the edge of the wanted bands. So the error is about r² over the distance to l or u.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.proof.inertia import Separation
from pdirac.solver.selection import Selection


def bound_errors(
    selection: Selection, energies: Array, gram: Array, separation: Separation, pushes: Array | None = None
) -> tuple[Array, Array]:
    """Where the wanted bands start among the Ritz values, and the largest error they can have: both (b,).

    `gram` is R†R, (b, p, p). Ritz values that are +∞ are absent. The bound is ∞ where the separation does not hold
    the wanted bands. With a target, it includes the error of a guard that might be nearer than they are.
    `pushes` (2, b, p, p) are sharper matrices to add to Θ and to take from it, or NaN where there is none.
    """
    rows, size = np.arange(len(energies))[:, None], energies.shape[1]
    start = selection.start(energies, separation.first_level)
    wanted = np.clip(start[:, None] + np.arange(selection.count), 0, size - 1)
    values = energies[rows, wanted]
    held = (start >= 0) & (start + selection.count <= size) & np.isfinite(values[:, -1])
    values[~held] = 0
    bottom, top = selection.span(values[:, 0], values[:, -1])
    held &= np.minimum(bottom - separation.lower, separation.upper - top) > selection.tolerance
    inside = np.clip(energies, bottom[:, None] - selection.tolerance, top[:, None] + selection.tolerance)
    distances = np.array([inside - separation.lower[:, None], separation.upper[:, None] - inside])
    weights = np.where(held[:, None], distances, np.inf) ** -0.5
    plain = weights[..., :, None] * gram * weights[..., None, :]
    pushes = plain if pushes is None else np.where(np.isnan(pushes).any(axis=(2, 3), keepdims=True), plain, pushes)
    deviations = _deviations(energies - values[:, :1], pushes)
    errors = deviations[rows, wanted].max(axis=1)
    if selection.target is not None:
        # A guard is ranked by its Ritz value, which decides nothing if its error reaches the wanted bands' span.
        clearance = np.maximum(bottom[:, None] - energies, energies - top[:, None])
        undecided = clearance <= deviations + 3 * selection.tolerance
        errors = np.maximum(errors, np.where(undecided, deviations, 0).max(axis=1))
    return start, np.where(held, errors, np.inf)


def _deviations(values: Array, pushes: Array) -> Array:
    """How far the ascending `values` (b, p) move when the first of `pushes` is added to them, or the second taken."""
    present = np.isfinite(values)
    # Absent values are decoupled, so any place that the others cannot reach will do for them.
    largest_push = np.linalg.norm(pushes, axis=(2, 3)).max(axis=0)
    reach = np.abs(np.where(present, values, 0)).max(axis=1) + largest_push
    values = np.where(present, values, 2 * reach[:, None])
    diagonal = values[:, :, None] * np.eye(values.shape[1])
    raised, lowered = np.linalg.eigvalsh([diagonal + pushes[0], diagonal - pushes[1]])
    # Weyl's inequality is the better bound where the push is under the rounding of those eigenvalues.
    return np.minimum(np.abs(np.maximum(raised - values, values - lowered)), largest_push[:, None])
