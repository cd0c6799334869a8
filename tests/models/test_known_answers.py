"""Closed forms, and values from a separate dense diagonalisation in plane waves."""

import numpy as np
import pytest
from scipy.special import i0, j0

import pdirac

MAGIC_ALPHA = 0.58566355838955
TBG = {
    20: [
        [1.3783964682, 1.5002204292, 1.5002204292, 5.7617390059],
        [0, 2.8843453283, 4.1641415897, 4.1641415897],
        [0.4892582041, 2.6137402228, 3.8720177105, 4.0504400395],
    ],
    35: [
        [0.1365975293, 0.1365975293, 0.1445159676, 4.6892104267],
        [0, 1.3468731859, 3.0905060760, 3.0905060760],
        [0.0061103992, 1.5279783704, 2.3922119452, 2.8207625132],
    ],
}


def at_dirac_point(model, k="Gamma", **solver):
    bands = model.bands(k, bands=2, observables={"dirac_velocity": True, "accuracy": 1e-10}, **solver)
    return bands.energies[0], bands.observables["dirac_velocity"][0]


@pytest.mark.parametrize("n", TBG)
def test_bilayer_energies(n, method):
    upper = np.array(TBG[n])
    bands = pdirac.Model("tbg", n=n, grid=19).bands(["Gamma", "K", "M"], tolerance=1e-10, **method)
    np.testing.assert_allclose(bands.energies, np.hstack([-upper[:, ::-1], upper]), rtol=0, atol=2e-10)
    assert bands.band_index.tolist() == [[-4, -3, -2, -1, 1, 2, 3, 4]] * 3


def test_bilayer_velocity_is_least_at_35():
    velocity = {n: at_dirac_point(pdirac.Model("tbg", n=n), "K")[1] for n in (20, *range(32, 39))}
    np.testing.assert_allclose(velocity[20], 0.28854579, rtol=0, atol=1e-8)
    np.testing.assert_allclose(velocity[35], 6.75021e-4, rtol=0, atol=1e-9)
    assert min(velocity, key=lambda n: velocity[n][0]) == 35


def test_chiral_bands_are_flat_at_the_magic_coupling(method):
    model = pdirac.Model("tbg", t=MAGIC_ALPHA * 4 * np.pi / 3, aa_ratio=0, grid=21)
    bands = model.bands(["Gamma", "K", "M", [0.3, 1.1]], bands=4, tolerance=1e-12, **method)
    assert abs(bands.energies[:, 1:3]).max() < 2e-12
    assert bands.energies[0, 3] == pytest.approx(2.2918683348, abs=1e-10)


@pytest.mark.parametrize("t", [0.5, 1, 2, 3])
def test_sinusoidal_velocity(t, method):
    energies, velocity = at_dirac_point(pdirac.Model("sinusoidal", t=t, grid=25 if t < 3 else 29), **method)
    np.testing.assert_allclose(velocity, 1 / i0(2 * t) ** 2, rtol=0, atol=1e-9)
    assert abs(energies).max() < 1e-8


@pytest.mark.parametrize(("tau", "eta", "expected"), [(5, 0, 0.970286), (10, 0, 0.883172), (10, 0.05, 0.880332)])
def test_buckled_velocity(tau, eta, expected):
    energies, velocity = at_dirac_point(pdirac.Model("buckled", tau=tau, sigma=0.7, eta=eta, grid=45))
    assert velocity[0] == pytest.approx(expected, abs=1e-6)
    assert energies.mean() == pytest.approx(0.02558 if eta else 0, abs=1e-5)


def test_buckled_energy_by_every_method(method):
    energies = pdirac.Model("buckled", tau=10, sigma=0.7, eta=0.05, grid=31).bands("G", bands=2, **method).energies
    assert energies.mean() == pytest.approx(0.02558, abs=1e-5)


def test_any_zero_mean_magnetic_field():
    """A = (−∂_y φ, ∂_x φ) has ∇²φ = B."""
    a = ["0.8 * sin(x + 2*y) - 0.5 * cos(y)", "-0.4 * sin(x + 2*y) + 0.6 * cos(2*x)"]
    model = pdirac.Model("dirac", period="2*pi", A=a, grid=35)
    x, y = model.positions
    phi = 0.4 * np.cos(x + 2 * y) + 0.5 * np.sin(y) + 0.3 * np.sin(2 * x)
    expected = (np.exp(2 * phi).mean() * np.exp(-2 * phi).mean()) ** -0.5
    np.testing.assert_allclose(at_dirac_point(model)[1], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("lattice", "grid", "components"),
    [("line", [25], 2), ("square", [25, 3], 2), ("cubic", [25, 3, 3], 2), ("cubic", [25, 1, 1], 4)],
)
def test_a_cosine_potential_slows_the_cone_across_it_alone(lattice, grid, components, method):
    model = pdirac.Model("dirac", lattice=lattice, V="4 * cos(2*pi*x)", grid=grid, components=components)
    across = abs(j0(8 / (2 * np.pi)))
    np.testing.assert_allclose(at_dirac_point(model, **method)[1], [1, across, across][: len(grid)], rtol=0, atol=1e-9)


def test_bistritzer_macdonald_table(method):
    rotated = pdirac.Model("bistritzer_macdonald", grid=15).bands(["Gamma", "K", "M"], bands=4, **method)
    expected = [
        [-18.69381, -2.45903, 4.89763, 19.95230],
        [-73.82166, 1.66526, 1.66526, 75.14874],
        [-78.39126, 1.25728, 2.08975, 79.88190],
    ]
    np.testing.assert_allclose(rotated.energies, expected, rtol=0, atol=1e-4)
    plain = pdirac.Model("bistritzer_macdonald", rotate_pauli=False, grid=15).bands(["Gamma", "M"], bands=4, **method)
    expected = [[-19.28522, -3.67918, 3.67918, 19.28522], [-79.12877, -0.41609, 0.41609, 79.12877]]
    np.testing.assert_allclose(plain.energies, expected, rtol=0, atol=1e-4)
