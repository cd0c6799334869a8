"""Bands along k: one realisation, or the ensemble over the clean bands."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pdirac.analysis.bands import band_statistics
from pdirac.analysis.ensemble import Ensemble
from pdirac.arrays import Array
from pdirac.errors import say
from pdirac.plots.model import clean_bands
from pdirac.plots.style import COLOURS, Request, caption, panels

MOST_LINES = 200  # realisations; more would only make a blot
SHOWN_NAMES = {"Gamma": "Γ"}


def _abscissa(ensemble: Ensemble) -> Array:
    layout = ensemble.layout
    return (
        layout.static["distance"][ensemble.point]
        if "path" in layout.input["kpoints"]
        else np.arange(ensemble.records.kind.count)
    )


def _frame(axes: Any, ensemble: Ensemble, request: Request) -> None:
    along, layout = _abscissa(ensemble), ensemble.layout
    if "path" in layout.input["kpoints"]:
        axes.set_xlim(along[0], along[-1])
    if layout.labels:
        places, names = zip(*layout.labels, strict=True)
        axes.set_xticks(along[list(places)], [SHOWN_NAMES.get(name, name) for name in names])
        axes.grid(axis="x", color="0.85")
    else:
        on_path = "path" in layout.input["kpoints"]
        axes.set_xlabel(request.label("distance along the path", "1/{L}") if on_path else "k-point")
    axes.set_title(caption(ensemble.swept))
    if axes.get_subplotspec().is_first_col():
        axes.set_ylabel(request.label("E", "{E}"))
    if request.energy:
        axes.set_ylim(request.energy)


def _by_band(energies: Array, index: Array) -> Array:
    """One column for each band, also where the bands nearest a target change along k."""
    bands = np.unique(index[index != 0])
    columns = np.full((len(energies), max(len(bands), 1)), np.nan)
    k, place = np.nonzero(index)
    columns[k, np.searchsorted(bands, index[k, place])] = energies[k, place]
    return columns


def draw_bands(request: Request) -> Figure:
    ensembles, row, result = request.ensembles(), request.row, request.result
    figure, every = panels(len(ensembles), 2.7, sharey=True)
    style = "-" if "path" in result.layout.input["kpoints"] else "."
    for axes, ensemble in zip(every, ensembles, strict=True):
        box = (slice(ensemble.point, ensemble.point + 1), slice(row, row + 1), slice(0, result.bands.kind.count))
        energies, index = (result.bands.read(name, box)[0, 0] for name in ("energies", "band_index"))
        axes.plot(_abscissa(ensemble), _by_band(energies, index), style, color=COLOURS[0])
        _frame(axes, ensemble, request)
    return figure


def draw_ensemble(request: Request) -> Figure:
    ensembles = request.sampled()
    if request.result.layout.mesh:
        say("a mesh is drawn point after point, as if it were a path; --kind dos and gaps suit it better")
    figure, every = panels(len(ensembles), 2.7, sharey=True)
    clean: dict[Any, Array] = {}
    for axes, ensemble in zip(every, ensembles, strict=True):
        (_draw_lines if request.style == "lines" else _draw_quantiles)(axes, ensemble)
        if request.clean:
            model = tuple(value for key, value in ensemble.swept.items() if key.startswith("model."))
            if model not in clean:
                clean[model] = clean_bands(ensemble)
            axes.plot(_abscissa(ensemble), clean[model], "k--", linewidth=0.8)[0].set_label("clean")
        _frame(axes, ensemble, request)
    strip = 0.3 / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
    figure.legend(*every[0].get_legend_handles_labels(), loc="lower center", ncols=3)
    return figure


def _draw_lines(axes: Any, ensemble: Ensemble) -> None:
    along, lines, shown = _abscissa(ensemble), [], 0
    for energies, index in ensemble.chunks("energies", "band_index"):
        for realisation in list(zip(energies, index, strict=True))[: MOST_LINES - shown]:
            lines += [np.column_stack([along, band]) for band in _by_band(*realisation).T]
            shown += 1
        if shown == MOST_LINES:
            break
    opacity = float(np.clip(2 / shown**0.5, 0.1, 1))
    axes.add_collection(LineCollection(lines, colors=COLOURS[0], lw=0.6, alpha=opacity, label=f"{shown} realisations"))
    axes.autoscale_view()


def _draw_quantiles(axes: Any, ensemble: Ensemble) -> None:
    table, along = band_statistics(ensemble, 0.95, (0.05, 0.5, 0.95)), _abscissa(ensemble)
    for number, band in enumerate(np.unique(table["band"])):
        chosen = table["band"] == band
        low, median, high = curves = np.full((3, len(along)), np.nan)
        curves[:, table["k"][chosen]] = [table[name][chosen] for name in ("q5", "q50", "q95")]
        names = ("5–95%", f"median of {len(ensemble.rows)}") if not number else (None, None)
        axes.fill_between(along, low, high, color=COLOURS[5], alpha=0.5, linewidth=0, label=names[0])
        axes.plot(along, median, color=COLOURS[0], label=names[1])
