"""Arrays of real numbers from .npy, HDF5 and text files."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError, brief, suggest
from pdirac.inputs import limits
from pdirac.inputs.text import read_text, unreadable
from pdirac.runtime.hdf5 import open_hdf5

_NUMBER = r"[+-]?[\d.]+(?:e[+-]?\d+)?"
# Neither a percentage nor a spreadsheet's #DIV/0! or #N/A starts a comment.
_COMMENT = re.compile(r"^\s*%|#(?!N/A|[A-Z/0]+[!?])")


def read_field(path: Path, dataset: str | None) -> Array:
    """The file's array. The kind of file is told from its content, not from its name."""
    try:
        with open(path, "rb") as file:
            start = file.read(8)
        if start.startswith(b"\x93NUMPY"):
            return _loaded(path, np.load(path, mmap_mode="r", allow_pickle=False))
        if start.startswith(b"\x89HDF"):
            return _from_hdf5(path, dataset)
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise unreadable(path, error) from None
    if start.startswith((b"PK\x03", b"MATLAB", b"\xd0\xcf")):
        raise InputError(f"{path}: is a workbook, .mat or .npz file; save the array as CSV, .npy or HDF5")
    return _from_text(path)


def _loaded(path: Path, stored: Any) -> Array:
    if stored.shape is None or stored.dtype.kind not in "biufc":
        raise InputError(f"{path}: holds {stored.dtype}, not numbers; save a plain array")
    if math.prod(stored.shape) > limits.GRID_POINTS:
        raise InputError(f"{path}: its shape {stored.shape} is over the limit of {limits.GRID_POINTS} points")
    return np.array(stored)


def _from_hdf5(path: Path, dataset: str | None) -> Array:
    with open_hdf5(path) as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if hasattr(item, "dims") else None)
        if dataset is None and len(names) != 1:
            raise InputError(f'{path}: holds the datasets {brief(names)}; choose one with dataset = "name"')
        name = names[0] if dataset is None else dataset.strip("/")
        if name not in names:
            raise InputError(f"{path}: has no dataset '{dataset}'; {suggest(name, names)}")
        return _loaded(path, file[name])


def _from_text(path: Path) -> Array:
    text = read_text(path, limits.FIELD_TEXT_BYTES).replace("−", "-")
    lines = [(number, _COMMENT.split(line)[0]) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;"') and not re.match('"?sep=', line)]
    if not lines:
        raise InputError(f"{path}: holds no numbers; write one row of the array on each line")
    separator = _separator([line for _, line in lines])
    rows = []
    for number, line in lines:
        line = line.rstrip(" \t,;")
        cells = re.findall('"[^"]*"|[^,]+|(?<![^,])(?=,)', line) if separator == "," else line.split(separator)
        rows.append([_number(cell, f"{path}, line {number}") for cell in cells])
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}: has {len(rows[-1])} values, but the first row has {len(rows[0])}; "
                "give every row the same length"
            )
    return np.array(rows)


def _separator(lines: list[str]) -> str | None:
    """None stands for runs of blanks. Beside any other separator, a comma is a decimal comma."""
    if any(";" in line for line in lines):
        return ";"
    if any(re.search(r"[\d\"]\s+[\d\"+.-]", line) for line in lines):
        return None
    return "," if any("," in line for line in lines) else None


def _number(cell: str, place: str) -> float:
    cell = cell.strip(" \t\"'")
    try:
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        if re.fullmatch(rf"\(?({_NUMBER})?{_NUMBER}[ij]\)?", cell.lower()):
            raise InputError(f"{place}: {brief(cell)} is complex, but the field must be real") from None
        fault = f"{brief(cell)} is not a number" if cell else "a cell is empty"
        raise InputError(f"{place}: {fault}; the file must hold the array alone, without headings") from None
