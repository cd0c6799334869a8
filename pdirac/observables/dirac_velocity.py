"""The velocity of a cone: half the spread of the eigenvalues of P (∂H/∂k_j) P, (d,).

Where m cones meet, P projects on the bands −m … +m, and on any that are degenerate with them.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.columns import Column
from pdirac.errors import InputError, SolveError
from pdirac.observables.observable import Extent, Observable
from pdirac.observables.states import States


class DiracVelocity(Observable):
    key = "dirac_velocity"
    at_corners_only = True

    def bands_needed(self) -> list[int]:
        return [-1, 1]

    def columns(self, extent: Extent) -> dict[str, Column]:
        if extent.bonded:
            raise InputError(
                "observables.dirac_velocity = true needs cones, but the aligned layers of model.stacking have "
                "curved bands; use observables.velocity"
            )
        description = "of the bands -1 and +1, at corners"
        return {"dirac_velocity": Column.along({"axis": extent.grid.dim}, description, "{E} {L}")}

    def measure(self, states: States) -> dict[str, Array]:
        # Counted without disorder, which mixes the cones that a supercell folds onto one point.
        cones = max(1, states.clean.at(states.k).dirac_points())
        central = np.abs(states.solution.bands.band_index) <= cones
        members = np.isin(states.level, states.level[states.wanted][central])
        if members.sum() < 2 * cones:
            raise SolveError(f"{cones} cones meet here, so dirac_velocity needs solver.bands = {2 * cones} or more")
        values = np.linalg.eigvalsh(states.projected_velocities(members))
        return {"dirac_velocity": (values[:, -1] - values[:, 0]) / 2}
