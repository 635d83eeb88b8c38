"""`eccbook inspect`: how a file was understood."""

import json
import re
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

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EccbookWarning)
            if not reading["columns"] and (quantity or _holds_samples(files[0])):
                report = _samples(files, quantity or "eccentricity")
            else:
                report = _velocities(files, reading)
    finally:
        doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
        for doubt in doubts:
            warnings.warn(doubt, EccbookWarning, stacklevel=1)
    click.echo(json.dumps(report | {"warnings": doubts}) if as_json else _text(report, quantity))


def _holds_samples(path: Path) -> bool:
    """Samples name an eccentricity and no time. All else is taken for velocities."""
    from eccbook.base import InputError
    from eccbook.tables import read_table
    from eccbook.tables.cells import key
    from eccbook.tables.files import is_binary, list_files

    files = list_files(path)
    if any(file.suffix == ".nc" or file.name == "posterior_sample.txt" for file in files):
        return True
    if is_binary(files[0]):
        return True
    try:
        if files[0].suffix.lower() == ".sys" or not files[0].is_file():
            return False
        table = read_table(files[0])
    except InputError:
        return False
    words = [*table.names, *map(str, table.columns[0][:200])]
    marks = r"(eccentricity|eccen|ecc|e|se|s?ecosw)(p?\d+|[b-i])?|plorbeccen|likelihoodmean"
    marked = any(re.fullmatch(f"{marks}|lnprobability|prior", key(word)) for word in words)
    keys = {key(name) for name in table.names}
    timed = keys & {"time", "t", "jd", "bjd", "rjd", "mjd", "epoch"}
    return list(table.names) == [""] or (marked and not timed)


def _velocities(files: Sequence[Path], reading: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from eccbook.velocities.read import read_velocities

    def describe(stars: Sequence[Any]) -> dict[str, Any]:
        return {
            "rows": sum(map(len, stars)),
            "span": float(np.ptp(np.concatenate([star.time for star in stars]))),
            "median_error": float(np.median(np.concatenate([star.error for star in stars]))),
            "instruments": sorted({name for star in stars for name in star.instruments}),
        }

    stars = read_velocities(files, **reading)
    each = [
        {"name": star.name, **describe([star]), "scatter": float(np.std(star.velocity))}
        for star in stars
    ]
    notes = list(dict.fromkeys(note for star in stars for note in star.notes))
    return {"kind": "velocities", **describe(stars), "stars": each, "notes": notes}


def _samples(files: Sequence[Path], quantity: str) -> dict[str, Any]:
    import numpy as np

    from eccbook.samples.draws import Samples
    from eccbook.samples.priors import InterimPrior
    from eccbook.samples.read import read_samples

    each, notes, rows = [], [], {}
    for item in read_samples(files, quantities=quantity):
        if isinstance(item, Samples):
            low, median, high = np.percentile(item[quantity], [16, 50, 84])
            prior = item.prior.get(quantity)
            named = str(prior) if isinstance(prior, InterimPrior) else "given at each sample"
            count, interim = len(item), "unknown" if prior is None else named
            notes += [*item.notes, *(f"{item.name}: {doubt}" for doubt in item.warnings)]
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
