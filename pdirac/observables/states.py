"""Observables of the states at one k.

Within a degenerate level no state is singled out, so results do not depend on the solver's choice.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import overlaps
from pdirac.solver.point import Solution

DEGENERATE = 1e-9  # of the energy scale


class States:
    """The states of a solution, guards included: a level may reach beyond the wanted bands."""

    def __init__(self, hamiltonian: Hamiltonian, solution: Solution) -> None:
        self.hamiltonian, self.solution = hamiltonian, solution
        self.pairs, self.wanted = solution.pairs, solution.wanted
        steps = np.diff(self.pairs.energies, prepend=-np.inf) > DEGENERATE * hamiltonian.energy_scale
        self._level = np.cumsum(steps)

    def place(self, band: int) -> int:
        """The row of a wanted band among the states."""
        return self.wanted.start + int(np.flatnonzero(self.solution.bands.band_index == band)[0])

    def _projected_gammas(self, states: Array) -> Array:
        hamiltonian = self.hamiltonian
        return np.array([overlaps(states, hamiltonian.apply_constant(gamma, states)) for gamma in hamiltonian.gammas])

    def velocity(self) -> Array:
        """v_j = ⟨ψ|γ_j|ψ⟩ = ∂E/∂k_j, (B, d). In a level: the eigenvalues of γ_j on it, ascending."""
        projected = self._projected_gammas(self.pairs.states)
        velocity = np.empty((len(self._level), len(projected)))
        for level in np.unique(self._level):
            members = np.flatnonzero(self._level == level)
            velocity[members] = np.linalg.eigvalsh(projected[:, members[:, None], members]).T
        return velocity[self.wanted]

    def dirac_velocity(self, cones: int) -> Array:
        """Half the spread of γ_j on the bands −`cones` … +`cones`, and on any that are degenerate with them: (d,)."""
        central = np.abs(self.solution.bands.band_index) <= cones
        members = np.isin(self._level, self._level[self.wanted][central])
        if members.sum() < 2 * cones:
            raise SolveError(f"{cones} cones meet here, so dirac_velocity needs solver.bands = {2 * cones} or more")
        values = np.linalg.eigvalsh(self._projected_gammas(self.pairs.states[members]))
        return (values[:, -1] - values[:, 0]) / 2

    def wavefunctions(self) -> Array:
        """The periodic parts u(x), (B, n, *grid), orthonormal as plain vectors."""
        values = self.hamiltonian.to_real_space(self.pairs.states[self.wanted])
        return values.reshape(*values.shape[:2], *self.hamiltonian.grid.shape)

    def probabilities(self) -> Array:
        """|u_c(x)|², (B, n, grid.size), averaged over each level. Each band's sums to 1."""
        same = self._level[self.wanted, None] == self._level
        needed = same.any(axis=0)
        squares = np.abs(self.hamiltonian.to_real_space(self.pairs.states[needed])) ** 2
        return np.tensordot((same / same.sum(axis=1, keepdims=True))[:, needed], squares, 1)
