"""The window: the eigenvectors of the low block that stand for the wanted bands and their guards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.blocks import MatrixField
from pdirac.operator.hamiltonian import Bloch
from pdirac.solver.coarse.low_block import LowBlock
from pdirac.solver.selection import Selection

CAUTION = 1.3  # on the second-order estimate, for the couplings that it leaves out


class SolvedWindow(Protocol):
    """What is used of a window once its states are known: all other levels lie `gap` outside `span`."""

    span: tuple[float, float]
    gap: float

    @property
    def bloch(self) -> Bloch: ...

    def precondition(self, residuals: Array, energies: Array) -> Array: ...


@dataclass
class Window:
    """Eigenvalues `start` … `stop` − 1 of a low block. All others should lie `gap` outside `span`."""

    low: LowBlock
    start: int
    stop: int
    span: tuple[float, float]
    gap: float
    largest_wanted: float = 0.0

    @property
    def bloch(self) -> Bloch:
        return self.low.modes.bloch

    @property
    def first_level(self) -> int:
        return self.low.modes.first_level + self.start

    @property
    def energies(self) -> Array:
        return self.low.energies[self.start : self.stop]

    @property
    def centre(self) -> float:
        return float(self.energies[0] + self.energies[-1]) / 2

    @property
    def needed(self) -> Array:
        """The levels that must converge: the wanted ones, and guards close enough to be mistaken for them."""
        bottom, top = self.span
        return (self.energies >= bottom - 0.1 * self.gap) & (self.energies <= top + 0.1 * self.gap)

    def guess(self, known: Array | None = None) -> Array:
        """One state for each eigenvalue of the window.

        They come from the span of the orthonormal states `known` where that covers the window, and
        from the low block where it does not: so a copy that a Krylov method missed is put back.
        """
        vectors = self.low.vectors[:, self.start : self.stop].astype(complex)
        if known is None or not len(known):
            return self.low.embed(vectors.T)
        left, cosines, right = np.linalg.svd(known[:, self.low.modes.unknowns].conj() @ vectors)
        covered = int((cosines > 0.7).sum())
        return np.concatenate([left[:, :covered].T @ known, self.low.embed(right[covered:].conj() @ vectors.T)])

    @cached_property
    def _resolvent(self) -> MatrixField:
        return self.low.modes.free_resolvent(self.centre)

    def precondition(self, residuals: Array, energies: Array) -> Array:
        """Roughly (H − E_i)⁻¹ r_i outside the window: A on the low modes, the free part on the rest."""
        low = self.low
        shaped = residuals.reshape(len(residuals), *low.modes.mask.shape)
        # (F − E)⁻¹ = S + (E − c) S² + …, with S = (F − c)⁻¹.
        inner = self._resolvent.apply(shaped)
        inner *= (energies - self.centre).astype(inner.dtype)[:, None, None]
        inner += shaped
        result = self._resolvent.apply(inner).reshape(residuals.shape)
        distance = low.energies - energies[:, None]
        # The damping keeps a guard stable when a level just outside the window is as close as A's error.
        weights = distance / (distance**2 + (0.1 * self.gap) ** 2)
        weights[:, self.start : self.stop] = 0
        amplitudes = (residuals[:, low.modes.unknowns].astype("c8").conj() @ low.vectors).conj()
        result[:, low.modes.unknowns] = (amplitudes * weights.astype("f4")) @ low.vectors.T
        return result


def choose_window(low: LowBlock, selection: Selection, margin: float) -> Window | None:
    """The wanted levels and enough guards to keep all others `margin` away; None if A is too small."""
    energies = low.energies
    first = int(selection.start(energies, low.modes.first_level))
    last = first + selection.count
    if first < 0 or last > len(energies):
        return None
    bottom, top = selection.span_of(energies, low.modes.first_level)
    upper, lower = low.reaches(CAUTION)
    starts = np.flatnonzero(upper[: first + 1] < bottom - margin)
    stops = last + np.flatnonzero(lower[last:] > top + margin)
    if not len(starts) or not len(stops):
        return None
    # An edge in a wide gap is worth one more guard, or more to get out of a degenerate level.
    gaps = np.diff(energies, prepend=-np.inf, append=np.inf)
    start, stop = (_widest_edge(edges, gaps, 0.25 * margin) for edges in (starts[::-1], stops))
    gap = min(bottom - upper[start], lower[stop] - top, low.modes.bloch.hamiltonian.energy_scale)
    return Window(low, start, stop, (bottom, top), float(gap), float(np.abs(energies[first:last]).max()))


def _widest_edge(edges: Array, gaps: Array, enough: float) -> int:
    candidates = edges[:8]
    return int(candidates[np.minimum(gaps[candidates], enough).argmax()])
