"""The estimate of the grid's error: the largest distance of a solved eigenvalue from the continuum's.

The continuum is stood in for by the same realisation, sampled by series on a grid at least twice as fine.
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
from pdirac.geometry.grid import Grid
from pdirac.geometry.sizes import doubled
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.grid_shifts import Refinement
from pdirac.solver.selection import Selection, levels_of
from pdirac.solver.shift_invert.skipped import LowBlockStart
from pdirac.study.system import System

MOST_POINTS = 2**16  # to which the finer grid grows beyond the double, in pursuit of a field's short waves
SECOND_SOLVE = 1_000  # the most low unknowns for which the finer grid is solved, where perturbation theory may fail


def grid_error(system: System, realisation: int, witnesses: list[Witness], tolerance: float) -> float:
    """The largest error among the `witnesses` of one realisation, which were solved to `tolerance`."""
    finer, fine = _continuum(system, realisation, tolerance)
    errors = []
    for witness in witnesses:
        refinement = Refinement(witness.hamiltonian.at(witness.k), fine.at(witness.k), witness.energies)
        error = 0.0
        if not refinement.perturbative and refinement.low_unknowns <= SECOND_SOLVE:
            with suppress(SolveError):
                error = _by_second_solve(finer, fine, witness, tolerance)
        errors.append(error or float(np.abs(refinement.shifts(witness.states)).max()))
    return max(errors)


def _continuum(system: System, realisation: int, tolerance: float) -> tuple[System, Hamiltonian]:
    """The finer grid, doubled again while the fields have more effect beyond it than on its new modes."""
    shape = doubled(system.grid.shape)
    while True:
        finer = system.on(shape, "series")
        fine = finer.hamiltonian(finer.perturbations(realisation))
        if math.prod(doubled(shape)) > MOST_POINTS or max(shape) == 1:
            return finer, fine
        folded = system.on(shape, "points", true_peaks=True)
        aliases = folded.hamiltonian(folded.perturbations(realisation)).potential - fine.potential
        if _effect_beyond(fine, aliases) <= max(_effect_within(fine, system.grid), tolerance):
            return finer, fine
        shape = doubled(shape)


def _effect_within(fine: Hamiltonian, coarse: Grid) -> float:
    """Σ |U_G|² / v|G| over the modes that `coarse` lacks: the size of their second-order shift."""
    grid = fine.grid
    coefficients = fft.fftn(fine.potential.reshape(-1, *grid.shape), axes=range(1, 1 + grid.dim), norm="forward")
    weights = (np.abs(coefficients) ** 2).sum(axis=0).ravel()
    new = ~coarse.holds(grid.modes)
    return float((weights[new] / np.linalg.norm(grid.wavevectors[:, new], axis=0)).sum()) / fine.speed


def _effect_beyond(fine: Hamiltonian, aliases: Array) -> float:
    """The same for the modes beyond the fine grid, at most. By Parseval their weight is that of their `aliases`."""
    grid = fine.grid
    cutoffs = np.pi * np.array(grid.shape) / np.linalg.norm(grid.lattice, axis=1)
    nearest = cutoffs[np.array(grid.shape) > 1].min()
    return float((np.abs(aliases) ** 2).sum() / grid.size / (2 * nearest * fine.speed))


def _by_second_solve(finer: System, fine: Hamiltonian, witness: Witness, tolerance: float) -> float:
    """0 where the difference is lost in the solver's own error."""
    bands = witness.bands
    selection = Selection(len(bands.energies), tolerance, int(levels_of(bands.band_index)[0]))
    problem = Problem(fine, finer.clean, finer.repeats, selection)
    (record,) = all_records(solve(problem, KSet(witness.k[None]), Resources(LowBlockStart())))
    difference = float(np.abs(record["energies"] - bands.energies).max())
    return difference if difference > 3 * (record["error_bound"] + bands.error_bound) else 0.0
