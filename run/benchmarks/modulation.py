"""What a γ that depends on position costs."""

from collections.abc import Iterator

import numpy as np
from case import ratios, require_agreement, timed

import pdirac

SLOPES = [-18, -18, -18]  # meV nm
PATH = {"path": ["K", "Gamma", "M", "K'"], "count": 120}
ROUNDS = 7


def slopes() -> Iterator[str]:
    """the bilayer with w_slope against the one without, on 25 × 25"""
    models = [pdirac.Model("bistritzer_macdonald", grid=25, **keys) for keys in ({"w_slope": SLOPES}, {})]
    for name, kpoints in (("one k", "M"), ("a path of 120", PATH)):
        seconds = np.array([[timed(model.bands, kpoints, bands=4)[0] for model in models] for _ in range(ROUNDS)])
        with_slopes, without = np.median(seconds, axis=0) * 1e3
        yield f"{name}: {with_slopes:.0f} ms against {without:.0f} ms: {ratios(seconds[:, 0] / seconds[:, 1])}"
    exact = np.linalg.eigvalsh(pdirac.Model("bistritzer_macdonald", grid=15, w_slope=SLOPES).hamiltonian("M").toarray())
    difference = np.abs(models[0].bands("M", bands=4).energies[0] - exact[448:452]).max()
    yield f"against a dense solve on 15 × 15, {require_agreement(difference, 1e-6)}"
