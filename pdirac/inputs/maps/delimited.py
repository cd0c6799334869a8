"""Text files of numbers, under any titles and beside any labels."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError, brief
from pdirac.inputs import limits
from pdirac.inputs.maps.sheet import Sheet, is_ramp
from pdirac.inputs.text import read_text

_NUMBER = r"[+-]?[\d.]+(?:e[+-]?\d+)?"
# Neither a percentage nor a spreadsheet's #DIV/0! or #N/A starts a comment.
_COMMENT = re.compile(r"^\s*%|#(?!N/A|[A-Z/0]+[!?])")
_MISSING = re.compile(r"(?i)#.*|n/?a|nan|inf(inity)?|null|none|true|false|err:\d+")
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|mean|average|min|max)s?:?")
_INDEX_NAMES = ("", "index", "unnamed: 0")

Row = tuple[int, list[str]]  # the number of a line, and its cells


def read_delimited(path: Path) -> Sheet:
    rows, separator = _rows(path)
    if _SUMMARY.fullmatch(rows[-1][1][0]):
        raise InputError(f"{path}, line {rows[-1][0]}: '{rows[-1][1][0]}' starts no row of the map; remove that line")
    width = len(rows[-1][1])
    labelled = len(rows) > 1 and width > 1 and all(_is_word(cells[0]) for _, cells in rows[-2:])
    start = next((place for place, (_, cells) in enumerate(rows) if not _is_heading(cells, width, labelled)), None)
    if start is None:
        raise InputError(f"{path}: holds no numbers; write one row of the array on each line")
    names = tuple(cell.lower() for cell in rows[start - 1][1]) if start else ()
    (number, first), *body = rows[start:]
    if body and width > 2 and (corner := _corner(first, width, labelled)) is not None:
        across = _numbers(path, [(number, first[1 - width :])])[0]
        sheet = _sheet(path, body, labelled)
        if is_ramp(across) and (labelled or is_ramp(sheet.values[:, 0])):
            sheet = sheet if labelled else sheet.without_row_labels()
            sheet = replace(sheet, across=across)
            return sheet.transposed() if re.match(r"y\b.*[\\/]\s*x", corner.lower()) else sheet
    sheet = _sheet(path, rows[start:], labelled)
    if len(names) == width + 1 > 4 and separator is not None:
        raise InputError(f"{path}: the column '{names[-1]}' has no values; fill it, or remove its heading")
    names = names[labelled and len(names) == width :]
    sheet = replace(sheet, names=names if len(names) == sheet.values.shape[1] else ())
    indexed = sheet.names and sheet.names[0] in _INDEX_NAMES and is_ramp(sheet.values[:, 0])
    return sheet.without_row_labels() if indexed else sheet


def _rows(path: Path) -> tuple[list[Row], str | None]:
    text = read_text(path, limits.FIELD_TEXT_BYTES).replace("−", "-")
    lines = [(number, _COMMENT.split(line)[0]) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;"') and not re.match('"?sep=', line)]
    if not lines:
        raise InputError(f"{path}: holds no numbers; write one row of the array on each line")
    # Headings may hold any character, so the lines of numbers decide.
    numeric = [line for _, line in lines if not re.search(r"[^\W\deEdD]", line)]
    separator = _separator(numeric or [line for _, line in lines[len(lines) // 2 :]])
    return [(number, _cells(line.rstrip(" \t,;"), separator)) for number, line in lines], separator


def _separator(lines: list[str]) -> str | None:
    """None stands for runs of blanks. Beside any other separator, a comma is a decimal comma."""
    if any(";" in line for line in lines):
        return ";"
    if any(re.search(r"[\d\"]\s+[\d\"+.-]", line) for line in lines):
        return None
    return "," if any("," in line for line in lines) else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == ",":
        cells = re.findall('"[^"]*"|[^,]+|(?<![^,])(?=,)', line)
    else:  # a label may have spaces in it, where tabs part the cells
        cells = line.split("\t" if separator is None and re.match(r"[^\t]*[^\W\deEdD][^\t]*\t", line) else separator)
    return [cell.strip(" \t\"'") for cell in cells]


def _is_word(cell: str) -> bool:
    """Text that is no number, not even a faulty or a missing one."""
    return bool(re.match(r"[\[(]?[^\W\d]|[=*_~-]{3}", cell)) and not _MISSING.fullmatch(cell)


def _is_heading(cells: list[str], width: int, labelled: bool) -> bool:
    words = sum(map(_is_word, cells))
    others = sum(cell not in ("", "-") for cell in cells) - words  # a row of units has a dash for none
    like_a_labelled_row = labelled and words == 1 and others > 1
    return words > others or (words > 0 and len(cells) != width and not like_a_labelled_row)


def _corner(cells: list[str], width: int, labelled: bool) -> str | None:
    """The cell before a row of coordinates, which may be absent; None if this cannot be such a row."""
    if len(cells) == width - 1 and not _is_word(cells[0]):
        return ""
    return cells[0] if len(cells) == width and (not cells[0] or (_is_word(cells[0]) and not labelled)) else None


def _sheet(path: Path, rows: list[Row], labelled: bool) -> Sheet:
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"{path}, line {number}: has {len(cells)} values, but line {rows[0][0]} has {len(rows[0][1])}; "
                "give every row the same length"
            )
    return Sheet(_numbers(path, [(number, cells[labelled:]) for number, cells in rows]), labelled=labelled)


def _numbers(path: Path, rows: list[Row]) -> Array:
    return np.array([[_number(cell, path, number) for cell in cells] for number, cells in rows])


def _number(cell: str, path: Path, line: int) -> float:
    try:
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        if re.fullmatch(rf"\(?({_NUMBER})?{_NUMBER}[ij]\)?", cell.lower()):
            raise InputError(f"{path}, line {line}: {brief(cell)} is complex, but the field must be real") from None
        fault = f"{brief(cell)} is not a number" if cell else "a cell is empty"
        raise InputError(f"{path}, line {line}: {fault}; give a number in every cell under the headings") from None
