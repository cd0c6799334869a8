"""The study behind a result file, one sweep point at a time."""

from collections.abc import Mapping
from typing import Any

from pdirac.arrays import Array
from pdirac.inputs.document import Document, assigned, split_key
from pdirac.study.study import Study


def rebuild(resolved: Mapping[str, Any], replaced: Mapping[str, float | Array]) -> Study:
    """The resolved input without its sweep, with swept values and field arrays put in by key."""
    tables = {name: table for name, table in resolved.items() if name not in ("sweep", "observables", "spectra")}
    for key, value in replaced.items():
        tables = assigned(tables, split_key(key), value)
    return Study(Document(tables))
