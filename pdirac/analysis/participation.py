"""The participation ratio P = 1 / (V ∫ρ²) against energy: the share of the supercell that a state fills."""

import numpy as np

from pdirac.analysis.ensemble import Ensemble, Table, require


def participation_by_energy(ensemble: Ensemble, bins: int, window: tuple[float, float] | None = None) -> Table:
    """The mean energy and the mean ratio of the states in each bin that has some.

    States of one realisation are correlated. So with its sum S_r over n_r states, the standard error of
    the mean P = ΣS_r / Σn_r is that of a ratio: √(R/(R − 1) Σ (S_r − P n_r)²) / Σn_r, for R realisations.
    """
    name, count = require(ensemble.result, "ipr", "ipr"), len(ensemble.rows)
    if not count:
        return {}
    if window is None:
        ranges = [(energies.min(), energies.max()) for (energies,) in ensemble.chunks("energies")]
        window = (np.min(ranges), np.max(ranges))
    edges = np.histogram_bin_edges([], bins, window)
    moments = np.zeros((7, bins))
    for energies, ipr in ensemble.chunks("energies", name):
        for levels, inverse in zip(energies, ipr, strict=True):
            n, s, energy = (np.histogram(levels, edges, weights=each)[0] for each in (None, 1 / inverse, levels))
            moments += [n, s, n * n, n * s, s * s, n > 0, energy]
    filled = moments[0] > 0
    n, s, nn, ns, ss, present, energy = moments[:, filled]
    mean = s / n
    scatter = np.maximum(ss - 2 * mean * ns + mean**2 * nn, 0) * count / max(count - 1, 1)
    error = np.where(present > 1, np.sqrt(scatter) / n, np.nan)
    return ensemble.table({"energy": energy / n, "states": n.astype(int), "mean": mean, "sem": error})
