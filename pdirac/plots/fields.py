"""The clean fields and one realisation's disorder, on the cell."""

import numpy as np
from matplotlib.figure import Figure

from pdirac.arrays import Array
from pdirac.inputs.shown import field_units
from pdirac.models.model import CleanModel
from pdirac.plots.canvas import add_foot
from pdirac.plots.cell import CellDomain
from pdirac.plots.colour_maps import Map, draw_maps
from pdirac.plots.labels import Labels
from pdirac.plots.model import study_of
from pdirac.plots.style import Request

ROUNDING = 1e-9  # of the largest entry of U


def _field_map(title: str, field: str, values: Array, labels: Labels, noise: float, scale: str = "size") -> Map:
    """A complex field shows its modulus."""
    name, units = field.replace("_", " "), field_units(field)
    if np.iscomplexobj(values):
        name, values, scale = f"|{name}|", np.abs(values), "size"
    return Map(title.replace("_", " "), values, labels.axis(name, units), noise * (units == "{E}"), scale)


def _clean_fields(model: CleanModel) -> dict[str, Array]:
    """Those that vary; a constant one only if there is no other."""
    fields = {name: channel.clean for name, channel in model.channels.items() if channel.clean.any()}
    if not fields and model.potential.any():
        return {"‖U‖": np.linalg.norm(model.potential, axis=(0, 1))}
    return {name: values for name, values in fields.items() if (values != values.flat[0]).any()} or fields


def draw_fields(request: Request) -> Figure:
    layout, point, labels = request.result.layout, request.single_point(), request.labels
    system = study_of(layout, point).first
    model, grid = system.model, system.grid
    noise = ROUNDING * np.abs(model.potential).max()
    maps = [_field_map(f"clean {name}", name, values, labels, noise) for name, values in _clean_fields(model).items()]
    for change in system.perturbations(layout.realisations[request.row]):
        name = change.site.name
        field = system.physics.disorder[name].field or name
        title = f"disorder in {name}" if name == field else name
        title += f", layer {change.layer}" if change.layer else ""
        maps.append(_field_map(title, field, change.field.values(np.zeros(grid.dim)), labels, noise, "signed"))
    cell = CellDomain(layout, point, grid.shape, labels)
    figure = draw_maps(maps or [Map("no field", np.zeros(grid.shape), "")], cell, request.caption(point, ", "))
    add_foot(figure, request.realisation_note(point), cell.note)
    return figure
