"""Python users are told of keywords, and command-line users of flags."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import eccbook
from eccbook.cli import COMMANDS
from eccbook.cli.wording import FLAGS, PHRASES, with_flags

PACKAGE = Path(eccbook.__file__).parent
# `chapters` and the experiment are programs, with flags of their own.
LIBRARY = [
    path
    for path in PACKAGE.rglob("*.py")
    if path.parent.name not in ("cli", "chapters") and path.stem != "experiment"
]


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Try `Prior(planets=2)`.", "Try --planets 2."),
        ("`Prior(outliers=True)` or `Prior(trend=2)`", "--outliers or --quadratic-trend"),
        ("raise `effort=...`", "raise --effort"),
        ('give `units="km/s"`', "give --units km/s"),
        ('`time_zero={"later*": 2450000}`', "--time-zero 'later*=2450000'"),
        ('`columns={"time": 2, "error": NAME}`', "--column time=2 --column error=NAME"),
        ('`within={"amplitude": (10, 1000)}`', "--within amplitude 10 1000"),
        ("`bounds=(LOW, HIGH)`", "--bounds LOW HIGH"),
        ("a `Rate` model, or `jobs=`, in `a b`.csv", "a `Rate` model, or `jobs=`, in `a b`.csv"),
    ],
)
def test_a_keyword_becomes_its_flag(python, shell):
    assert with_flags(python) == shell


def test_every_flag_that_a_message_can_name_exists():
    commands = [import_module(f"eccbook.cli.{name}").command for name in COMMANDS]
    real = {flag for command in commands for option in command.params for flag in option.opts}
    assert {*FLAGS.values(), *PHRASES.values()} <= real


def messages_in(path):
    """Every string but the docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    return [node.value for node in strings if isinstance(node.value, str)]


@pytest.mark.parametrize("path", LIBRARY, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_the_library_names_no_flag(path):
    assert [text for text in messages_in(path) if re.search(r"(?<![\w-])--[a-z]", text)] == []
