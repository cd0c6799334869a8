"""Traces as means of ⟨v|…|v⟩ over random vectors, and the spectral function, which needs none."""

import numpy as np

from pdirac.arrays import Array
from pdirac.spectra.kernels import Kubo, broadened, gaussian, soft_box
from pdirac.spectra.request import Request
from pdirac.spectra.steps import Steps
from pdirac.spectra.stochastic.chebyshev import LEFT_OUT, Series, recur
from pdirac.spectra.stochastic.space import Space
from pdirac.spectra.sums import Sums, add, conductivity_sums, density_sums, layer_densities

REACH = 5.0  # in units of the resolution; levels further from the request add less than the cut series leaves out
FILTERED_BYTES = 2**29  # of each of the conductivity's two sets of vectors; more take further recursions
EXPANDED_AT_ONCE = 8


def vector_sums(space: Space, request: Request, kubo: Kubo | None, states: Array) -> Steps[Sums]:
    """The sum of the estimates from the random `states` of the grid.

    A map is |g^½ v|²: it is never negative, and its mean is the same vector's density of states.
    """
    width = request.resolution
    vectors = space.restrict(states.astype(space.precision(width)))
    series = Series.resolving(space.bounds, width)
    filters = np.empty((0, series.terms // 2))
    if request.ldos.size:
        wider = Series.resolving(space.bounds, np.sqrt(2) * width)
        filters = wider.coefficients(np.sqrt(gaussian(request.ldos[:, None] - wider.nodes, width)))
    moments, filtered = yield from recur(space, vectors, filters)
    moments, rounding = moments[:, : series.terms], float(np.finfo(vectors.dtype).eps)
    # The moments left out are taken to be as large as the last ones.
    last = np.sqrt((moments[:, -series.terms // 8 :] ** 2).mean(axis=1))
    floor = (LEFT_OUT * last + rounding * moments[:, 0] / np.sqrt(series.terms)).sum()
    shift = space.shift + rounding * max(map(abs, space.bounds))
    sums = density_sums(request, series.nodes, series.weights(moments.sum(axis=0)), shift, floor, len(vectors))
    if request.ldos.size:
        sums["ldos"] = np.array([layer_densities(space.hamiltonian, space.expand(row)).sum(axis=0) for row in filtered])
    if kubo is None:
        return sums
    for vector in vectors:
        transitions = yield from _transitions(space, series, request, vector[None])
        add(sums, conductivity_sums(kubo, transitions, 2 * space.leak + shift / width, LEFT_OUT))
    return sums


def _transitions(space: Space, series: Series, request: Request, vector: Array) -> Steps[tuple[Array, Array, Array]]:
    """The nodes x_i and y_j, and Re ⟨v| χ γ_a ℓ_i γ_b ℓ_j |v⟩ (d, d, I, J) with their Lagrange polynomials ℓ(H).

    χ(H) is 1 wherever transitions end. It changes no trace, but keeps out the noise of all other states.
    """
    windows, nodes, dim = request.transitions(REACH), series.nodes, space.hamiltonian.grid.dim
    starts, ends = (np.flatnonzero((nodes > lowest) & (nodes < highest)) for lowest, highest in windows)
    plateau = soft_box(nodes, request.transitions(REACH + 1.5)[1], request.resolution)
    strengths = np.empty((dim, dim, len(starts), len(ends)))
    most = max(1, FILTERED_BYTES // max(vector.nbytes, 32 * series.terms))
    for columns in _pieces(len(ends), most):
        filters = np.vstack([series.coefficients(plateau), series.lagrange(ends[columns])])
        filtered = (yield from recur(space, vector, filters))[1][:, 0]
        inside, right = filtered[:1], filtered[1:]
        for first in range(dim):
            for rows in _pieces(len(starts), most):
                left = (yield from recur(space, space.velocity(first, inside), series.lagrange(starts[rows])))[1][:, 0]
                for some in _pieces(len(right), EXPANDED_AT_ONCE):
                    for second in range(dim):
                        moved = np.ascontiguousarray(space.velocity(second, right[some]))
                        real_parts = left.view(left.real.dtype) @ moved.view(left.real.dtype).T
                        strengths[first, second, rows, columns][:, some] = real_parts
                    yield
    return nodes[starts], nodes[ends], strengths


def _pieces(count: int, most: int) -> list[slice]:
    return [slice(start, start + most) for start in range(0, count, most)]


def spectral_function(space: Space, request: Request) -> Steps[Array]:
    """Σ_c ⟨c|g(E − H)|c⟩ for the constant function in each component, (E,)."""
    hamiltonian, series = space.hamiltonian, Series.resolving(space.bounds, request.resolution)
    total = np.zeros(series.terms)
    for component in range(hamiltonian.components):
        state = np.zeros((1, hamiltonian.size), space.precision(request.resolution))
        state[0, component * hamiltonian.grid.size] = 1
        moments, _ = yield from recur(space, space.restrict(state), np.empty((0, series.terms // 2)))
        total += moments[0]
    return broadened(request.energies, request.resolution, series.nodes, series.weights(total))[0]
