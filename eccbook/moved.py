"""Modules that a release had elsewhere. Their old names still import, and run with `python -m`."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from importlib.abc import Loader

VELOCITY_READERS = ("columns", "join", "options", "read", "rows", "times", "units", "unused")
SAMPLE_READERS = ("binary", "chain", "peers", "plain", "planets", "posterior", "read")
# Old name: new name, both within eccbook. A package takes its modules with it.
MOVED = {
    "paper": "chapters",
    "figures.notebook": "chapters.notebook",
    "data.archive": "chapters.archive",
    "data.keck": "chapters.keck",
    "data.fetch": "io.fetch",
    "tables": "io.tables",
    "survey.store": "io.results.star",
    "population.reports.store": "io.results.population",
    "population.inputs.files": "io.side_tables",
    "population.table": "population.grid",
    "samples.priors": "density",
    **{f"velocities.{name}": f"io.velocities.{name}" for name in VELOCITY_READERS},
    **{f"samples.{name}": f"io.samples.{name}" for name in SAMPLE_READERS},
}


class Alias:
    """Loads a module under its new name, and gives that same module for the old one."""

    def __init__(self, new_name: str) -> None:
        self.new_name = new_name

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = import_module(self.new_name)

    def get_code(self, old_name: str) -> CodeType:
        """What `python -m` runs."""
        source = f"import runpy; runpy.run_module({self.new_name!r}, run_name='__main__')"
        return compile(source, old_name, "exec")


class AliasFinder:
    """Python asks this about every import, once it is in `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith("eccbook."):
            return None
        for old, new in MOVED.items():
            if f"{name}.".startswith(f"eccbook.{old}."):
                new_name = name.replace(old, new, 1)
                if real := find_spec(new_name):
                    loader = cast("Loader", Alias(new_name))
                    return ModuleSpec(name, loader, origin=real.origin)
        return None
