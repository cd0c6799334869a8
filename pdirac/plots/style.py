"""The look that all figures share, and what a figure is asked to show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from pdirac.analysis.ensemble import Ensemble
from pdirac.errors import InputError, say
from pdirac.store.reader import ResultFile

# Okabe and Ito's colours, which the colour-blind can tell apart; the dashes serve in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>"
MOST_PANELS = 12
SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a user's label is text, also with a $ in it
    "text.usetex": False,
}


@dataclass
class Request:
    """The options of `pdirac plot`."""

    result: ResultFile
    point: int | None = None
    realisation: int | None = None
    energy: tuple[float, float] | None = None
    quantity: str | None = None
    against: str | None = None
    k: str | None = None
    style: str = "quantiles"
    clean: bool = True
    log: bool = False
    bins: int | None = None

    def ensembles(self, most: int = MOST_PANELS) -> list[Ensemble]:
        """The chosen sweep point, or else the first `most`."""
        count = self.result.layout.points
        if self.point is None and count > most:
            say(f"showing the first {most} of {count} sweep points; choose another with --point")
        points = range(min(count, most)) if self.point is None else [self.point]
        return [Ensemble(self.result, point) for point in points]

    def sampled(self) -> list[Ensemble]:
        """Those of `ensembles` that have a complete realisation."""
        ensembles = [ensemble for ensemble in self.ensembles() if len(ensemble.rows)]
        if not ensembles:
            raise InputError(f"{self.result.path}: no realisation is complete yet; let the job run on")
        return ensembles

    @property
    def row(self) -> int:
        """The chosen realisation's place in the file."""
        numbers = self.result.layout.realisations
        if self.realisation is not None and self.realisation not in numbers:
            raise InputError(
                f"--realisation {self.realisation}: not in {self.result.path}; give one from "
                f"{numbers[0]} to {numbers[-1]}" + (f" in steps of {numbers.step}" if numbers.step > 1 else "")
            )
        return 0 if self.realisation is None else numbers.index(self.realisation)

    def label(self, name: str, units: str) -> str:
        """`name (units)`, where {E} and {L} stand for the model's units; `name` alone if it has none."""
        attributes = self.result.layout.attributes
        units = units.format(E=attributes["energy_unit"], L=attributes["length_unit"])
        return f"{name} ({units})" if attributes["energy_unit"] and units else name


def panels(count: int, width: float = 3.3, height: float = 3.3, **shared: Any) -> tuple[Figure, list[Any]]:
    columns = count if count <= 4 else min(4, math.ceil(count / 2))
    rows = math.ceil(count / columns)
    figure = Figure((max(5.0, width * columns), max(3.6, height * rows)), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel().tolist()
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def caption(swept: dict[str, float]) -> str:
    """Swept values under the last part of their keys, unless two keys share it."""
    short = [key.rpartition(".")[2] for key in swept]
    names = short if len(set(short)) == len(short) and not any(map(str.isdecimal, short)) else list(swept)
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, swept.values(), strict=True))


def line_styles() -> Iterator[dict[str, str]]:
    for number in range(10**6):
        yield {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}
