"""A reader changes a chapter's settings, or names their own files, and chooses Run All."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from scipy import stats
from traitlets.config import Config

from eccbook.orbit import radial_velocity

BOOK = Path(__file__).parents[2] / "book"


def chapter(name, **settings):
    """A copy of the chapter, with these lines of its `# Settings` cell edited."""
    notebook = nbformat.read(BOOK / f"{name}.ipynb", as_version=4)
    (cell,) = [cell for cell in notebook.cells if cell.source.startswith("# Settings")]
    lines = cell.source.splitlines()
    names = [line.partition(" = ")[0] for line in lines]
    for setting, value in settings.items():
        lines[names.index(setting)] = f"{setting} = {value!r}"
    cell.source = "\n".join(lines)
    return notebook


def run_all(notebook, folder):
    """What the notebook prints when it is run in that folder. An error in any cell is raised."""
    # Sockets in a private folder: kernels that start together cannot race for a port.
    with TemporaryDirectory() as sockets:
        config = Config({"KernelManager": {"transport": "ipc", "ip": f"{sockets}/kernel"}})
        NotebookClient(notebook, config=config).execute(cwd=folder)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "".join(output.text for output in outputs if output.get("name") == "stdout")


def estimate_after(label, printed):
    value, error = re.search(rf"{label}: (\S+) ± (\S+)", printed).groups()
    return float(value), float(error)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def mine(tmp_path):
    """A folder for the reader's files, whose name has a space."""
    folder = tmp_path / "my files"
    folder.mkdir()
    return folder


def test_thirty_lines_follows_its_settings_without_the_library(tmp_path):
    notebook = chapter("thirty-lines", N=40, K=200, sigma=0.02, true_a=6, true_b=4)
    block = "import sys; sys.modules['eccbook'] = None"
    save_curve = (
        "(true_curve,) = [line for line in ax.lines if line.get_label() == 'true']\n"
        "np.save('curve.npy', true_curve.get_data())"
    )
    notebook.cells.insert(0, nbformat.v4.new_code_cell(block))
    notebook.cells.append(nbformat.v4.new_code_cell(save_curve))

    printed = run_all(notebook, tmp_path)

    assert printed.count("eccbook is not installed") == 2
    assert "true mean: 0.600" in printed
    mean, error = estimate_after("inferred mean", printed)
    assert abs(mean - 0.6) < 3 * error < 0.1
    e, density = np.load(tmp_path / "curve.npy")
    assert density == pytest.approx(stats.beta(6, 4).pdf(e))
    # With so little noise, the histogram is right.
    assert "Does not hold with these settings: The best fits are too high" in printed
    assert "Holds: The inferred mean is within three errors of the truth." in printed


def test_a_readers_samples_take_one_path(tmp_path, mine):
    rng = np.random.default_rng(1)
    true_e = rng.beta(12, 8, 40)
    for n, measured in enumerate(rng.normal(true_e, 0.03)):
        samples = {"eccentricity": rng.normal(measured, 0.03, 300), "prior": "uniform"}
        pd.DataFrame(samples).to_csv(mine / f"planet {n}.csv", index=False)
    before = contents(mine)

    printed = run_all(chapter("your-own-samples", my_samples=str(mine), N=12), tmp_path)

    assert "your objects: 40" in printed
    mean, error = estimate_after("your mean eccentricity", printed)
    assert abs(mean - true_e.mean()) < error < 0.03
    assert (tmp_path / "population-of-my-samples.pdf").read_bytes().startswith(b"%PDF")
    assert contents(mine) == before


def test_a_readers_velocities_take_one_path(tmp_path, mine):
    rng = np.random.default_rng(1)
    true_e = np.array([0.55, 0.6, 0.65, 0.7])
    for n, e in enumerate(true_e):
        time = rng.uniform(0, 300, 30)
        orbit = dict(period=40.0 + 10 * n, amplitude=100.0, eccentricity=e, phase=1.0, omega=2.0)
        velocity = rng.normal(radial_velocity(time, **orbit), 5)
        table = pd.DataFrame({"time": time, "velocity": velocity, "error": 5.0})
        table.to_csv(mine / f"HD {n}.csv", index=False)
    before = contents(mine)
    # What a run with more stars would have left, which must not be fitted again.
    leftover = tmp_path / "made-up/velocities/star24.csv"
    leftover.parent.mkdir(parents=True)
    leftover.write_bytes(before["HD 0.csv"])

    printed = run_all(chapter("your-own-velocities", my_velocities=str(mine), N=2), tmp_path)

    assert "your stars: 4 fitted, 0 failed" in printed
    mean, error = estimate_after("your mean eccentricity", printed)
    assert abs(mean - true_e.mean()) < error < 0.1
    assert (tmp_path / "population-of-my-velocities.pdf").read_bytes().startswith(b"%PDF")
    assert contents(mine) == before
    assert "Holds: Every star is used." in printed


def test_in_jupyterlab_a_solution_stays_folded_after_run_all(tmp_path, monkeypatch):
    monkeypatch.setenv("JPY_SESSION_NAME", "chapter.ipynb")  # as Jupyter's server does
    sources = [
        "from eccbook.chapters.notebook import setup, show_table\nsetup()",
        "# Solution\nprint('the secret')\nshow_table(['hidden'], [[1]])",
        "print('in the open')",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, sources)])
    assert run_all(notebook, tmp_path) == "in the open\n"
    (folded,) = notebook.cells[1].outputs
    assert re.fullmatch("(?s)<details>.*the secret.*hidden.*</details>", folded.data["text/html"])
