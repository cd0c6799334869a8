"""A γ that depends on position: the FFT operator and the Kronecker matrix, against plane waves."""

import pickle

import numpy as np
import pytest

from pdirac.arrays import SIGMA_X, SIGMA_Y, SIGMA_Z
from pdirac.errors import InputError
from pdirac.geometry.grid import Grid
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.operator.kronecker import matrix_rows
from pdirac.operator.plane_waves import compress

PAULI = np.array([SIGMA_X, SIGMA_Y, SIGMA_Z])


def hermitian(random, *shape):
    """Random fields (d, n, n, …)."""
    raw = random.normal(size=shape) + 1j * random.normal(size=shape)
    return (raw + raw.conj().swapaxes(1, 2)) / 2


def plane_wave_matrix(grid, velocity, potential, k):
    """⟨G|H|G′⟩ = v(G − G′) · (k + (G + G′)/2) + U(G − G′), with the sums over the grid written out."""
    waves = np.exp(1j * grid.positions.reshape(grid.dim, -1).T @ grid.wavevectors) / grid.size**0.5
    momenta = grid.wavevectors + k[:, None]
    fields = np.concatenate([velocity, potential[None]]).reshape(grid.dim + 1, *potential.shape[:2], -1)
    weights = np.array([*((momenta[:, :, None] + momenta[:, None]) / 2), np.ones((grid.size,) * 2)])
    matrix = np.einsum("jagbh,jgh->agbh", np.einsum("sg,jabs,sh->jagbh", waves.conj(), fields, waves), weights)
    return matrix.reshape(len(potential) * grid.size, -1)


SHAPES = pytest.mark.parametrize("shape", [(5,), (15,), (3, 5), (3, 1, 3)])  # the first has a stencil


def random_operator(shape):
    """A Hamiltonian with two cones, a k, and H(k) in plane waves as a function."""
    random, dim = np.random.default_rng(len(shape)), len(shape)
    grid = Grid(np.eye(dim) + random.uniform(-0.3, 0.3, (dim, dim)), shape, np.zeros(dim))
    gammas = 15 * np.kron(np.diag([1, -1.2]), PAULI[:dim] + 0.1 * hermitian(random, dim, 2, 2))
    modulation, (potential,) = hermitian(random, dim, 4, 4, *shape), hermitian(random, 1, 4, 4, *shape)
    velocity, k = modulation + gammas.reshape(dim, 4, 4, *[1] * dim), random.normal(size=dim)
    hamiltonian = pickle.loads(pickle.dumps(Hamiltonian(grid, gammas, potential, modulation)))
    return hamiltonian, k, lambda k: plane_wave_matrix(grid, velocity, potential, k)


@SHAPES
def test_every_form_of_the_operator_is_the_plane_wave_matrix(shape):
    hamiltonian, k, matrix = random_operator(shape)
    assert (hamiltonian.stencil is not None) == (shape == (5,))
    exact, unit = matrix(k), np.eye(hamiltonian.size, dtype=complex)

    np.testing.assert_allclose(hamiltonian.at(k).apply(unit).T, exact, atol=1e-11)
    assert hamiltonian.at(k).apply(unit.astype("c8")).dtype == "c8"
    to_sites = hamiltonian.to_real_space(unit).reshape(unit.shape).T
    halves = [matrix_rows(hamiltonian, k, *ends).toarray() for ends in [(0, 11), (11, None)]]
    np.testing.assert_allclose(to_sites.conj().T @ np.vstack(halves) @ to_sites, exact, atol=1e-11)
    for axis, step in enumerate(np.eye(len(k))):
        slope = matrix(k + step) - exact
        np.testing.assert_allclose(hamiltonian.apply_velocity(axis, unit).T, slope, atol=1e-11)
        assert np.linalg.norm(slope, 2) <= hamiltonian.speed


@SHAPES
def test_the_low_block_and_its_leakage_are_blocks_of_the_plane_wave_matrix(shape):
    hamiltonian, k, matrix = random_operator(shape)
    low = np.zeros((4, hamiltonian.grid.size), dtype=bool)
    low[:2, :3] = low[2:, 1:4] = True
    low, exact = low.ravel(), matrix(k)
    block, leakage = compress(hamiltonian.at(k), np.flatnonzero(low))
    np.testing.assert_allclose(block, exact[low][:, low], atol=1e-11)
    np.testing.assert_allclose(leakage, exact[low][:, ~low] @ exact[~low][:, low], atol=1e-9)


@pytest.mark.parametrize("profile", ["wave", "outermost wave", "step", "noise"])
@pytest.mark.parametrize("k", [[0, 0], [2.0, -1.0], [40.0, 9.0]])
def test_the_relative_bound_holds_under_aliasing_and_is_not_idle(profile, k):
    grid, k = Grid(np.array([[1, 0], [0.8, 0.6]]), (9, 7), np.zeros(2)), np.array(k)
    i, j = np.indices(grid.shape)
    fields = {"wave": np.cos(2 * np.pi * i / 9), "outermost wave": np.cos(2 * np.pi * (4 * i / 9 + 3 * j / 7))}
    fields |= {"step": np.sign(i - 2.5), "noise": np.random.default_rng(0).uniform(-1, 1, grid.shape)}
    zero = np.zeros((2, 2, *grid.shape), dtype=complex)
    hamiltonian = Hamiltonian(grid, PAULI[:2], zero, 0.5 * PAULI[:2, :, :, None, None] * fields[profile])
    term = plane_wave_matrix(grid, hamiltonian.modulation.reshape(2, *zero.shape), zero, k)
    roots = np.tile(hamiltonian.at(k).modulation_radii, 2) ** 0.5
    assert 0.2 < np.linalg.norm(term / roots / roots[:, None], 2) <= 1


def test_a_modulation_that_stops_the_cone_is_refused():
    grid, zero = Grid(np.eye(2), (7, 1), np.zeros(2)), np.zeros((2, 2, 7, 1), dtype=complex)
    wave = np.cos(2 * np.pi * grid.positions[0])
    only_x = PAULI[:2, :, :, None, None] * np.array([1, 0])[:, None, None, None, None]
    Hamiltonian(grid, PAULI[:2], zero, -0.99 * only_x * wave)
    Hamiltonian(grid, PAULI[:2], zero, 5 * only_x * (1 + wave))
    with pytest.raises(InputError, match="cone is lost.*-0.01 times"):
        Hamiltonian(grid, PAULI[:2], zero, -1.01 * only_x * wave)


def test_a_uniform_modulation_is_no_modulation():
    gammas = np.array([[[0, 1], [1, 0]]], dtype=complex)
    grid = Grid(np.eye(1), (7,), np.zeros(1))
    hamiltonian = Hamiltonian(grid, gammas, np.zeros((2, 2, 7), complex), gammas[..., None] * np.full(7, 0.3))
    assert hamiltonian.modulation is None
    assert hamiltonian.speed == pytest.approx(1.3)
