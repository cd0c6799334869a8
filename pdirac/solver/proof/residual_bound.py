"""The error bound on which every eigenvalue is accepted.

Let Θ hold Ritz values with residuals R. If the complement has no eigenvalue within g of the wanted ones,

    eig_i(Θ − R†R / g) ≤ λ_i ≤ eig_i(Θ + R†R / g).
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
    `pushes` (2, b, p, p) are sharper matrices than R†R / g, to add to Θ and to take from it.
    """
    rows, size = np.arange(len(energies))[:, None], energies.shape[1]
    start = selection.start(energies, separation.first_level)
    wanted = np.clip(start[:, None] + np.arange(selection.count), 0, size - 1)
    values = energies[rows, wanted]
    held = (start >= 0) & (start + selection.count <= size) & np.isfinite(values[:, -1])
    values[~held] = 0
    bottom, top = selection.span(values[:, 0], values[:, -1])
    gap = np.minimum(bottom - separation.lower, separation.upper - top) - selection.tolerance
    held &= gap > 0
    if pushes is None:
        pushes = (gram / np.where(held, gap, np.inf)[:, None, None])[None]
    deviations = _deviations(energies - values[:, :1], pushes)
    errors = deviations[rows, wanted].max(axis=1)
    if selection.target is not None:
        # A guard is ranked by its Ritz value, which decides nothing if its error reaches the wanted bands' span.
        clearance = np.maximum(bottom[:, None] - energies, energies - top[:, None])
        undecided = clearance <= deviations + 3 * selection.tolerance
        errors = np.maximum(errors, np.where(undecided, deviations, 0).max(axis=1))
    return start, np.where(held, errors, np.inf)


def _deviations(values: Array, pushes: Array) -> Array:
    """How far the ascending `values` (b, p) move when the first of `pushes` is added to them, or the last taken."""
    present = np.isfinite(values)
    # Absent values are decoupled, so any place that the others cannot reach will do for them.
    largest_push = np.linalg.norm(pushes, axis=(2, 3)).max(axis=0)
    reach = np.abs(np.where(present, values, 0)).max(axis=1) + largest_push
    values = np.where(present, values, 2 * reach[:, None])
    diagonal = values[:, :, None] * np.eye(values.shape[1])
    raised, lowered = np.linalg.eigvalsh([diagonal + pushes[0], diagonal - pushes[-1]])
    # Weyl's inequality is the better bound where the push is under the rounding of those eigenvalues.
    return np.minimum(np.abs(np.maximum(raised - values, values - lowered)), largest_push[:, None])
