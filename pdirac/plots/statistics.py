"""Figures of statistics: the density of states, histograms, and a quantity against a swept key."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from pdirac.analysis.dos import density_of_states
from pdirac.analysis.ensemble import Ensemble
from pdirac.analysis.quantities import per_realisation
from pdirac.analysis.statistics import Statistics
from pdirac.errors import InputError, suggest
from pdirac.inputs.document import matching
from pdirac.plots.style import MARKERS, Request, caption, line_styles, panels

_KEY_UNITS = {"theta": "°", "strain_angle": "°"} | dict.fromkeys(("w_aa", "w_ab", "mass", "bias", "amplitude"), "{E}")


def _quantity(request: Request, known: Iterable[str], *usual: str) -> tuple[str, str]:
    """The quantity asked for, or the first usual one that the file has, and its axis label."""
    known = list(known)
    if not known:
        raise InputError(f"{request.result.path} gives no gaps; it needs a complete realisation and the bands -1 and 1")
    wanted = request.quantity or next((name for name in usual if name in known), known[0])
    name = matching(wanted, known)
    if name is None:
        raise InputError(f"--quantity {wanted}: not in {request.result.path}; {suggest(wanted, known)}")
    words = name.replace("gap_", "gap at ").replace("_", " ").replace("Gamma", "Γ")
    return name, request.label(words, "{E} {L}" if name.startswith("velocity") else "{E}")


def _legend(ensemble: Ensemble) -> str:
    count = len(ensemble.rows)
    return ", ".join(filter(None, [caption(ensemble.swept), f"{count} realisations" if count > 1 else ""]))


def draw_dos(request: Request) -> Figure:
    figure, (axes,) = panels(1)
    for ensemble, style in zip(request.sampled(), line_styles(), strict=False):
        table = density_of_states(ensemble, request.bins or 80, request.energy)
        energy, dos, error = table["energy"], table["dos"], table["sem"]
        axes.plot(energy, dos, drawstyle="steps-mid", label=_legend(ensemble), **style)
        axes.fill_between(energy, dos - error, dos + error, step="mid", color=style["color"], alpha=0.3, linewidth=0)
    axes.set(xlabel=request.label("E", "{E}"), ylabel=request.label("density of states", "1/{E} {L}²"))
    axes.set_yscale("log") if request.log else axes.set_ylim(bottom=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return figure


def draw_gaps(request: Request) -> Figure:
    ensembles = request.sampled()
    figure, every = panels(len(ensembles), 2.9, 2.9)
    for axes, ensemble in zip(every, ensembles, strict=True):
        quantities = per_realisation(ensemble)
        if not quantities and len(ensembles) > 1:
            raise InputError(f"sweep point {ensemble.point} lacks the bands -1 and +1; choose another with --point")
        name, label = _quantity(request, quantities, "gap_K", "direct_gap")
        values = quantities[name][~np.isnan(quantities[name])]
        # Identical realisations differ by rounding alone, which deserves no bins.
        margin = max(0.0, 100 * ensemble.layout.input["solver"]["tolerance"] - np.ptp(values))
        span = (values.min() - margin, values.max() + margin)
        bins = request.bins or int(np.clip(len(values) ** 0.5, 5, 60)) | 1
        axes.hist(values, bins=bins, range=span, color=next(line_styles())["color"], edgecolor="white", log=request.log)
        axes.set(xlabel=label, ylabel="realisations", title=caption(ensemble.swept))
        axes.locator_params(axis="x", nbins=4)
    return figure


def draw_sweep(request: Request) -> Figure:
    """The mean with its 95% interval. Each combination of the other swept keys has its own curve."""
    keys = list(request.result.layout.sweep)
    if not keys:
        raise InputError(f"{request.result.path} has no sweep; add a [sweep] table to the input")
    wanted = request.against or keys[-1]
    key = matching(wanted, keys) or next((key for key in keys if key.endswith(f".{wanted}")), None)
    if key is None:
        raise InputError(f"--against {wanted}: not swept in {request.result.path}; {suggest(wanted, keys)}")
    table = Statistics(request.result).table("summary")
    name, label = _quantity(request, dict.fromkeys(table.get("quantity", ())), "velocity", "gap_K", "direct_gap")
    rows = np.flatnonzero(table["quantity"] == name)
    curves: dict[str, list[int]] = {}
    for row in rows[np.argsort(table[key][rows], kind="stable")]:
        curves.setdefault(caption({other: table[other][row] for other in keys if other != key}), []).append(row)
    figure, (axes,) = panels(1)
    for number, ((legend, chosen), style) in enumerate(zip(curves.items(), line_styles(), strict=False)):
        mean, marker = table["mean"][chosen], MARKERS[number % len(MARKERS)]
        error = table["ci_high"][chosen] - mean if (table["n"][chosen] > 1).any() else None
        axes.errorbar(table[key][chosen], mean, error, marker=marker, ms=3.5, capsize=3, label=legend, **style)
    axes.set(xlabel=request.label(key, _KEY_UNITS.get(key.rpartition(".")[2], "")), ylabel=label)
    axes.set_yscale("log" if request.log else "linear")
    if len(keys) > 1:
        axes.legend()
    return figure
