"""The datasets of the spectra: the parts that ranks compute, and the sums of those."""

from pdirac.columns import Column, grid_axes
from pdirac.geometry.grid import Grid
from pdirac.spectra.plan import Plan
from pdirac.spectra.request import Request

SPECTRA, PARTS, PATH = "spectra", "spectra/parts", "spectra/path"  # the kinds of record
SPECTRAL_FUNCTION = "spectra/spectral_function"


def _quantities(request: Request, grid: Grid, components: int) -> dict[str, Column]:
    density = f"{{E}}^-1 {{L}}^-{grid.dim}"
    columns = {}
    if request.energies.size:
        columns["dos"] = Column.along({"energy": len(request.energies)}, "density of states", density)
    if request.ldos.size:
        axes = {"map energy": len(request.ldos), "layer": components // 2} | grid_axes(grid.shape)
        columns["ldos"] = Column.along(axes, "local density of states", density)
    if request.frequencies.size:
        shape = (len(request.chemical_potential), len(request.frequencies), grid.dim, grid.dim)
        units = "e^2/hbar" + {1: " {L}", 2: "", 3: " {L}^-1"}[grid.dim]
        names = ("chemical potential", "frequency", "axis", "axis")
        columns["conductivity"] = Column(shape, "<f8", names, "symmetric absorptive conductivity", units)
    return columns


def sum_columns(request: Request, grid: Grid, components: int) -> dict[str, Column]:
    """For one spin and valley. An error covers random vectors, the cut series and a truncated basis."""
    columns = _quantities(request, grid, components)
    for name in columns.keys() & {"dos", "conductivity"}:
        text = f"error of {name}, without that of the grid, the k-points and the ensemble"
        columns[f"{name}_error"] = Column(columns[name].shape, "<f8", columns[name].axes, text, columns[name].units)
    columns["level_spacing"] = Column.along({}, "mean spacing of the levels of all k-points together", "{E}")
    return {f"{SPECTRA}/{name}": columns[name] for name in sorted(columns)}


def part_columns(plan: Plan, grid: Grid, components: int) -> dict[str, Column]:
    columns = {
        "group": Column.along({}, "parts of one group add up to one independent sample", dtype="<i4"),
        "vectors": Column.along({}, "random vectors at each k-point, or 0 for eigenstates", dtype="<i4"),
        "density": Column.along({}, "share of the mean number of levels in a unit of energy", "{E}^-1"),
    }
    errors = {"dos": ("_variance", "_bias"), "ldos": (), "conductivity": ("_bias",)}
    for name, column in _quantities(plan.request, grid, components).items():
        dtype = "<f4" if name == "ldos" and plan.vectors else "<f8"  # its noise is far above single precision
        for suffix in ("", *errors[name]):
            columns[name + suffix] = Column(column.shape, dtype, column.axes, f"share of {name}{suffix}")
    return {f"{PARTS}/{name}": column for name, column in columns.items()}


def spectral_function_column(request: Request) -> Column:
    return Column.along({"energy": len(request.energies)}, "spectral function, unfolded", "{E}^-1")
