"""The Python API. HDF5 is imported late, so that `run` can still choose its parallel build."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
from scipy import sparse

from pdirac.arrays import Array
from pdirac.core.solve import RecordSolver, coarse_grid_warning
from pdirac.errors import InputError, SolveError
from pdirac.inputs.document import Document, read_document
from pdirac.inputs.section import to_list
from pdirac.job.memory import available_bytes
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.operator.kronecker import matrix_rows
from pdirac.runtime import launch
from pdirac.runtime.stopping import Stop
from pdirac.solver.shift_invert.backends import choose_backend
from pdirac.study.study import Study
from pdirac.study.system import System

if TYPE_CHECKING:
    from pdirac.analysis.result import Result

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Bands:
    """`kpoints` (K, d), Cartesian; `energies`, `band_index` and `residuals` (K, B); `observables` (K, …) by name."""

    kpoints: Array
    energies: Array
    band_index: Array
    residuals: Array
    observables: dict[str, Array]


class Model:
    """An operator on its grid: `Model("tbg", n=35, grid=25)`.

    The keywords are the keys of [model], `grid` is grid.size, and `disorder` is the [disorder] table.
    A field may also be an array on the grid, or a function of the coordinates.
    """

    def __init__(
        self,
        type: str,
        *,
        grid: int | Sequence[int] | None = None,
        disorder: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        self._tables = {"model": {"type": type, **keys}, "grid": {"size": grid}, "disorder": disorder or {}}
        self._first = self._study("Gamma", {"bands": 2})
        for warning in self._first.warnings:
            warn(warning, stacklevel=2)

    @property
    def lattice(self) -> Array:
        """The primitive vectors as rows, (d, d); those of the supercell if there is one."""
        return self._first.first.grid.lattice.copy()

    @property
    def positions(self) -> Array:
        """The Cartesian coordinates of the grid points, (d, N_1, …, N_d)."""
        return self._first.first.grid.positions.copy()

    def hamiltonian(self, k: Any, *, realisation: int = 0) -> sparse.csr_matrix:
        """H(k) in real space, at a named or Cartesian k. Row c · points + s is component c at grid point s."""
        study = self._study(k, {"bands": 2})
        system = study.first
        if study.kpoints.count != 1:
            raise InputError(f"k = {k!r} is not one k-point; give a name, or {system.grid.dim} coordinates")
        return matrix_rows(_realised(system, realisation), study.points(system)[0])

    def bands(
        self, kpoints: Any, *, realisation: int = 0, observables: Mapping[str, Any] | None = None, **solver: Any
    ) -> Bands:
        """Solve on this process. `kpoints` is one point, a list, or the [kpoints] table; keywords are [solver]'s."""
        study = self._study(kpoints, solver, observables)
        system, records = study.first, {}
        krylov = choose_backend(study.solver).krylov()
        hamiltonian = _realised(system, realisation)
        steps = RecordSolver(
            study, system, hamiltonian, krylov, available_bytes(), lambda note: warn(note, stacklevel=2)
        )
        try:
            with launch.single_threaded():
                for index, record in filter(None, steps.steps(np.arange(study.kpoints.count))):
                    if isinstance(record, SolveError):
                        raise SolveError(f"k-point {index}: {record}")
                    records[index] = record
        finally:
            krylov.close()
        if coarse := coarse_grid_warning(steps.tail):
            warn(coarse, stacklevel=2)
        blanks = {name: np.nan * np.asarray(value) for record in records.values() for name, value in record.items()}
        columns = {
            name: np.array([records[index].get(name, blank) for index in sorted(records)])
            for name, blank in blanks.items()
        }
        measured = {name.partition("/")[2]: values for name, values in columns.items() if "/" in name}
        return Bands(study.points(system), columns["energies"], columns["band_index"], columns["residuals"], measured)

    def _study(self, kpoints: Any, solver: Mapping[str, Any], observables: Mapping[str, Any] | None = None) -> Study:
        if not isinstance(kpoints, Mapping | str) and np.iterable(kpoints):
            numbers = all(isinstance(entry, int | float | np.number) for entry in kpoints)
            kpoints = [kpoints] if numbers and len(self.lattice) > 1 else kpoints
        table = kpoints if isinstance(kpoints, Mapping) else {"list": kpoints}
        return Study(Document(self._tables | {"kpoints": table, "solver": solver, "observables": observables or {}}))


def _realised(system: System, number: int) -> Hamiltonian:
    if not isinstance(number, int | float | np.number) or not (number >= 0 and float(number).is_integer()):
        raise InputError(f"realisation = {number!r} does not exist; give a whole number from 0")
    return system.hamiltonian(system.perturbations(int(number)))


def run(
    config: FilePath | Mapping[str, Any],
    output: FilePath | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] = (0, 1),
    max_time: float | None = None,
    quiet: bool = False,
) -> int:
    """The main job, from a TOML file or the same tables as dictionaries. Returns its exit status.

    Under mpirun every rank must call it. `max_time` is in seconds.
    """
    if not 0 <= shard[0] < shard[1]:
        raise InputError(f"shard = {shard} is not (I, N) with I from 0 to N-1; give one such as (0, 4)")
    if not isinstance(max_time, int | float | np.number | None):
        raise InputError(f"max_time = {max_time!r} is not a number; give it in seconds")
    launch.prepare_environment(parallel=True)
    stop = Stop()
    if max_time is not None:
        stop.after(max_time, f"max_time = {max_time}")
    with stop.on_signals():
        comm = launch.world()
        from pdirac.job.run import Options, run_job

        def read() -> Document:
            return Document(dict(config)) if isinstance(config, Mapping) else read_document(Path(config))

        options = Options(None if output is None else Path(output), overwrite, (shard[0], shard[1]), quiet)
        return run_job(comm, read, options, stop)


def load(path: FilePath) -> "Result":
    """A result file, finished or not."""
    from pdirac.analysis.result import Result

    return Result(path)


def statistics(
    path: FilePath,
    table: str = "summary",
    *,
    confidence: float = 0.95,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    bins: int = 100,
    energy: tuple[float, float] | None = None,
) -> dict[str, Array]:
    """A table of `pdirac stats` as columns by name: "summary", "bands", "dos", "chern" or "realisations"."""
    from pdirac.analysis.statistics import Statistics
    from pdirac.store.reader import ResultFile

    window = None if energy is None else (energy[0], energy[1])
    with ResultFile(Path(path)) as result:
        return Statistics(result, confidence, to_list(quantiles), bins, window).table(table)
