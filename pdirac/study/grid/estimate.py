"""The estimate of the grid's error: the largest distance of a solved eigenvalue from the continuum's.

The continuum is stood in for by the same realisation, sampled by series on a finer grid.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import fft

from pdirac.arrays import Array
from pdirac.core.problem import KSet, Problem, Resources
from pdirac.core.solve import all_records, solve
from pdirac.core.witnesses import Witness
from pdirac.errors import SolveError
from pdirac.geometry.sizes import doubled, half_again
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.grid_shifts import Refinement
from pdirac.solver.selection import Selection
from pdirac.study.system import System

LARGE_POINTS = 2**11  # from which a grid less than twice as fine is tried first
MOST_POINTS = 2**16  # to which the finer grid grows beyond the double, in pursuit of a field's short waves
EDGE, EDGE_SHARE = 0.8, 0.3  # modes beyond the first part of the grid's may have the second part of the effect
QUICK_NUMBERS, FEWEST_STATES = 2**14, 2  # in those few states, and how many they are at least
SECOND_SOLVE = 1_000  # the most low unknowns for which the finer grid is solved, where perturbation theory may fail


def grid_error(
    system: System, realisation: int, witnesses: list[Witness], selection: Selection, thorough: bool = False
) -> float:
    """The largest error among the `witnesses` of one realisation, which were solved for `selection`.

    Unless it is `thorough`, only the worst few states of a large grid are followed in full.
    """
    finer, fine = _continuum(system, realisation, selection.tolerance)
    errors = []
    for witness in witnesses:
        refinement = Refinement(witness.hamiltonian.at(witness.k), fine.at(witness.k), witness.energies, selection)
        error = 0.0
        if not refinement.perturbative and refinement.low_unknowns <= SECOND_SOLVE:
            with suppress(SolveError):
                error = _by_second_solve(finer, fine, witness, selection)
        count = len(witness.states) if thorough else max(QUICK_NUMBERS // witness.hamiltonian.size, FEWEST_STATES)
        errors.append(error or refinement.largest_shift(witness.states, count))
    return max(errors)


def _continuum(system: System, realisation: int, tolerance: float) -> tuple[System, Hamiltonian]:
    """The first of the finer grids that holds the fields, or else the last."""
    shapes = [half_again(system.grid.shape)] * (system.grid.size >= LARGE_POINTS) + [doubled(system.grid.shape)]
    while max(shapes[-1]) > 1 and math.prod(doubled(shapes[-1])) <= MOST_POINTS:
        shapes.append(doubled(shapes[-1]))
    for shape in shapes:
        finer = system.on(shape, "series")
        fine = finer.hamiltonian(finer.perturbations(realisation))
        if shape == shapes[-1] or _holds_the_fields(system, finer, fine, tolerance):
            break
    return finer, fine


def _holds_the_fields(system: System, finer: System, fine: Hamiltonian, tolerance: float) -> bool:
    """Whether they have little effect at the finer grid's edge and beyond, beside what it adds to the system's."""
    grid, effects = fine.grid, _second_order(fine)
    seen = max(effects[~system.grid.holds(grid.modes)].sum(), tolerance)
    at_edge = effects[~grid.holds(grid.modes / EDGE)].sum()
    hidden_in_map = bool(finer.sampler.left_out) and seen == tolerance
    return at_edge <= EDGE_SHARE * seen and _second_order_beyond(finer) <= seen and not hidden_in_map


def _second_order(fine: Hamiltonian) -> Array:
    """|U_G|² / v|G| for each mode: about as far as it shifts a level."""
    grid = fine.grid
    entries = fine.potential[fine.potential.any(axis=2)].reshape(-1, *grid.shape)
    weights = (np.abs(fft.fftn(entries, axes=range(1, 1 + grid.dim), norm="forward")) ** 2).sum(axis=0).ravel()
    lengths = np.linalg.norm(grid.wavevectors, axis=0)
    return np.asarray(weights / np.where(lengths > 0, fine.free_speed * lengths, np.inf))


def _second_order_beyond(finer: System) -> float:
    """A bound on that sum for a formula's waves that are too short for the grid. They weigh what their aliases do."""
    if not finer.series:
        return 0.0
    grid, sizes = finer.grid, np.array(finer.grid.shape)
    aliases = finer.on(grid.shape, "points").model.potential - finer.model.potential
    cutoff = (np.pi * sizes / np.linalg.norm(grid.lattice, axis=1))[sizes > 1].min()
    return float((np.abs(aliases) ** 2).sum() / (2 * grid.size * cutoff * finer.clean.free_speed))


def _by_second_solve(finer: System, fine: Hamiltonian, witness: Witness, selection: Selection) -> float:
    """0 where the difference is lost in the solver's own error."""
    problem, bands = Problem(fine, finer.clean, finer.repeats, selection), witness.bands
    (record,) = all_records(solve(problem, KSet(witness.k[None]), Resources(cold=False)))
    pair = np.array([record["energies"], bands.energies])
    if selection.target is not None:  # a near tie may pick another band, but hardly changes the distances
        pair = np.sort(np.abs(pair - selection.target))
    difference = float(np.ptp(pair, axis=0).max())
    return difference if difference > 3 * (record["error_bound"] + bands.error_bound) else 0.0
