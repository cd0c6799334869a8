"""Chern numbers, or the reason why a realisation has none that can be trusted."""

from collections import Counter

import numpy as np

from pdirac.analysis.ensemble import Ensemble, Table, is_random, require
from pdirac.analysis.sample import proportion_interval
from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.geometry.grid import reciprocal
from pdirac.observables.band_geometry.links import ALIASING_GAP

TOUCHING = "touches other bands"
COARSE = "mesh too coarse, or bands touch between its points"
LEAST_OVERLAP, MOST_FLUX, MOST_MISMATCH = 0.5, np.pi / 2, 0.2


def chern_numbers(ensemble: Ensemble) -> dict[str, tuple[Array, Array]]:
    """For each group of bands (and plane, in 3D): the number of each realisation, NaN if flagged, and its flag.

    The fluxes of the plaquettes always add up to an integer. It stands only if neighbouring states
    overlap well, no flux is large without cause, and the integral of the pointwise curvature agrees.
    """
    result, mesh = ensemble.result, ensemble.layout.mesh
    if len(mesh) < 2:
        raise InputError(f"{result.path}: Chern numbers need a 2D or 3D mesh; run the study with kpoints.mesh")
    names = [require(result, f"berry_{name}", "berry") for name in ("flux", "overlap", "curvature", "gap")]
    b = reciprocal(ensemble.lattice)
    supercell = max(ensemble.layout.input["model"]["supercell"]) > 1
    numbers, flags = [], []
    for flux, overlap, curvature, gap, energies in ensemble.chunks(*names, "energies"):
        total = curvature @ np.cross(b[1], b[2]) if len(mesh) == 3 else curvature * abs(np.linalg.det(b))
        flux, overlap, total, gap = (
            values.reshape(len(values), -1, mesh[-2] * mesh[-1], values.shape[-1])
            for values in (flux, overlap, total, gap)
        )
        number, integral = np.rint(flux.sum(axis=2) / (2 * np.pi)), total.mean(axis=2) / (2 * np.pi)
        # A supercell's small zone shares 2π C almost evenly among a few plaquettes, so each flux is large but safe.
        even_share = total.mean(axis=2, keepdims=True) / flux.shape[2]
        doubtful = (np.abs(flux) > MOST_FLUX) & ~(supercell & (np.abs(flux - even_share) < MOST_FLUX / 4))
        coarse = (overlap.min(axis=2) < LEAST_OVERLAP) | doubtful.any(axis=2)
        coarse |= np.abs(integral - number) > MOST_MISMATCH
        coarse |= np.isnan(number)  # a plaquette has no flux beside a gap that the grid may have opened
        touching = np.isnan(integral) | (coarse & (gap.min(axis=2) < ALIASING_GAP * np.ptp(energies)))
        flag = np.where(touching, 2, coarse)
        numbers.append(np.where(flag, np.nan, number + 0.0))
        flags.append(flag)
    if not numbers:
        return {}
    every, reasons = np.concatenate(numbers), np.array(["", COARSE, TOUCHING], object)[np.concatenate(flags)]
    return {
        group_name(bands) + (f" plane {plane}" if len(mesh) == 3 else ""): (every[:, plane, i], reasons[:, plane, i])
        for i, bands in enumerate(ensemble.layout.input["observables"]["berry"])
        for plane in range(every.shape[1])
    }


def group_name(bands: list[int]) -> str:
    return f"band {bands[0]:+d}" if bands[0] == bands[1] else f"bands {bands[0]:+d} to {bands[1]:+d}"


def chern_distribution(ensemble: Ensemble, confidence: float) -> Table:
    """Where nothing is random, a fraction is exact and has no interval."""
    rows = [
        (group, np.nan if number is None else number, flag, count)
        for group, (numbers, flags) in chern_numbers(ensemble).items()
        for (flag, number), count in sorted(
            Counter((flag, None if flag else number) for number, flag in zip(numbers, flags, strict=True)).items()
        )
    ]
    if not rows:
        return {}
    columns = dict(zip(("group", "chern", "flag", "count"), map(np.array, zip(*rows, strict=True)), strict=True))
    total = len(ensemble.rows)
    low, high = proportion_interval(columns["count"], total, confidence)
    if not is_random(ensemble.layout, ensemble.point):
        low, high = np.full((2, len(rows)), np.nan)
    return ensemble.table(columns | {"fraction": columns["count"] / total, "ci_low": low, "ci_high": high})
