"""The search of the zone: a mesh is scanned, and its most promising local minima are refined in trust regions.

Every value found is that of a proven solve at some k. That no other k does better is likely, but not proven.
Points are in fractions of the reciprocal vectors.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pdirac.arrays import Array
from pdirac.columns import Column
from pdirac.core.local_model import LocalModel, stencil
from pdirac.core.problem import KSet, Problem, Record, Resources, Step
from pdirac.core.solve import solve
from pdirac.errors import InputError, SolveError
from pdirac.geometry.grid import Grid
from pdirac.solver.selection import Selection, levels_of

EXTREMA = "extrema"
SCAN = {1: 48, 2: 12, 3: 6}  # points along each axis of the primitive zone, by the dimension
SCAN_STEP = 6  # multiples of it hold the points of high symmetry
STARTS = 4  # the most that are refined for one extremum
STEPS, USUAL_STEPS = 24, 8  # the most from one start, and those for one extremum
WIDEST, SHRINK = 0.6, 5.0  # a stencil's radius in steps of the mesh, and its fall when the minimum lies inside

# From energies (…, B): the value to minimise, and the branch under it which it may touch.
Objective = Callable[[Array], tuple[Array, Array]]


def searched_bands(solved: list[int], cells: int) -> list[int]:
    """Of the range `solved`: ±1, and the bands on both sides of the edges of a supercell's ±`cells`."""
    return sorted(
        {sign * band for sign in (-1, 1) for band in (1, cells, cells + 1) if solved[0] <= sign * band <= solved[-1]}
    )


def extrema_columns(bands: list[int], grid: Grid) -> dict[str, Column]:
    if 1 in grid.shape:
        raise InputError(
            f"observables.extrema needs bands that repeat in k; give grid.size = {list(grid.shape)} no axis of 1"
        )
    each, axis = {"edge band": len(bands)}, {"axis": grid.dim}
    return {
        "extrema/minimum": Column.along(each, "least energy of each band of band_index over the zone", "{E}"),
        "extrema/maximum": Column.along(each, "greatest energy of each band of band_index over the zone", "{E}"),
        "extrema/direct_gap": Column.along({}, "least distance of the bands -1 and +1 over the zone", "{E}"),
        "extrema/minimum_k": Column.along(each | axis, "where the minimum lies", "1/{L}"),
        "extrema/maximum_k": Column.along(each | axis, "where the maximum lies", "1/{L}"),
        "extrema/direct_gap_k": Column.along(axis, "where the direct gap lies", "1/{L}"),
    }


def find_extrema(problem: Problem, bands: list[int], resources: Resources) -> Iterator[Step]:
    """One record, with the `extrema_columns` of the ascending `bands`. It yields between pieces of work."""
    levels, half = levels_of(np.array(bands)), problem.hamiltonian.size // 2
    first, last = max(int(levels[0]) - 1, -half), min(int(levels[-1]) + 1, half - 1)
    selection = Selection(last - first + 1, problem.selection.tolerance, first)
    lent = replace(resources, cold=False, solved=lambda _: None)
    zone = _Zone(replace(problem, selection=selection, observables=()), lent)

    def edge(column: int, sign: int) -> Objective:
        neighbour = int(np.clip(column - sign, 0, selection.count - 1))
        return lambda energies: (sign * energies[..., column], sign * energies[..., neighbour])

    def gap(energies: Array) -> tuple[Array, Array]:
        distance = energies[..., -first] - energies[..., -first - 1]
        return distance, -distance

    objectives = [edge(level - first, sign) for sign in (1, -1) for level in levels.tolist()] + [gap]
    try:
        yield from zone.scan()
        for objective in objectives:
            yield from zone.minimise(objective, floor=0.0 if objective is gap else -np.inf)
    except SolveError as error:
        yield 0, error
        return
    values, points = map(np.array, zip(*map(zone.least, objectives), strict=True))
    points, count = points @ problem.hamiltonian.grid.reciprocal, len(bands)
    record: Record = {
        "extrema/minimum": values[:count],
        "extrema/maximum": -values[count:-1],
        "extrema/direct_gap": values[-1],
    }
    yield (
        0,
        record
        | {
            "extrema/minimum_k": points[:count],
            "extrema/maximum_k": points[count:-1],
            "extrema/direct_gap_k": points[-1],
        },
    )


def scanned_mesh(repeats: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(SCAN_STEP * max(SCAN[len(repeats)] // (times * SCAN_STEP), 1) for times in repeats)


def expected_solves(bands: list[int], repeats: tuple[int, ...]) -> int:
    """Roughly, for one realisation."""
    return math.prod(scanned_mesh(repeats)) + USUAL_STEPS * (2 * len(bands) + 1) * len(stencil(len(repeats)))


class _Zone:
    """The energies at every point solved so far. All objectives share them."""

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem, self.resources, self._tolerance = problem, resources, problem.selection.tolerance
        self._known: dict[tuple[float, ...], Array] = {}
        self._mesh = scanned_mesh(problem.repeats)
        self._scanned = np.indices(self._mesh).reshape(len(self._mesh), -1).T / self._mesh - 0.5

    def scan(self) -> Generator[None, None, None]:
        self._scanned_energies = yield from self._energies(self._scanned)

    def least(self, objective: Objective) -> tuple[float, Array]:
        values, _ = objective(np.array(list(self._known.values())))
        return float(values.min()), np.array(list(self._known)[values.argmin()])

    def minimise(self, objective: Objective, floor: float) -> Generator[None, None, None]:
        """A start may gain as much as it rises to its neighbours. Copies by symmetry are refined once."""
        values = objective(self._scanned_energies)[0].reshape(self._mesh)
        lowest = ndimage.minimum_filter(values, 3, mode="wrap").ravel()
        highest = ndimage.maximum_filter(values, 3, mode="wrap").ravel()
        values, same = values.ravel(), max(2 * self._tolerance, 1e-5 * np.ptp(values))
        hopes = 2 * values - highest
        starts = np.flatnonzero(values <= lowest + self._tolerance)
        refined: list[float] = []
        reached = np.inf
        for start in starts[np.argsort(values[starts], kind="stable")]:
            worthwhile = max(hopes[start], floor) < self.least(objective)[0] - self._tolerance
            if worthwhile and len(refined) < STARTS and all(abs(values[start] - other) > same for other in refined):
                refined.append(values[start])
                reached = min(reached, (yield from self._refine(objective, self._scanned[start], WIDEST, floor)))
        value, point = self.least(objective)
        if value < reached - self._tolerance:  # the search for another extremum has strayed into a better valley
            yield from self._refine(objective, point, WIDEST / SHRINK, floor)

    def _refine(self, objective: Objective, centre: Array, radius: float, floor: float) -> Generator[None, None, float]:
        """The least value met on the way down from `centre`."""
        dim, tolerance = len(centre), self._tolerance
        best, best_point, best_radius = np.inf, centre, radius
        for _ in range(STEPS):
            points = centre + stencil(dim) * radius / self._mesh
            values, below = objective((yield from self._energies(points)))
            if values.min() > best + tolerance:  # the model misled
                centre, radius, best_radius = best_point, best_radius / 2, best_radius / 2
                continue
            best, best_point, best_radius = float(values.min()), points[values.argmin()], radius
            model = LocalModel.fitted(dim, values, below)
            offset, promised = model.minimum()
            inside = np.abs(offset).max() < 0.99
            settled = promised > best - tolerance and model.misfit < 30 * tolerance and radius < WIDEST
            outdone = inside and best - np.ptp(values) > self.least(objective)[0]
            if settled or outdone or best < floor + tolerance:
                break
            centre = centre + offset * radius / self._mesh
            radius = radius / SHRINK if inside else min(2 * radius, WIDEST)
        return best

    def _energies(self, points: Array) -> Generator[None, None, Array]:
        keys = list(map(tuple, points.round(15).tolist()))
        if new := [key for key in keys if key not in self._known]:
            kpoints = KSet(np.array(new) @ self.problem.hamiltonian.grid.reciprocal)
            for step in solve(self.problem, kpoints, self.resources):
                if step is not None:
                    index, record = step
                    if isinstance(record, SolveError):
                        raise SolveError(f"at k = {kpoints.points[index].round(6).tolist()}, {record}")
                    self._known[new[index]] = np.asarray(record["energies"])
                yield None
        return np.array([self._known[key] for key in keys])
