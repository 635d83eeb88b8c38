"""Programs that import a module by the name that it had in a release keep working."""

import subprocess
import sys
from importlib import import_module

import pytest

from eccbook.moved import MOVED

# Every path that the released chapters and manual import, and that has since moved.
RELEASED = {
    "data.archive": ["stored_samples"],
    "data.fetch": ["local_copy"],
    "data.keck": ["KECK"],
    "figures.notebook": ["setup", "show_table"],
    "paper.amplitude_prior": ["with_lower_bound", "with_true_prior"],
    "paper.figures": [
        *("NAMES", "draw_histogram", "draw_inferred", "draw_truth", "plot_distributions"),
        *("plot_estimates", "plot_examples", "plot_histograms", "plot_inferred", "plot_replicates"),
    ],
    "paper.replicates": ["STATISTICS", "of_population", "of_values", "replicate"],
    "paper.surveys": ["SEED", "fitted_survey", "pool"],
    "paper.toys": ["show_toy"],
}


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_the_old_name_gives_the_same_module(old, new):
    assert import_module(f"eccbook.{old}") is import_module(f"eccbook.{new}")


@pytest.mark.parametrize(("old", "names"), RELEASED.items())
def test_what_the_released_chapters_import_is_there(old, names):
    assert set(names) <= set(vars(import_module(f"eccbook.{old}")))


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        import_module("eccbook.paper.nothing")


@pytest.mark.parametrize("old", ["paper", "data.keck", "data.archive"])
def test_the_old_name_runs_as_a_program(old):
    command = [sys.executable, "-m", f"eccbook.{old}", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Usage: ") and not done.stderr
