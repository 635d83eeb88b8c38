"""Controls: nbval's comparison fails where the book is wrong, and says where and how."""

import copy
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import nbformat
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from validation.figures import compare_figure
from validation.outputs import compare_outputs, new_warnings, shown_by
from validation.quantities import compare_text

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "book").glob("*.ipynb"))
execute = run_path(str(ROOT / "book/run.py"))["execute"]

SETUP = """
import warnings
import matplotlib.pyplot as plt
import numpy as np
from eccbook import EccbookWarning
from eccbook.chapters.notebook import check, setup
setup()
"""
FIGURE = """
x = np.linspace(0, 1, 200)
plt.plot(x, np.exp(-(((x - 0.4) / 0.1) ** 2)), label="inferred")
plt.hist(draws, 30, range=(0, 1), weights=np.full(draws.size, 2 / draws.size))
plt.show()
"""
CELLS = [
    new_code_cell(SETUP),
    new_code_cell("sampler_seed = 0"),
    new_code_cell("draws = np.random.default_rng(sampler_seed).normal(0.25, 0.02, 4000)"),
    new_markdown_cell("The mean is {{ draws.mean():.3f }} ± {{ draws.std():.3f }}."),
    new_code_cell("print('stars:', 300)"),
    new_code_cell(FIGURE),
    new_code_cell("quiet = True"),
    new_code_cell("check(draws.mean() < 0.3, 'The mean is low')"),
]
# The cell, a change to it, and what the failure must say.
FAULTS = {
    "a quote three errors off": (3, ">0.250<", ">0.310<", "0.310 ± 0.020.*0.250 ± 0.020"),
    "a changed output": (4, "300", "301", "has 300, and the rerun 301"),
    "a shifted curve": (5, "0.4", "0.5", r"'inferred': the book has \(.*\), and the rerun \(.*\)"),
    "a new warning": (
        6,
        "quiet = True",
        "warnings.warn('the chain is stuck', EccbookWarning)",
        "no warning, and the rerun warns 'the chain is stuck'",
    ),
    "a failed claim": (7, "< 0.3", "< 0.2", "'Holds: The mean is low.'.*'Does not hold"),
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """What nbval says of a small chapter, and of a copy with every fault, under another seed."""
    root = tmp_path_factory.mktemp("book")
    shutil.copy(ROOT / "_toc.yml", root)
    shutil.copytree(ROOT / "book", root / "book", ignore=shutil.ignore_patterns("*.ipynb"))
    kernel = {"name": "python3", "display_name": "Python"}
    chapter = new_notebook(cells=copy.deepcopy(CELLS), metadata={"kernelspec": kernel})
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        execute(chapter, root, str(root / "socket"))
        nbformat.write(chapter, root / "book/sound.ipynb")

        for place, old, new, _ in FAULTS.values():
            assert old in chapter.cells[place].source
            chapter.cells[place].source = chapter.cells[place].source.replace(old, new)
        nbformat.write(chapter, root / "book/faulty.ipynb")

        patch.setenv("BOOK_SEED", "1")
        command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-rA", "book"]
        return subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8").stdout


def test_a_sound_chapter_passes_under_another_seed(report):
    assert len(re.findall(r"PASSED book/sound.ipynb", report)) == 7, report


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_fails_and_names_the_chapter_the_cell_and_both_values(report, fault):
    place, _, _, message = FAULTS[fault]
    assert re.search(rf"faulty.ipynb, cell {place}: .*{message}", report), report
    assert f"{len(FAULTS)} failed" in report


@pytest.mark.parametrize(
    ("book", "passes", "fails"),
    [
        ("0.245 ± 0.020", "0.254 ± 0.024", "0.260 ± 0.020"),
        ("0.245 ± 0.020", "0.245 +0.024 −0.018", "0.245 ± 0.030"),
        ("0.245 ± 0.020", "0.24 ± 0.02", "0.245"),
        ("0.66 (0.49 to 0.91)", "0.70 (0.50 to 0.95)", "0.80 (0.63 to 1.05)"),
        ("0.24", "0.25", "0.26"),
        ("−0.24", "-0.24", "0.24"),
        ("12%", "13%", "14%"),
        ("202 stars", "202  stars", "203 stars"),
        ("202 stars", "202\nstars", "202 planets"),
        ("HD80606", "HD80606", "HD80607"),
        ("about 1,000", "about 860", "about 1,200"),
        ("roughly 10", "roughly 19", "roughly 4"),
        ("ESS ≳3000", "ESS ≳50000", "ESS ≳1400"),
        ("variance ≲999", "variance ≲100", "variance ≲0.4"),
        ("variance ≲0.40", "variance ≲0.01", "variance ≲0.90"),
    ],
)
def test_each_notation_has_its_tolerance(book, passes, fails):
    assert compare_text(book, passes) == []
    assert len(compare_text(book, fails)) == 1


@given(st.floats(-100, 100), st.floats(0.01, 10), st.floats(-0.45, 0.45), st.floats(1, 50))
def test_an_estimate_may_move_by_half_its_error_and_never_by_a_whole(value, error, near, far):
    def written(shift):
        return f"{value + shift * error:.4f} ± {error:.4f}"

    assert not compare_text(written(0), written(near))
    assert compare_text(written(0), written(far)) and compare_text(written(0), written(-far))


def printed(text):
    return [{"output_type": "stream", "name": "stdout", "text": text}]


@pytest.mark.parametrize(("shift", "allowed"), [("0.5", True), ("0.9", False), ("10.5", False)])
def test_only_a_slight_shift_may_be_new(shift, allowed):
    warning = f"the estimates have not settled: made again, 'a' moves by {shift} sd. Give more"
    assert (not new_warnings([], [warning], "")) == allowed


def test_a_warning_may_go_or_change_its_numbers_but_not_its_kind():
    book = printed("Warning: star03: not converged: the ESS is 117, under 1000.\n")
    same_kind = printed("Warning: star07: not converged: the ESS is 640, under 1000.\n")
    other_kind = printed("Warning: star03: the residuals hold another signal.\n")
    assert not compare_outputs(book, [])
    assert not compare_outputs(book, same_kind)
    assert compare_outputs(book, other_kind)
    assert not compare_outputs(book, other_kind, '# May warn "another signal": it is marginal.')


def test_standard_error_fails():
    assert compare_outputs([], [{"output_type": "stream", "name": "stderr", "text": "overflow"}])


def test_a_better_sampler_passes_and_a_worse_one_fails():
    def row(ess, log_evidence):
        return printed(f"star01  1  11.69 ± 0.02  {ess}  {log_evidence}  1  ok\n")

    assert not compare_outputs(row(4000, 40.8), row(50000, 40.6))
    assert compare_outputs(row(4000, 40.8), row(1500, 40.8))
    assert compare_outputs(row(4000, 40.8), row(4000, 41.5))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_figure_of_the_book_fails_when_it_is_shifted(path):
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    for labels, *traces in shown_by(outputs).figures:
        shifted = json.loads(json.dumps(traces))
        for trace in shifted:
            trace["y"] = np.add(trace["y"], 0.15 * trace["range"][1])
        assert not compare_figure([labels, *traces], [labels, *traces])
        assert compare_figure([labels, *traces], [labels, *shifted]), labels
