"""pdirac against MoireStudio's continuum model. It is installed for this run alone, on the same NumPy and BLAS."""

import importlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from case import CORNERS, ROUNDS, ratios, require_agreement, timed

import pdirac

RELEASE = "MoireStudio==1.0.4"
PATH = {"path": CORNERS, "count": 120}
EVERY = 5  # of the k-points: each costs them the same, so they solve a sample
COUPLING = 2.5  # t of `tbg`, near the first magic angle
THEIR_CORNERS = np.array([[-1, -1], [-2 / 3, -1 / 3], [-1, -1 / 2]])  # Γ, K and M at the centre of their plane waves


def _their_solver(cutoff: int, points: Any) -> Callable[[], Any]:
    """Their bands −4 … +4, in units of ħv over the moiré period, which are those of `tbg`."""
    studio, parameters = (importlib.import_module(f"moirestudio{name}") for name in ("", ".kp_parameter"))
    angle, lattice_constant, hbar_v_over_a = 1.05, 2.46, 2135.4
    unit = hbar_v_over_a * 2 * np.sin(np.radians(angle) / 2)
    lattice, valley, _, *couplings = parameters.gen_TBG_parameter(lattice_constant, 1, *[COUPLING * unit] * 2)
    model = studio.TwistKP(angle, cutoff, valley, lattice, hv_a=hbar_v_over_a)
    model.gen_couple(*couplings)
    half = 2 * (2 * cutoff + 1) ** 2
    return lambda: model.solve_all(points)[:, half - 4 : half + 4] / unit


def _our_solver(size: int, accuracy: float) -> Callable[[], Any]:
    model = pdirac.Model("tbg", t=COUPLING, grid=size)
    return lambda: model.bands(PATH, tolerance=accuracy / 2).energies


def _error(solve: Callable[[], Any], exact: Any) -> float:
    return float(np.abs(solve() - exact).max())


def peer() -> Iterator[str]:
    """the clean path against MoireStudio, each side on its smallest sufficient basis, both without start-up"""
    folder = Path("peer").resolve()
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(folder), RELEASE]
    if subprocess.run(install, capture_output=True, check=False).returncode:
        sys.exit(f"pip could not install {RELEASE}; leave out the part peer")
    sys.path.append(str(folder))
    fine = pdirac.Model("tbg", t=COUPLING, grid=21)
    exact, corners = fine.bands(PATH, tolerance=1e-11), fine.bands(CORNERS[:3]).kpoints
    affine = np.linalg.solve(corners[1:] - corners[0], THEIR_CORNERS[1:] - THEIR_CORNERS[0])
    points = THEIR_CORNERS[0] + (exact.kpoints[::EVERY] - corners[0]) @ affine
    for accuracy in (1e-4, 1e-8):
        sizes, cutoffs = range(5, 21, 2), range(2, 9)
        size = next(size for size in sizes if _error(_our_solver(size, accuracy), exact.energies) <= accuracy)
        sample = exact.energies[::EVERY]
        cutoff = next(cutoff for cutoff in cutoffs if _error(_their_solver(cutoff, points), sample) <= accuracy)
        ours, theirs = _our_solver(size, accuracy), _their_solver(cutoff, points)
        seconds = np.array([(timed(ours)[0] / PATH["count"], timed(theirs)[0] / len(points)) for _ in range(ROUNDS)])
        agreement = require_agreement(_error(theirs, ours()[::EVERY]), 2 * accuracy)
        own, other = np.median(seconds, axis=0) * 1e3
        yield (
            f"to {accuracy:.0e}: {own:.1f} ms a k-point on {size} × {size}, against {other:.1f} ms on "
            f"{4 * (2 * cutoff + 1) ** 2} plane waves: {ratios(seconds[:, 1] / seconds[:, 0])}; {agreement}"
        )
