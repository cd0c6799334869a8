"""The observables that an input asks for, under their names in the result file."""

import numpy as np

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid
from pdirac.inputs.settings import ObservableSettings
from pdirac.observables.berry.links import berry_flux, wilson_phases
from pdirac.observables.berry.tensor import curvature, geometric_tensor, isolation
from pdirac.observables.states import States


def groups_of(states: States, settings: ObservableSettings) -> list[slice]:
    return [slice(states.place(first), states.place(last) + 1) for first, last in settings.berry]


def measure_point(states: States, settings: ObservableSettings, cones: int) -> dict[str, Array]:
    """Everything that needs one k alone. `cones` meet there; 0 where no Dirac velocity is wanted."""
    grid = states.hamiltonian.grid
    values = {}
    if settings.velocity:
        values["velocity"] = states.velocity()
    if cones:
        values["dirac_velocity"] = states.dirac_velocity(cones)
    if settings.wavefunctions:
        values["wavefunctions"] = states.wavefunctions()
    if settings.weights or settings.ipr or settings.density:
        probabilities = states.probabilities()
        by_site = probabilities.sum(axis=1)
        if settings.weights:
            by_component = probabilities.sum(axis=2).reshape(len(by_site), -1, 2)
            values["layer_weight"], values["sublattice_weight"] = by_component.sum(axis=2), by_component.sum(axis=1)
        if settings.ipr:
            values["ipr"] = grid.size * (by_site**2).sum(axis=1)
        if settings.density:
            rows = [states.place(band) - states.wanted.start for band in settings.density]
            values["density"] = by_site[rows].reshape(-1, *grid.shape) * grid.size / grid.volume
    if settings.berry:
        groups = groups_of(states, settings)
        tensors = np.array([geometric_tensor(states, group, settings.accuracy) for group in groups])
        values["berry_gap"] = np.array([isolation(states, group) for group in groups])
        values["quantum_metric"] = tensors.real
        if grid.dim > 1:
            values["berry_curvature"] = np.array([curvature(tensor) for tensor in tensors])
    return values


def measure_row(rows: list[Array], following: list[Array] | None, grid: Grid) -> dict[str, Array]:
    """What needs a row of the mesh and the next, for each group. The first axis is the point in the row."""
    shape = (len(rows[0]), len(rows))
    phases = np.full((*shape, max(row.shape[1] for row in rows)), np.nan)
    values = {"wilson_phases": phases, "berry_overlap": np.empty(shape)}
    if following is not None:
        values["berry_flux"] = np.empty(shape)
    for group, row in enumerate(rows):
        phases[:, group, : row.shape[1]], overlap = wilson_phases(row, grid)
        if following is not None:
            values["berry_flux"][:, group], across = berry_flux(row, following[group], grid)
            overlap = np.minimum(overlap, across)
        values["berry_overlap"][:, group] = overlap
    return values
