"""Continuation in k against dense solves, and the work that it saves."""

import numpy as np
import pytest

from pdirac.arrays import SIGMA_X, SIGMA_Y
from pdirac.geometry.grid import Grid
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.operator.kronecker import matrix_rows
from pdirac.solver.continuation.greedy import Continuation
from pdirac.solver.point import Bands, PointSolver
from pdirac.solver.selection import Selection
from pdirac.solver.shift_invert.arpack import ArpackFourier

LINE = np.linspace([-0.8, 0.1], [1.1, 1.4], 40)


def hermitian_field(random, grid, size):
    x, y = 2 * np.pi * grid.positions
    raw = random.normal(size=(3, 2, 2)) + 1j * random.normal(size=(3, 2, 2))
    return size * np.tensordot(raw + raw.conj().swapaxes(1, 2), [np.cos(x), np.sin(y), np.cos(x + y)], (0, 0))


def operator(modulated):
    random, grid = np.random.default_rng(5), Grid(np.eye(2), (9, 9), np.zeros(2))
    potential = hermitian_field(random, grid, 0.4)
    modulation = np.array([hermitian_field(random, grid, 0.02) for _ in range(2)]) if modulated else None
    return Hamiltonian(grid, np.array([SIGMA_X, SIGMA_Y]), potential, modulation)


@pytest.mark.parametrize("modulated", [False, True])
def test_most_points_are_projected_and_all_keep_their_bound(modulated):
    hamiltonian = operator(modulated)
    solver = PointSolver(hamiltonian, Selection(4, 1e-6, -2), ArpackFourier())
    outcomes = dict(filter(None, Continuation(hamiltonian, warm=True).solve(solver, LINE)))
    assert sum(isinstance(outcome, Bands) for outcome in outcomes.values()) > 30
    for index, k in enumerate(LINE):
        bands = getattr(outcomes[index], "bands", outcomes[index])
        exact = np.linalg.eigvalsh(matrix_rows(hamiltonian, k).toarray())[79:83]
        assert abs(bands.energies - exact).max() <= bands.error_bound + 1e-13 <= 1e-6
