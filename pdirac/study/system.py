"""One point of a sweep on its grid: the clean model, and the Hamiltonian of any realisation."""

import math
from functools import cached_property

import numpy as np

from pdirac.arrays import Array
from pdirac.core.problem import KSet, Problem
from pdirac.disorder.realisation import Perturbation, draw_perturbations
from pdirac.errors import InputError
from pdirac.geometry.kpoints import KPoints, per_axis
from pdirac.inputs import limits
from pdirac.inputs.settings import SolverSettings, band_count
from pdirac.models.model import CleanModel
from pdirac.models.sampler import Sampler
from pdirac.observables.observable import Extent, Observable
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.selection import Selection, levels_of
from pdirac.study.physics import Physics

DEFAULT_POINTS = 25  # along each axis of each cell


class System:
    """`size` is grid.size of the input. `instead` is another grid to put the same fields on."""

    def __init__(self, physics: Physics, size: list[int] | None, instead: tuple[int, ...] | None = None) -> None:
        self.physics = physics
        self.cell = physics.model.cell()
        self.repeats = per_axis(physics.model.supercell, "model.supercell", self.cell.dim)
        shape = per_axis(size or [DEFAULT_POINTS * times | 1 for times in self.repeats], "grid.size", self.cell.dim)
        if math.prod(shape) > limits.GRID_POINTS:
            raise InputError(
                f"grid.size = {list(shape)} is over the limit of {limits.GRID_POINTS} points; use a smaller grid"
            )
        if any(points < times for points, times in zip(shape, self.repeats, strict=True)):
            raise InputError(
                f"grid.size = {list(shape)} has fewer points than model.supercell = {list(self.repeats)} has "
                "cells; it is the size of the whole supercell's grid"
            )
        self._given = shape
        self.grid = self.cell.grid(instead or shape, self.repeats)

    @property
    def cells(self) -> int:
        return math.prod(self.repeats)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.cell, self.grid, self.repeats, self._given)

    @cached_property
    def model(self) -> CleanModel:
        return self.physics.model.build(self.sampler)

    @property
    def arrays(self) -> dict[str, Array]:
        """The fields that come from files or from Python, on the grid, by their keys."""
        return self.sampler.arrays if self.model else {}

    @property
    def components(self) -> int:
        return self.model.gammas.shape[1]

    def perturbations(self, realisation: int) -> list[Perturbation]:
        physics = self.physics
        return draw_perturbations(
            physics.disorder, self.model, self.cell, self.grid, physics.ensemble.seed, realisation
        )

    @cached_property
    def clean(self) -> Hamiltonian:
        return self.hamiltonian([])

    def hamiltonian(self, perturbations: list[Perturbation]) -> Hamiltonian:
        potential = sum((change.potential(self.model) for change in perturbations), self.model.potential)
        gammas, potential = np.array(self.model.gammas), np.array(potential, dtype=complex)
        gammas.flags.writeable = potential.flags.writeable = False
        return Hamiltonian(self.grid, gammas, potential)

    def problem(
        self, solver: SolverSettings, observables: tuple[Observable, ...], perturbations: list[Perturbation]
    ) -> Problem:
        hamiltonian = self.hamiltonian(perturbations) if perturbations else self.clean
        selection = self.selection(solver)
        return Problem(
            hamiltonian, self.clean, self.repeats, selection, observables, solver.continuation, not solver.direct
        )

    def kpoints(self, plan: KPoints) -> KSet:
        return KSet(plan.points(self.cell, self.grid.reciprocal), plan.mesh, tuple(plan.places))

    def extent(self, solver: SolverSettings, mesh: tuple[int, ...]) -> Extent:
        return Extent(self.grid, self.components, self.selection(solver).count, mesh)

    def selection(self, solver: SolverSettings) -> Selection:
        size = self.components * self.grid.size
        count = band_count(*solver.range) if solver.range else solver.bands
        if count > size or max(map(abs, solver.range or [0])) > size // 2:
            raise InputError(
                f"solver.bands = {solver.bands} is more than the grid {list(self.grid.shape)} holds: its bands "
                f"are -{size // 2} to {size // 2}; ask for fewer, or enlarge grid.size"
            )
        return Selection(count, solver.tolerance, int(levels_of(np.array(solver.range or [1]))[0]), solver.target)


def stored_draws(perturbations: list[Perturbation]) -> dict[str, Array]:
    """The draws under their names in the result file."""
    return {
        f"disorder/{change.site.name}/{name}": values
        for change in perturbations
        for name, values in change.field.stored().items()
    }
