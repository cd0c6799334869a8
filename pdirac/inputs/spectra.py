"""The [spectra] table."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, model_validator

from pdirac.inputs import limits
from pdirac.inputs.document import matching
from pdirac.inputs.section import Count, NonNegative, Positive, Section, choice, is_table, parse_section, to_list
from pdirac.inputs.settings import KPointSettings
from pdirac.inputs.sweep import parse_values

S = TypeVar("S", bound=Section)
VALUE_KEYS = ("energies", "ldos", "frequencies", "chemical_potential")  # a number, a list or {start, stop, count}


class ConductivitySettings(Section):
    frequencies: list[NonNegative] = [0.0]
    chemical_potential: list[float] = [0.0]
    temperature: NonNegative = 0.0


class SpectraSettings(Section):
    energies: list[float] = []
    resolution: Positive
    dos: bool = True
    ldos: list[float] = []
    spectral_function: KPointSettings | None = None
    conductivity: ConductivitySettings | None = None
    vectors: Annotated[Count, Field(le=limits.VECTORS)] | None = None
    method: Annotated[str, choice("auto", "exact", "chebyshev")] = "auto"
    truncation: Annotated[NonNegative, Field(le=0.5)] = 0.008

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        others = bool(self.ldos or self.conductivity or self.spectral_function)
        if not self.dos and not others:
            raise ValueError("asks for nothing; set dos = true, or add ldos, spectral_function or conductivity")
        needs_dos = self.dos and ("dos" in self.model_fields_set or not others)
        if not self.energies and (needs_dos or self.spectral_function):
            raise ValueError("needs energies; give a list, or {start, stop, count}")
        return self


TABLE_KEYS: dict[str, type[Section]] = {"spectral_function": KPointSettings, "conductivity": ConductivitySettings}


def parse_spectra(table: Any, problems: list[str]) -> SpectraSettings | None:
    """The checked table, or None with its faults added to `problems`."""
    return _parse(SpectraSettings, table, "spectra", problems)


def _parse(kind: type[S], table: Any, name: str, problems: list[str]) -> S | None:
    if not is_table(table, name, problems):
        return None
    before, values = len(problems), {}
    for given, value in table.items():
        key = matching(given, kind.model_fields) or ""
        if value is None or (key == "ldos" and not to_list(value)):
            continue
        if key in VALUE_KEYS:
            value = parse_values(f"{name}.{key}", value, problems)
        elif key in TABLE_KEYS and isinstance(value, Mapping):
            value = _parse(TABLE_KEYS[key], value, f"{name}.{key}", problems)
        elif key in TABLE_KEYS:
            is_table(value, f"{name}.{key}", problems)
        values[given] = value
    return parse_section(kind, values, name, problems) if len(problems) == before else None
