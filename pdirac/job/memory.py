"""How much memory a solve needs."""

import math

from pdirac.errors import InputError
from pdirac.solver.coarse.low_block import LowModes
from pdirac.solver.continuation.greedy import basis_bytes
from pdirac.solver.point import first_reach
from pdirac.study.study import Study

INTERPRETER_BYTES = 110e6
STATE_COPIES = 10  # blocks of states alive at the peak of a solve
FACTOR_COPIES = 2  # MUMPS's fill-in is nearly total, and it takes as much again as workspace
GROWTH_ALLOWED = 1.5  # a stronger realisation, or a second attempt, may need a larger low block


def solve_bytes(study: Study) -> tuple[float, int]:
    """The peak of one solve, summed over its ranks, and the low block's size: at the worse end of the sweep."""
    worst = (0.0, 0)
    for point in {0, study.sweep.size - 1}:
        system = study.system(point)
        hamiltonian, selection = system.hamiltonian(system.perturbations(0)), system.selection(study.solver)
        low = LowModes(hamiltonian.at(study.points(system)[0]), selection, first_reach(hamiltonian))
        states = math.ceil(1.5 * selection.count)
        needed = GROWTH_ALLOWED * low.bytes + 16 * hamiltonian.size * (STATE_COPIES * states + 12 * system.components)
        if study.solver.continuation and study.kpoints.count > 1:
            needed += basis_bytes(hamiltonian.size, states, study.kpoints.count)
        if study.solver.direct:
            needed += FACTOR_COPIES * 16 * hamiltonian.size**2
        worst = max(worst, (needed, len(low.unknowns)))
    return worst


def require_memory(study: Study, needed: float, low: int, sharers: int, available: float) -> None:
    """`sharers` ranks on a node each need `needed` bytes."""
    if needed * sharers <= available:
        return
    if study.solver.direct:
        remedy = 'use method = "fourier", or more nodes for each solve'
    elif needed <= available:
        remedy = f"run at most {int(available // needed)} ranks on each node"
    else:
        remedy = "use a node with more memory, weaker fields, fewer bands, or a smaller supercell or grid"
    raise InputError(
        f"grid.size = {list(study.first.grid.shape)} with a low block of {low:,} unknowns needs about "
        f"{needed / 1e9:,.2f} GB on each of {sharers} ranks, but this node has {available / 1e9:,.1f} GB free; {remedy}"
    )
