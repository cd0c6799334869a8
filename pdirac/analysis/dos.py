"""The density of states: ρ(E) = (1 / V N_k) Σ_k Σ_n δ(E − E_n(k)), for one spin and one valley."""

import numpy as np

from pdirac.analysis.ensemble import Ensemble, Table
from pdirac.errors import InputError


def covered_range(ensemble: Ensemble) -> tuple[float, float]:
    """The energies at which no band is missing: above all of the lowest band, and below all of the highest."""
    low, high = -np.inf, np.inf
    for (energies,) in ensemble.chunks("energies"):
        low, high = max(low, energies[:, :, 0].max()), min(high, energies[:, :, -1].min())
    return float(low), float(high)


def density_of_states(ensemble: Ensemble, bins: int, window: tuple[float, float] | None = None) -> Table:
    """A histogram, in states per unit energy and unit area (or length, or volume), with its standard error."""
    path, count = ensemble.result.path, len(ensemble.rows)
    if not ensemble.layout.mesh:
        raise InputError(f"{path}: a density of states needs the whole zone; run the study with kpoints.mesh")
    if 1 in (size := ensemble.layout.input["grid"]["size"]):
        raise InputError(f"{path}: grid.size = {size} leaves states out of a density of states; use 3 points or more")
    if not count:
        return {}
    covered = covered_range(ensemble)
    low, high = (max(covered[0], window[0]), min(covered[1], window[1])) if window else covered
    if not low < high:
        raise InputError(
            f"{path}: the computed bands cover no range of energy fully"
            + (f" between {window[0]} and {window[1]}" if window else "")
            + "; raise solver.bands"
        )
    total, squares = np.zeros((2, bins))
    for (energies,) in ensemble.chunks("energies"):
        # Bands on the rim of the range touch it in single points, which carry no weight.
        for states in energies:
            counts = np.histogram(states[(states > covered[0]) & (states < covered[1])], bins, (low, high))[0]
            total, squares = total + counts, squares + counts.astype(float) ** 2
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1) if count > 1 else np.full(bins, np.nan)
    width = (high - low) / bins
    weight = 1 / (width * ensemble.records.kind.count * abs(np.linalg.det(ensemble.lattice)))
    columns = {"energy": low + width * (np.arange(bins) + 0.5), "width": np.full(bins, width)}
    columns |= {"n": np.full(bins, count), "dos": weight * total / count, "sem": weight * np.sqrt(variance / count)}
    return ensemble.table(columns)
