"""The memory of a supercell's solve, from its sizes."""

from dataclasses import dataclass

from pdirac.arrays import Array
from pdirac.solver.supercell.layout import BATCH

COARSE_COPIES = 4.5  # of a complex matrix on the coarse states: A, B B†, the eigenvectors, and a bound being counted
BATCH_COPIES = 5  # of a batch of states, while it is corrected


@dataclass(frozen=True)
class Sizes:
    """`classes` hold `low` unknowns in all, and their Bloch states `entries` numbers.

    The coarse space has `coarse` states, of which `states` are refined.
    """

    unknowns: float
    classes: float
    low: float
    entries: float
    coarse: float
    states: float

    @classmethod
    def of(cls, unknowns: int, classes: list[Array], coarse: float, states: float) -> "Sizes":
        lengths = [len(each) for each in classes]
        return cls(unknowns, len(lengths), sum(lengths), sum(length**2 for length in lengths), coarse, states)

    @property
    def divided_bytes(self) -> float:
        """The peak of the arrays that the ranks divide."""
        vectors = 2 * self.states + BATCH_COPIES * min(self.states, BATCH)
        return 16 * (vectors * self.unknowns + 1.5 * self.entries + COARSE_COPIES * self.coarse**2)
