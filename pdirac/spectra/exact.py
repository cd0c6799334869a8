"""The spectra of a small cell, from every eigenstate that is near enough to count."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pdirac.arrays import Array
from pdirac.core.problem import OBSERVABLES, KSet, Problem, Resources
from pdirac.core.solve import solve
from pdirac.errors import SolveError
from pdirac.observables.wavefunctions import Wavefunctions
from pdirac.operator.hamiltonian import Bloch, Hamiltonian
from pdirac.solver.selection import Selection
from pdirac.spectra.kernels import SPLINE_ERROR, Kubo, broadened, gaussian
from pdirac.spectra.request import Request
from pdirac.spectra.sums import Sums, conductivity_sums, density_sums, layer_densities

REACH = 7.0  # in units of the resolution; a level further from the request adds 2e-11 of its peak
TOLERANCE, RESIDUAL = 1e-8, 1e-6  # of the band solver's eigenvalues and states, in units of the resolution
ALWAYS_DENSE, DENSE_FRACTION = 300, 1 / 12  # unknowns, and the share of the levels from which a dense solve is quicker
DENSE_RESCUE = 6000  # unknowns up to which a dense solve takes over from a band solver that failed


@dataclass
class Levels:
    """`energies`, each within `error`, and if asked for their `states` as rows, with residuals up to `residual`."""

    energies: Array
    states: Array | None
    error: float
    residual: float


def likely_levels(bloch: Bloch, window: tuple[float, float]) -> range:
    """A guess at the places in the sorted spectrum that cover `window`, from the free levels around it."""
    free, margin = bloch.free_energies, bloch.hamiltonian.strength / 4
    first, stop = int((free < window[0] - margin).sum()), int((free < window[1] + margin).sum())
    return range(max(first - 2, 0), min(stop + 2, free.size))


def is_dense(size: int, levels: int) -> bool:
    return size <= ALWAYS_DENSE or levels > DENSE_FRACTION * size


def eigenstates(
    hamiltonian: Hamiltonian, repeats: tuple[int, ...], points: Array, request: Request, states: bool, memory: float
) -> Iterator[Levels | None]:
    """Those of each of the `points`, in any order. None is a pause.

    The band solver proves which bands it has, so none is missing once the outermost lie beyond the window.
    """
    window, size = request.window(REACH), hamiltonian.size
    places, least = likely_levels(hamiltonian.at(points[0]), window), 1e4 * hamiltonian.rounding
    observables = (Wavefunctions(True, max(RESIDUAL * request.resolution, least)),) if states else ()
    while len(points) and not is_dense(size, len(places)):
        selection = Selection(len(places), max(TOLERANCE * request.resolution, least), places.start - size // 2)
        problem = Problem(hamiltonian, hamiltonian, repeats, selection, observables)
        again, short_below, short_above = [], False, False
        for step in solve(problem, KSet(points), Resources(memory=memory)):
            if step is None:
                yield None
            elif isinstance(record := step[1], SolveError):
                if size > DENSE_RESCUE:
                    raise SolveError(f'{record}; or set spectra.method = "chebyshev"')
                yield _dense(hamiltonian.at(points[step[0]]), window, states)
            else:
                energies = np.asarray(record["energies"])
                below = places.start > 0 and energies[0] > window[0]
                above = places.stop < size and energies[-1] < window[1]
                short_below, short_above = short_below or below, short_above or above
                again += [step[0]] if below or above else []
                yield None if below or above else _solved(hamiltonian, record)
        more, points = max(2, len(places) // 3), points[sorted(again)]
        places = range(max(places.start - more * short_below, 0), min(places.stop + more * short_above, size))
    yield from (_dense(hamiltonian.at(k), window, states) for k in points)


def _solved(hamiltonian: Hamiltonian, record: dict[str, Array | float]) -> Levels:
    values = record.get(OBSERVABLES + "wavefunctions")
    states = None if values is None else hamiltonian.to_fourier(np.array(values))
    return Levels(np.asarray(record["energies"]), states, float(record["error_bound"]), np.max(record["residuals"]))


def _dense(bloch: Bloch, window: tuple[float, float], states: bool) -> Levels:
    matrix = bloch.apply(np.eye(bloch.hamiltonian.size, dtype=complex)).T
    rounding = float(4 * np.finfo(float).eps) * float(np.abs(bloch.free_energies).max() + bloch.hamiltonian.strength)
    found = linalg.eigh(matrix, eigvals_only=not states, subset_by_value=window, overwrite_a=True, check_finite=False)
    return Levels(found[0], found[1].T, rounding, rounding) if states else Levels(found, None, rounding, rounding)


def level_sums(hamiltonian: Hamiltonian, request: Request, kubo: Kubo | None, levels: Levels) -> Sums:
    """The definitions, with each trace as a sum over the eigenstates."""
    energies, states, width = levels.energies, levels.states, request.resolution
    sums = density_sums(request, energies, np.ones(len(energies)), levels.error, np.exp(-(REACH**2) / 2), vectors=0)
    if states is None or not len(states):
        return sums
    if request.ldos.size:
        weights = gaussian(request.ldos[:, None] - energies, width)
        sums["ldos"] = np.tensordot(weights, layer_densities(hamiltonian, states), 1)
    if kubo:
        axes = range(hamiltonian.grid.dim)
        velocities = np.array([states.conj() @ hamiltonian.apply_velocity(axis, states).T for axis in axes])
        strengths = (velocities.conj()[:, None] * velocities).real
        sums |= conductivity_sums(kubo, (energies, energies, strengths), 2 * levels.residual / width, SPLINE_ERROR)
    return sums


def spectral_function(hamiltonian: Hamiltonian, request: Request, levels: Levels) -> Array:
    """Σ_n Σ_c |⟨c|ψ_n⟩|² g(E − E_n), where |c⟩ is the mode G = 0 of component c: (E,)."""
    assert levels.states is not None
    weights = (np.abs(levels.states[:, :: hamiltonian.grid.size]) ** 2).sum(axis=1)
    return broadened(request.energies, request.resolution, levels.energies, weights)[0]
