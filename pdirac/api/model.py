"""`Model`: an operator on its grid, solved on this process alone."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
from scipy import sparse

from pdirac.api.bands import Bands
from pdirac.arrays import Array
from pdirac.core.problem import OBSERVABLES, KSet, Resources, record_columns
from pdirac.core.solve import all_records, coarse_grid_warning, solve
from pdirac.errors import InputError, raise_all
from pdirac.geometry.kpoints import plan_kpoints
from pdirac.inputs.document import assigned, split_key
from pdirac.inputs.plain import plain
from pdirac.inputs.section import parse_section
from pdirac.inputs.settings import GridSettings, KPointSettings, SolverSettings
from pdirac.observables.catalogue import ObservableSettings
from pdirac.operator.kronecker import matrix_rows
from pdirac.runtime import launch
from pdirac.runtime.memory import available_bytes
from pdirac.solver.shift_invert.backends import choose_backend
from pdirac.study.physics import parse_physics
from pdirac.study.system import System


class Model:
    """An operator on its grid: `Model("tbg", n=35, grid=25)`.

    The keywords are the keys of [model], `grid` is grid.size, and `disorder` is the [disorder] table.
    A field may also be an array on the grid, or a function of the coordinates.

    A model is fixed when it is made: arguments are copied, files are read, and functions are evaluated.
    """

    def __init__(
        self,
        type: str,
        *,
        grid: int | Sequence[int] | None = None,
        disorder: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        tables = plain({"model": {"type": type, **keys}, "grid": {"size": grid}, "disorder": disorder or {}})
        given = _system(tables)
        for key, values in given.arrays.items():
            tables = assigned(tables, split_key(key), plain(values))
        self._tables, self._system = tables, _system(tables) if given.arrays else given
        for warning in given.sampler.warnings[:1]:
            warn(warning, stacklevel=2)

    def __getstate__(self) -> dict[str, Any]:
        return self._tables

    def __setstate__(self, tables: dict[str, Any]) -> None:
        self._tables = plain(tables)
        self._system = _system(self._tables)

    def __repr__(self) -> str:
        keys = {key: value for key, value in self._tables["model"].items() if key != "type"}
        keys["grid"] = list(self._system.grid.shape)
        if self._tables["disorder"]:
            keys["disorder"] = self._tables["disorder"]
        arguments = ", ".join(f"{key}={_shown(value)}" for key, value in keys.items())
        return f"Model({self._system.physics.model.type!r}, {arguments})"

    @property
    def lattice(self) -> Array:
        """The primitive vectors as rows, (d, d); those of the supercell if there is one."""
        return self._system.grid.lattice.copy()

    @property
    def positions(self) -> Array:
        """The Cartesian coordinates of the grid points, (d, N_1, …, N_d)."""
        return self._system.grid.positions.copy()

    def hamiltonian(self, k: Any, *, realisation: int = 0) -> sparse.csr_matrix:
        """H(k) in real space, at a named or Cartesian k. Row c · points + s is component c at grid point s."""
        system, points = self._system, self._kpoints(k).points
        if len(points) != 1:
            raise InputError(f"k = {k!r} is not one k-point; give a name, or {system.grid.dim} coordinates")
        return matrix_rows(system.hamiltonian(system.perturbations(_realisation(realisation))), points[0])

    def bands(
        self, kpoints: Any, *, realisation: int = 0, observables: Mapping[str, Any] | None = None, **solver: Any
    ) -> Bands:
        """Solve on this process. `kpoints` is one point, a list, or the [kpoints] table; keywords are [solver]'s."""
        system, where = self._system, self._kpoints(kpoints)
        problems: list[str] = []
        settings = parse_section(SolverSettings, plain(solver), "solver", problems)
        measured = parse_section(ObservableSettings, plain(observables or {}), "observables", problems)
        settings = settings and settings.on_cells(system.cells)
        if settings and measured:
            problems += measured.missing_bands(settings.range)
        raise_all(problems)
        assert settings and measured
        problem = system.problem(settings, measured.chosen(), system.perturbations(_realisation(realisation)))
        columns = record_columns(problem.observables, system.extent(settings, where.mesh))
        notes: list[str] = []
        tails = [0.0]
        with closing(choose_backend(settings, isolated=True).krylov()) as krylov, launch.single_threaded():
            records = all_records(
                solve(problem, where, Resources(krylov, available_bytes(), notes.append, tails.append))
            )
        for note in filter(None, (*notes, coarse_grid_warning(max(tails)))):
            warn(note, stacklevel=2)
        arrays = {name: column.stacked([record.get(name) for record in records]) for name, column in columns.items()}
        observed = {name.removeprefix(OBSERVABLES): arrays[name] for name in arrays if name.startswith(OBSERVABLES)}
        return Bands(where.points, arrays["energies"], arrays["band_index"].astype(int), arrays["residuals"], observed)

    def _kpoints(self, given: Any) -> KSet:
        system, given = self._system, plain(given)
        if isinstance(given, list | np.ndarray) and system.grid.dim > 1:
            one_point = all(isinstance(entry, int | float | np.number) for entry in given)
            given = [given] if one_point else given
        problems: list[str] = []
        table = given if isinstance(given, Mapping) else {"list": given}
        settings = parse_section(KPointSettings, table, "kpoints", problems)
        raise_all(problems)
        assert settings is not None
        return system.kpoints(plan_kpoints(settings, system.cell, system.grid.reciprocal))


def _system(tables: dict[str, Any]) -> System:
    """Checked, with its fields built and its disorder drawn once."""
    problems: list[str] = []
    physics = parse_physics(tables, Path(), problems)
    grid = parse_section(GridSettings, tables["grid"], "grid", problems)
    raise_all(problems)
    assert physics and grid
    system = System(physics, grid.size)
    system.perturbations(0)
    return system


def _realisation(number: Any) -> int:
    number = plain(number)
    if not isinstance(number, int | float) or not (number >= 0 and float(number).is_integer()):
        raise InputError(f"realisation = {number!r} does not exist; give a whole number from 0")
    return int(number)


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 9 else f"<array {value.shape}>"
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]" if len(value) <= 9 else f"<list of {len(value)}>"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_shown(item)}" for key, item in value.items()) + "}"
    return repr(value)
