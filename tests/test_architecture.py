"""Imports flow one way, no two classes share a name, and every public name explains itself."""

import ast
import inspect
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import eccbook
from eccbook.population import Model, Step

PACKAGE = Path(eccbook.__file__).parent
STAGES = [
    {"moved", "__init__"},
    {"base", "limits", "atomic", "density", "density_shapes", "notes", "units", "unit_names"},
    {"core", "csv_text", "lock"},
    {"kernels"},
    {"velocities", "orbit"},  # the simulator uses the orbit model, which takes `Velocities`
    {"star"},
    {"samples"},
    {"population"},
    {"io"},
    {"survey"},
    {"papers"},
    {"figures"},
    {"data"},
    {"cli", "__main__"},
    {"chapters"},
]
RANK = {name: rank for rank, stage in enumerate(STAGES) for name in stage}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """The modules of eccbook that it imports, at the top or inside a function."""
    names = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    ours = {name.removeprefix("eccbook.") for name in names if name.startswith("eccbook.")}
    return ours & TREES.keys() | {f"{name}.__init__" for name in ours} & TREES.keys()


# The top-level __init__ imports the public names for type checkers alone.
IMPORTS = {module: imported_by(module) for module in TREES if module != "__init__"}


def folder_of(module):
    return module.split(".")[0]


def folders_used_by(folder):
    modules = [module for module in IMPORTS if folder_of(module) == folder]
    return {folder_of(other) for module in modules for other in IMPORTS[module]}


def test_imports_flow_one_way():
    for folder in RANK:
        assert [used for used in folders_used_by(folder) if RANK[used] > RANK[folder]] == []


def test_there_is_no_import_circle():
    graph = {
        module: {other for other in imported if not other.endswith("__init__")}
        for module, imported in IMPORTS.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_the_population_code_knows_nothing_of_orbits():
    used = folders_used_by("population")
    assert "samples" in used
    assert not used & {"orbit", "velocities", "star", "survey"}


def test_the_core_stands_alone():
    assert folders_used_by("core") == {"core"}
    program = "import sys, eccbook.core.experiment; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numba", "eccbook.base", "pandas", "astropy"} & set(loaded)


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_help_shows_a_models_own_arguments():
    assert list(inspect.signature(Model).parameters) == ["bounds", "quantity", "hyperpriors"]
    assert "bins" in inspect.signature(Step).parameters
