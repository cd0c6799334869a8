"""Which bands are wanted.

Inside the solver an eigenvalue's *level* is its place in the sorted spectrum, counted from the
middle: level 0 is band +1 and level −1 is band −1.
"""

from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array


def levels_of(bands: Array) -> Array:
    return bands - (bands > 0)


def bands_of(levels: Array) -> Array:
    return levels + (levels >= 0)


@dataclass(frozen=True)
class Selection:
    """`count` consecutive bands: those from `first_level` on, or those nearest `target`."""

    count: int
    tolerance: float
    first_level: int = 0
    target: float | None = None

    def start(self, energies: Array, first_level: Array | int) -> Array:
        """Where the wanted bands start in ascending `energies` (…, p) that begin at `first_level` (…)."""
        if self.target is None:
            return np.asarray(self.first_level - first_level)
        below = self.target - energies[..., : max(energies.shape[-1] - self.count, 0)]
        above = energies[..., self.count :] - self.target
        # A tie goes to the lower band, whatever the rounding.
        return np.asarray((below > above + 2 * self.tolerance).sum(axis=-1))

    def span(self, lowest: Array, highest: Array) -> tuple[Array, Array]:
        """The energies between which no eigenvalue may be missing, given the outermost wanted ones."""
        if self.target is None:
            return lowest, highest
        radius = np.maximum(self.target - lowest, highest - self.target)
        return self.target - radius, self.target + radius

    def span_of(self, energies: Array, first_level: int) -> tuple[float, float]:
        """`span` for one ascending list, with the wanted bands clipped to it."""
        start = int(self.start(energies, first_level))
        ends = energies[np.clip([start, start + self.count - 1], 0, len(energies) - 1)]
        low, high = self.span(ends[0], ends[1])
        return float(low), float(high)
