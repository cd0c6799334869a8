"""The figures by name, and saving one."""

from pathlib import Path

import matplotlib

from pdirac.errors import InputError
from pdirac.plots.bands import draw_bands, draw_ensemble
from pdirac.plots.maps import draw_curvature, draw_density, draw_fields
from pdirac.plots.statistics import draw_dos, draw_gaps, draw_sweep
from pdirac.plots.style import SETTINGS, Request
from pdirac.store.create import writing

FIGURES = {
    "bands": draw_bands,
    "ensemble": draw_ensemble,
    "dos": draw_dos,
    "gaps": draw_gaps,
    "sweep": draw_sweep,
    "fields": draw_fields,
    "density": draw_density,
    "curvature": draw_curvature,
}


def save_figure(kind: str, request: Request, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--output {path}: has no known format; end its name with .png, .pdf or .svg")
    with matplotlib.rc_context(SETTINGS):
        figure = FIGURES[kind](request)
        with writing(path):
            figure.savefig(path)
