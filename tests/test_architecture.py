"""Imports flow one way, and the names that were released stay."""

import inspect
import re
from pathlib import Path

import pytest

import eccbook
from eccbook.population import Model, Step

PACKAGE = Path(eccbook.__file__).parent
ORDER = ["base", "density", "limits", "atomic", "kernels", "tables", "velocities", "star"]
ORDER += ["survey", "samples", "population", "figures", "data", "paper", "cli", "__main__"]
# The simulator uses the orbit model, which takes `Velocities`: they are one stage.
RANK = {name: n for n, name in enumerate(ORDER)} | {"orbit": ORDER.index("velocities")}


def imports():
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in re.findall(r"(?:from|import) eccbook(?:\.| import )(\w+)", path.read_text()):
            if home != "__init__" and name != "__version__":
                yield home, name


def test_imports_flow_one_way():
    assert not [(home, name) for home, name in imports() if RANK[name] > RANK[home]]


def test_the_population_code_knows_nothing_of_orbits():
    used = {name for home, name in imports() if home == "population"}
    assert "samples" in used and not used & {"orbit", "velocities", "star", "survey"}


@pytest.mark.parametrize("name", eccbook.__all__)
def test_every_exported_name_loads_and_is_described(name):
    assert getattr(eccbook, name).__doc__


def test_help_shows_a_models_own_arguments():
    assert list(inspect.signature(Model).parameters) == ["bounds", "quantity", "hyperpriors"]
    assert "bins" in inspect.signature(Step).parameters
