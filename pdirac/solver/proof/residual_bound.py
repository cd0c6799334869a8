"""The error bound on which every eigenvalue is accepted."""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.proof.inertia import Separation
from pdirac.solver.selection import Selection


def bound_errors(selection: Selection, energies: Array, gram: Array, separation: Separation) -> tuple[Array, Array]:
    """Where the wanted bands start among Ritz values (b, p), and the largest error they can have.

    With R†R = `gram` (b, p, p) and no eigenvalue of the complement within g of them,

        eig_i(Θ − R†R / g) ≤ λ_i ≤ eig_i(Θ + R†R / g).

    Ritz values that are +∞ are absent. The bound is ∞ where the separation does not hold the wanted bands.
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
    centred = energies - values[:, :1]
    # Absent values are decoupled, so any place above the others will do for them.
    spare = 2 * np.abs(np.where(np.isfinite(centred), centred, 0)).max(axis=1, keepdims=True)
    centred = np.where(np.isfinite(centred), centred, spare + np.where(held, np.minimum(gap, 1), 1)[:, None])
    diagonal = centred[:, :, None] * np.eye(size)
    push = gram / np.where(held, gap, np.inf)[:, None, None]
    errors = np.maximum(np.linalg.eigvalsh(diagonal + push) - centred, centred - np.linalg.eigvalsh(diagonal - push))
    return start, np.where(held, np.abs(errors[rows, wanted]).max(axis=1), np.inf)
