"""What double precision adds to the error of an eigenvalue, and the tolerances that make sense beside it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError, SolveError
from pdirac.operator.hamiltonian import Bloch, Hamiltonian
from pdirac.solver.block_iteration.rayleigh_ritz import RitzPairs, overlaps
from pdirac.solver.selection import Selection

LOOSEST = 1e-3  # of the energy scale: bands are told apart by their energies, so those must be this good
RITZ_ROUNDING = 5e-15  # of the largest Ritz value, times the root of their number
APART = 1e3  # times their coupling: levels this far apart shift each other by a thousandth of it


def working_selection(hamiltonian: Hamiltonian, selection: Selection) -> Selection:
    """The selection with a tolerance that is small beside the spacing of the bands, whatever the units."""
    loosest = max(LOOSEST * hamiltonian.energy_scale, 100 * hamiltonian.rounding)
    return replace(selection, tolerance=min(selection.tolerance, loosest))


def require_reachable(hamiltonian: Hamiltonian, k: Array, energy: float, tolerance: float) -> float:
    """The allowance for rounding at this k and |E|. Raises unless it leaves some of the tolerance."""
    allowance = float(hamiltonian.rounding_at(k, energy))
    if allowance < tolerance:
        return allowance
    raise SolveError(_beyond_reach(hamiltonian, k, energy, tolerance))


def require_resolved(hamiltonian: Hamiltonian, tolerance: float) -> None:
    """Refuse a tolerance that no band can meet at any k."""
    if tolerance <= hamiltonian.rounding:
        raise InputError(_beyond_reach(hamiltonian, np.zeros(1), 0.0, tolerance))


def _beyond_reach(hamiltonian: Hamiltonian, k: Array, energy: float, tolerance: float) -> str:
    """The tolerance that is named serves the same bands all over the zone."""
    zone = float(np.linalg.norm(hamiltonian.grid.reciprocal, axis=1).sum())
    far_k, far_energy = np.array([np.linalg.norm(k) + zone]), energy + hamiltonian.speed * zone
    reachable = 1.5 * float(hamiltonian.rounding_at(far_k, far_energy))
    return (
        f"solver.tolerance = {tolerance:g} is beyond double precision, which rounds these energies by up to "
        f"{hamiltonian.rounding_at(k, energy):.1e}; set solver.tolerance = {round_up(reachable)} or more"
    )


def round_up(limit: float) -> str:
    """To one digit, as a user would type it."""
    decade = 10 ** np.floor(np.log10(limit))
    return f"{np.ceil(limit / decade) * decade:.0e}"


def ritz_rounding(bloch: Bloch, pairs: RitzPairs, tolerance: float) -> float:
    """What Rayleigh-Ritz adds to the allowance. Where that would matter, the pairs are corrected in place instead."""
    rounding = RITZ_ROUNDING * len(pairs.energies) ** 0.5 * float(np.abs(pairs.energies).max())
    if rounding < 0.01 * tolerance:
        return rounding
    pairs.residuals = bloch.apply(pairs.states) - pairs.energies[:, None] * pairs.states
    pairs.energies = _corrected_energies(pairs)
    return 0.0


def _corrected_energies(pairs: RitzPairs) -> Array:
    """eig(Θ + X†R)."""
    energies, defect = pairs.energies, overlaps(pairs.states, pairs.residuals)
    refined = energies + defect.diagonal().real
    # Only close values mix. Each cluster is solved about its own energy, so that no such rounding comes back.
    edges = np.flatnonzero(np.diff(energies, prepend=-np.inf, append=np.inf) > APART * np.abs(defect).max())
    for cluster in (slice(start, stop) for start, stop in pairwise(edges) if stop - start > 1):
        centre = energies[cluster.start]
        refined[cluster] = centre + np.linalg.eigvalsh(np.diag(energies[cluster] - centre) + defect[cluster, cluster])
    return refined
