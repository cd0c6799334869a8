"""A γ that depends on position: the FFT operator and the Kronecker matrix, against plane waves."""

import pickle

import numpy as np
import pytest

from pdirac.geometry.grid import Grid
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.operator.kronecker import matrix_rows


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


@pytest.mark.parametrize("shape", [(7,), (3, 5), (3, 1, 3)])
def test_every_form_of_the_operator_is_the_plane_wave_matrix(shape):
    random, dim = np.random.default_rng(len(shape)), len(shape)
    grid = Grid(np.eye(dim) + random.uniform(-0.3, 0.3, (dim, dim)), shape, np.zeros(dim))
    gammas = hermitian(random, dim, 4, 4) * np.kron(np.eye(2), np.ones((2, 2)))
    modulation, (potential,) = hermitian(random, dim, 4, 4, *shape), hermitian(random, 1, 4, 4, *shape)
    velocity, k = modulation + gammas.reshape(dim, 4, 4, *[1] * dim), random.normal(size=dim)
    hamiltonian = pickle.loads(pickle.dumps(Hamiltonian(grid, gammas, potential, modulation)))
    exact, unit = plane_wave_matrix(grid, velocity, potential, k), np.eye(hamiltonian.size, dtype=complex)

    np.testing.assert_allclose(hamiltonian.at(k).apply(unit).T, exact, atol=1e-12)
    assert hamiltonian.at(k).apply(unit.astype("c8")).dtype == "c8"
    to_sites = hamiltonian.to_real_space(unit).reshape(unit.shape).T
    halves = [matrix_rows(hamiltonian, k, *ends).toarray() for ends in [(0, 11), (11, None)]]
    np.testing.assert_allclose(to_sites.conj().T @ np.vstack(halves) @ to_sites, exact, atol=1e-12)
    for axis, step in enumerate(np.eye(dim)):
        slope = plane_wave_matrix(grid, velocity, potential, k + step) - exact
        np.testing.assert_allclose(hamiltonian.apply_velocity(axis, unit).T, slope, atol=1e-12)
        assert np.linalg.norm(slope, 2) <= hamiltonian.speed


def test_a_uniform_modulation_is_no_modulation():
    gammas = np.array([[[0, 1], [1, 0]]], dtype=complex)
    grid = Grid(np.eye(1), (7,), np.zeros(1))
    hamiltonian = Hamiltonian(grid, gammas, np.zeros((2, 2, 7), complex), gammas[..., None] * np.full(7, 0.3))
    assert hamiltonian.modulation is None
    assert hamiltonian.speed == pytest.approx(1.3)
