"""`pdirac converge`: the error of the bands against the size of the grid."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pdirac.arrays import Array
from pdirac.core.problem import KSet, Resources
from pdirac.core.solve import all_records, solve
from pdirac.errors import InputError
from pdirac.runtime.memory import available_bytes
from pdirac.solver.shift_invert.backends import choose_backend
from pdirac.study.study import Study
from pdirac.study.system import System

NAMED_POINTS = 4
GROWTH = 1.2
SETTLED = 0.2  # the two finest grids must agree to this part of the accuracy
MOST_POINTS = 250_000  # on the finest grid, unless the caller gives a largest size

Shape = tuple[int, ...]


class Convergence:
    """Solves the first realisation at both ends of the sweep and at a few k, on grids of the input's aspect."""

    def __init__(self, study: Study, accuracy: float) -> None:
        self._study, self._accuracy = study, accuracy
        tolerance = max(SETTLED * accuracy / 10, 1e-13)
        changes = {"method": "fourier", "ranks_per_solve": 1, "continuation": False, "tolerance": tolerance}
        self._solver = study.solver.model_copy(update=changes)
        self._krylov = choose_backend(self._solver).krylov()
        points = study.points(study.first)
        # The grid's modes are centred on k = 0, so the outermost points are the least accurate.
        outward = np.array(list(itertools.product((-1, 1), repeat=points.shape[1]))) @ study.first.grid.lattice
        extremes = (outward @ points.T).argmax(axis=1).tolist()
        self._indices = sorted({*extremes, *study.kpoints.places[:NAMED_POINTS]})
        self._energies: dict[int, Array | None] = {}

    def shape(self, size: int) -> Shape:
        """The grid whose longest axis has `size` points. An axis of one point stays so."""
        given = self._study.first.grid.shape
        return tuple(1 if points == 1 < max(given) else int(size * points / max(given)) | 1 for points in given)

    def table(self, largest: int | None) -> tuple[list[tuple[Shape, float]], Shape | None]:
        """The error of each grid against the finest, and the smallest grid from which on all are good enough."""
        sizes: list[int] = []
        settled = False
        for size in self._sizes(largest):
            if self._solve(size) is not None:
                sizes.append(size)
            settled = len(sizes) > 2 and self._error(sizes[-2], sizes[-1]) <= SETTLED * self._accuracy
            if settled:
                break
        if len(sizes) < 2:
            raise InputError(f"--max-size {largest}: leaves fewer than two grids that hold the bands; raise it")
        finest = sizes.pop()
        given = max(self._study.first.grid.shape)
        sizes += [given] * (given < finest)
        poor = max((size for size in sizes if self._error(size, finest) > self._accuracy), default=min(sizes))
        if settled:
            sizes += range(poor, min((size for size in sizes if size > poor), default=poor), 2)
        rows = [(self.shape(size), self._error(size, finest)) for size in sorted(set(sizes))]
        last_poor = max((place for place, (_, error) in enumerate(rows) if error > self._accuracy), default=-1)
        return [*rows, (self.shape(finest), math.nan)], rows[last_poor + 1][0] if settled else None

    def _sizes(self, largest: int | None) -> Iterator[int]:
        size = 3 * max(self._study.first.repeats) | 1
        while size <= largest if largest else math.prod(self.shape(size)) <= MOST_POINTS and size < 5000:
            yield size
            size = max(size + 2, int(size * GROWTH) | 1)

    def _error(self, size: int, finest: int) -> float:
        coarse, fine = self._solve(size), self._solve(finest)
        return math.inf if coarse is None or fine is None else float(np.abs(coarse - fine).max())

    def _solve(self, size: int) -> Array | None:
        """None if the grid does not hold the bands."""
        if size not in self._energies:
            study, energies = self._study, []
            for point in sorted({0, study.sweep.size - 1}):
                system = System(study.system(point).physics, list(study.first.grid.shape), self.shape(size))
                try:
                    system.selection(self._solver)
                except InputError:
                    return None
                problem = system.problem(self._solver, (), system.perturbations(0))
                steps = solve(
                    problem, KSet(study.points(system)[self._indices]), Resources(self._krylov, available_bytes())
                )
                energies += [record["energies"] for record in all_records(steps)]
            self._krylov.close()
            self._energies[size] = np.array(energies)
        return self._energies[size]
