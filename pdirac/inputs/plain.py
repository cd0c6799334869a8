"""Arguments from Python, as the plain values that a TOML file would give."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """A deep copy that the caller cannot change afterwards.

    NumPy scalars and 0-d arrays become numbers, tuples and ranges lists, and paths text. Arrays become read-only.
    """
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not hasattr(value, "__array__") or callable(value):
        return value
    array = np.array(value.astype(float).filled(np.nan) if np.ma.is_masked(value) else value)
    if array.dtype.kind in "OU":
        return plain(array.tolist())
    if array.ndim == 0:
        return float(array) if array.dtype.kind == "f" else array.item()
    array.flags.writeable = False
    return array
