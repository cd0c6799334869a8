"""Block iteration with the two-level preconditioner."""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.ritz import RitzPairs, norms, rayleigh_ritz
from pdirac.solver.window import Window

MOST_STEPS = 120
PATIENCE = 8  # steps in which the residual must halve


def iterate(window: Window, states: Array, goal: float) -> RitzPairs:
    """Repeat ψ ← ψ − T (Hψ − Eψ) and Rayleigh-Ritz until the wanted residuals are under `goal`.

    It also returns when it stalls: the caller measures what it got.
    """
    goals = np.where(window.needed, goal, max(goal, 0.01 * window.gap))
    history: list[float] = []
    while True:
        pairs = rayleigh_ritz(window.low.modes.bloch, states)
        history.append(float((norms(pairs.residuals) / goals).max()))
        stalled = len(history) > PATIENCE and not history[-1] < history[-1 - PATIENCE] / 2
        if history[-1] <= 1 or stalled or len(history) == MOST_STEPS:
            return pairs
        states = pairs.states
        states -= window.precondition(pairs.residuals, pairs.energies)
