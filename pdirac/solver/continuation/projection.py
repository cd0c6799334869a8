"""A k-point as the reduced basis sees it. Its states ψ = Q x are written out only when they are needed."""

from dataclasses import dataclass, field

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import norms, scaled
from pdirac.solver.coarse.window import SolvedWindow
from pdirac.solver.continuation.acceptance import Verdict
from pdirac.solver.continuation.anchors import Anchor
from pdirac.solver.continuation.reduced_basis import ReducedBasis
from pdirac.solver.point import Bands
from pdirac.solver.proof.inertia import Separation


@dataclass
class Projection:
    """The Ritz pairs at `k`, near `anchor`. `coefficients` (m, ≥ p) end with those too poor to be in the `verdict`.

    The verdict's residuals are upper bounds, which rounding keeps over `noise`.
    """

    k: Array
    anchor: Anchor
    basis: ReducedBasis
    coefficients: Array
    verdict: Verdict
    noise: float
    _written: dict[int, Array] = field(default_factory=dict)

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
        """⟨ψ_a|∂H/∂k_j|ψ_b⟩, (d, len(rows), len(rows))."""
        return self.basis.velocities(self.coefficients[:, rows])

    def measure_residuals(self, hamiltonian: Hamiltonian, rows: Array) -> None:
        """Replace the bounds on some residuals by their values."""
        states = self.states(rows)
        residuals = hamiltonian.at(self.k).apply(states)
        residuals -= scaled(states, self.verdict.energies[rows])
        self.verdict.residuals[rows] = norms(residuals)
