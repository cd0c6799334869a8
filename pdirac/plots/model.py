"""The model behind a result file, for figures that show it beside the results."""

import numpy as np

from pdirac.analysis.ensemble import Ensemble
from pdirac.arrays import Array
from pdirac.core.problem import KSet, Resources
from pdirac.core.solve import solve
from pdirac.errors import SolveError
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
    problem = system.problem(study.solver.model_copy(update={"method": "fourier", "continuation": True}), (), [])
    energies = np.full((study.kpoints.count, problem.selection.count), np.nan)
    for index, record in filter(
        None, solve(problem, KSet(ensemble.layout.static["kpoints"][ensemble.point]), Resources())
    ):
        if not isinstance(record, SolveError):
            energies[index] = record["energies"]
    return energies
