"""The layout of a study's result file."""

import json
import platform
from importlib import import_module

import numpy as np

from pdirac.arrays import Array
from pdirac.inputs.settings import band_count
from pdirac.store.identity import FIELDS
from pdirac.store.layout import Column, Layout, encoded
from pdirac.study.study import Study
from pdirac.study.system import stored_draws
from pdirac.version import VERSION

_DRAW_AXES = ("bump", "axis")


def plan_layout(study: Study, shard: tuple[int, int] = (0, 1), backend: str = "") -> Layout:
    first, plan, sweep = study.first, study.kpoints, study.sweep
    model = first.physics.model
    static = _geometry(study) | _field_arrays(study)
    values = [sweep.values(point) for point in range(sweep.size)]
    static |= {f"sweep/{key}": np.array([point[key] for point in values]) for key in sweep.axes}
    static |= {
        "labels/index": np.array([place for place, label in zip(plan.places, plan.labels, strict=True) if label], int),
        "labels/name": encoded([label for label in plan.labels if label]),
        "input/typed": encoded(study.document.typed),
        "input/resolved": encoded(json.dumps(study.resolved(), indent=1, ensure_ascii=False)),
    }
    versions = {name: import_module(name).__version__ for name in ("numpy", "scipy", "h5py")}
    dirac_point = plan.place_of(model.dirac_point)
    attributes = {
        "energy_unit": model.energy_unit,
        "length_unit": model.length_unit,
        "dirac_point": (0 if plan.count == 1 else -1) if dirac_point is None else dirac_point,
        "backend": backend,
        "versions": json.dumps({"pdirac": VERSION, "python": platform.python_version(), **versions}),
    }
    stride = plan.mesh[-1] if plan.mesh and study.observables.berry else 1
    components, draws = _largest_shapes(study)
    return Layout(study.realisations, stride, attributes, static, _record_columns(study, components), draws, shard)


def _model_points(study: Study) -> range:
    """The sweep points to visit for the model: the first alone if only disorder is swept."""
    return range(study.sweep.size if any(key.startswith("model.") for key in study.sweep.axes) else 1)


def _geometry(study: Study) -> dict[str, Array]:
    systems = (study.system(point) for point in _model_points(study))
    parts = [(study.points(system), system.grid.lattice, system.grid.origin) for system in systems]
    kpoints, lattice, origin = (
        np.broadcast_to(part, (study.sweep.size, *part[0].shape)) for part in zip(*parts, strict=True)
    )
    steps = np.linalg.norm(np.diff(kpoints, axis=1, prepend=kpoints[:, :1]), axis=2)
    return {"kpoints": kpoints, "lattice": lattice, "origin": origin, "distance": steps.cumsum(axis=1)}


def _field_arrays(study: Study) -> dict[str, Array]:
    """Fields from files and functions, with a first axis of P if they change along the sweep, or else 1."""
    fields = {key: [values] for key, values in study.first.arrays.items()}
    for point in _model_points(study)[1:] if fields else ():
        system = study.system(point)
        for key, values in system.arrays.items():
            if len(fields[key]) > 1 or not np.array_equal(values, fields[key][0]):
                fields[key] += [fields[key][0]] * (point - len(fields[key])) + [values]
    return {FIELDS + key: np.array(values) for key, values in fields.items()}


def _largest_shapes(study: Study) -> tuple[int, dict[str, Column]]:
    """The most components, and room for the most bumps, at any point of the sweep."""
    resizing = ("count", "density", "layers", "components", "theta", "strain", "strain_angle", "period")
    varies = any(key.split(".")[-1] in resizing or ".lattice." in key for key in study.sweep.axes)
    components, draws = 0, dict[str, Column]()
    for point in range(study.sweep.size if varies else 1):
        system = study.system(point)
        components = max(components, system.components)
        for name, values in stored_draws(system.perturbations(0)).items():
            shape = max(values.shape, draws[name].shape if name in draws else ())
            model = system.physics.model
            units = model.energy_unit if name.endswith("amplitude") else model.length_unit
            draws[name] = Column(shape, values.dtype.str, _DRAW_AXES[: values.ndim], "the bumps drawn", units)
    return components, draws


def _record_columns(study: Study, components: int) -> dict[str, Column]:
    wanted, grid, model = study.observables, study.first.grid, study.first.physics.model
    sizes = {
        "band": study.first.selection(study.solver).count,
        "axis": grid.dim,
        "layer": components // 2,
        "sublattice": 2,
        "component": components,
        "chosen band": len(wanted.density),
        "group": len(wanted.berry),
        "phase": max((band_count(*group) for group in wanted.berry), default=0),
    }
    space = tuple(f"a{axis + 1}" for axis in range(grid.dim))
    sizes |= dict(zip(space, grid.shape, strict=True))

    def column(axes: tuple[str, ...], description: str, units: str = "", dtype: str = "<f8") -> Column:
        units = units.format(E=model.energy_unit, L=model.length_unit) if model.energy_unit else ""
        return Column(tuple(sizes[axis] for axis in axes), dtype, axes, description, units)

    links = bool(wanted.berry and study.kpoints.mesh)
    observables = {
        "velocity": (wanted.velocity, column(("band", "axis"), "dE/dk", "{E} {L}")),
        "dirac_velocity": (wanted.dirac_velocity, column(("axis",), "of the bands -1 and +1, at corners", "{E} {L}")),
        "layer_weight": (wanted.weights, column(("band", "layer"), "probability on each layer")),
        "sublattice_weight": (wanted.weights, column(("band", "sublattice"), "probability on A and on B")),
        "ipr": (wanted.ipr, column(("band",), "inverse participation ratio; 1 for a uniform state")),
        "density": (wanted.density, column(("chosen band", *space), "integrates to 1 over the cell", "{L}^-2")),
        "wavefunctions": (wanted.wavefunctions, column(("band", "component", *space), "periodic parts", "", "<c16")),
        "berry_gap": (wanted.berry, column(("group",), "distance to the other bands, at least", "{E}")),
        "quantum_metric": (wanted.berry, column(("group", "axis", "axis"), "quantum metric", "{L}^2")),
        "berry_curvature": (
            wanted.berry and grid.dim > 1,
            column(("group", "axis")[: grid.dim - 1], "curl of i<u|grad u>", "{L}^2"),
        ),
        "berry_flux": (links and grid.dim > 1, column(("group",), "through the plaquette with this first corner")),
        "berry_overlap": (links, column(("group",), "least overlap with the next mesh points")),
        "wilson_phases": (links, column(("group", "phase"), "of the loop along the last reciprocal vector")),
    }
    return {
        "energies": column(("band",), "eigenvalues, ascending; NaN until solved", "{E}"),
        "band_index": column(("band",), "..., -2, -1, +1, +2, ... from the middle of the spectrum", "", "<i4"),
        "residuals": column(("band",), "norm of H psi - E psi on the full H(k)", "{E}"),
        "error_bound": column((), "proven bound on the error of the record's eigenvalues", "{E}"),
    } | {f"observables/{name}": entry for name, (chosen, entry) in observables.items() if chosen}
