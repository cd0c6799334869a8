"""One k-point: solve, prove, and try another way when the proof fails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import SolveError
from pdirac.operator.hamiltonian import Bloch, Hamiltonian
from pdirac.solver.block_iteration.inverse_iteration import iterate
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, norms, orthonormal, overlaps
from pdirac.solver.coarse.low_block import LowBlock, LowModes
from pdirac.solver.coarse.window import Window, choose_window
from pdirac.solver.proof.inertia import Separation, prove_separation
from pdirac.solver.proof.residual_bound import bound_errors
from pdirac.solver.selection import Selection, bands_of
from pdirac.solver.shift_invert.request import Krylov, KrylovRequest

REACH = 1.3  # of the low block beyond the wanted bands, in units of ‖W‖
MARGIN = 0.2  # between the wanted bands and the first level left out, in units of the energy scale
GROWTH = 1.3  # of the reach, after an attempt that failed
ATTEMPTS = 8


@dataclass
class Bands:
    """The accepted eigenvalues at one k, each within `error_bound` of the discrete H(k)'s."""

    energies: Array
    band_index: Array
    residuals: Array
    error_bound: float


@dataclass
class Solution:
    """`Bands`, with the states behind them and their guards. The bands are `pairs[wanted]`."""

    bands: Bands
    pairs: RitzPairs
    wanted: slice
    separation: Separation
    window: Window

    @property
    def tail(self) -> float:
        """The largest weight that a wanted state has on the outermost Fourier modes."""
        hamiltonian = self.window.low.modes.bloch.hamiltonian
        states = self.pairs.states[self.wanted].reshape(-1, hamiltonian.components, hamiltonian.grid.size)
        return float((np.abs(states[:, :, hamiltonian.grid.edge_modes]) ** 2).sum(axis=(1, 2)).max())


def first_reach(hamiltonian: Hamiltonian) -> float:
    return REACH * hamiltonian.strength + 2 * MARGIN * hamiltonian.energy_scale


class PointSolver:
    """Solves one Hamiltonian at any k.

    `state_accuracy` bounds the residual of each wanted state, for observables. `memory` is the most
    that a low block may take, in bytes. `note` is told of each attempt that failed.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        selection: Selection,
        krylov: Krylov,
        state_accuracy: float = np.inf,
        memory: float = np.inf,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.hamiltonian = hamiltonian
        self.selection = selection
        self.state_accuracy = state_accuracy
        self._krylov = krylov
        self._memory = memory
        self._note = note
        self._reach = first_reach(hamiltonian)

    def solve(self, k: Array, guess: Array | None = None, headroom: float = 1.0) -> Solution:
        """By block iteration from the orthonormal rows `guess`, or without any by shift-and-invert.

        The residuals are made `headroom` times smaller than the tolerance needs.
        """
        bloch = self.hamiltonian.at(k)
        shift_invert, reason = guess is None, ""
        for attempt in range(ATTEMPTS):
            window = self._window(bloch)
            goal = min(np.sqrt(0.3 * self.selection.tolerance * window.gap) / headroom, self.state_accuracy)
            rough = not shift_invert and not attempt
            if shift_invert:
                guess, shift_invert = self._shift_invert(window, goal), False
            try:
                return self._converge(window, window.guess(guess), goal, rough)
            except np.linalg.LinAlgError as error:
                reason, guess = str(error), None
            if len(window.low.energies) == self.hamiltonian.size and attempt:
                break
            self._reach *= GROWTH
        raise SolveError(reason)

    def _window(self, bloch: Bloch) -> Window:
        """The window in the smallest low block that sets it well apart."""
        margin = MARGIN * self.hamiltonian.energy_scale
        while True:
            modes = LowModes(bloch, self.selection, self._reach)
            if modes.bytes > self._memory:
                raise SolveError(
                    f"the low block needs {len(modes.unknowns)} unknowns and {modes.bytes / 1e9:.1f} GB; "
                    "run fewer ranks on each node"
                )
            window = choose_window(LowBlock(modes), self.selection, margin)
            if window is not None:
                return window
            self._reach *= GROWTH

    def _shift_invert(self, window: Window, goal: float) -> Array | None:
        request = KrylovRequest.covering(window, goal)
        if request.basis_size >= self.hamiltonian.size:
            return None  # no room for a Krylov space, and the low block is all of H or nearly
        try:
            return orthonormal(self._krylov.eigenvectors(request), 1e-3)
        except np.linalg.LinAlgError as error:
            self._note(f"shift-and-invert failed ({error}); block iteration took over")
            return None

    def _converge(self, window: Window, states: Array, goal: float, rough: bool) -> Solution:
        selection = self.selection
        for _ in range(3):
            pairs = iterate(window, states, goal, rough)
            separation = prove_separation(window, pairs)
            if separation is None:
                raise np.linalg.LinAlgError("the band index could not be proven")
            gram = overlaps(pairs.residuals, pairs.residuals)
            starts, errors = bound_errors(selection, pairs.energies[None], gram[None], separation)
            error = float(errors[0]) + self.hamiltonian.rounding
            wanted = slice(int(starts[0]), int(starts[0]) + selection.count)
            residuals = norms(pairs.residuals)[wanted]
            if error <= selection.tolerance and residuals.max() <= self.state_accuracy:
                levels = separation.first_level[0] + np.arange(wanted.start, wanted.stop)
                bands = Bands(pairs.energies[wanted], bands_of(levels), residuals, error)
                return Solution(bands, pairs, wanted, separation, window)
            if np.isinf(error):
                raise np.linalg.LinAlgError("the wanted bands could not be set apart from the others")
            states, goal, rough = pairs.states, goal / 5, False
        raise np.linalg.LinAlgError(
            f"the error bound stayed at {error:.1e} and the residual at {residuals.max():.1e}; "
            "raise solver.tolerance or observables.accuracy"
        )
