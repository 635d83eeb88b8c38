"""`eccbook inspect`: how a file was understood."""

import json
from pathlib import Path
from typing import Any

import click

from eccbook.cli.output import each_warning_once
from eccbook.cli.reading import reading_options
from eccbook.cli.wording import with_flags


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--quantity", metavar="NAME", help="Read samples of this, not of the eccentricity.")
@reading_options
def command(
    files: tuple[Path, ...], as_json: bool, quantity: str | None, reading: dict[str, Any]
) -> None:
    """Show how a file of velocities or samples is understood."""
    from eccbook.cli import inspect_reports as reports

    with each_warning_once() as warnings:
        if reports.wants_samples(files[0], quantity, reading):
            quantity = quantity or "eccentricity"
            report = reports.of_samples(files, quantity, reading["columns"])
            text = reports.samples_as_text(report, quantity)
        else:
            report = reports.of_velocities(files, reading)
            text = reports.velocities_as_text(report)
    report["notes"] = [with_flags(note) for note in report["notes"]]
    report["warnings"] = [with_flags(warning) for warning in warnings]
    click.echo(json.dumps(report) if as_json else with_flags(text))
    if report.get("unread"):
        raise click.exceptions.Exit(1)
