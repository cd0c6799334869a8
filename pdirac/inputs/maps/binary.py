"""Arrays from .npy, .npz, HDF5 and MATLAB files. The kind of file is told from its content, not from its name."""

import math
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError, brief, suggest
from pdirac.inputs import limits
from pdirac.inputs.text import unreadable
from pdirac.runtime.hdf5 import open_hdf5


def read_binary(path: Path, dataset: str | None) -> Array | None:
    """None if the file is none of these kinds."""
    try:
        with open(path, "rb") as file:
            start = file.read(128)
        if start.startswith(b"\x93NUMPY"):
            return _loaded(path, np.load(path, mmap_mode="r", allow_pickle=False))
        if start.startswith(b"\x89HDF"):
            return _from_hdf5(path, dataset)
        if start.startswith(b"MATLAB 7.3"):
            return _from_hdf5(path, dataset).T  # MATLAB stores columns first
        if start.startswith(b"MATLAB 5.0"):
            return _from_matlab(path, dataset)
        if start.startswith(b"PK\x03"):
            return _from_archive(path, dataset)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise unreadable(path, error) from None
    if start.startswith(b"\xd0\xcf"):
        raise _workbook(path)
    return None


def _workbook(path: Path) -> InputError:
    return InputError(f"{path}: is a workbook, or an archive without arrays; save the map as CSV")


def _chosen(path: Path, names: Collection[str], dataset: str | None) -> str:
    if dataset is None and len(names) != 1:
        raise InputError(f'{path}: holds the datasets {brief(list(names))}; choose one with dataset = "name"')
    name = next(iter(names)) if dataset is None else dataset.strip("/")
    if name not in names:
        raise InputError(f"{path}: has no dataset '{dataset}'; {suggest(name, names)}")
    return name


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.GRID_POINTS:
        raise InputError(f"{path}: its shape {shape} is over the limit of {limits.GRID_POINTS} points; coarsen it")


def _loaded(path: Path, stored: Any) -> Array:
    if stored.shape is None or stored.dtype.kind not in "biufc":
        raise InputError(f"{path}: holds {stored.dtype}, not numbers; save a plain array")
    _check_size(path, stored.shape)
    return np.array(stored)


def _from_hdf5(path: Path, dataset: str | None) -> Array:
    with open_hdf5(path) as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if hasattr(item, "dims") and name[0] != "#" else None)
        stored = file[_chosen(path, names, dataset)]
        if stored.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in stored.attrs:
            raise InputError(f"{path}: {stored.name[1:]} holds no numbers; choose the map with dataset")
        return _loaded(path, stored)


def _from_matlab(path: Path, dataset: str | None) -> Array:
    from scipy import io

    try:
        shapes = {name: shape for name, shape, _ in io.whosmat(path)}
        name = _chosen(path, shapes, dataset)
        _check_size(path, shapes[name])
        stored = io.loadmat(path, variable_names=[name])[name]
    except (io.matlab.MatReadError, TypeError, IndexError) as error:
        raise unreadable(path, error) from None
    return _loaded(path, stored.toarray() if hasattr(stored, "toarray") else stored)


def _from_archive(path: Path, dataset: str | None) -> Array:
    with np.load(path, allow_pickle=False) as archive:
        sizes = {
            entry.filename[:-4]: entry.file_size for entry in archive.zip.infolist() if entry.filename[-4:] == ".npy"
        }
        if not sizes:
            raise _workbook(path)
        name = _chosen(path, sizes, dataset)
        _check_size(path, (sizes[name] // 17,))  # before it is unpacked; no number takes more bytes
        return _loaded(path, archive[name])
