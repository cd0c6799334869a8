"""The numbers that each realisation gives: gaps, bandwidths and the Dirac velocity."""

import numpy as np

from pdirac.analysis.ensemble import Ensemble, Table
from pdirac.arrays import Array

_VELOCITY = "observables/dirac_velocity"


def per_realisation(ensemble: Ensemble) -> Table:
    """One value of each quantity for each complete realisation. Those that the bands do not give are left out."""
    places: dict[str, int] = {}
    for index, name in ensemble.layout.labels:
        places.setdefault(name, index)
    parts = [_from_bands(energies, bands, places) for energies, bands in ensemble.chunks("energies", "band_index")]
    if not parts:
        return {}
    quantities = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    place = int(ensemble.layout.attributes["dirac_point"])
    if _VELOCITY in ensemble.records.columns and place >= 0:
        chunks = ensemble.chunks(_VELOCITY, kpoints=slice(place, place + 1))
        velocity = np.concatenate([values[:, 0] for (values,) in chunks])
        quantities["velocity"] = velocity.mean(axis=1)
        quantities |= {f"velocity_{axis}": values for axis, values in zip("xyz", velocity.T, strict=False)}
    return {name: values for name, values in quantities.items() if not np.isnan(values).all()}


def _from_bands(energies: Array, index: Array, places: dict[str, int]) -> Table:
    lower, upper = (np.fmax.reduce(np.where(index == band, energies, np.nan), axis=2) for band in (-1, 1))
    gaps = upper - lower
    quantities = {f"gap_{name}": gaps[:, place] for name, place in places.items()}
    if energies.shape[1] > 1 or not places:
        quantities["direct_gap"] = gaps.min(axis=1)
    if energies.shape[1] > 1:
        quantities["indirect_gap"] = upper.min(axis=1) - lower.max(axis=1)
        quantities["bandwidth"] = upper.max(axis=1) - lower.min(axis=1)
        quantities["bandwidth_lower"], quantities["bandwidth_upper"] = np.ptp(lower, axis=1), np.ptp(upper, axis=1)
    return quantities
