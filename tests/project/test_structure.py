"""The layout follows the data, and the public API stays as it was released."""

import ast
import graphlib
import inspect

from support import ROOT, cli

import pdirac

# Each part may import only those before it.
FLOW = [
    "version",
    "errors",
    "formats",
    "arrays",
    "columns",
    "runtime",
    "inputs",
    "geometry",
    "models",
    "disorder",
    "operator",
]
FLOW += ["solver", "observables", "core", "spectra", "study", "scheduler", "store", "job", "advice", "analysis"]
FLOW += ["plots", "api", "cli", "__main__"]
SOURCES = [path for path in (ROOT / "pdirac").rglob("*.py") if path.name != "__init__.py"]


def imports(path):
    nodes = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom))
    names = {name for node in nodes for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))}
    return {name for name in names if name.startswith("pdirac.")}


def test_imports_point_backwards_and_form_no_cycle():
    graph = {".".join(path.relative_to(ROOT).with_suffix("").parts): imports(path) for path in SOURCES}
    graphlib.TopologicalSorter(graph).prepare()
    for module, used in graph.items():
        assert all(FLOW.index(name.split(".")[1]) <= FLOW.index(module.split(".")[1]) for name in used), module


def test_a_model_and_its_matrix_need_neither_mpi_nor_petsc():
    script = "import sys, pdirac; pdirac.Model('tbg', n=3).hamiltonian('K'); print(*sys.modules)"
    assert not {"mpi4py", "petsc4py", "h5py"} & set(cli(program=["-c", script]).stdout.split())


def test_the_released_api():
    released = {
        pdirac.Model: "type grid disorder keys",
        pdirac.Model.hamiltonian: "self k realisation",
        pdirac.Model.bands: "self kpoints realisation observables solver",
        pdirac.Bands: "kpoints energies band_index residuals observables",
        pdirac.run: "config output overwrite shard max_time quiet",
        pdirac.load: "path",
        pdirac.statistics: "path table confidence quantiles bins energy",
    }
    for function, parameters in released.items():
        assert set(parameters.split()) <= set(inspect.signature(function).parameters)
    assert issubclass(pdirac.InputError, pdirac.PdiracError)
