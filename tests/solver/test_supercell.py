"""The solver for supercells, against dense solves. Small cases are sent to it whatever their size."""

import numpy as np
import pytest
from support import assert_matches_dense, spectrum

from pdirac import InputError, Model
from pdirac.solver.supercell import solver

pytestmark = pytest.mark.filterwarnings("ignore:the grid is too coarse")
PUDDLES = {"V": {"rms": 3.0, "length": 10.0}}


@pytest.fixture(autouse=True)
def always(monkeypatch):
    monkeypatch.setattr(solver, "LEAST_LOW_BLOCK", 0)


def bilayer(disorder=PUDDLES, supercell=(2, 1), grid=(17, 9), **keys):
    return Model("bistritzer_macdonald", theta=1.1, supercell=supercell, grid=grid, disorder=disorder, **keys)


def chain(cells=40, rms=0.3, **keys):
    disorder = {"V": {"rms": rms, "length": 1.5}}
    return Model(
        "dirac", lattice="line", M="4*cos(2*pi*x) + 1", supercell=cells, grid=9 * cells | 1, disorder=disorder, **keys
    )


def rough(name, rms):
    return {name: {"rms": rms, "length": 0.2}}


CASES = {
    "puddles": (lambda: bilayer(supercell=(2, 3), grid=(15, 19)), 12),
    "a grid that is a multiple": (lambda: bilayer(supercell=(3, 1), grid=(27, 9)), 6),
    "aliasing among the low modes": (lambda: bilayer(supercell=(3, 2), grid=(13, 11)), 12),
    "twist": (lambda: bilayer({"twist": {"rms": 0.2, "length": 8.0}}), 4),
    "strong": (lambda: bilayer({"V": {"rms": 150.0, "length": 3.0}}), [-1, 6]),
    "bumps on a layer": (lambda: bilayer({"V": {"layer": 1, "count": 5, "amplitude": 40.0, "width": 2.0}}), 4),
    "clean, so degenerate": (lambda: bilayer(None, (3, 3), 15), [-2, 3]),
    "trilayer": (lambda: bilayer(layers=3, grid=(13, 7)), 6),
    "tbg": (lambda: Model("tbg", n=20, supercell=(1, 2), grid=(9, 15), disorder={"coupling": {"beta": 0.2}}), 8),
    "sinusoidal": (lambda: Model("sinusoidal", t=1.0, supercell=(3, 2), grid=(23, 13), disorder=rough("V", 0.1)), 6),
    "no periodic field": (lambda: Model("dirac", supercell=4, grid=17, disorder=rough("M", 2.0)), 8),
    "1D": (chain, 80),
    "far from zero": (lambda: chain(10, V=1e4), [15, 22]),
    "3D": (
        lambda: Model(
            "dirac", lattice="cubic", V="3*cos(2*pi*z)", supercell=(2, 1, 3), grid=(7, 3, 17), disorder=rough("V", 0.5)
        ),
        10,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_bands_and_indices_are_those_of_a_dense_solve(case):
    build, bands = CASES[case]
    model = build()
    assert_matches_dense(
        model, {"list": [[0.0 if "clean" in case else 0.21] * len(model.lattice)], "units": "fractional"}, bands=bands
    )


@pytest.mark.parametrize(
    "keys", [{"bands": 4}, {"bands": [17, 19]}, {"bands": 3, "target": 2.0}, {"bands": 2, "target": 0.0}]
)
def test_a_few_bands_among_dense_levels(keys):
    assert_matches_dense(chain(), [[0.02]], **keys)


@pytest.mark.parametrize("tolerance", [1e-11, 1e-3, 10.0])
def test_any_tolerance(tolerance):
    assert_matches_dense(chain(12), [[0.1]], bands=24, tolerance=tolerance)


def test_bands_per_cell():
    model = chain(5)
    found, exact = model.bands([[0.1]], bands_per_cell=2), spectrum(model, [0.1])
    assert found.band_index[0].tolist() == [-5, -4, -3, -2, -1, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(found.energies[0], exact[len(exact) // 2 - 5 :][:10], rtol=0, atol=1e-8)
    assert model.bands([[0.1]], bands_per_cell=1, target=2.0).energies.shape == (1, 5)
    with pytest.raises(InputError, match="bands_per_cell = 1 makes 5 bands on 5 cells, which do not split"):
        model.bands([[0.1]], bands_per_cell=1)
    with pytest.raises(InputError, match="has bands and bands_per_cell"):
        model.bands([[0.1]], bands_per_cell=2, bands=8)
