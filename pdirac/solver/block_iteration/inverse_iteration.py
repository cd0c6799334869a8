"""Block iteration with the two-level preconditioner."""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, norms, rayleigh_ritz
from pdirac.solver.coarse.window import Window

MOST_STEPS = 120
PATIENCE = 8  # steps in which the residual must halve
SINGLE_FLOOR = 3e9  # times the rounding error of double precision: single precision serves down to this residual


def iterate(window: Window, states: Array, goal: float, rough: bool) -> RitzPairs:
    """Repeat ψ ← ψ − T (Hψ − Eψ) and Rayleigh-Ritz until the wanted residuals are under `goal`.

    With `rough` states, the first steps are in single precision; the last never is. It also returns
    when it stalls: the caller measures what it got.
    """
    goals = np.where(window.needed, goal, max(goal, 0.01 * window.gap))
    history: list[float] = []
    bloch = window.low.modes.bloch
    if rough:
        states = _in_single_precision(window, states, np.maximum(goals, SINGLE_FLOOR * bloch.hamiltonian.rounding))
    while True:
        pairs = rayleigh_ritz(bloch, states)
        history.append(float((norms(pairs.residuals) / goals).max()))
        stalled = len(history) > PATIENCE and not history[-1] < history[-1 - PATIENCE] / 2
        if history[-1] <= 1 or stalled or len(history) == MOST_STEPS:
            return pairs
        states = _improved(window, pairs)


def _improved(window: Window, pairs: RitzPairs) -> Array:
    return np.subtract(pairs.states, window.precondition(pairs.residuals, pairs.energies), out=pairs.states)


def _in_single_precision(window: Window, states: Array, goals: Array) -> Array:
    """Steps until the next is expected to meet the goals, or until they stop paying."""
    if (goals > 0.02 * window.gap).any():
        return states
    states, before = states.astype("c8"), np.inf
    while True:
        pairs = rayleigh_ritz(window.low.modes.bloch, states)
        excess = float((norms(pairs.residuals) / goals).max())
        states = _improved(window, pairs)
        if not 1 < excess < 0.8 * before or excess**2 < before < np.inf:
            return states.astype(complex)
        before = excess
