"""The relaxed bilayer: its displacements against a dense table, its equilibrium, and its two effects on H."""

import numpy as np
import pytest
from hamiltonian_entries import derivative, entry, shift_between, wavevectors
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree

import pdirac

pytestmark = pytest.mark.once

KOSHINO = {"lame_lambda": 325e3, "lame_mu": 957e3, "c": 320}
A = 0.246
ANGLES = np.radians([0, 120, 240])


def relaxed(relaxation="koshino", **keys):
    return pdirac.Model("bistritzer_macdonald", relaxation=relaxation, **{"w_aa": 110, "w_ab": 110} | keys)


@pytest.mark.parametrize(
    ("constants", "picometres", "ratio"),
    [
        ("koshino", [14.1998, 1.2554, 2.3162], 0.4459),
        (KOSHINO, [14.1998, 1.2554, 2.3162], 0.4459),
        ("carr", [7.4564, 0.0790, 0.4203], 0.7003),
    ],
)
def test_the_displacements_and_the_weakened_aa_coupling(constants, picometres, ratio):
    model = relaxed(constants, grid=31)
    modes = 1000 * np.linalg.norm(np.fft.fft2(model.relaxation, norm="forward"), axis=0)
    np.testing.assert_allclose([modes[1, 0], modes[2, 1], modes[2, 0]], picometres, rtol=0, atol=1e-4)
    assert abs(entry(model, 0, 2).mean() / entry(model, 0, 3).mean()) == pytest.approx(ratio, abs=1e-4)


@pytest.mark.parametrize(("theta", "strain", "size"), [(0.2, 0, 231), (1.05, 0.005, 63)])
def test_the_forces_balance(theta, strain, size):
    """½ [(λ + μ) ∇(∇ · u) + μ ∇²u] + c Σ_j b_j sin(b_j · δ) = 0, where δ is rigid plus u."""
    model = relaxed(theta=theta, strain=strain, grid=size)
    u, turn = model.relaxation, np.radians(theta) / 2
    stretch, rotation = np.diag([1, -0.16]) * strain / 2, np.array([[0, -1], [1, 0]])
    first, second = (
        (np.eye(2) + s * stretch) @ (np.cos(turn) * np.eye(2) + s * np.sin(turn) * rotation) for s in (1, -1)
    )
    shift = np.tensordot(np.linalg.inv(second) - np.linalg.inv(first), model.positions, 1) + u
    vectors = 4 * np.pi / (3**0.5 * A) * np.array([-np.sin(ANGLES), np.cos(ANGLES)])
    adhesion = 320 * np.tensordot(vectors, np.sin(np.tensordot(vectors.T, shift, 1)), 1)
    gradient = derivative(model, u)
    elastic = (325e3 + 957e3) * derivative(model, np.trace(gradient)) + 957e3 * np.trace(derivative(model, gradient))
    assert abs(elastic / 2 + adhesion).max() < 1e-6 * abs(adhesion).max()
    if theta < 0.5:  # most of the cell is a Bernal domain, where the sum is −3/2; rigid layers have 6%
        assert (np.cos(np.tensordot(vectors.T, shift, 1)).sum(axis=0) < -1.35).mean() > 0.6


def test_the_strain_adds_opposite_gauge_fields_to_the_layers():
    """H_AB = ħv (p_x + i p_y), and p falls by (√3 β / 2a) (ε_xx − ε_yy, −2 ε_xy) with ε = ±∇u/2."""
    model = relaxed(rotate_pauli=False, grid=61)
    (xx, yx), (xy, yy) = derivative(model, model.relaxation) / 2
    expected = -2135.4 * 3**0.5 * 3.14 / 2 * (xx - yy - 1j * (xy + yx))
    assert abs(expected).max() > 10
    for found, sign in ((entry(model, 0, 1), 1), (entry(model, 2, 3), -1)):
        np.testing.assert_allclose(found - found.mean(), sign * expected, atol=1e-6)


def test_the_relaxation_moves_with_the_pattern_and_repeats_with_the_cell():
    still = relaxed(grid=9)
    moved = relaxed(grid=[27, 9], supercell=[3, 1], displacement=(2 / 9 * still.lattice[0]).tolist())
    np.testing.assert_allclose(moved.relaxation, np.tile(np.roll(still.relaxation, -2, axis=1), (3, 1)), atol=1e-13)
    assert not relaxed("none", grid=3).relaxation.any()


def test_twist_disorder_carries_the_relaxed_pattern_along():
    """The rigid layers, with the same draws, give the displacement d. |V_AA| is then the clean one at x + d."""
    twist = {"twist": {"rms": 0.05, "length": 5, "gauge_fields": True}}
    shift = shift_between(relaxed("none", grid=31), relaxed("none", grid=31, disorder=twist))
    clean = relaxed("carr", grid=31)
    scale = 0.247 / A  # the constants bring their own lattice constant
    twist["twist"]["length"] *= scale
    moved = clean.positions + scale * np.array([shift[1], -shift[0]]) / (2 * np.sin(np.radians(1.05) / 2))
    waves = np.exp(1j * np.tensordot(wavevectors(clean), moved, axes=(0, 0)))
    expected = np.tensordot(np.fft.fft2(entry(clean, 0, 2), norm="forward"), waves, 2)
    assert abs(abs(expected) - abs(entry(clean, 0, 2))).max() > 5
    np.testing.assert_allclose(abs(entry(relaxed("carr", grid=31, disorder=twist), 0, 2)), abs(expected), atol=1e-4)


def test_relaxation_keeps_the_dirac_point_and_opens_the_gaps_to_the_remote_bands():
    rigid, soft = (relaxed(name, grid=21).bands(["K", "Gamma"], bands=4).energies for name in ("none", "koshino"))
    assert soft[0, 2] - soft[0, 1] < 1e-3
    assert rigid[1, 3] - rigid[1, 2] < 3 and soft[1, 3] - soft[1, 2] > 25


def test_the_bands_against_the_atoms():
    """A tight-binding bilayer on the displaced sites, at a commensurate angle, fixes the sign of every term.

    Its hopping between layers is a Gaussian, whose Fourier transform has the value w and a slope at the Dirac point.
    Leaving out the gauge fields or the slope, or turning the sign of either, moves a band by more than 20 meV.
    """
    n, w, corner = 15, 190.0, 4 * np.pi / (3 * A)
    turn, variance = np.arcsin(0.5 / np.sqrt(3 * n * n + 3 * n + 1)), 3 / corner**2
    slope = -w * corner * variance
    constants = KOSHINO | {"c": 500}
    model = relaxed(constants, theta=np.degrees(2 * turn), w_aa=w, w_ab=w, w_slope=[slope, slope, 0], grid=15)
    modes = np.fft.fft2(model.relaxation, norm="forward")
    cells = (np.indices((8 * n, 8 * n)).reshape(2, -1).T - 4 * n) @ (A * np.array([[1, 0], [0.5, 3**0.5 / 2]]))
    atoms = []
    for sign in (1, -1):
        cos, sin = np.cos(turn), sign * np.sin(turn)
        sites = np.concatenate([cells, cells + [0, A / 3**0.5]]) @ np.array([[cos, sin], [-sin, cos]])
        sites = sites[(np.floor(sites @ np.linalg.inv(model.lattice) + 1e-7) == 0).all(axis=1)]
        waves = np.exp(1j * np.tensordot(wavevectors(model), sites.T, axes=(0, 0)))
        atoms.append(sites + sign / 2 * np.tensordot(modes, waves, 2).real.T)
    atoms = np.concatenate(atoms)
    assert len(atoms) == 4 * (3 * n * n + 3 * n + 1)
    images = (atoms + ((np.indices((3, 3)).reshape(2, -1).T - 1) @ model.lattice)[:, None]).reshape(-1, 2)
    pairs = KDTree(atoms).sparse_distance_matrix(KDTree(images), 4.5 * variance**0.5, output_type="ndarray")
    rows, columns, distance = pairs["i"], pairs["j"] % len(atoms), pairs["v"]
    within = -2135.4 * 2 / 3**0.5 * np.exp(-3.14 * (distance * 3**0.5 / A - 1)) * (abs(distance - 0.15) < 0.05)
    between = w * 3**0.5 * A**2 / (4 * np.pi * variance) * np.exp(1.5 - distance**2 / (2 * variance))
    hopping = np.where((2 * rows < len(atoms)) == (2 * columns < len(atoms)), within, between)
    found = model.bands("M", bands=4)
    k = found.kpoints[0] + [corner * np.cos(turn), 0]
    matrix = sparse.csc_matrix((hopping * np.exp(1j * (images[pairs["j"]] - atoms[rows]) @ k), (rows, columns)))
    matrix.eliminate_zeros()
    both_valleys = np.sort(eigsh(matrix, 8, sigma=15, tol=1e-4, v0=np.ones(len(atoms)))[0].real)
    np.testing.assert_allclose(np.repeat(found.energies[0], 2), both_valleys, rtol=0, atol=7)


def test_the_default_couplings_would_count_it_twice():
    with pytest.warns(UserWarning, match="w_aa = w_ab = 110"):
        pdirac.Model("bistritzer_macdonald", relaxation="carr", grid=3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"relaxation": "kosino"}, "koshino"),
        ({"relaxation": KOSHINO | {"lame_mu": -1}}, "model.relaxation.lame_mu"),
        ({"relaxation": KOSHINO | {"mu": 1}}, "unknown key"),
        ({"layers": 3}, "two free layers"),
        ({"theta": 0.01}, "domain walls are too narrow"),
    ],
)
def test_what_is_refused(keys, message):
    with pytest.raises(pdirac.InputError, match=message):
        relaxed(**keys)
