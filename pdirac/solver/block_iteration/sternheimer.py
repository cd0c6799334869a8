"""The Sternheimer equation, which corrects a state and gives its response to a change of k:

    (H − E_s) x_s = (1 − P) b_s,    P x_s = 0

P projects on a group of Ritz vectors, and b and x are rows, (s, size). Preconditioned Richardson iteration solves it
in single precision, to a few digits. A caller that needs more measures the residual in double, and calls again.
"""

from collections.abc import Callable

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Bloch
from pdirac.solver.block_iteration.rayleigh_ritz import norms, overlaps, scaled

Precondition = Callable[[Array, Array], Array]  # roughly (H − E_s)⁻¹ r_s outside the Ritz vectors, from r and E

MOST_STEPS = 12
PROJECT_EVERY = 4  # steps; a step leaves only a small residual on the known states
USUAL_RATE = 0.3  # by which a step shrinks the residual
SLOW_RATE = 0.7
BEST_REDUCTION = 2e-6  # of the residual, in single precision


def solve_sternheimer(
    bloch: Bloch, precondition: Precondition, known: Array, poles: Array, energies: Array, sources: Array, goals: Array
) -> tuple[Array, Array]:
    """x, and the residuals (s,) that it is expected to have: `goals`, unless the iteration is too slow for that.

    `known` (p, size) are Ritz vectors, on which (H − E_s)⁻¹ is taken to be `poles` (p, s). That is 0 in the group.
    """
    sizes = np.maximum(norms(sources), goals)  # single precision has no range to spare
    known, poles = known.astype("c8", copy=False), poles.astype("f4")
    residuals = scaled(sources, 1 / sizes).astype("c8", copy=False)
    goals = np.maximum(goals / sizes, BEST_REDUCTION)
    solution, active, before = np.zeros_like(residuals), np.arange(len(sources)), np.full(len(sources), np.inf)
    expected, in_group = np.empty(len(sources)), poles == 0
    for number in range(MOST_STEPS):
        if number % PROJECT_EVERY:
            step = precondition(residuals, energies)
        else:
            amplitudes = overlaps(known, residuals)
            outside = residuals - amplitudes.T @ known
            step = precondition(outside, energies)
            step += (poles * amplitudes - overlaps(known, step)).T @ known
            residuals = outside + (amplitudes * (poles != 0)).T @ known if poles.any() else outside
        left = norms(residuals)
        solution[active if len(active) < len(solution) else slice(None)] += step
        # What the step leaves is predicted, which saves applying H to the last one.
        rate = np.maximum(left / before, USUAL_RATE)
        expected[active] = np.maximum(rate * left, BEST_REDUCTION)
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
    return scaled(solution.astype(sources.dtype, copy=False), sizes), expected * sizes
