"""From the parts of one realisation to its spectra. Twice an error is a 95% interval."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from scipy.special import ndtr, stdtrit

from pdirac.arrays import Array
from pdirac.spectra.columns import PARTS, SPECTRA
from pdirac.spectra.sums import Sums, add


def combine(parts: Iterable[Mapping[str, Array | float]], wanted: Collection[str]) -> dict[str, Array]:
    """Those of the `sum_columns` that are `wanted`, from all records of `part_columns` in their order."""
    total, samples, vectors = Sums(), dict[int, Array](), dict[int, int]()
    for record in parts:
        part = {name.removeprefix(f"{PARTS}/"): np.asarray(values) for name, values in record.items()}
        group = int(part.pop("group"))
        vectors[group] = int(part.pop("vectors"))
        if "conductivity" in part:
            samples[group] = samples.get(group, 0) + part["conductivity"]
        add(total, part)
    total["level_spacing"] = np.array(1 / total["density"] if total["density"] > 1e-300 else np.inf)
    if "dos" in total:
        total["dos_error"] = np.hypot(np.sqrt(total["dos_variance"]), total["dos_bias"])
    if samples:
        noise = _noise(np.array(list(samples.values())), np.array([vectors[group] for group in samples]))
        total["conductivity_error"] = np.hypot(noise, total["conductivity_bias"])
    return {name: total[name.removeprefix(f"{SPECTRA}/")] for name in wanted}


def _noise(shares: Array, vectors: Array) -> Array | float:
    """Half of Student's 95% interval for the sum of the `shares` (groups, …), each from so many `vectors`."""
    if len(shares) == 1:
        return np.nan if vectors.any() else 0.0
    weights = (vectors / vectors.sum()).reshape(-1, *[1] * (shares.ndim - 1))
    variance = (weights * (shares / weights - shares.sum(axis=0)) ** 2).sum(axis=0) / (len(shares) - 1)
    return stdtrit(len(shares) - 1, ndtr(2.0)) / 2 * np.sqrt(variance)
