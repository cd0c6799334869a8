"""Group velocities v_j = ⟨ψ|∂H/∂k_j|ψ⟩ = ∂E/∂k_j, (B, d). In a level: the eigenvalues of ∂H/∂k_j on it, ascending."""

import numpy as np

from pdirac.arrays import Array
from pdirac.columns import Column
from pdirac.observables.observable import Extent, Observable
from pdirac.observables.states import States


class Velocity(Observable):
    key = "velocity"

    def columns(self, extent: Extent) -> dict[str, Column]:
        return {"velocity": Column.along({"band": extent.bands, "axis": extent.grid.dim}, "dE/dk", "{E} {L}")}

    def measure(self, states: States) -> dict[str, Array]:
        projected = states.projected_velocities(states.pairs.states)
        velocity = np.empty((len(states.level), len(projected)))
        for level in np.unique(states.level):
            members = np.flatnonzero(states.level == level)
            velocity[members] = np.linalg.eigvalsh(projected[:, members[:, None], members]).T
        return {"velocity": velocity[states.wanted]}
