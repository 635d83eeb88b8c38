"""What nbval does not check: that each committed chapter was run, whole, and is complete."""

import re
from pathlib import Path

import nbformat
import pytest

import eccbook
import eccbook.population

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "book").glob("*.ipynb"))
CHAPTERS = [path for path in NOTEBOOKS if path.stem != "index"]


def cells(path, kind):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


def test_every_page_is_in_the_contents():
    pages = [*NOTEBOOKS, *(ROOT / "book").glob("**/*.md")]
    listed = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
    assert {page.relative_to(ROOT).with_suffix("").as_posix() for page in pages} == set(listed)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_chapter_was_run_from_top_to_bottom(path):
    code = cells(path, "code")
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]
    assert any("assert " in cell.source for cell in code)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_the_chapter_has_a_summary_and_solved_exercises(path):
    prose = "\n".join(cell.source for cell in cells(path, "markdown"))
    assert "## Summary" in prose
    exercises = re.findall(r"^\*\*\d\.\*\*", prose.partition("## Exercises")[2], re.MULTILINE)
    solutions = [
        cell for cell in cells(path, "code") if "hide-cell" in cell.metadata.get("tags", [])
    ]
    assert 2 <= len(exercises) <= min(3, len(solutions))


@pytest.mark.parametrize("package", [eccbook, eccbook.population], ids=["eccbook", "population"])
def test_the_api_page_has_every_exported_name(package):
    documented = re.findall(r":: ([\w.]+)", (ROOT / "book/reference/api.md").read_text("utf-8"))
    assert {f"{package.__name__}.{name}" for name in package.__all__} <= set(documented)
