"""The Sternheimer equation, which gives both the correction of a Ritz vector and the response of a state:

    (H − E_s) x_s = (1 − P) b_s,    P x_s = 0

P projects on a group of Ritz vectors, and b and x are rows, (s, size).
"""

from dataclasses import dataclass, field

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Bloch
from pdirac.solver.coarse.window import SolvedWindow


@dataclass
class KnownStates:
    """Ritz vectors `states` (p, size), with the norms (p,) of their `residuals`, and a `window` at or near their k."""

    bloch: Bloch
    window: SolvedWindow
    states: Array
    residuals: Array


@dataclass
class Equation:
    """On the known states, (H − E_s)⁻¹ is taken to be `poles` (p, s). That is 0 in the group.

    A solver fills in the `solution`, in single precision, and the residuals (s,) that it is `expected` to have. Those
    are the `goals`, unless they are out of reach: the caller then measures the residual in double, and asks again.
    """

    known: KnownStates
    poles: Array
    energies: Array
    sources: Array
    goals: Array
    solution: Array = field(init=False)
    expected: Array = field(init=False)
