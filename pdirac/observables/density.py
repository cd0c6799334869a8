"""The density ρ(x) = Σ_c |u_c(x)|² of chosen bands, with ∫ρ = 1 over the cell, (chosen, *grid)."""

from typing import Annotated

from pdirac.arrays import Array
from pdirac.columns import Column, grid_axes
from pdirac.inputs.section import Listed, Whole
from pdirac.observables.observable import Extent, Observable
from pdirac.observables.states import States


class Density(Observable):
    key = "density"
    setting = (Annotated[list[Whole], Listed], [])

    def bands_needed(self) -> list[int]:
        return self.value

    def columns(self, extent: Extent) -> dict[str, Column]:
        axes = {"chosen band": len(self.value)} | grid_axes(extent.grid.shape)
        return {"density": Column.along(axes, "integrates to 1 over the cell", f"{{L}}^-{extent.grid.dim}")}

    def measure(self, states: States) -> dict[str, Array]:
        grid = states.hamiltonian.grid
        rows = [states.place(band) - states.wanted.start for band in self.value]
        by_site = states.probabilities[rows].sum(axis=1)
        return {"density": by_site.reshape(-1, *grid.shape) * grid.size / grid.volume}
