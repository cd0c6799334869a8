"""The flat manifold of a supercell of m cells: the bands −m to +m, into which the bands −1 and +1 of one cell fold."""

import numpy as np

from pdirac.analysis.ensemble import Table, band_energies
from pdirac.arrays import Array

MANIFOLD_QUANTITIES = ("manifold_width", "remote_gap_upper", "remote_gap_lower", "spacing_ratio")
SPACING_RATIOS = {"Poisson": 0.386, "orthogonal": 0.531, "unitary": 0.600}


def manifold_quantities(energies: Array, index: Array, cells: int, resolution: float) -> Table:
    """From `energies` and their band `index` (r, K, B), one value for each realisation. NaN if a band is missing.

    width = max E_m − min E_−m,   upper gap = min E_m+1 − max E_m,   lower gap = min E_−m − max E_−m−1
    """
    below, bottom, top, above = (band_energies(energies, index, n) for n in (-cells - 1, -cells, cells, cells + 1))
    width = top.max(axis=1) - bottom.min(axis=1)
    ratio = spacing_ratio(np.where(np.abs(index) <= cells, energies, np.nan), resolution)
    return {
        "manifold_width": width,
        "remote_gap_upper": above.min(axis=1) - top.max(axis=1),
        "remote_gap_lower": bottom.min(axis=1) - below.max(axis=1),
        "spacing_ratio": np.where(np.isnan(width), np.nan, ratio),
    }


def spacing_ratio(levels: Array, resolution: float) -> Array:
    """⟨min(s_i, s_i+1) / max(s_i, s_i+1)⟩, (r,), over the spacings s of the ascending `levels` (r, K, B) at each k.

    Levels that are NaN do not count. Nor do two spacings that are both within `resolution`: their ratio is 0/0.
    """
    spacings = np.diff(levels, axis=2)
    smaller = np.minimum(spacings[:, :, 1:], spacings[:, :, :-1])
    larger = np.maximum(spacings[:, :, 1:], spacings[:, :, :-1])
    counts = larger > resolution
    ratios = np.divide(smaller, larger, out=np.zeros_like(smaller), where=counts)
    with np.errstate(invalid="ignore"):
        return ratios.sum(axis=(1, 2)) / counts.sum(axis=(1, 2))
