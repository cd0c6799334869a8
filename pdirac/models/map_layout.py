"""Where the numbers of a map lie in the cell."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.geometry.grid import Grid
from pdirac.geometry.scattered import regular_grid
from pdirac.inputs.maps.field_map import FieldMap
from pdirac.inputs.maps.sheet import is_ramp


@dataclass
class Placed:
    """`values[…, j]` lies at the fraction `start + j / n` of one period. None leaves a question open.

    `endpoint` says, for each axis or for all, whether the last point repeats the first.
    """

    values: Array
    endpoint: list[bool] | None = None
    covers: str | None = None
    start: Array | None = None
    from_file: bool = False


def place_map(
    name: str, source: FieldMap, grid: Grid, repeats: Array, given: tuple[int, ...], warn: Callable[[str], None]
) -> Placed:
    """`given` is the shape of the input's grid: a table that has it is data, whatever else it could be."""
    sheet, settings = source.sheet, source.settings
    values = sheet.values
    placed = Placed(values, settings.endpoint, settings.covers, from_file=True)
    if values.ndim == 2 and values.shape != given and _is_listing(source, grid.dim):
        columns = _in_order_of_axes(values, sheet.names)
        placed = _by_coordinates(name, placed, columns[:-1].real, columns[-1], grid, repeats, warn)
    elif sheet.across is not None and sheet.down is not None and grid.dim == 2:
        sheet = sheet.transposed() if settings.transpose else sheet
        assert sheet.down is not None and sheet.across is not None
        coordinates = np.reshape(np.meshgrid(sheet.down, sheet.across, indexing="ij"), (2, -1))
        placed = _by_coordinates(name, placed, coordinates.real, sheet.values.ravel(), grid, repeats, warn)
    else:
        for doubt in _doubts(source) if values.ndim == 2 else ():
            if values.shape != given:
                raise InputError(f"{name}: {doubt}")
            warn(f"{name}: {doubt}. It is taken as data, since the table has the grid's shape")
        placed.values = values.T if settings.transpose else values
    return replace(placed, values=settings.scale * placed.values + settings.offset)


def _doubts(source: FieldMap) -> list[str]:
    """A first row or column that counts up evenly, beside others that do not."""
    sheet, settings, doubts = source.sheet, source.settings, []
    for line, key, table, known in (
        ("row", "header", sheet.values, sheet.across is not None or bool(sheet.names)),
        ("column", "row_labels", sheet.values.T, sheet.down is not None or sheet.labelled),
    ):
        unsettled = getattr(settings, key) is None and not known and len(table) > 1 and table.shape[1] > 3
        if unsettled and is_ramp(table[0, 1:]) and not is_ramp(table[-1, 1:]):
            doubts.append(
                f"its first {line} (…, {table[0, 1]:g}, {table[0, 2]:g}, …) could be coordinates or data; "
                f"add {key} = true if it is coordinates, or {key} = false"
            )
    return ["; and ".join(doubts)] if doubts else []


def _is_listing(source: FieldMap, dim: int) -> bool:
    """Whether the rows are points: their coordinates, then a value."""
    rows, columns = source.sheet.values.shape
    named = {"x", "y"} & {name[:1] for name in source.sheet.names}
    tall = rows >= 3 * columns or bool(named) or (dim == 1 and rows > 2)
    return 2 <= columns <= dim + 1 and tall and source.settings.row_labels is not False


def _in_order_of_axes(table: Array, names: tuple[str, ...]) -> Array:
    """The columns as x, y, z and the value, also where the headings give another order."""
    letters = [match[1] if (match := re.match(r"([xyz])(?![a-z])", heading)) else "" for heading in names]
    axes = "xyz"[: table.shape[1] - 1]
    if any(letters.count(axis) != 1 for axis in axes):
        return table.T
    order = [letters.index(axis) for axis in axes]
    return table.T[[*order, *(set(range(table.shape[1])) - set(order))]]


def _by_coordinates(
    name: str,
    placed: Placed,
    coordinates: Array,
    values: Array,
    grid: Grid,
    repeats: Array,
    warn: Callable[[str], None],
) -> Placed:
    """They may be Cartesian in the model's unit, fractions of the period, or indices."""
    listed = len(coordinates)
    cartesian = np.vstack([coordinates - grid.origin[:listed, None], np.zeros((grid.dim - listed, len(values)))])
    fractions = np.linalg.solve(grid.lattice.T, cartesian).round(12)
    for covers, frame in (("supercell", fractions), ("cell", fractions * repeats[:, None])):
        found = regular_grid(frame, values)
        if found is not None and found.fills_unit_cell and placed.covers in (None, covers):
            return Placed(found.values, found.closed.tolist(), covers, found.start, from_file=True)
    found = regular_grid(np.vstack([coordinates, cartesian[listed:]]), values)
    if found is None:
        raise InputError(
            f"{name}: its {len(values):,} points do not form a whole, even grid; list each point of one once, "
            "or add row_labels = false if the table is a map without coordinates"
        )
    if found.fills_unit_cell:
        return Placed(found.values, found.closed.tolist(), placed.covers, found.start, from_file=True)
    if not np.isin(found.step, (0, 1)).all() or not np.isin(found.start, (0, 1)).all():
        spans = " × ".join(f"{span:.4g}" for span in (found.step * found.values.shape)[:listed])
        sides = " × ".join(f"{side:.4g}" for side in np.linalg.norm(grid.lattice, axis=1)[:listed])
        warn(
            f"{name}: its coordinates span {spans}, which is not the period, whose sides are {sides}. "
            "The map is stretched over the period, with x along a1 and y along a2"
        )
    return replace(placed, values=found.values)
