"""The Berry curvature over the zone."""

import numpy as np
from matplotlib.figure import Figure

from pdirac.analysis.chern import group_name
from pdirac.analysis.ensemble import require
from pdirac.errors import InputError
from pdirac.observables.band_geometry.links import ALIASING_GAP
from pdirac.plots.canvas import add_foot
from pdirac.plots.colour_maps import Map, draw_maps
from pdirac.plots.style import Request
from pdirac.plots.zone import ZoneDomain

NOISE = 1e-3  # of the quantum metric's trace, which bounds the curvature: the least that fills the colour scale


def draw_curvature(request: Request) -> Figure:
    layout = request.result.layout
    if len(layout.mesh) < 2:
        raise InputError(f"{request.result.path}: a map of the curvature needs a 2D or 3D zone; use kpoints.mesh")
    name = require(request.result, "berry_curvature", "berry")
    ensemble = request.ensemble(request.single_point())
    names = (name, "observables/quantum_metric", "observables/berry_gap", "energies")
    curvature, metric, gap, energies = (ensemble.record(name, request.row) for name in names)
    zone = ZoneDomain(ensemble, request.labels)
    if len(layout.mesh) == 3:
        curvature = curvature @ zone.normal
    touching = np.isnan(curvature) | (gap < ALIASING_GAP * np.ptp(energies))
    traces = np.trace(metric, axis1=2, axis2=3)[~touching]
    noise = NOISE * float(np.median(traces)) if len(traces) else 0.0
    label = request.labels.axis("Berry curvature", "{L}²")
    maps = [
        Map(group_name(bands).replace("-", "−"), values, label, noise, "signed")
        for bands, values in zip(
            layout.input["observables"]["berry"], np.where(touching, np.nan, curvature).T, strict=True
        )
    ]
    figure = draw_maps(maps, zone, request.caption(ensemble.point, ", "), shared=True)
    component = "The curvature's component normal to it." if len(layout.mesh) == 3 else ""
    grey = "Grey: the bands touch others." if touching.any() else ""
    add_foot(figure, request.realisation_note(ensemble.point), zone.note, component, grey)
    return figure
