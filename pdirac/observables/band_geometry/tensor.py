"""The quantum geometric tensor of a group of bands at one k, from linear response.

    Q_ij = Σ_n ⟨∂_i u_n| (1 − P) |∂_j u_n⟩,    g_ij = Re Q_ij,    Ω_ij = −2 Im Q_ij

P projects on the group. The sign of Ω is that of the connection A = i ⟨u|∇u⟩.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.observables.states import DEGENERATE, States
from pdirac.solver.block_iteration.rayleigh_ritz import norms, overlaps

MOST_STEPS = 200


def isolation(states: States, group: slice) -> float:
    """The distance from the group to the nearest other band; a lower bound if that is no guard."""
    energies, separation = states.pairs.energies, states.solution.separation
    below = energies[: group.start].max(initial=separation.lower[0])
    above = energies[group.stop :].min(initial=separation.upper[0])
    return float(min(energies[group.start] - below, above - energies[group.stop - 1]))


def geometric_tensor(states: States, group: slice, accuracy: float) -> Array:
    """Q, (d, d), from (H − E_n) (1 − P) ∂_j u_n = −(1 − P) γ_j u_n. NaN where the group touches a band."""
    hamiltonian, pairs, window = states.hamiltonian, states.pairs, states.solution.window
    dim, own = hamiltonian.grid.dim, pairs.states[group]
    if isolation(states, group) <= DEGENERATE * hamiltonian.energy_scale:
        return np.full((dim, dim), complex(np.nan, np.nan))
    energies = np.tile(pairs.energies[group], dim)
    distance = pairs.energies[:, None] - energies
    distance[group] = np.inf
    source = -np.concatenate([hamiltonian.apply_constant(gamma, own) for gamma in hamiltonian.gammas])
    response, residual = np.zeros_like(source), source
    goal = max(accuracy / hamiltonian.energy_scale, 1e-11)
    for _ in range(MOST_STEPS):
        known = overlaps(pairs.states, residual)
        step = window.precondition(residual - known.T @ pairs.states, energies)
        step += (known / distance - overlaps(pairs.states, step)).T @ pairs.states
        response += step
        if norms(step).max() <= goal * (norms(response).max() + hamiltonian.speed / hamiltonian.energy_scale):
            by_axis = response.reshape(dim, -1)
            return overlaps(by_axis, by_axis)
        residual = source - window.bloch.apply(response) + energies[:, None] * response
    raise SolveError("the Berry curvature did not converge; raise observables.accuracy")


def curvature(tensor: Array) -> Array:
    """Ω_xy in 2D, and the vector (Ω_yz, Ω_zx, Ω_xy) in 3D."""
    return -2 * (tensor[0, 1] if len(tensor) == 2 else tensor[[1, 2, 0], [2, 0, 1]]).imag
