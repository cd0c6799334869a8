"""The model behind a result file, for figures that show it beside the results."""

import numpy as np

from pdirac.analysis.ensemble import Ensemble
from pdirac.arrays import Array
from pdirac.solver.continuation.greedy import Continuation
from pdirac.solver.point import PointSolver, Solution
from pdirac.solver.shift_invert.arpack import ArpackFourier
from pdirac.store.identity import FIELDS
from pdirac.study.stored import rebuild
from pdirac.study.study import Study


def study_of(ensemble: Ensemble) -> Study:
    arrays = {
        name.removeprefix(FIELDS): values[ensemble.point % len(values)]
        for name, values in ensemble.layout.static.items()
        if name.startswith(FIELDS)
    }
    return rebuild(ensemble.layout.input, {**ensemble.swept, **arrays})


def clean_bands(ensemble: Ensemble) -> Array:
    """The bands without disorder, (K, B). A point that fails is NaN."""
    study = study_of(ensemble)
    system = study.first
    solver = PointSolver(system.hamiltonian([]), system.selection(study.solver), ArpackFourier())
    energies = np.full((study.kpoints.count, solver.selection.count), np.nan)
    points = ensemble.layout.static["kpoints"][ensemble.point]
    for index, outcome in Continuation(solver.hamiltonian, warm=True).solve(solver, points):
        if not isinstance(outcome, Exception):
            energies[index] = (outcome.bands if isinstance(outcome, Solution) else outcome).energies
    return energies
