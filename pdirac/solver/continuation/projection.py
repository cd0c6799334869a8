"""A k-point as the reduced basis sees it. Its states ψ = Q x are written out only when they are needed."""

from dataclasses import dataclass, field

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Bloch, Hamiltonian
from pdirac.solver.block_iteration.inverse_iteration import correct
from pdirac.solver.block_iteration.rayleigh_ritz import norms, overlaps, scaled
from pdirac.solver.coarse.window import SolvedWindow
from pdirac.solver.continuation.acceptance import Verdict
from pdirac.solver.continuation.anchors import Anchor
from pdirac.solver.continuation.reduced_basis import ReducedBasis
from pdirac.solver.point import Bands
from pdirac.solver.proof.inertia import Separation

POLISH_AIM = 0.6  # of the accuracy, since a miss costs a whole correction


@dataclass
class Projection:
    """The Ritz pairs at `k`, near `anchor`. `coefficients` (m, ≥ p) end with those too poor to be in the `verdict`.

    After a polish some states have left the basis. Their `polished_energies` are sharper than the proven ones.
    """

    k: Array
    anchor: Anchor
    basis: ReducedBasis
    coefficients: Array
    verdict: Verdict
    polished_energies: Array | None = field(default=None, init=False)
    _written: dict[int, Array] = field(default_factory=dict, init=False)

    @property
    def energies(self) -> Array:
        return self.verdict.energies

    @property
    def wanted(self) -> slice:
        return self.verdict.wanted

    @property
    def separation(self) -> Separation:
        return self.verdict.separation

    @property
    def bands(self) -> Bands:
        return self.verdict.bands

    @property
    def window(self) -> SolvedWindow | None:
        return self.anchor.window

    def all_states(self) -> Array:
        """Those of the verdict, and then the poor ones."""
        return self.states(np.arange(self.coefficients.shape[1]))

    def states(self, rows: Array) -> Array:
        """(len(rows), size)."""
        missing = [row for row in rows.tolist() if row not in self._written]
        fresh = self.basis.expand(self.coefficients[:, missing])
        self._written |= dict(zip(missing, fresh, strict=True))
        return fresh if len(missing) == len(rows) else np.array([self._written[row] for row in rows.tolist()])

    def velocities(self, rows: Array) -> Array:
        """⟨ψ_a|∂H/∂k_j|ψ_b⟩, (d, len(rows), len(rows)), unless it has been polished."""
        return self.basis.velocities(self.coefficients[:, rows])

    def polish(self, hamiltonian: Hamiltonian, chosen: Array, accuracy: float) -> None:
        """Measure the residuals of the `chosen` states on the grid, and correct those that exceed `accuracy`.

        The basis knows a residual only down to the root of the rounding error. The energies keep their proof.
        """
        bloch, rows = hamiltonian.at(self.k), np.flatnonzero(chosen)
        residuals = self._measure(bloch, rows)
        over = self.verdict.residuals[rows] > accuracy
        if over.any() and self.window is not None:
            every, poor = np.arange(len(chosen)), rows[over]
            states, aims = self.states(every), np.full(len(poor), POLISH_AIM * accuracy)
            active, gap = np.isin(every, poor), self.anchor.gap
            correct(bloch, self.window.precondition, self.energies, states, active, residuals[over], aims, gap)
            self._written |= dict(zip(poor.tolist(), states[poor], strict=True))
            residuals[over] = self._measure(bloch, poor)
            self.polished_energies = self.energies.copy()
            self.polished_energies[rows] = np.linalg.eigvalsh(
                np.diag(self.energies[rows]) + overlaps(states[rows], residuals)
            )

    def _measure(self, bloch: Bloch, rows: Array) -> Array:
        states = self.states(rows)
        residuals = bloch.apply(states)
        residuals -= scaled(states, self.energies[rows])
        self.verdict.residuals[rows] = norms(residuals)
        return residuals
