"""Which spectra are wanted, and the energies on which they depend."""

from dataclasses import dataclass, field

import numpy as np

from pdirac.arrays import Array


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Request:
    """The density of states at `energies`, maps at `ldos`, and the conductivity. An empty array asks for nothing.

    `resolution` is the standard deviation of the Gaussian g. A truncated basis may move the levels by
    `truncation` times that.
    """

    resolution: float
    energies: Array = field(default_factory=_nothing)
    ldos: Array = field(default_factory=_nothing)
    frequencies: Array = field(default_factory=_nothing)
    chemical_potential: Array = field(default_factory=_nothing)
    temperature: float = 0.0
    truncation: float = 0.0

    def transitions(self, reach: float) -> tuple[tuple[float, float], tuple[float, float]]:
        """The energies in which transitions start and end, until their weight falls to exp(−reach²/2)."""
        margin = reach * self.resolution + reach**2 / 2 * self.temperature
        lowest, highest = self.chemical_potential.min() - margin, self.chemical_potential.max() + margin
        return (lowest - self.frequencies.max(), highest), (lowest, highest + self.frequencies.max())

    def window(self, reach: float) -> tuple[float, float]:
        """Levels outside this interval add less than exp(−reach²/2) of their peak to any result."""
        asked, margin = np.concatenate([self.energies, self.ldos]), reach * self.resolution
        ends = [asked.min() - margin, asked.max() + margin] if asked.size else []
        if self.frequencies.size:
            starts, finishes = self.transitions(reach)
            ends += [*starts, *finishes]
        return float(min(ends)), float(max(ends))
