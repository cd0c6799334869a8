"""Whether two files, or a file and an input, describe the same study."""

import json
from typing import Any

import numpy as np

from pdirac.inputs.document import leaves
from pdirac.store.layout import Layout

WITHOUT_EFFECT = (
    "disorder.realisations",
    "kpoints.labels",
    "output.file",
    "solver.backend",
    "solver.continuation",
    "solver.method",
    "solver.ranks_per_solve",
)
FIELDS = "input/fields/"


def differences(stored: Layout, other: Layout) -> list[str]:
    """Each key that would change the results, with its value in `stored` and then in `other`."""
    old, new = dict(leaves(stored.input)), dict(leaves(other.input))
    found = [
        f"{key} ({_shown(old.get(key))} against {_shown(new.get(key))})"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key) and key not in WITHOUT_EFFECT
    ]
    if not found and list(stored.input["sweep"]) != list(other.input["sweep"]):
        found.append("sweep (the order of its keys)")
    if found:
        return found
    for name, kind in stored.kinds.items():
        if name in other.kinds and kind.count != other.kinds[name].count:  # another version cut the work otherwise
            found.append(f"the number of {name} ({kind.count} against {other.kinds[name].count})")
    for name, values in stored.static.items():
        if name.startswith(FIELDS):
            mine = other.static[name]
            # A function's values may differ in the last digits on another machine.
            if mine.shape != values.shape or np.abs(mine - values).max() > 1e-13 * np.abs(values).max():
                found.append(f"{name.removeprefix(FIELDS)} (its values)")
    return found


def _shown(value: Any) -> str:
    text = "nothing" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."
