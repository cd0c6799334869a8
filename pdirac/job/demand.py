"""How much memory one solve needs, alone or shared, judged without building its operator at full size."""

import math
from functools import cached_property

from pdirac.core.mesh_rows import strip_points
from pdirac.inputs.settings import band_count
from pdirac.observables.berry import Berry
from pdirac.solver.coarse.low_block import MATRICES_HELD, LowModes
from pdirac.solver.continuation.anchors import basis_bytes
from pdirac.solver.point import first_reach
from pdirac.solver.supercell.cost import Sizes
from pdirac.solver.supercell.crystal import Crystal
from pdirac.solver.supercell.solver import LEAST_LOW_BLOCK, continuation_pays
from pdirac.study.miniature import miniature
from pdirac.study.study import Study

SIZING_POINTS = 2**16
INTERPRETER_BYTES = 100e6
FIELD_COPIES = 13  # of the potential's size: its parts, their Fourier coefficients, F and its resolvent
FINER_COPIES = 11  # of the potential on the doubled grid, on which the grid's error is estimated
STATE_COPIES = 10  # blocks of states alive at the peak of a solve on plane waves
FACTOR_COPIES = 2  # MUMPS's fill-in is nearly total, and it takes as much again as workspace
GROWTH_ALLOWED = 1.5  # a stronger realisation, or a second attempt, may need a larger low block


class Demand:
    """Of the first realisation at one point of the sweep. `low` is the size of its low block of plane waves."""

    def __init__(self, study: Study, point: int) -> None:
        self.study, self.system = study, study.system(point)
        self.small = miniature(self.system, study.solver, SIZING_POINTS)
        self.unknowns = self.system.components * self.system.grid.size
        self.selection = self.system.selection(study.solver)
        self.hamiltonian = self.small.system.hamiltonian(self.small.system.perturbations(0))
        self._k = study.points(self.system)[0]
        modes = LowModes(self.hamiltonian.at(self._k), self.small.selection, first_reach(self.hamiltonian))
        self.low = round(self.small.factor * len(modes.unknowns))

    def on_bloch_states(self, ranks: int) -> bool:
        """Whether the solver for supercells takes it, when that many ranks share a solve."""
        return not self.study.solver.direct and (ranks > 1 or (self.system.cells > 1 and self.low >= LEAST_LOW_BLOCK))

    @cached_property
    def crystal(self) -> Crystal:
        return Crystal(self.hamiltonian, self.small.system.repeats)

    @cached_property
    def sizes(self) -> Sizes:
        small = Sizes.expected(self.crystal, self.small.selection, self._k)
        return small.scaled(self.small.factor, self.unknowns, self.selection.count, self.small.selection.count)

    @property
    def berry_states(self) -> int:
        """How many states the groups of `observables.berry` hold."""
        berry = (each for each in self.study.observables.chosen() if isinstance(each, Berry))
        return sum(band_count(*group) for each in berry for group in each.value)

    def rank_bytes(self, ranks: int) -> float:
        """On each of the ranks that share a solve."""
        fields = 16 * FIELD_COPIES * self.system.components * self.unknowns
        if self.on_bloch_states(ranks):
            return INTERPRETER_BYTES + fields + self.sizes.copied_bytes + self.sizes.divided_bytes / ranks
        factors = FACTOR_COPIES * 16 * self.unknowns**2 * self.study.solver.direct
        return INTERPRETER_BYTES + fields + factors / ranks

    def leader_bytes(self, ranks: int) -> float:
        """What the first of those ranks needs besides."""
        study, wanted = self.study, self.selection.count
        points = study.kpoints.count if study.solver.continuation else 1
        states = 2.0 * wanted * bool(study.observables.chosen())
        states += 6 * min(self.berry_states, 8) * self.system.grid.dim
        if self.berry_states and study.kpoints.mesh:
            strip = min(points, strip_points(self.unknowns * self.berry_states))
            states += self.berry_states * (4 * study.kpoints.mesh[-1] + strip)
        finer_grid = 16 * 2**self.system.grid.dim * self.unknowns * FINER_COPIES * self.system.components
        if self.on_bloch_states(ranks):
            gathered = 2 * self.sizes.states if states and ranks > 1 else 0
            # Where no states are kept, the solve's arrays are freed before the grid's error is estimated.
            freed = 0 if states else self.sizes.divided_bytes / ranks
            counted = 2 * 16 * self.sizes.coarse**2 * (1 - 1 / ranks)  # a whole bound, and its adjoint
            needed = 16 * self.unknowns * (states + gathered) + max(finer_grid - freed, counted)
            continued = continuation_pays(self.unknowns, self.system.cells, wanted, points) and ranks == 1
            return needed + basis_bytes(self.unknowns, round(self.sizes.states), points) * continued
        block = math.ceil(1.5 * wanted)
        needed = 16 * (GROWTH_ALLOWED * MATRICES_HELD * self.low**2 + self.unknowns * (states + STATE_COPIES * block))
        if points > 1:
            needed += basis_bytes(self.unknowns, block, points)
        return max(needed, finer_grid)

    def describe(self, ranks: int) -> str:
        if self.on_bloch_states(ranks):
            return f"a coarse space of about {float(f'{self.sizes.coarse:.2g}'):,.0f} Bloch states"
        return f"a low block of {self.low:,} unknowns"


def demands(study: Study) -> list[Demand]:
    """At the ends of the sweep, the larger first."""
    ranks, ends = study.solver.ranks_per_solve, [Demand(study, point) for point in {0, study.sweep.size - 1}]
    return sorted(ends, key=lambda demand: -ranks * demand.rank_bytes(ranks) - demand.leader_bytes(ranks))
