"""How a key that can be swept is named in a figure: `theta: Annotated[Real, Shown("θ", "°")]`."""

from collections.abc import Sequence
from dataclasses import dataclass

from pdirac.inputs.section import Section


@dataclass(frozen=True)
class Shown:
    """`name` may hold mathematics between dollar signs. A key that declares nothing has its own name, and no units.

    In `units`, {E} and {L} are the model's energy and length, {A} is its cell's measure, and {F} the units of the
    field that a disorder table perturbs. `entries` names the entries of a list, or is one pattern for all, in
    which # stands for the place counted from 1. `keys` names those of a table.
    """

    name: str
    units: str = ""
    entries: Sequence[str] | str = ()
    keys: tuple[tuple[str, "Shown"], ...] = ()

    def part(self, key: str) -> "Shown":
        """An entry of a list by its place, or a key of a table."""
        if not key.isdecimal():
            return dict(self.keys).get(key, Shown(f"{key.replace('_', ' ')} of {self.name}"))
        place = int(key)
        if isinstance(self.entries, str):
            return Shown(self.entries.replace("#", str(place + 1)), self.units)
        return Shown(
            self.entries[place] if place < len(self.entries) else f"{self.name}, entry {place + 1}", self.units
        )


def shown_as(section: type[Section], key: str) -> Shown:
    marks = section.model_fields[key].metadata if key in section.model_fields else ()
    return next((mark for mark in marks if isinstance(mark, Shown)), Shown(key.replace("_", " ")))


def field_units(field: str) -> str:
    """Of a field by its name: the twist angle, a gauge field, or else an energy."""
    return "°" if field == "twist" else "1/{L}" if field in ("A1", "A2", "A3") else "{E}"
