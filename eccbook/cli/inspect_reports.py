"""What `eccbook inspect` says of velocities and of samples, as JSON and as text."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eccbook.base import EccbookWarning, InputError
from eccbook.cli.output import counted
from eccbook.density import InterimPrior
from eccbook.io.samples.read import holds_samples, read_samples
from eccbook.io.velocities.columns import ROLES
from eccbook.io.velocities.read import iter_velocities
from eccbook.notes import about, aligned
from eccbook.samples.draws import GaussianLikelihood, Host, Measurement, Samples
from eccbook.velocities.errors import unusual_errors_note
from eccbook.velocities.series import Velocities

Report = dict[str, Any]  # as JSON holds it
MOST_SHOWN = 100


def wants_samples(file: Path, quantity: str | None, reading: dict[str, Any]) -> bool:
    """The options say which kind of file this is, and failing that its content does."""
    columns = reading["columns"]
    if columns.keys() & set(ROLES):
        return False
    if columns or quantity:
        return True
    # The other options for reading apply only to velocities.
    return not any(reading.values()) and holds_samples(file)


def of_velocities(files: Sequence[Path], reading: dict[str, Any]) -> Report:
    found = list(iter_velocities(files, **reading))
    stars = [star for star in found if not isinstance(star, InputError)]
    unread = [star for star in found if isinstance(star, InputError)]
    # With no star to show, the first problem is the error, and only the others are warnings.
    for problem in unread if stars else unread[1:]:
        warnings.warn(f"{problem.name} was not read: {problem}", EccbookWarning, stacklevel=1)
    if not stars:
        raise unread[0]
    for star in stars:
        for note in unusual_errors_note(star):
            warnings.warn(about(star.name, note), EccbookWarning, stacklevel=1)

    each = [
        {"name": star.name, **_extent([star]), "scatter": float(np.std(star.velocity))}
        for star in stars
    ]
    notes = dict.fromkeys(note for star in stars for note in star.notes)
    return {
        "kind": "velocities",
        **_extent(stars),
        "stars": each,
        "notes": list(notes),
        "unread": [problem.name for problem in unread],
    }


def _extent(stars: Sequence[Velocities]) -> Report:
    time = np.concatenate([star.time for star in stars])
    error = np.concatenate([star.error for star in stars])
    return {
        "rows": len(time),
        "span": float(np.ptp(time)),
        "median_error": float(np.median(error)),
        "instruments": sorted({name for star in stars for name in star.instruments}),
    }


def of_samples(files: Sequence[Path], quantity: str, columns: dict[str, str]) -> Report:
    notes: list[str] = []
    each = []
    rows_of_chain = {}  # the planets of one chain share their rows
    for item in _planets(read_samples(files, quantities=quantity, columns=columns)):
        if isinstance(item, Samples):
            each.append(_describe_samples(item, quantity))
            rows_of_chain[item.system or item.name] = len(item)
            notes += item.notes
            for warning in item.warnings:
                warnings.warn(about(item.name, warning), EccbookWarning, stacklevel=1)
        else:
            each.append(_describe_gaussian(item))
            rows_of_chain[item.name] = 1
    return {
        quantity: [one["median"] for one in each],
        "kind": "samples",
        "rows": sum(rows_of_chain.values()),
        "objects": each,
        "notes": list(dict.fromkeys(notes)),
    }


def _planets(objects: Sequence[Measurement]) -> Iterator[Samples | GaussianLikelihood]:
    for item in objects:
        if isinstance(item, Host):
            yield from item.planets
        else:
            yield item


def _describe_samples(samples: Samples, quantity: str) -> Report:
    low, median, high = np.percentile(samples[quantity], [16, 50, 84])
    prior = samples.prior.get(quantity)
    if prior is None:
        interim_prior = "unknown"
    elif isinstance(prior, InterimPrior):
        interim_prior = str(prior)
    else:
        interim_prior = "given at each sample"
    return {
        "name": samples.name,
        "rows": len(samples),
        "median": float(median),
        "low": float(low),
        "high": float(high),
        "interim_prior": interim_prior,
    }


def _describe_gaussian(likelihood: GaussianLikelihood) -> Report:
    return {
        "name": likelihood.name,
        "rows": 1,
        "median": float(likelihood.mean),
        "low": float(likelihood.mean - likelihood.sd),
        "high": float(likelihood.mean + likelihood.sd),
        "interim_prior": "none: a Gaussian likelihood",
    }


def velocities_as_text(report: Report) -> str:
    title = f"Velocities: {report['rows']} rows of {counted(len(report['stars']), 'star')}"
    header = ["star", "rows", "span (d)", "median error (m/s)", "scatter (m/s)", "instruments"]
    rows = [
        [
            star["name"],
            str(star["rows"]),
            f"{star['span']:.1f}",
            f"{star['median_error']:.3g}",
            f"{star['scatter']:.1f}",
            ", ".join(star["instruments"]),
        ]
        for star in report["stars"]
    ]
    return _page(title, header, rows, report["notes"])


def samples_as_text(report: Report, quantity: str) -> str:
    objects = report["objects"]
    title = f"Samples of {quantity}: {report['rows']} rows of {counted(len(objects), 'object')}"
    header = ["object", "rows", "median", "16%", "84%", "interim prior"]
    rows = []
    for one in objects:
        numbers = [f"{one[key]:.4g}" for key in ("median", "low", "high")]
        rows.append([one["name"], str(one["rows"]), *numbers, one["interim_prior"]])
    return _page(title, header, rows, report["notes"])


def _page(title: str, header: list[str], rows: list[list[str]], notes: list[str]) -> str:
    lines = [title, "", *aligned([header, *rows[:MOST_SHOWN]]), ""]
    lines += [f"- {note}" for note in notes[:MOST_SHOWN]]
    if max(len(rows), len(notes)) > MOST_SHOWN:
        lines.append(f"Only the first {MOST_SHOWN} are shown; --json gives all.")
    return "\n".join(lines)
