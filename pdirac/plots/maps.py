"""Maps on the true shape of the cell or the zone: fields, densities and Berry curvature."""

import numpy as np
from matplotlib.figure import Figure

from pdirac.analysis.chern import group_name
from pdirac.analysis.ensemble import Ensemble, require
from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.geometry.grid import reciprocal
from pdirac.inputs.document import matching
from pdirac.plots.model import study_of
from pdirac.plots.style import COLOURS, Request, caption, panels


def _draw_maps(
    maps: dict[str, Array], vectors: Array, origin: Array, names: list[str], title: str, signed: bool = False
) -> Figure:
    """Values at origin + Σ (j_i / N_i) vectors_i. In 3D it shows the plane j_3 = 0."""
    figure, every = panels(len(maps), 3.9, 3.3)
    for axes, (name, values) in zip(every, maps.items(), strict=True):
        long = [axis for axis, size in enumerate(values.shape) if size > 1][:2] or [0]
        values = values[tuple(slice(None) if axis in long else 0 for axis in range(values.ndim))]
        if len(long) == 1:
            along = np.arange(len(values)) / len(values) * np.linalg.norm(vectors[long[0]])
            axes.plot(along + origin[0] * (len(vectors) == 1), values, color=COLOURS[0])
            axes.set(xlabel=names[0], ylabel=name)
            continue
        plane, corner = vectors[long], origin
        if len(vectors) == 3:
            plane, corner = np.linalg.cholesky(plane @ plane.T), np.zeros(2)
        edges = np.meshgrid(*((np.arange(size + 1) - 0.5) / size for size in values.shape), indexing="ij")
        x, y = np.tensordot(plane.T, edges, 1) + corner[:, None, None]
        largest = np.abs(values[np.isfinite(values)]).max(initial=1e-300)
        diverging = signed or (values < -1e-9 * largest).any()
        colours = {"cmap": "RdBu_r", "vmin": -largest} if diverging else {"cmap": "viridis", "vmin": 0}
        figure.colorbar(axes.pcolormesh(x, y, values, vmax=largest, rasterized=True, **colours), shrink=0.8)
        axes.set(aspect="equal", xlabel=names[0], ylabel=names[1], title=name)
    if title:
        figure.suptitle(title)
    return figure


def _in_cell(request: Request, ensemble: Ensemble, maps: dict[str, Array]) -> Figure:
    names = [request.label(axis, "{L}") for axis in "xy"]
    origin = ensemble.layout.static["origin"][ensemble.point]
    return _draw_maps(maps, ensemble.lattice, origin, names, caption(ensemble.swept))


def draw_fields(request: Request) -> Figure:
    (ensemble,) = request.ensembles(1)
    system, maps = study_of(ensemble).first, {}

    def add(name: str, values: Array, field: str) -> None:
        units = "°" if field == "twist" else "1/{L}" if field.startswith("A") else "{E}"
        complex_valued = np.iscomplexobj(values)
        maps[request.label(f"|{name}|" if complex_valued else name, units)] = abs(values) if complex_valued else values

    for name, channel in system.model.channels.items():
        if channel.clean.any():
            add(name, channel.clean, name)
    if not maps and system.model.potential.any():
        add("‖U‖", np.linalg.norm(system.model.potential, axis=(0, 1)), "U")
    for change in system.perturbations(ensemble.layout.realisations[request.row]):
        name = change.site.name
        field = system.physics.disorder[name].field or name
        add(f"disorder in {name}", change.field.values(np.zeros(system.grid.dim)), field)
    return _in_cell(request, ensemble, maps or {"no field": np.zeros(system.grid.shape)})


def _record(request: Request, ensemble: Ensemble, name: str, kpoints: slice) -> Array:
    box = (slice(ensemble.point, ensemble.point + 1), slice(request.row, request.row + 1), kpoints)
    if not request.result.bands.whole(box).all():
        raise InputError(f"{request.result.path}: that realisation is not solved yet; choose another --realisation")
    return request.result.datasets[name][box][0, 0]


def draw_density(request: Request) -> Figure:
    """At one k; on a mesh without --k, averaged over the zone."""
    name, layout = require(request.result, "density", "density"), request.result.layout
    (ensemble,) = request.ensembles(1)
    count, places = request.result.bands.kind.count, {label: index for index, label in layout.labels}
    wanted = {"g": "Gamma", "γ": "Gamma"}.get((request.k or "").lower(), request.k or "0")
    label = matching(wanted, places)
    if label is None and not (wanted.isdecimal() and int(wanted) < count):
        raise InputError(f"--k {wanted}: not in {request.result.path}; give 0 to {count - 1}, or one of {list(places)}")
    chosen = range(count) if layout.mesh and request.k is None else [places[label] if label else int(wanted)]
    density = np.asarray(sum(_record(request, ensemble, name, slice(k, k + 1))[0] for k in chosen)) / len(chosen)
    where = "zone average" if len(chosen) > 1 else f"at {dict(layout.labels).get(chosen[0], f'k-point {chosen[0]}')}"
    where = where.replace("Gamma", "Γ")
    titles = (request.label(f"band {band:+d}, {where}", "1/{L}²") for band in layout.input["observables"]["density"])
    return _in_cell(request, ensemble, dict(zip(titles, density, strict=True)))


def draw_curvature(request: Request) -> Figure:
    name, layout = require(request.result, "berry_curvature", "berry"), request.result.layout
    if not layout.mesh:
        raise InputError(f"{request.result.path}: a map of the curvature needs the whole zone; use kpoints.mesh")
    (ensemble,) = request.ensembles(1)
    curvature = _record(request, ensemble, name, slice(0, request.result.bands.kind.count))
    curvature = curvature[:, :, 2] if len(layout.mesh) == 3 else curvature
    maps = {
        request.label(f"Berry curvature, {group_name(bands)}", "{L}²"): values.reshape(layout.mesh)
        for bands, values in zip(layout.input["observables"]["berry"], curvature.T, strict=True)
    }
    names = [request.label(axis, "1/{L}") for axis in ("kx", "ky")]
    zone, origin = reciprocal(ensemble.lattice), np.zeros(len(layout.mesh))
    return _draw_maps(maps, zone, origin, names, caption(ensemble.swept), signed=True)
