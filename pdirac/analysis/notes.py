"""What a reader must know of a quantity, in the words that tables and figures share."""

from collections.abc import Iterable, Sequence

from pdirac.analysis.manifold import SPACING_RATIOS
from pdirac.analysis.quantities import QUANTITIES, bound_of, cell_count, is_of_minibands
from pdirac.core.extrema import EXTREMA
from pdirac.formats import counted
from pdirac.store.layout import Layout

ALIGNED = "Each realisation is measured from its own midpoint of the bands -1 and +1"


def sampled_points(layout: Layout) -> str:
    if len(layout.mesh) > 1 and max(layout.mesh) > 1:
        return f"the {' × '.join(map(str, layout.mesh))} mesh"
    points = counted(layout.static["kpoints"].shape[1], "k-point")
    return f"the path's {points}" if "path" in layout.input["kpoints"] else points


def short_note(name: str, layout: Layout) -> str:
    """For the quantity's own row, which may travel without the rest of the output."""
    bound = bound_of(name, layout)
    parts = [f"{bound} bound"] * bool(bound) + ["minibands -1 and +1 alone"] * is_of_minibands(name, layout)
    return "; ".join(parts)


def quantity_notes(names: Iterable[str], layout: Layout) -> list[str]:
    """The sentences that go with a table of these columns or rows."""
    names, notes = list(dict.fromkeys(names)), []
    upper, lower = ([name for name in names if bound_of(name, layout) == side] for side in ("upper", "lower"))
    if upper or lower:
        bounds = [f"{_listed(upper)} may be smaller, down to a closed gap"] * bool(upper)
        bounds += [f"{_listed(lower)} may be larger"] * bool(lower)
        notes.append(
            f"Gaps and widths from {sampled_points(layout)} are only bounds. Over the whole zone, "
            f"{'; '.join(bounds)}. Set observables.extrema = true to search the zone."
        )
    if EXTREMA in layout.kinds and any(QUANTITIES[name].bound for name in names if name in QUANTITIES):
        notes.append("Gaps and widths that name no k-point are from a search of the whole zone, which is no proof.")
    if narrow := [name for name in names if is_of_minibands(name, layout)]:
        bands = 2 * cell_count(layout)
        remedy = "" if "manifold_width" in names else ", which needs solver.bands_per_cell = 2"
        notes.append(
            f"In this supercell, each band of one cell folds into {bands // 2} minibands. The rows {_listed(narrow)} "
            f"are of the minibands -1 and +1 alone. The width of all {bands} is manifold_width{remedy}."
        )
    if "spacing_ratio" in names:
        known = _listed([f"{value:.3f} for {name}" for name, value in SPACING_RATIOS.items()])
        notes.append(f"spacing_ratio is {known} statistics. A symmetry that is left at a k-point lowers it.")
    return notes


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
