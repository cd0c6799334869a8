"""The solvers of the Sternheimer equation against a dense inverse."""

from types import SimpleNamespace

import numpy as np
import pytest

from pdirac.arrays import SIGMA_X, SIGMA_Y, SIGMA_Z
from pdirac.geometry.grid import Grid
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.equation import Equation, KnownStates
from pdirac.solver.block_iteration.sternheimer import in_step, solve_equations
from pdirac.solver.point import PointSolver
from pdirac.solver.selection import Selection
from pdirac.solver.shift_invert.arpack import ArpackFourier

GOAL = 1e-4
K = np.array([0.9, 0.4])


def stack(cones, shape, unit=1.0):
    """Tilted, unlike cones under a field that couples all components."""
    random, grid, n = np.random.default_rng(cones), Grid(np.eye(2), shape, np.zeros(2)), 2 * cones
    speeds = np.diag(random.uniform(0.8, 1.2, cones))
    gammas = np.array([np.kron(speeds, SIGMA_X + 0.2 * SIGMA_Z), np.kron(speeds, SIGMA_Y + 0.1 * np.eye(2))])
    x, y = 2 * np.pi * grid.positions
    raw = random.normal(size=(3, n, n)) + 1j * random.normal(size=(3, n, n))
    field = np.tensordot(raw + raw.conj().swapaxes(1, 2), [np.cos(x), np.sin(y), np.cos(x + y)], (0, 0)) / n
    return Hamiltonian(grid, unit * gammas, unit * field)


def response(hamiltonian, window, k, extra):
    """The equation of ∂u/∂k_x for the two middle states, with `extra` more known on each side, and its exact x."""
    bloch, middle = hamiltonian.at(k), hamiltonian.size // 2
    energies, vectors = np.linalg.eigh(bloch.apply(np.eye(hamiltonian.size, dtype=complex)).T)
    group, known = slice(middle - 1, middle + 1), slice(middle - extra - 1, middle + extra + 1)
    sources = hamiltonian.apply_velocity(0, vectors.T[group].copy())
    distances = energies[:, None] - energies[group]
    distances[group] = np.inf
    exact = (vectors.conj().T @ sources.T / distances).T @ vectors.T
    states = KnownStates(bloch, window, vectors.T[known].copy(), np.zeros(2 * extra + 2))
    goals = np.full(2, GOAL * hamiltonian.speed)
    return Equation(states, 1 / distances[known], energies[group], sources, goals), exact


def window_at(hamiltonian, k):
    selection = Selection(2, 1e-8 * hamiltonian.speed, -1)
    return PointSolver(hamiltonian, selection, ArpackFourier()).solve(k, np.empty((0, 0))).window


@pytest.mark.parametrize(
    ("cones", "shape", "unit"), [(1, (9, 9), 1), (1, (33, 5), 1), (2, (9, 7), 1e-9), (2, (7, 9), 1e9), (3, (7, 7), 1)]
)
@pytest.mark.parametrize("sweeps", [True, False])
def test_equations_near_a_window_are_solved_together(cones, shape, unit, sweeps):
    hamiltonian = stack(cones, shape, unit)
    window = window_at(hamiltonian, K)
    window = window if sweeps else SimpleNamespace(precondition=window.precondition)
    steps = [(0.0, 3), (0.2, 5), (-0.3, 4)]
    equations, exact = zip(*(response(hamiltonian, window, K + step, extra) for step, extra in steps), strict=True)
    solve_equations(list(equations))
    for equation, solution in zip(equations, exact, strict=True):
        assert (equation.expected <= equation.goals).all()
        error = equation.solution - solution
        residuals = equation.known.bloch.apply(error) - equation.energies[:, None] * error
        assert (np.linalg.norm(residuals, axis=1) < 2 * equation.goals).all()  # the last step's is only predicted


def test_a_close_band_does_not_magnify_the_residual():
    """Two copies of a cone are split by 1e-4 or less, and the group takes one state of each of two such pairs."""
    single, coupling = stack(1, (7, 7)), stack(2, (7, 7)).potential
    twice = np.einsum("ab,cds->acbds", np.eye(2), single.potential).reshape(coupling.shape)
    hamiltonian = Hamiltonian(single.grid, np.kron(np.eye(2), single.gammas), twice + 1e-4 * coupling)
    equation, exact = response(hamiltonian, window_at(hamiltonian, K), K, 3)
    solve_equations([equation])
    rounding = 1e-6 * np.abs(equation.poles).max()  # single precision, times the pole
    assert np.linalg.norm(equation.solution - exact, axis=1).max() < rounding


def test_works_in_step_keep_their_order_and_their_pauses():
    hamiltonian = stack(1, (9, 9))
    window = window_at(hamiltonian, K)

    def work(step, pauses):
        yield from [None] * pauses
        equation, exact = response(hamiltonian, window, K + step, 3)
        yield equation
        return step, np.linalg.norm(equation.solution - exact)

    def driver():
        yield (yield from in_step([work(0.1, 2), work(0.2, 0), work(0.3, 1)]))

    *pauses, results = driver()
    assert pauses == [None, None]
    assert [step for step, _ in results] == [0.1, 0.2, 0.3]
    assert max(error for _, error in results) < 3 * GOAL
