"""What `eccbook infer` prints, and the files that it saves."""

import io
import json
import warnings
from itertools import count
from pathlib import Path

from eccbook.atomic import remove_partial, write_atomically
from eccbook.base import EccbookWarning
from eccbook.cli.wording import with_flags
from eccbook.lock import sole_writer
from eccbook.papers.population_table import population_table
from eccbook.population.reports import tables, text
from eccbook.population.reports.compare import Score
from eccbook.population.result import Population

MOST_NOTES_SHOWN = 24
RESULT = "population.nc"
OUTPUTS = (
    RESULT,
    "population.csv",
    "population.tex",
    "population.pdf",
    "population.png",
    "objects.csv",
    "predictive.png",
    "comparison.csv",
)


def report(population: Population, scores: list[Score], as_json: bool) -> str:
    if not as_json:
        return text.as_text(population, scores) + _notes(population)
    record = text.as_json(population, scores)
    for key in ("warnings", "notes"):
        record[key] = [with_flags(message) for message in record[key]]
    return json.dumps(record, allow_nan=False)


def _notes(population: Population) -> str:
    notes = [with_flags(note) for note in population.notes[:MOST_NOTES_SHOWN]]
    if len(population.notes) > len(notes):
        notes.append(f"and {len(population.notes) - len(notes)} more notes; --json gives all")
    if not notes:
        return ""
    return "\n" + "".join(f"\n- {note}" for note in notes)


def save(out: Path, population: Population, scores: list[Score]) -> None:
    """Make every file in memory first, so that a failure leaves the folder as it was."""
    from eccbook.io.results.population import encode  # HDF5 is slow to import

    files: dict[str, bytes | str] = {
        RESULT: encode(population),
        "population.csv": tables.as_csv(population),
        "population.tex": population_table(population),
        "objects.csv": tables.objects_csv(population),
    }
    if scores:
        files["comparison.csv"] = tables.comparison_csv(scores)
    files |= _figures(population)

    with sole_writer(out):
        remove_partial(out, OUTPUTS)
        _keep_earlier(out, files[RESULT])
        for name, content in files.items():
            write_atomically(out / name, content)


def _figures(population: Population) -> dict[str, bytes]:
    import matplotlib

    matplotlib.use("Agg")  # before pyplot loads, since there may be no screen
    from eccbook.figures.population import plot_population, plot_predictive

    distribution = plot_population(population)
    figures = {
        "population.pdf": distribution,
        "population.png": distribution,
        "predictive.png": plot_predictive(population),
    }
    files = {}
    for name, figure in figures.items():
        buffer = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
            figure.savefig(buffer, format=name.rpartition(".")[2], dpi=200)
        files[name] = buffer.getvalue()
    return files


def _keep_earlier(out: Path, result: bytes | str) -> None:
    """Move aside what is in the way, unless it is this very result."""
    earlier = [out / name for name in OUTPUTS if (out / name).exists()]
    is_same = (out / RESULT).is_file() and (out / RESULT).read_bytes() == result
    if not earlier or is_same:
        return
    folders = (out / f"earlier-{number}" for number in count(1))
    aside = next(folder for folder in folders if not folder.exists())
    aside.mkdir()
    for path in earlier:
        path.rename(aside / path.name)
    message = f"{out} held a different result, which is now in {aside}"
    warnings.warn(message, EccbookWarning, stacklevel=1)
