"""What nbval does not check: that each committed chapter was run, whole, and is complete."""

import ast
import re
from functools import partial
from itertools import pairwise
from pathlib import Path

import nbformat
import numpy as np
import pytest
from validation.outputs import LUCK, MAY_WARN, TOLERANCE, failed_claims, shown_by
from validation.quantities import split
from validation.quotes import QUOTE, as_read, field_of

import eccbook
import eccbook.population

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "book").glob("*.ipynb"))
CHAPTERS = [path for path in NOTEBOOKS if path.stem != "index"]
API = (ROOT / "book/reference/api.md").read_text("utf-8")
PUBLIC = set(re.findall(r"(?m)^### `([\w.]+)", API))
FOLDED = {"hide-input", "remove-cell"}
each = partial(pytest.mark.parametrize, "path", ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


def prose_of(path):
    return "\n\n".join(cell.source for cell in cells(path, "markdown"))


def is_shown(cell):
    return not FOLDED & set(cell.metadata.get("tags", []))


def test_every_page_is_in_the_contents():
    pages = [*NOTEBOOKS, *(ROOT / "book").glob("**/*.md")]
    listed = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
    assert {page.relative_to(ROOT).with_suffix("").as_posix() for page in pages} == set(listed)


@each(NOTEBOOKS)
def test_the_chapter_was_run_from_top_to_bottom(path):
    code = cells(path, "code")
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]
    assert not failed_claims(outputs)
    assert "Holds: " in shown_by(outputs).text
    assert all(shown_by(outputs).figures), "a figure has no outline: run book/run.py"


@each(NOTEBOOKS)
def test_nothing_stops_a_reader_or_escapes_nbval(path):
    for cell in cells(path, "code"):
        assert not re.search(r"^\s*assert |chdir|NBVAL_", cell.source, re.MULTILINE)
        assert not [tag for tag in cell.metadata.get("tags", []) if tag.startswith("nbval")]


@each(CHAPTERS)
def test_the_chapter_opens_with_its_settings(path):
    for cell in filter(is_shown, cells(path, "code")):
        kinds = {type(statement) for statement in ast.parse(cell.source).body}
        if not kinds <= {ast.Import, ast.ImportFrom}:
            assert cell.source.startswith("# Settings") and kinds == {ast.Assign}
            break


@each(CHAPTERS)
def test_every_solution_prints_its_result_and_is_hidden(path):
    for cell in cells(path, "code"):
        if cell.source.startswith("# Solution"):
            assert cell.outputs, cell.source
            assert cell.metadata.jupyter == {"source_hidden": True, "outputs_hidden": True}


@each(NOTEBOOKS)
def test_every_quoted_number_is_printed_by_a_cell(path):
    outputs = [output for cell in cells(path, "code") for output in cell.outputs]
    _, quantities = split(shown_by(outputs).text)
    printed = np.abs([number for one in quantities for number in (one.value, one.error or 0)])
    unprinted = []
    for match in QUOTE.finditer(prose_of(path)):
        for quoted in split(as_read(match[0]))[1]:
            # A cell may print more digits than the prose, which are then rounded twice.
            if np.abs(printed - abs(quoted.value)).min() > 0.51 * quoted.unit:
                unprinted.append(field_of(match))
    assert unprinted == []


def test_exceptions_to_the_tolerances_are_few():
    code = "\n".join(cell.source for path in NOTEBOOKS for cell in cells(path, "code"))
    assert len(TOLERANCE.findall(code) + LUCK.findall(code) + MAY_WARN.findall(code)) <= 30


@each(CHAPTERS)
def test_the_chapter_has_a_summary_and_answered_exercises(path):
    text, _, exercises = prose_of(path).partition("## Exercises")
    assert "## Summary" in text
    questions = re.findall(r"^\*\*\d\.\*\*", exercises, re.MULTILINE)
    answer = r"<details><summary>Answer</summary>\n\n.{80,}?\n\n</details>"
    assert len(re.findall(answer, exercises, re.DOTALL)) == len(questions) >= 2


@each(NOTEBOOKS)
def test_the_prose_reads_in_any_notebook_viewer(path):
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$|<span.*?>", "", prose_of(path), flags=re.DOTALL)
    roles, directives, unfilled = r"\{[\w:]+\}`", r"^(?:```|:::)\{|^\(\S+\)=", r"\{\{ "
    assert re.findall("|".join([roles, directives, unfilled]), prose, re.MULTILINE) == []
    assert "As a notebook, this page runs in" in cells(path, "markdown")[1].source


@each(NOTEBOOKS)
def test_the_reader_sees_only_what_a_reader_would_write(path):
    private, public = set(), PUBLIC
    for cell in cells(path, "code"):
        nodes = list(ast.walk(ast.parse(re.sub(r"(?m)^!.*", "", cell.source))))
        private |= {
            name.asname or name.name
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module.startswith("eccbook")
            for name in node.names
            if f"{node.module}.{name.name}" not in public
        }
        if is_shown(cell):
            names = {getattr(node, "id", None) for node in nodes}
            names |= {node.name for node in nodes if isinstance(node, ast.alias)}
            assert not names & private, f"{names & private} are not on the API page"


@each(CHAPTERS)
def test_equations_and_figures_are_numbered_in_order(path):
    prose = prose_of(path)
    chapter = re.match(r"# (\d+)\. ", prose)[1]
    labels = {"equation": r"\\tag\{(\d+\.\d+)", "figure": r"\*\*Figure (\d+\.\d+)\.\*\*"}
    for kind, label in labels.items():
        numbers = re.findall(label, prose)
        assert numbers == [f"{chapter}.{n + 1}" for n in range(len(numbers))]
        assert set(re.findall(rf"{kind}\s(\d+\.\d+)", prose, re.IGNORECASE)) <= set(numbers)
    assert [tex for tex in re.findall(r"\$\$(.*?)\$\$", prose, re.S) if r"\tag{" not in tex] == []


@each(CHAPTERS)
def test_every_figure_has_a_caption(path):
    for cell, following in pairwise(nbformat.read(path, as_version=4).cells):
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert following.source.startswith("**Figure ") and "<!-- alt: " in following.source


@each(NOTEBOOKS)
def test_every_citation_is_in_the_bibliography(path):
    listed = (ROOT / "book/bibliography.md").read_text("utf-8")
    cited = re.findall(r"\]\((https://(?:arxiv|doi)\.org/.*?)\)", prose_of(path))
    assert [address for address in cited if f"({address})" not in listed] == []


@pytest.mark.parametrize("package", [eccbook, eccbook.population], ids=["eccbook", "population"])
def test_the_api_page_has_every_exported_name(package):
    assert {f"{package.__name__}.{name}" for name in package.__all__} <= PUBLIC
