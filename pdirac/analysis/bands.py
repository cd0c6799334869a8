"""Statistics of each band at each k."""

from collections.abc import Sequence

import numpy as np

from pdirac.analysis.ensemble import Ensemble, Table, stacked
from pdirac.analysis.sample import describe
from pdirac.solver.selection import bands_of, levels_of

SLAB_BYTES = 2**24


def band_statistics(ensemble: Ensemble, confidence: float, quantiles: Sequence[float]) -> Table:
    """Exact quantiles need all realisations at once, so the k-points go in slabs."""
    layout = ensemble.layout
    if not len(ensemble.rows):
        return {}
    step = max(1, SLAB_BYTES // (len(ensemble.rows) * ensemble.records.columns["energies"].bytes))
    tables = []
    for start in range(0, ensemble.records.kind.count, step):
        chunks = ensemble.chunks("energies", "band_index", kpoints=slice(start, start + step))
        energies, index = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
        # Around a target, realisations may hold different bands. Those that all of them hold are kept.
        first, count = levels_of(index[:, :, 0]), energies.shape[2]
        columns = (first.max(axis=0) - first)[:, :, None] + np.arange(count)
        k, band = np.nonzero(columns.max(axis=0) < count)
        values = np.take_along_axis(energies, np.minimum(columns, count - 1), axis=2)[:, k, band]
        place = {"k": start + k, "distance": layout.static["distance"][ensemble.point, start + k]}
        place["band"] = bands_of(first.max(axis=0)[k] + band)
        tables.append(ensemble.table(place | describe(values, confidence, quantiles)))
    return stacked(tables)
