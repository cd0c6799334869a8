"""The spectra of a result file: their means over the ensemble, and their rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pdirac.analysis.ensemble import Ensemble, Table
from pdirac.analysis.export import path_pieces
from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.geometry.grid import Grid
from pdirac.spectra.columns import PATH, SPECTRA
from pdirac.store.layout import BANDS
from pdirac.store.reader import ResultFile
from pdirac.store.records import BOX_BYTES
from pdirac.store.summing import level_warning

QUANTITIES = ("dos", "conductivity", "spectral_function", "ldos")
ROWS_AT_ONCE = 2**16


def held_spectra(result: ResultFile) -> list[str]:
    return [name for name in QUANTITIES if f"{SPECTRA}/{name}" in result.datasets]


def first_quantity(result: ResultFile) -> str:
    """What a command shows unless it is told."""
    return BANDS if BANDS in result.records else held_spectra(result)[0]


def spectra_of(result: ResultFile, point: int, quantity: str) -> Ensemble:
    """The realisations that have all of one of the QUANTITIES."""
    if quantity not in held_spectra(result):
        raise InputError(f"{result.path} holds no {quantity} among spectra; run the study with spectra.{quantity} set")
    return Ensemble(result, point, PATH if quantity == "spectral_function" else SPECTRA)


def read_rows(ensemble: Ensemble, name: str, rows: Array) -> Iterator[Array]:
    """A dataset under spectra/ for each of the ascending `rows`, without the axes P and R."""
    records, point = ensemble.records, ensemble.point
    step = max(1, BOX_BYTES // (records.kind.count * records.kind.bytes))
    for some in np.split(rows, np.flatnonzero(np.diff(rows // step)) + 1) if len(rows) else ():
        box = (slice(point, point + 1), slice(some[0], some[-1] + 1), slice(0, records.kind.count))
        values = records.read(f"{SPECTRA}/{name}", box)[0, some - some[0]]
        yield from values[:, 0] if records.kind.source else values


@dataclass
class Mean:
    """Over `count` realisations. `sem` is between them, and so includes the noise of their random vectors.

    `error` is the calculation's alone, as if their errors were independent. Each is NaN where there is none.
    """

    count: int
    values: Array
    sem: Array
    error: Array

    @property
    def uncertainty(self) -> Array:
        return np.fmax(self.sem, self.error)


def ensemble_mean(ensemble: Ensemble, quantity: str) -> Mean:
    """The ensemble has at least one realisation."""
    every, count = read_rows(ensemble, quantity, ensemble.rows), len(ensemble.rows)
    mean = next(every)
    squares = np.zeros_like(mean)
    for seen, values in enumerate(every, 2):  # Welford's update, which keeps its digits
        squares += (values - mean) ** 2 * (seen - 1) / seen
        mean = mean + (values - mean) / seen
    sem = np.sqrt(squares / (count * (count - 1))) if count > 1 else np.nan * mean
    if f"{SPECTRA}/{quantity}_error" not in ensemble.records.columns:
        return Mean(count, mean, sem, np.nan * mean)
    variance = sum(errors**2 for errors in read_rows(ensemble, f"{quantity}_error", ensemble.rows))
    return Mean(count, mean, sem, np.sqrt(variance) / count)


def mean_table(result: ResultFile, point: int, quantity: str, confidence: float) -> Table:
    ensemble = spectra_of(result, point, quantity)
    if not len(ensemble.rows):
        return {}
    mean = ensemble_mean(ensemble, quantity)
    half = stdtrit(max(mean.count - 1, 1), (1 + confidence) / 2) * mean.sem
    columns = {"n": np.full(half.shape, mean.count), quantity: mean.values, "sem": mean.sem}
    columns |= {"ci_low": mean.values - half, "ci_high": mean.values + half}
    if quantity != "spectral_function":
        columns["error"] = mean.error
    return ensemble.table(_flat(_coordinates(ensemble, quantity) | columns))


def spectra_rows(result: ResultFile, quantity: str) -> Iterator[Table]:
    """Every value of every complete realisation, in pieces."""
    for point in range(result.layout.points):
        ensemble = spectra_of(result, point, quantity)
        names = [name for name in (quantity, f"{quantity}_error") if f"{SPECTRA}/{name}" in ensemble.records.columns]
        coordinates = _coordinates(ensemble, quantity)
        readers = [read_rows(ensemble, name, ensemble.rows) for name in names]
        for number, *values in zip(ensemble.numbers, *readers, strict=True):
            table = _flat({"realisation": number} | coordinates | dict(zip((quantity, "error"), values, strict=False)))
            for start in range(0, values[0].size, ROWS_AT_ONCE):
                yield ensemble.table({name: column[start : start + ROWS_AT_ONCE] for name, column in table.items()})


def _coordinates(ensemble: Ensemble, quantity: str) -> Table:
    """The values along a quantity's axes, shaped to broadcast against it."""
    static, point, dim = ensemble.layout.static, ensemble.point, len(ensemble.lattice)
    if quantity == "conductivity":
        potential, frequency = static[f"{SPECTRA}/chemical_potential"], static[f"{SPECTRA}/frequencies"]
        pairs = np.array([[first + second for second in "xyz"[:dim]] for first in "xyz"[:dim]])
        return {
            "chemical_potential": potential[:, None, None, None],
            "frequency": frequency[:, None, None],
            "component": pairs,
        }
    if quantity == "ldos":
        _, layers, *shape = ensemble.records.columns[f"{SPECTRA}/ldos"].shape
        positions = Grid(ensemble.lattice, tuple(shape), static["origin"][point]).positions
        energies = static[f"{SPECTRA}/ldos_energies"].reshape(-1, 1, *[1] * dim)
        return {"energy": energies, "layer": np.arange(1, layers + 1).reshape(-1, *[1] * dim)} | dict(
            zip("xyz", positions, strict=False)
        )
    energy = {"energy": static[f"{SPECTRA}/energies"]}
    if quantity == "dos":
        return energy
    points, names = static[f"{PATH}/kpoints"][point], dict(path_labels(ensemble.result))
    along = {"q": np.arange(len(points)), "label": np.array([names.get(q, "") for q in range(len(points))], object)}
    along |= dict(zip(("kx", "ky", "kz"), points.T, strict=False)) | {"distance": static[f"{PATH}/distance"][point]}
    pieces = path_pieces(along["distance"], ensemble.layout.input[SPECTRA]["spectral_function"])
    along |= {"piece": pieces} if pieces.any() else {}
    return {name: values[:, None] for name, values in along.items()} | energy


def _flat(columns: Table) -> Table:
    return dict(zip(columns, (values.ravel() for values in np.broadcast_arrays(*columns.values())), strict=True))


def path_labels(result: ResultFile) -> list[tuple[int, str]]:
    """The index and the name of each labelled point of the spectral function."""
    layout = result.layout
    return list(zip(layout.static[f"{PATH}/label_index"].tolist(), layout.text(f"{PATH}/label_name"), strict=True))


def spectra_notes(result: ResultFile, quantity: str) -> list[str]:
    """What the reader of a `mean_table` must know."""
    resolution, unit = result.layout.input[SPECTRA]["resolution"], result.layout.attributes["energy_unit"]
    notes = [
        f"For one spin and valley, broadened by a Gaussian of standard deviation {f'{resolution:g} {unit}'.strip()}."
    ]
    if quantity == "spectral_function":
        return [f"{notes[0]} sem is between the realisations, and leaves out the grid's error."]
    units = result.datasets[f"{SPECTRA}/{quantity}"].attrs["units"] or "e^2/hbar"
    notes[0] += f" The conductivity is in {units}." * (quantity == "conductivity")
    notes.append(
        "sem is between the realisations. error is the calculation's, from random vectors, the cut series and the "
        "basis; sem includes its random part. Both leave out the errors of the grid and of the k-points."
    )
    return notes + ([f"Warning: {warning}."] if (warning := level_warning(result)) else [])
