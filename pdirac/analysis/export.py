"""The bands of a result file as rows: one for each eigenvalue."""

from collections.abc import Container, Iterator

import numpy as np

from pdirac.analysis.ensemble import Table
from pdirac.arrays import Array
from pdirac.store.reader import ResultFile

RECORDS_AT_ONCE = 2048


def band_rows(result: ResultFile) -> Iterator[Table]:
    """Every whole record, in pieces."""
    layout = result.layout
    labels = np.full(result.bands.kind.count, "", object)
    for index, name in layout.labels:
        labels[index] = name
    pieces = path_pieces(layout.static["distance"], layout.input["kpoints"])
    broken = pieces.any()
    for box in result.bands.boxes():
        places = np.argwhere(result.bands.whole(box))
        values = {name: result.datasets[name][box] for name in ("band_index", "energies", "residuals")}
        for start in range(0, len(places), RECORDS_AT_ONCE):
            local = tuple(places[start : start + RECORDS_AT_ONCE].T)
            bands = values["energies"].shape[-1]
            p, r, k = (np.repeat(index + cut.start, bands) for index, cut in zip(local, box, strict=True))
            yield {
                "point": p,
                **{key: swept[p] for key, swept in layout.sweep.items()},
                "realisation": layout.realisations.start + layout.realisations.step * r,
                "k": k,
                "label": labels[k],
                **dict(zip(("kx", "ky", "kz"), layout.static["kpoints"][p, k].T, strict=False)),
                "distance": layout.static["distance"][p, k],
                "band": values["band_index"][local].ravel(),
                "energy": values["energies"][local].ravel(),
                "residual": values["residuals"][local].ravel(),
                **({"piece": pieces[p, k]} if broken else {}),
            }


def path_pieces(distance: Array, kpoints: Container[str]) -> Array:
    """How many breaks lie before each point (…, K), if the table `kpoints` has a path."""
    jumps = np.diff(distance, prepend=-1) == 0
    return np.cumsum(jumps & ("path" in kpoints), axis=-1)
