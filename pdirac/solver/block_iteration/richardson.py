"""The Sternheimer equation for any H, by preconditioned Richardson iteration in single precision:

x ← x + T r,    r ← r − (H − E) T r
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.block_iteration.equation import Equation
from pdirac.solver.block_iteration.rayleigh_ritz import norms, overlaps, scaled

MOST_STEPS = 12
PROJECT_EVERY = 4  # steps; a step leaves only a small residual on the known states
USUAL_RATE = 0.3  # by which a step shrinks the residual
SLOW_RATE = 0.7


def richardson(equation: Equation) -> tuple[Array, Array]:
    """x and its expected residuals, for an equation in single precision. It may overwrite the sources."""
    bloch, precondition, known = equation.known.bloch, equation.known.window.precondition, equation.known.states
    poles, energies, residuals, goals = equation.poles, equation.energies, equation.sources, equation.goals
    solution, active, before = np.zeros_like(residuals), np.arange(len(goals)), np.full(len(goals), np.inf)
    expected, in_group = np.empty(len(goals)), poles == 0
    for number in range(MOST_STEPS):
        if number % PROJECT_EVERY:
            step = precondition(residuals, energies)
        else:
            amplitudes = overlaps(known, residuals)
            outside: Array = residuals - amplitudes.T @ known
            step = precondition(outside, energies)
            step += (poles * amplitudes - overlaps(known, step)).T @ known
            residuals = outside + (amplitudes * (poles != 0)).T @ known if poles.any() else outside
        left = norms(residuals)
        solution[active if len(active) < len(solution) else slice(None)] += step
        # What the step leaves is predicted, which saves applying H to the last one.
        rate = np.maximum(left / before, USUAL_RATE)
        expected[active] = rate * left
        going = (rate * left > goals) & (rate < SLOW_RATE)
        if not going.any():
            break
        if not going.all():
            active, residuals, step, left = active[going], residuals[going], step[going], left[going]
            energies, goals, poles = energies[going], goals[going], poles[:, going]
        residuals -= bloch.apply(step)
        residuals += scaled(step, energies)
        before = left
    solution -= (overlaps(known, solution) * in_group).T @ known
    return solution, expected
