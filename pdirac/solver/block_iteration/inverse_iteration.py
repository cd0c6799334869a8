"""Preconditioned block iteration on states (p, size), in the manner of Jacobi and Davidson.

    Θ, X, R = Rayleigh-Ritz(H, X)
    x_i ← x_i − t_i,    (H − θ_i) t_i = r_i  off the block

Only the states whose residual is over its goal are corrected, so guards come to rest early.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Bloch
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, norms, rayleigh_ritz
from pdirac.solver.block_iteration.sternheimer import Precondition, solve_sternheimer
from pdirac.solver.coarse.window import Window

MOST_ROUNDS = 60
PATIENCE = 4  # rounds in which the residual must halve
GUARD_RESIDUAL = 0.001  # of the gap
AIM = 0.8  # of a goal, since the last step's result is only predicted
FORCING = 0.1  # a correction is worth solving until the residual r has become FORCING r (r / gap)²
LINEAR = 0.03  # of the gap: from this residual on, one correction can reach any goal
NEAR = 0.05  # of the gap: nearer states are mixed by Rayleigh-Ritz alone
SINGLE_FLOOR = 1e9  # times the rounding error of double precision: single precision serves down to this residual


def iterate(window: Window, states: Array, goal: float, rough: bool) -> RitzPairs:
    """The states of a window, with the wanted residuals under `goal`."""
    goals = np.where(window.needed, goal, max(goal, GUARD_RESIDUAL * window.gap))
    return refine(window.low.modes.bloch, window.precondition, states, goals, window.gap, rough)


def refine(bloch: Bloch, precondition: Precondition, states: Array, goals: Array, gap: float, rough: bool) -> RitzPairs:
    """Ritz pairs with residuals under `goals` (p,), where all other levels are `gap` from those that matter.

    With `rough` states, the first rounds are in single precision; the last never is. It also returns when it
    stalls: the caller measures what it got.
    """
    floor = SINGLE_FLOOR * bloch.hamiltonian.rounding
    single = rough and max(floor, goals.min()) < LINEAR * gap
    history: list[float] = []
    while True:
        pairs = rayleigh_ritz(bloch, states.astype("c8" if single else complex, copy=False))
        residuals = norms(pairs.residuals)
        history.append(float((residuals / goals).max()))
        stalled = len(history) > PATIENCE and not history[-1] < history[-1 - PATIENCE] / 2
        if not single and (history[-1] <= 1 or stalled or len(history) >= MOST_ROUNDS):
            return pairs
        reachable = floor if single else 0.0
        nonlinear = FORCING * residuals * min((residuals.max() / gap) ** 2, 1)
        aims = np.maximum(np.maximum(AIM * goals, reachable), nonlinear)
        states, active = pairs.states, residuals > np.maximum(AIM * goals, reachable)
        correct(bloch, precondition, pairs.energies, states, active, pairs.residuals[active], aims[active], gap)
        slow = len(history) > 1 and not history[-1] < history[-2] / 2
        finished = (aims <= np.maximum(goals, floor)).all()
        beyond_single = goals.min() < floor and aims.max() < LINEAR * gap
        single = single and not (slow or finished or beyond_single)


def correct(
    bloch: Bloch,
    precondition: Precondition,
    energies: Array,
    states: Array,
    active: Array,
    residuals: Array,
    aims: Array,
    gap: float,
) -> None:
    """Correct the Ritz vectors `states[active]` in place, until their `residuals` have fallen to `aims`."""
    if active.any():
        distances = energies[:, None] - energies[active]
        poles = 1 / np.where(active[:, None] | (np.abs(distances) < NEAR * gap), np.inf, distances)
        states[active] -= solve_sternheimer(bloch, precondition, states, poles, energies[active], residuals, aims)[0]
