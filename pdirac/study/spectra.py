"""The spectra that a study, or a script, asks for: checked, planned, and ready to solve."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdirac.arrays import Array
from pdirac.columns import AXIS_VALUES, Column
from pdirac.core.problem import Resources
from pdirac.disorder.draws import Draws
from pdirac.errors import InputError
from pdirac.geometry.grid import reciprocal
from pdirac.geometry.kpoints import KPoints, plan_kpoints
from pdirac.inputs import limits
from pdirac.inputs.spectra import SpectraSettings
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.spectra.columns import PATH, SPECTRA, part_columns
from pdirac.spectra.exact import is_dense
from pdirac.spectra.plan import Plan, plan_spectra
from pdirac.spectra.request import Request
from pdirac.spectra.resolved import grid_warning
from pdirac.spectra.solve import SpectraSolver
from pdirac.spectra.stochastic.estimates import FILTERED_BYTES, REACH
from pdirac.study.system import System

# Alive at the peak: arrays as large as the potential, records, dense matrices, and vectors with the Bloch bands.
FIELD_COPIES, RECORD_COPIES, DENSE_COPIES, VECTOR_COPIES = 10, 8, 4, 50


class SpectraStudy:
    """`means` plans the means over `kpoints` points, and `unfolded` the spectral function along `path`.

    Either is None if it is not wanted. The method and the parts follow from the `first` sweep point.
    """

    def __init__(self, settings: SpectraSettings, first: System, kpoints: int) -> None:
        self.settings = settings
        request = Request(settings.resolution, np.array(settings.energies), truncation=settings.truncation)
        everything = replace(request, ldos=np.array(settings.ldos))
        if (optics := settings.conductivity) is not None:
            everything = replace(
                everything,
                frequencies=np.array(optics.frequencies),
                chemical_potential=np.array(optics.chemical_potential),
                temperature=optics.temperature,
            )
        bloch = first.hamiltonian([]).at(np.zeros(first.grid.dim))
        self.plan = plan_spectra(bloch, everything, kpoints, settings.method, settings.vectors)
        if self.plan.vectors and bloch.hamiltonian.potential_norm + np.abs(bloch.free_energies).max() > (
            limits.CHEBYSHEV_RANGE * settings.resolution
        ):
            raise InputError(
                f"spectra.resolution = {settings.resolution:g} is under {1 / limits.CHEBYSHEV_RANGE:g} of the grid's "
                'range of energies, which takes too many steps; coarsen it, or set spectra.method = "exact"'
            )
        self.means: Plan | None = None
        if (settings.dos and settings.energies) or settings.ldos or settings.conductivity:
            means = everything if settings.dos else replace(everything, energies=np.empty(0))
            self.means = replace(self.plan, request=means)
        self.path: KPoints | None = None
        self.unfolded: Plan | None = None
        if settings.spectral_function is not None:
            try:
                self.path = plan_kpoints(settings.spectral_function, first.cell, reciprocal(first.cell.lattice), False)
            except InputError as error:
                raise InputError(str(error).replace("kpoints.", "spectra.spectral_function.")) from None
            self.unfolded = replace(self.plan, request=request)

    @property
    def record_counts(self) -> tuple[int, int]:
        """The parts of one realisation, and the points of its spectral function."""
        return self.means.parts if self.means else 0, self.path.count if self.path else 0

    def path_points(self, system: System) -> Array:
        """Cartesian, (q, d). Fractions are of the primitive cell's reciprocal vectors."""
        assert self.path is not None
        return self.path.points(system.cell, reciprocal(system.cell.lattice))

    def solver(
        self, plan: Plan, system: System, hamiltonian: Hamiltonian, number: int, resources: Resources
    ) -> SpectraSolver:
        """For `means` or `unfolded`, of the realisation `number`."""
        draws = Draws(system.physics.ensemble.seed, "random vectors", number)
        return SpectraSolver(hamiltonian, system.repeats, plan, draws, resources)

    def warnings(self, system: System, hamiltonian: Hamiltonian, points: Array, searched: bool) -> list[str]:
        """What is known before any work. The grid is tried at the farthest k-point, where it is worst centred.

        A grid that was `searched` for has passed trials at these energies, which know better.
        """
        points = points if self.path is None else np.vstack([points, self.path_points(system)])
        found = [None if searched else grid_warning(hamiltonian.at(max(points, key=np.linalg.norm)), self.plan.request)]
        if self.plan.vectors == 1 and self.settings.conductivity:
            found.append("spectra.vectors = 1 leaves the conductivity's error unknown, NaN; use 4 or more")
        return list(filter(None, found))

    def peak_bytes(self, system: System) -> float:
        """Of one rank, about."""
        plan, size = self.plan, system.components * system.grid.size
        columns = part_columns(plan, system.grid, system.components)
        needed = 16.0 * FIELD_COPIES * system.components * size + RECORD_COPIES * sum(c.bytes for c in columns.values())
        if not plan.vectors:
            return needed + 16 * size * (DENSE_COPIES * size if is_dense(size, plan.levels) else 20 * plan.levels)
        request = plan.request
        if request.frequencies.size:
            lowest, highest = request.window(REACH)
            needed += 3 * min(FILTERED_BYTES, 8 * size * 1.5 * (highest - lowest) / request.resolution)
        return needed + 8 * size * (VECTOR_COPIES + 2 * len(request.ldos))

    def axes(self) -> dict[str, tuple[Array, Column]]:
        """The values along the datasets' axes."""
        request = self.plan.request
        named = {
            "energies": (request.energies, "energy"),
            "ldos_energies": (request.ldos, "map energy"),
            "frequencies": (request.frequencies, "frequency"),
            "chemical_potential": (request.chemical_potential, "chemical potential"),
        }
        return {
            f"{SPECTRA}/{name}": (values, Column.along({axis: len(values)}, f"{AXIS_VALUES} {axis}", "{E}"))
            for name, (values, axis) in named.items()
            if values.size
        }

    def path_axes(self, system: System) -> dict[str, Array]:
        if self.path is None:
            return {}
        points = self.path_points(system)
        return {f"{PATH}/kpoints": points, f"{PATH}/distance": self.path.distance(points)}

    def resolved(self) -> dict[str, Any]:
        """The table with its defaults, and with the method that "auto" stands for."""
        settings, plan = self.settings, self.plan
        table = {key: value for key, value in settings.resolved().items() if value != []}
        table["dos"] = settings.dos and bool(settings.energies)
        table |= {"method": "chebyshev" if plan.vectors else "exact", "vectors": plan.vectors or None}
        if settings.conductivity is not None:
            table["conductivity"] = settings.conductivity.resolved()
        if settings.spectral_function is not None and (path := self.path) is not None:
            places = {path.kind: list(path.mesh) or path.entries, "count": path.count if path.kind == "path" else None}
            table["spectral_function"] = settings.spectral_function.resolved() | places
        return table
