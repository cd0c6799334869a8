"""The solver for supercells and for shared solves, as the rest of pdirac sees it."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.operator.hamiltonian import Bloch, Hamiltonian
from pdirac.solver.coarse.low_block import LowModes
from pdirac.solver.point import Solution, first_reach
from pdirac.solver.proof.rounding import working_selection
from pdirac.solver.selection import Selection
from pdirac.solver.supercell.attempts import Request
from pdirac.solver.supercell.team import Team

LEAST_LOW_BLOCK = 300  # unknowns; a supercell with fewer is solved as quickly on plane waves
SAMPLED_NUMBERS = 2**19  # in the states of a solution that only serve to judge the grid


def pays(hamiltonian: Hamiltonian, repeats: tuple[int, ...], selection: Selection, k: Array) -> bool:
    """Whether Bloch states beat plane waves as the coarse space."""
    if math.prod(repeats) == 1:
        return False
    return len(LowModes(hamiltonian.at(k), selection, first_reach(hamiltonian)).unknowns) >= LEAST_LOW_BLOCK


@dataclass
class CoarseWindow:
    """A `SolvedWindow` whose preconditioner lasts only until the team's next solve."""

    bloch: Bloch
    span: tuple[float, float]
    gap: float
    team: Team
    bytes: float = np.inf

    def precondition(self, residuals: Array, energies: Array) -> Array:
        return self.team.precondition(residuals, energies)


class SupercellSolver:
    """Solves one Hamiltonian on `repeats` cells at any k, with the ranks of `team`.

    `state_accuracy` and `memory` are those of a `Request`. `activity` is told what each step is doing.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        repeats: tuple[int, ...],
        selection: Selection,
        team: Team,
        state_accuracy: float = np.inf,
        memory: float = np.inf,
        activity: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.hamiltonian, self.selection = hamiltonian, working_selection(hamiltonian, selection)
        self.state_accuracy = state_accuracy
        self._repeats, self._team, self._activity = repeats, team, activity
        self._request = Request(np.zeros(0), self.selection, state_accuracy, memory=memory)

    def steps(
        self, k: Array, guess: Array | None = None, headroom: float = 1.0, thinned: bool = False
    ) -> Generator[None, None, Solution]:
        """As `PointSolver`, but in steps of about a second. The coarse problem is as good a start as any `guess`.

        A `thinned` solution has all its bands, but the states of only a few of them.
        """
        request = replace(self._request, k=k, headroom=headroom)
        proven = yield from self._team.solve(self.hamiltonian, self._repeats, request, self._activity)
        self._request = replace(self._request, depth=proven.depth)
        levels, wanted = proven.levels, proven.wanted
        if thinned:
            count = np.clip(SAMPLED_NUMBERS // self.hamiltonian.size, 6, 16)
            rows = np.unique(np.linspace(wanted.start, wanted.stop - 1, count).round().astype(int))
            pairs, wanted = self._team.whole_pairs(rows), slice(0, len(rows))
            self._team.forget()
        else:
            pairs = self._team.whole_pairs()
        window = CoarseWindow(proven.refined.layout.bloch, levels.span, levels.gap, self._team)
        return Solution(proven.bands, pairs, wanted, proven.separation, window)

    def solve_each(self, points: Array) -> Iterator[tuple[int, Solution | SolveError] | None]:
        """Every point on its own. Without a `state_accuracy` nobody needs the states, so they are thinned."""
        for index, k in enumerate(points):
            try:
                yield index, (yield from self.steps(k, thinned=bool(np.isinf(self.state_accuracy))))
            except SolveError as error:
                yield index, error
