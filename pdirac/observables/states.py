"""The states at one k, as observables get them.

Within a degenerate level no state is singled out, so results do not depend on the solver's choice.
"""

from functools import cached_property

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import overlaps
from pdirac.solver.point import Solution

DEGENERATE = 1e-9  # of the energy scale


class States:
    """The states of a solution, guards included: a level may reach beyond the wanted bands.

    `level` numbers the degenerate level of each state. `clean` is the operator without disorder. The point
    that was asked for is k + `folding`, with the latter a reciprocal vector.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, clean: Hamiltonian, k: Array, solution: Solution, folding: Array
    ) -> None:
        self.hamiltonian, self.clean, self.k, self.solution = hamiltonian, clean, k, solution
        self._folding = folding
        self.pairs, self.wanted = solution.pairs, solution.wanted
        steps = np.diff(self.pairs.energies, prepend=-np.inf) > DEGENERATE * hamiltonian.energy_scale
        self.level = np.cumsum(steps)

    def place(self, band: int) -> int:
        """The row of a wanted band among the states."""
        return self.wanted.start + int(np.flatnonzero(self.solution.bands.band_index == band)[0])

    def periodic_parts(self, rows: slice) -> Array:
        """u(x) (p, n, grid.size) at the point that was asked for: u_(k+G) = exp(−i G · x) u_k."""
        values, grid = self.hamiltonian.to_real_space(self.pairs.states[rows]), self.hamiltonian.grid
        if self._folding.any():
            values *= np.exp(-1j * self._folding @ grid.positions.reshape(grid.dim, -1))
        return values

    def projected_velocities(self, states: Array) -> Array:
        """⟨ψ_a|∂H/∂k_j|ψ_b⟩ for the rows ψ, (d, p, p)."""
        hamiltonian = self.hamiltonian
        return np.array([overlaps(states, hamiltonian.apply_constant(gamma, states)) for gamma in hamiltonian.gammas])

    @cached_property
    def probabilities(self) -> Array:
        """|u_c(x)|², (B, n, grid.size), averaged over each level. Each band's sums to 1."""
        same = self.level[self.wanted, None] == self.level
        needed = same.any(axis=0)
        squares = np.abs(self.hamiltonian.to_real_space(self.pairs.states[needed])) ** 2
        return np.tensordot((same / same.sum(axis=1, keepdims=True))[:, needed], squares, 1)
