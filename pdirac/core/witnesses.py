"""The solved k-points on which the grid's error is estimated."""

from dataclasses import dataclass, field

import numpy as np

from pdirac.arrays import Array
from pdirac.observables.states import States
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.solver.point import Bands

MOST_STATES = 16  # of one k-point, spread over its bands


@dataclass(frozen=True, eq=False)
class Witness:
    """`bands` of `hamiltonian` at k, and the `energies` and `states` of some or all of them.

    `tail` is the largest weight of those states on the grid's outermost modes.
    """

    hamiltonian: Hamiltonian
    k: Array
    bands: Bands
    energies: Array
    states: Array
    tail: float


@dataclass
class Witnesses:
    """Keeps the `count` k-points that the grid resolves worst, as their tails tell."""

    count: int
    kept: list[Witness] = field(default_factory=list)

    def offer(self, solved: States) -> None:
        if not self.count:
            return
        hamiltonian, wanted = solved.hamiltonian, solved.wanted
        rows = np.unique(np.linspace(wanted.start, wanted.stop - 1, MOST_STATES).round().astype(int))
        states = solved.vectors(rows)
        outermost = states.reshape(len(rows), hamiltonian.components, -1)[:, :, hamiltonian.grid.edge_modes]
        tail = float((np.abs(outermost) ** 2).sum(axis=(1, 2)).max())
        witness = Witness(hamiltonian, solved.k, solved.solution.bands, solved.energies[rows], states, tail)
        self.kept = sorted([*self.kept, witness], key=lambda each: -each.tail)[: self.count]
