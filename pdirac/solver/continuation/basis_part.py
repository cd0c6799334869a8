"""A reduced basis on a few modes, where Ritz vectors and their residuals are cheap to write out."""

from dataclasses import dataclass

from pdirac.arrays import Array
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, scaled


@dataclass
class BasisPart:
    """A basis and its images under H(k) − `energy`, on a few modes. H must have no Γ, which would couple others in."""

    gammas: Array
    k: Array
    energy: float
    states: Array
    images: Array

    def pairs(self, k: Array, energies: Array, coefficients: Array) -> RitzPairs:
        """Ritz pairs at another k, on those modes."""
        states, residuals = (coefficients.T @ rows[: len(coefficients)] for rows in (self.states, self.images))
        n = self.gammas.shape[1]
        kinetic = ((k - self.k) @ self.gammas.reshape(len(k), -1)).reshape(n, n)
        residuals += (kinetic @ states.reshape(len(states), n, -1)).reshape(states.shape)
        residuals -= scaled(states, energies - self.energy)
        return RitzPairs(energies, states, residuals)
