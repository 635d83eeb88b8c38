"""`eccbook fit`: from files of velocities to each star's posterior."""

import math
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eccbook.cli.reading import reading_options
from eccbook.limits import MAX_SAMPLES

if TYPE_CHECKING:
    from eccbook.survey.run import Survey
    from eccbook.survey.summary import Row

MOST_ROWS_SHOWN = 40
RANGE: dict[str, Any] = {"type": float, "nargs": 2, "metavar": "LO HI"}
POSITIVE = click.IntRange(min=1)


@click.command("fit", context_settings={"show_default": True})
@click.argument("paths", nargs=-1, required=True, metavar="PATH...", type=click.Path())
@click.option("--out", required=True, metavar="DIR", type=Path, help="Folder for the results.")
@click.option(
    "--samples", default=10_000, type=click.IntRange(1, MAX_SAMPLES), help="Draws for each star."
)
@click.option("--seed", default=0, type=click.IntRange(min=0), help="With its name, fixes a star.")
@click.option(
    "--period-range",
    multiple=True,
    help="In days; 0.5 to 50,000 unless given. Once for all planets, or once for each.",
    **RANGE,
)
@click.option("--amplitude-range", help="In m/s; 0.1 to 100,000 unless given.", **RANGE)
@click.option("--jitter-range", help="In m/s; 0.1 to 1000 unless given.", **RANGE)
@click.option("--planets", type=POSITIVE, help="Planets for each star; 1 unless given.")
@click.option("--trend", is_flag=True, help="Add a linear trend.")
@click.option("--quadratic-trend", is_flag=True, help="Add a trend with curvature.")
@click.option(
    "--method",
    default="importance",
    type=click.Choice(["importance", "metropolis"]),
    help="The sampler; metropolis is the paper's.",
)
@click.option("--min-ess", default=1000, type=POSITIVE, help="Effective draws of e to insist on.")
@click.option(
    "--effort",
    default=1.0,
    type=click.FloatRange(min=0, min_open=True),
    help="Multiplies the work allowed before a star is marked unconverged.",
)
@click.option("--best-fit", is_flag=True, help="Also find the global maximum of the likelihood.")
@click.option("--plots", is_flag=True, help="Draw orbit and corner plots, of finished stars too.")
@click.option("--overwrite", is_flag=True, help="Replace results of other data, options or code.")
@click.option("--jobs", type=POSITIVE, help="Processes to use; one for each core unless given.")
@click.option("--scheduler", metavar="ADDRESS", help="Fit on the Dask scheduler at this address.")
@click.option("--quiet", is_flag=True, help="No progress bars.")
@reading_options
def command(paths: tuple[str, ...], out: Path, plots: bool, quiet: bool, **options: Any) -> None:
    """Sample each star's orbit, blind.

    Each PATH is a file of velocities or a folder of them. Writes DIR/STAR.nc and DIR/summary.csv.
    If it is interrupted, the same command finishes what is missing.
    """
    from eccbook.star.prior import Prior
    from eccbook.survey.run import fit_survey

    periods = options.pop("period_range")
    linear, quadratic = options.pop("trend"), options.pop("quadratic_trend")
    bounds = {name: options.pop(f"{name}_range") for name in ("amplitude", "jitter")}
    bounds |= {"period": periods[0]} if len(periods) == 1 else {"planet_periods": periods}
    prior = Prior(
        planets=options.pop("planets") or max(1, len(periods)),
        trend=2 if quadratic else int(linear),
        **{name: given for name, given in bounds.items() if given},
    )
    survey = fit_survey(paths, out, prior, progress=not quiet, **options)
    click.echo(_report(survey, prior.planets))
    if plots:
        from eccbook.figures.survey import save_plots

        save_plots(survey, prior.planets, jobs=options["jobs"], progress=not quiet)
    ending = f"Plots are in {out / 'plots'}" if plots else "Repeat with --plots for figures"
    click.echo(f"Results are in {out}, with summary.csv. {ending}.")
    if survey.failed:
        sys.exit(1)


def _report(survey: "Survey", planets: int) -> str:
    """The first rows of the summary, and a count of each outcome."""
    evidence = [f"ln Z{n + 1}" for n in range(planets)]
    header = ["star", "planet", "period (d)", "amplitude (m/s)", "e", "ESS", *evidence]
    shown = survey.rows[:MOST_ROWS_SHOWN]
    table = [[*header, "detected", "status"], *(_cells(row, planets) for row in shown)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
    if len(survey.rows) > len(shown):
        lines.append(f"... and {len(survey.rows) - len(shown)} more rows")

    stars = [row for row in survey.rows if row.planet in (1, None)]
    count = Counter(row.status for row in stars)
    total = f"{len(stars)} star{'s' * (len(stars) != 1)}"
    reused = f" ({survey.reused} finished earlier)" if survey.reused else ""
    return "\n".join(
        [
            *lines,
            "",
            "Medians, with 68% intervals. ln Zn is the log evidence for n planets against none.",
            f"{total}{reused}: {count['ok']} ok, {count['unconverged']} unconverged, "
            f"{count['failed']} failed; {sum(bool(row.detected) for row in stars)} with a "
            "detected planet.",
        ]
    )


def _cells(row: "Row", planets: int) -> list[str]:
    name = "".join(letter if letter.isprintable() else "?" for letter in row.star)
    if row.planet is None:
        return [name, *[""] * (6 + planets), row.status]
    orbit = [
        str(row.planet),
        _estimate(row.period, row.period_low, row.period_high),
        _estimate(row.amplitude, row.amplitude_low, row.amplitude_high),
        _estimate(row.eccentricity, row.eccentricity_low, row.eccentricity_high),
        f"{row.ess:.0f}",
    ]
    if row.planet > 1:
        return ["", *orbit, *[""] * (2 + planets)]
    evidence = [f"{value:.1f}" for value in row.evidence[::2]]
    return [name, *orbit, *evidence, str(row.detected_planets), row.status]


def _estimate(median: float, low: float, high: float) -> str:
    """To two figures of the error, which is written once if both sides are alike."""
    below, above = median - low, high - median
    smaller = min(below, above)
    if not smaller > 0:
        return f"{median:.6g}"
    places = max(0, 1 - math.floor(math.log10(smaller)))
    if max(below, above) < 1.3 * smaller:
        return f"{median:.{places}f} ± {(high - low) / 2:.{places}f}"
    return f"{median:.{places}f} +{above:.{places}f} -{below:.{places}f}"
