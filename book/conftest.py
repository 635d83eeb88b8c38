"""What nbval runs and compares.

Monte Carlo results differ between processors, and nbval has no numeric tolerance. So a chapter's
`# Check` cells assert its results, with tolerances, and only the cells that are tagged
nbval-check-output must print exactly what they printed before.
"""

from itertools import takewhile
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import pytest

runner = SimpleNamespace(**run_path(str(Path(__file__).with_name("run.py"))))


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.compare_outputs = False


def pytest_collection_modifyitems(items):
    for item in (item for item in items if hasattr(item, "cell")):
        cells, code = item.parent.nb.cells, runner.code_of(item.parent.nb)
        if (missing := runner.missing_data(code)) and "stand_in" not in code:
            reason = f"left out: {item.path.name} needs 'eccbook fetch {missing}'"
            item.add_marker(pytest.mark.skip(reason))
        # Evaluate what the prose quotes too, so that what would stop `make book` fails here.
        after = cells[[cell is item.cell for cell in cells].index(True) + 1 :]
        for prose in takewhile(lambda cell: cell.cell_type == "markdown", after):
            for match in runner.QUOTE.finditer(prose.source):
                item.cell.source += (
                    f"\nquoted = {runner.as_code(runner.field_of(match))}"
                )
