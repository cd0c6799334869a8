"""pdirac against the paper's method and against plane waves."""

from collections.abc import Iterator

import numpy as np
from baselines import PlaneWaves, sparse_shift_invert
from case import CORNERS, ROUNDS, TOLERANCE, job, model, ratios, require_agreement, timed

SAMPLED = 5  # k-points on which a slow baseline runs
ACCURACY = 1e-4  # of the paper's grid, from the continuum


def cold() -> Iterator[str]:
    """one solve by shift-and-invert, with nothing reused"""
    rough, rows = model(), []
    for k in rough.bands({"path": CORNERS[:3], "count": SAMPLED}).kpoints:
        ours, bands = timed(rough.bands, [k], method="fourier", continuation=False)
        rows.append((ours, *sparse_shift_invert(rough, k, bands.energies[0])))
    ours, theirs, _ = np.mean(rows, axis=0)
    agreement = require_agreement(np.max(rows, axis=0)[2], 2 * TOLERANCE)
    yield f"fourier {ours * 1e3:.0f} ms, eigsh {theirs:.2f} s: {theirs / ours:.0f}×; {agreement}"


def _jobs(*settings: str) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """For each round: the seconds a record, and some k-points of the first realisation with their energies."""
    for _ in range(ROUNDS):
        run = job(*settings)
        chosen = np.linspace(1, run.result.kpoints.shape[1], SAMPLED, endpoint=False).astype(int)
        yield run.seconds / run.result.done.size, run.result.kpoints[0, chosen], run.result.energies[0, 0, chosen]


def _eigsh(points: np.ndarray, energies: np.ndarray) -> tuple[float, float]:
    """The mean time, and the largest difference."""
    rows = np.array([sparse_shift_invert(model(), *pair) for pair in zip(points, energies, strict=True)])
    return rows[:, 0].mean(), rows[:, 1].max()


def _compared(name: str, rounds: list[tuple[float, float, float]], allowed: float) -> str:
    ours, theirs, differences = np.transpose(rounds)
    return (
        f"{np.median(ours) * 1e3:.1f} ms a k-point against {name} {np.median(theirs) * 1e3:.0f} ms: "
        f"{ratios(theirs / ours)}; {require_agreement(differences.max(), allowed)}"
    )


def path() -> Iterator[str]:
    """the whole job on a path of 120 points, 32 realisations"""
    rounds = [(ours, *_eigsh(*sample)) for ours, *sample in _jobs("disorder.realisations=32")]
    yield _compared("eigsh", rounds, 2 * TOLERANCE)


def auto() -> Iterator[str]:
    """the same job to the paper's accuracy of 1e-4, on the grid that "auto" chooses"""
    fine, cutoff, sparse, dense = model(75), 0.0, [], []
    waves = PlaneWaves(fine)
    settings = (f'grid={{size="auto",accuracy={ACCURACY}}}', f"solver.tolerance={ACCURACY / 10}")
    for ours, points, energies in _jobs("disorder.realisations=32", *settings):
        if not cutoff:
            exact = fine.bands(points).energies
            cutoff = waves.smallest_cutoff(points, exact, ACCURACY)
        error = np.abs(energies - exact).max()
        require_agreement(error, ACCURACY)
        seconds, values, sizes = zip(*(waves.solve(k, cutoff) for k in points), strict=True)
        dense.append((ours, np.mean(seconds), np.abs(values - energies).max()))
        sparse.append((ours, *_eigsh(points, energies)))
    yield f"the error is {error:.1e}; plane waves meet the accuracy with {np.mean(sizes):.0f} unknowns"
    yield _compared("eigsh on 25 × 25", sparse, 2 * ACCURACY)
    yield _compared("plane waves", dense, 2 * ACCURACY)


def mesh() -> Iterator[str]:
    """the whole job on a mesh of 24 × 24, 8 realisations"""
    rounds = [(ours, *_eigsh(*sample)) for ours, *sample in _jobs("disorder.realisations=8", "kpoints={mesh=24}")]
    yield _compared("eigsh", rounds, 2 * TOLERANCE)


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
    yield f"{ratios(np.divide(theirs, ours))}; {agreement}"


def _over_energies(job_settings: tuple[str, ...], tables: dict[str, str]) -> Iterator[str]:
    """The solving time with each [observables] table, over that of the energies alone. Start-up is left out."""
    seconds: dict[str, list[float]] = {name: [] for name in ("", *tables)}
    for _ in range(ROUNDS):
        plain = job(*job_settings)
        seconds[""].append(plain.solving)
        for name, table in tables.items():
            run = job(*job_settings, f"observables={{{table}}}", output="measured.h5")
            require_agreement(np.abs(run.result.energies - plain.result.energies).max(), 2 * TOLERANCE)
            seconds[name].append(run.solving)
    each = {name: np.median(times) / plain.result.done.size * 1e3 for name, times in seconds.items()}
    yield f"energies alone: {each['']:.1f} ms a k-point"
    for name in tables:
        yield f"{name}: {each[name]:.1f} ms, {ratios(np.divide(seconds[name], seconds['']))}"


def observables() -> Iterator[str]:
    """the path with observables, 8 realisations"""
    tables = {
        "velocity to 1e-4": "velocity=true,accuracy=1e-4",
        "velocity": "velocity=true",
        "weights": "weights=true",
    }
    yield from _over_energies(("disorder.realisations=8",), tables)


def berry() -> Iterator[str]:
    """the mesh with the Berry curvature and flux of the flat pair, one realisation"""
    tables = {"berry to 1e-4": "berry=[[-1,1]],accuracy=1e-4", "berry": "berry=[[-1,1]]"}
    yield from _over_energies(("disorder.realisations=1", "kpoints={mesh=24}"), tables)
