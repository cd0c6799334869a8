"""The spectra of one realisation, on this process alone."""

from collections.abc import Iterator, Mapping
from typing import Any
from warnings import warn

import numpy as np

from pdirac.api.grids import ModelGrids
from pdirac.arrays import Array
from pdirac.core.problem import Record, Resources, Step
from pdirac.errors import SolveError, raise_all
from pdirac.inputs.plain import plain
from pdirac.inputs.spectra import parse_spectra
from pdirac.runtime import launch
from pdirac.runtime.memory import available_bytes
from pdirac.spectra.columns import SPECTRA, SPECTRAL_FUNCTION, sum_columns
from pdirac.spectra.combine import combine
from pdirac.spectra.resolved import spacing_warning
from pdirac.study.grid.choice import at_the_ends
from pdirac.study.spectra import SpectraStudy


def solve_spectra(grids: ModelGrids, points: Array, realisation: int, keys: Mapping[str, Any]) -> dict[str, Array]:
    """The datasets under spectra/ that a job would write, without the axes P and R."""
    problems: list[str] = []
    settings = parse_spectra(plain(keys), problems)
    raise_all(problems)
    assert settings is not None
    system = grids.given
    if grids.settings.auto:
        system = grids.serving(*at_the_ends(SpectraStudy(settings, system, len(points))))
    study, lent = SpectraStudy(settings, system, len(points)), Resources(memory=available_bytes())
    hamiltonian = system.hamiltonian(system.perturbations(realisation))
    for warning in study.warnings(system, hamiltonian, points, grids.settings.auto):
        warn(warning, stacklevel=3)
    arrays = {name: values for name, (values, _) in study.axes().items()} | study.path_axes(system)
    with launch.single_threaded():
        if (plan := study.means) is not None:
            parts = study.solver(plan, system, hamiltonian, realisation, lent).parts(points, np.arange(plan.parts))
            arrays |= combine(_records(parts), sum_columns(plan.request, system.grid, system.components))
            if sparse := spacing_warning(float(arrays[f"{SPECTRA}/level_spacing"]), settings.resolution):
                warn(sparse, stacklevel=3)
        if (plan := study.unfolded) is not None:
            path, solver = study.path_points(system), study.solver(plan, system, hamiltonian, realisation, lent)
            records = _records(solver.spectral_function(path, np.arange(len(path))))
            arrays[SPECTRAL_FUNCTION] = np.array([record[SPECTRAL_FUNCTION] for record in records])
    return {name.removeprefix(f"{SPECTRA}/"): values for name, values in arrays.items()}


def _records(steps: Iterator[Step]) -> Iterator[Record]:
    for _, record in filter(None, steps):
        if isinstance(record, SolveError):
            raise record
        yield record
