"""A result file as arrays, for scripts and notebooks."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError, suggest
from pdirac.store.reader import ResultFile


class Result:
    """What `pdirac.load` returns. Arrays are read when first used; a record that is not whole is NaN.

    `result[name]` reads any dataset, such as "observables/velocity" or "disorder/coupling/position".
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).absolute()
        with ResultFile(self._path) as file:
            layout = file.layout
        self.kpoints: Array = layout.static["kpoints"]
        self.lattice: Array = layout.static["lattice"]
        self.distance: Array = layout.static["distance"]
        self.labels: list[tuple[int, str]] = layout.labels
        self.sweep: dict[str, Array] = layout.sweep
        self.realisations: Array = np.array(layout.realisations)
        self.energy_unit: str = layout.attributes["energy_unit"]
        self.length_unit: str = layout.attributes["length_unit"]
        self.input: dict[str, Any] = layout.input

    def __getitem__(self, name: str) -> Array:
        with ResultFile(self._path) as file:
            if name not in file.datasets:
                raise InputError(f"{self._path} holds no '{name}'; {suggest(name, file.datasets)}")
            if name != "done" and name not in file.layout.records:
                return file.datasets[name][()]
            values = np.empty(file.datasets[name].shape, bool if name == "done" else file.datasets[name].dtype)
            for box in file.boxes():
                values[box] = file.whole(box) if name == "done" else file.read(name, box)
            return values

    @cached_property
    def energies(self) -> Array:
        return self["energies"]

    @cached_property
    def band_index(self) -> Array:
        return self["band_index"]

    @cached_property
    def residuals(self) -> Array:
        return self["residuals"]

    @cached_property
    def done(self) -> Array:
        return self["done"]
