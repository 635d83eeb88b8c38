"""`eccbook inspect`: how a file was understood."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from eccbook.cli.reading import reading_options

_SHOWN = 100


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--quantity", metavar="NAME", help="Read samples of this, not of the eccentricity.")
@reading_options
def command(
    files: tuple[Path, ...], as_json: bool, quantity: str | None, reading: dict[str, Any]
) -> None:
    """Show how a file of velocities or samples is understood."""
    from eccbook.base import EccbookWarning
    from eccbook.io.samples.read import holds_samples
    from eccbook.io.velocities.columns import ROLES

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EccbookWarning)
            roles = reading["columns"].keys()
            if not roles & set(ROLES) and (roles or quantity or holds_samples(files[0])):
                report = _samples(files, quantity or "eccentricity", reading["columns"])
            else:
                report = _velocities(files, reading)
    finally:
        doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
        for doubt in doubts:
            warnings.warn(doubt, EccbookWarning, stacklevel=1)
    click.echo(json.dumps(report | {"warnings": doubts}) if as_json else _text(report, quantity))
    if report.get("unread"):
        raise click.exceptions.Exit(1)


def _velocities(files: Sequence[Path], reading: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from eccbook.base import EccbookWarning, InputError
    from eccbook.io.velocities.read import iter_velocities

    def describe(stars: Sequence[Any]) -> dict[str, Any]:
        return {
            "rows": sum(map(len, stars)),
            "span": float(np.ptp(np.concatenate([star.time for star in stars]))),
            "median_error": float(np.median(np.concatenate([star.error for star in stars]))),
            "instruments": sorted({name for star in stars for name in star.instruments}),
        }

    found = list(iter_velocities(files, **reading))
    stars = [star for star in found if not isinstance(star, InputError)]
    unread = [star for star in found if isinstance(star, InputError)]
    for problem in unread if stars else unread[1:]:
        warnings.warn(f"{problem.name} was not read: {problem}", EccbookWarning, stacklevel=1)
    if not stars:
        raise unread[0]
    each = [
        {"name": star.name, **describe([star]), "scatter": float(np.std(star.velocity))}
        for star in stars
    ]
    notes = list(dict.fromkeys(note for star in stars for note in star.notes))
    report = {"kind": "velocities", **describe(stars), "stars": each, "notes": notes}
    return report | {"unread": [problem.name for problem in unread]}


def _samples(files: Sequence[Path], quantity: str, columns: dict[str, str]) -> dict[str, Any]:
    import numpy as np

    from eccbook.base import EccbookWarning
    from eccbook.density import InterimPrior
    from eccbook.io.samples.read import read_samples
    from eccbook.samples.draws import Host, Samples

    notes: list[str] = []
    each, rows = [], {}
    found = read_samples(files, quantities=quantity, columns=columns)
    for item in (one for x in found for one in (x.planets if isinstance(x, Host) else [x])):
        if isinstance(item, Samples):
            low, median, high = np.percentile(item[quantity], [16, 50, 84])
            prior = item.prior.get(quantity)
            named = str(prior) if isinstance(prior, InterimPrior) else "given at each sample"
            count, interim = len(item), "unknown" if prior is None else named
            notes += item.notes
            for doubt in item.warnings:
                warnings.warn(f"{item.name}: {doubt}", EccbookWarning, stacklevel=1)
        else:
            low, median, high = item.mean - item.sd, item.mean, item.mean + item.sd
            count, interim = 1, "none: a Gaussian likelihood"
        rows[getattr(item, "system", None) or item.name] = count  # Planets of a chain share rows.
        ends = {"median": float(median), "low": float(low), "high": float(high)}
        each.append({"name": item.name, "rows": count, **ends, "interim_prior": interim})
    report = {"kind": "samples", "rows": sum(rows.values()), "objects": each}
    return {quantity: [one["median"] for one in each], **report, "notes": [*dict.fromkeys(notes)]}


def _text(report: dict[str, Any], quantity: str | None) -> str:
    if report["kind"] == "velocities":
        each = report["stars"]
        title = f"Velocities: {report['rows']} rows of {len(each)} star"
        rows = [["star", "rows", "span (d)", "median error (m/s)", "scatter (m/s)", "instruments"]]
        for one in each[:_SHOWN]:
            numbers = f"{one['span']:.1f} {one['median_error']:.3g} {one['scatter']:.1f}".split()
            rows.append([one["name"], str(one["rows"]), *numbers, ", ".join(one["instruments"])])
    else:
        each = report["objects"]
        title = (
            f"Samples of {quantity or 'eccentricity'}: {report['rows']} rows of {len(each)} object"
        )
        rows = [["object", "rows", "median", "16%", "84%", "interim prior"]]
        for one in each[:_SHOWN]:
            numbers = [f"{one[end]:.4g}" for end in ("median", "low", "high")]
            rows.append([one["name"], str(one["rows"]), *numbers, one["interim_prior"]])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [title + "s" * (len(each) > 1), ""]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += ["", *(f"- {note}" for note in report["notes"][:_SHOWN])]
    if max(len(each), len(report["notes"])) > _SHOWN:
        lines.append(f"Only the first {_SHOWN} are shown; --json gives all.")
    return "\n".join(lines)
