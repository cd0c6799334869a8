"""How many Bloch bands are enough: the cut follows the disorder, and its error is measured on the whole operator.

Take a random state ψ of P H P from the energies of interest, and its residual r = (H − P H P) ψ. What is left out
is Δ away, so perturbation theory moves the levels by about |⟨ψ|r⟩| + ‖r‖² / Δ, and the states by ‖r‖ / Δ. The bands
above and below push opposite ways, which this leaves out: it reads high. A coarser grid for D adds the
norm of what it changes in P D ψ.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from pdirac.arrays import Array
from pdirac.disorder.draws import Draws
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.spectra.kernels import soft_box
from pdirac.spectra.resolved import energies_inside
from pdirac.spectra.steps import Steps
from pdirac.spectra.stochastic.bloch_space import BlochSpace
from pdirac.spectra.stochastic.chebyshev import Series, recur
from pdirac.spectra.stochastic.mean_crystal import FoldedBands, MeanCrystal
from pdirac.spectra.stochastic.space import Space, random_states

GROWTH = 1.5  # of the number of bands, from one trial to the next
LEAST_GAP = 0.4  # of the cell's energy scale, for the first trial
BANDS_PER_STEP = 20  # projecting on so many bands, and back, costs as much as applying H by FFT


def quickest_space(whole: Space, crystal: MeanCrystal, window: tuple[float, float], tolerance: float) -> Steps[Space]:
    """The fewest bands that keep the levels in `window` within `tolerance`, or `whole` if those are no quicker."""
    below, above = energies_inside(whole.bloch, crystal.outer_modes)
    room = min(window[0] - below, above - window[1])
    if room <= 0:
        return whole
    middle, half_width = (window[1] + window[0]) / 2, (window[1] - window[0]) / 2
    bands = FoldedBands(crystal, whole.bloch.k, middle)
    distances = np.abs((yield from bands.solve_centres()) - middle)
    count = near = max(2, int((distances.min(axis=0) < half_width + LEAST_GAP * crystal.cell.energy_scale).sum()))
    while count < crystal.cell.size:
        radius = distances[:, count - 1].max() + crystal.disorder.strength
        if radius * (1 + count / BANDS_PER_STEP) > (whole.bounds[1] - whole.bounds[0]) / 2:
            break
        levels, states = yield from bands.nearest(count, near)
        gap = min(float(np.abs(levels[:, count] - middle).min()) - half_width, room)
        if gap > 0.1 * half_width:
            on_grid = partial(BlochSpace, crystal, whole.bloch.k, levels[:, :count], states)
            if space := (yield from _coarsest(on_grid, crystal, whole, window, gap, tolerance)):
                return space
        count = int(GROWTH * count)
    return whole


def _coarsest(
    on_grid: Callable[[Hamiltonian], Space],
    crystal: MeanCrystal,
    whole: Space,
    window: tuple[float, float],
    gap: float,
    tolerance: float,
) -> Steps[Space | None]:
    """The space of these bands with D on the coarsest grid that meets the tolerance, if any does."""
    fine = on_grid(crystal.disorder)
    candidates = chain(map(on_grid, crystal.coarser_disorder()), [fine])
    first = next(candidates)
    probe = yield from _probe(first, window, gap / 5)
    shift, leak = _errors(fine, whole, probe, window, gap)
    if shift > tolerance:
        return None
    exact = fine.apply(probe)
    for space in chain([first], candidates):
        space.shift, space.leak = math.hypot(shift, np.linalg.norm(space.apply(probe) - exact)), leak
        if space.shift <= tolerance:
            break
    return space


def _probe(space: Space, window: tuple[float, float], edge: float) -> Steps[Array]:
    """A random state of norm 1 from the `window`, whose ends are blurred by `edge`."""
    series = Series.resolving(space.bounds, edge)
    box = soft_box(series.nodes, (window[0] - edge, window[1] + edge), edge)
    start = random_states(Draws(0, "spectra", 0), ["probe"], space.size).astype(np.complex64)
    _, (vector,) = yield from recur(space, start, series.coefficients(box[None]))
    return vector / np.linalg.norm(vector)


def _errors(space: Space, whole: Space, probe: Array, window: tuple[float, float], gap: float) -> tuple[float, float]:
    """The shift of the levels in `window`, and the norm that their states lose."""
    state = space.expand(probe)
    residual = whole.apply(state) - space.expand(space.apply(probe))
    # What is left out lies at least as far off as the plane waves that it is made of.
    free = whole.bloch.free_energies
    distances = np.maximum(np.maximum(window[0] - free, free - window[1]).min(axis=0), gap)
    squares = (np.abs(residual) ** 2).reshape(-1, len(distances)).sum(axis=0)
    return float(abs(np.vdot(state, residual)) + squares @ (1 / distances)), float(np.sqrt(squares @ distances**-2))
