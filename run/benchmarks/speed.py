"""pdirac against the paper's method and against plane waves."""

from collections.abc import Iterator

import numpy as np
from baselines import PlaneWaves, sparse_shift_invert
from case import CORNERS, TOLERANCE, Job, job, model, require_agreement, timed

SAMPLED = 5  # k-points on which a slow baseline runs


def cold() -> Iterator[str]:
    """one solve by shift-and-invert, with nothing reused"""
    rough, rows = model(), []
    for k in rough.bands({"path": CORNERS[:3], "count": SAMPLED}).kpoints:
        ours, bands = timed(rough.bands, [k], method="fourier", continuation=False)
        rows.append((ours, *sparse_shift_invert(rough, k, bands.energies[0])))
    ours, theirs, _ = np.mean(rows, axis=0)
    agreement = require_agreement(np.max(rows, axis=0)[2], 2 * TOLERANCE)
    yield f"fourier {ours * 1e3:.0f} ms, eigsh {theirs:.2f} s: {theirs / ours:.0f}×; {agreement}"


def _sample(run: Job) -> tuple[float, np.ndarray, np.ndarray]:
    """The seconds for each record, and some k-points of the first realisation with their energies."""
    chosen = np.linspace(0, run.result.kpoints.shape[1], SAMPLED, endpoint=False).astype(int) + 1
    return run.seconds / run.result.done.size, run.result.kpoints[0, chosen], run.result.energies[0, 0, chosen]


def _against_eigsh(run: Job) -> Iterator[str]:
    ours, points, energies = _sample(run)
    seconds, differences = np.transpose(
        [sparse_shift_invert(model(), *pair) for pair in zip(points, energies, strict=True)]
    )
    yield f"the job takes {run.seconds:.1f} s, {ours * 1e3:.2f} ms a k-point"
    agreement = require_agreement(differences.max(), 2 * TOLERANCE)
    yield f"eigsh {seconds.mean():.2f} s a k-point: {seconds.mean() / ours:.0f}×; {agreement}"


def path() -> Iterator[str]:
    """the whole job on a path of 120 points, 32 realisations"""
    run = job("disorder.realisations=32")
    yield from _against_eigsh(run)
    ours, points, energies = _sample(run)
    fine = model(75)
    exact, waves = fine.bands(points).energies, PlaneWaves(fine)
    error = np.abs(energies - exact).max()
    cutoff = waves.smallest_cutoff(points, exact, error)
    seconds, values, sizes = zip(*(waves.solve(k, cutoff) for k in points), strict=True)
    yield f"the grid's error is {error:.1e}; plane waves match it with {np.mean(sizes):.0f} unknowns"
    agreement = require_agreement(np.abs(values - energies).max(), 2 * error)
    yield f"plane waves {np.mean(seconds) * 1e3:.0f} ms a k-point: {np.mean(seconds) / ours:.0f}×; {agreement}"


def mesh() -> Iterator[str]:
    """the whole job on a mesh of 24 × 24, 8 realisations"""
    yield from _against_eigsh(job("disorder.realisations=8", "kpoints={mesh=24}"))


def clean() -> Iterator[str]:
    """the clean path to 1e-8, each side on its smallest sufficient basis, both without start-up"""
    fine, kpoints = model(31, disordered=False), {"path": CORNERS, "count": 120}
    exact, waves = fine.bands(kpoints, tolerance=1e-11), PlaneWaves(fine)
    for size in range(9, 31, 2):
        coarse = model(size, disordered=False)
        if np.abs(coarse.bands(kpoints).energies - exact.energies).max() <= TOLERANCE:
            break
    cutoff = waves.smallest_cutoff(exact.kpoints, exact.energies, TOLERANCE)
    ours, theirs = [], []
    for _ in range(7):
        seconds, bands = timed(coarse.bands, kpoints)
        times, values, sizes = zip(*(waves.solve(k, cutoff) for k in exact.kpoints), strict=True)
        ours.append(seconds)
        theirs.append(sum(times))
    yield f"{size} × {size} grid {np.median(ours):.2f} s; {np.mean(sizes):.0f} plane waves {np.median(theirs):.2f} s"
    agreement = require_agreement(np.abs(bands.energies - values).max(), 2 * TOLERANCE)
    yield f"{np.median(theirs) / np.median(ours):.2f}×; {agreement}"
