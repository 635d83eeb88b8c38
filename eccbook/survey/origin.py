"""What made a result: its data, its options and the fitting code."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

Origin = dict[str, Any]  # as JSON holds it

PACKAGE = Path(__file__).parents[1]
FITTING_CODE = ("star/*.py",)  # and all that it imports


def origin_of(data: Velocities, prior: Prior, options: dict[str, Any]) -> Origin:
    """Everything that decides a star's draws, in the form in which JSON gives it back."""
    columns = [data.time, data.velocity, data.error, data.instrument]
    if data.covariance is not None:
        columns.append(data.covariance)
    columns += [data.indicators[name] for name in prior.activity if name in data.indicators]
    digest = _digest([data.name, *(column.tolist() for column in columns)])
    origin = {"data": digest, **prior.as_dict(), **options, "code": code_fingerprint()}
    return json.loads(json.dumps(origin, default=int))


def differences(stored: Origin, wanted: Origin) -> list[str]:
    """How the data and options differ, in words. The code is judged apart."""
    if not stored:
        return ["it was not made by a survey"]
    stored = Prior().as_dict() | stored  # what an older file lacks was at its default
    found = []
    for key, value in wanted.items():
        # An option that was added since then changes the code's fingerprint instead.
        if key == "code" or stored.get(key, value) == value:
            continue
        if key == "data":
            found.append("the velocities differ")
        else:
            found.append(f"{key} was {stored[key]}, now {value}")
    return found


@cache
def code_fingerprint(package: Path = PACKAGE, patterns: tuple[str, ...] | None = None) -> str:
    """A hash of code, by default that which fits a star. Comments and layout do not count."""
    files = _matching(package, patterns) if patterns else fitting_files(package)
    return _digest([_outline(ast.parse(file.read_bytes())) for file in files])


def fitting_files(package: Path = PACKAGE) -> list[Path]:
    """The fit's modules and, in turn, every module of ours that they import."""
    found = set(_matching(package, FITTING_CODE))
    unread = list(found)
    while unread:
        new = _imported_by(unread.pop(), package) - found
        found |= new
        unread += new
    return sorted(found, key=Path.as_posix)


def _imported_by(file: Path, package: Path) -> set[Path]:
    """At the top or inside a function. The package's own __init__ holds no fitting code."""
    modules = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [str(node.module), *(f"{node.module}.{name.name}" for name in node.names)]
    files = set()
    for module in modules:
        if module.startswith("eccbook."):
            path = package.joinpath(*module.split(".")[1:])
            files |= {path.with_suffix(".py"), path / "__init__.py"}
    # By listing, since on macOS the class Prior would pass for the file prior.py.
    return {file for file in files if file in file.parent.glob("*.py")}


def _matching(package: Path, patterns: tuple[str, ...]) -> list[Path]:
    files = []
    for pattern in patterns:
        matches = sorted(package.glob(pattern))
        assert matches, f"no code matches {pattern}, so its changes would go unseen"
        files += matches
    return files


def _outline(node: object) -> object:
    """A syntax tree less its empty fields, which differ between versions of Python."""
    if isinstance(node, list):
        return [_outline(child) for child in node if not _is_prose(child)]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {name: _outline(value) for name, value in ast.iter_fields(node) if value is not None}
    return [type(node).__name__, {name: value for name, value in fields.items() if value}]


def _is_prose(node: object) -> bool:
    if isinstance(node, ast.Constant):
        return node.value == ""  # Python 3.12 pads f-strings with these
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]
