"""Make nbval compare a rerun with the committed book, by the rules of reference/validation.md.

nbval compares text exactly, which a Monte Carlo result cannot pass. So each of its cells is given
our comparison, which also takes in the prose that follows the cell.
"""

import os
import re
from functools import partial
from itertools import takewhile

import nbformat
import pytest
from run import code_of, missing_data
from validation.kernel import ADD_OUTLINES, value_in
from validation.outputs import compare_outputs, failed_claims
from validation.quotes import compare_prose


def evaluate(item, expression):
    client = item.parent.kernel.kc
    options = dict(silent=True, reply=True, timeout=600)
    reply = client.execute("", user_expressions={"x": expression}, **options)
    return value_in(reply, expression)


def place_of(item):
    """The cell's place in its notebook, from 0. nbval counts only the code cells."""
    return [cell is item.cell for cell in item.parent.nb.cells].index(True)


def differences(item, outputs):
    """Each way in which the cell's outputs, or the prose after it, differ from the book's."""
    first = place_of(item)
    for difference in compare_outputs(item.cell.outputs, outputs, item.cell.source):
        yield first, difference
    later = item.parent.nb.cells[first + 1 :]
    prose = takewhile(lambda cell: cell.cell_type == "markdown", later)
    for place, cell in enumerate(prose, first + 1):
        for difference in compare_prose(cell.source, partial(evaluate, item)):
            yield place, difference


def compare(item, outputs, _):
    if missing_data(code_of(item.parent.nb)):  # a stand-in gives other numbers
        found = [(place_of(item), claim) for claim in failed_claims(outputs)]
    else:
        found = list(differences(item, outputs))
    item.comparison_traceback = [
        f"{item.path.name}, cell {place}: {difference}" for place, difference in found
    ]
    return not found


def pytest_collection_modifyitems(items):
    for item in (item for item in items if hasattr(item, "cell")):
        code = code_of(item.parent.nb)
        if (missing := missing_data(code)) and "stand_in" not in code:
            reason = f"left out: {item.path.name} needs 'eccbook fetch {missing}'"
            item.add_marker(pytest.mark.skip(reason))
        item.options["check"] = True  # no comment or tag can turn the comparison off
        item.compare_outputs = partial(compare, item)
        # `make seeds` changes the chapter's own samplers here, and the library's in reseed/.
        if shift := os.environ.get("BOOK_SEED"):
            setting = re.compile(r"^sampler_seed = ", re.MULTILINE)
            item.cell.source = setting.sub(rf"\g<0>{shift} + ", item.cell.source)


def pytest_runtest_call(item):
    if hasattr(item, "cell") and item.cell_num == 0:
        evaluate(item, ADD_OUTLINES)


def pytest_terminal_summary(terminalreporter):
    """Say which chapters passed on stand-in data."""
    passed = terminalreporter.stats.get("passed", [])
    root = terminalreporter.config.rootpath
    for path in sorted({root / report.fspath for report in passed}):
        code = (
            code_of(nbformat.read(path, as_version=4))
            if path.suffix == ".ipynb"
            else ""
        )
        if missing := missing_data(code):
            terminalreporter.write_line(
                f"left out: the numbers of {path.name}, which ran on stand-in data. "
                f"It needs 'eccbook fetch {missing}'"
            )
