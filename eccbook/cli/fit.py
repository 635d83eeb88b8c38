"""`eccbook fit`: from files of velocities to each star's posterior."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eccbook.base import InputError
from eccbook.cli.reading import reading_options
from eccbook.limits import MAX_SAMPLES

if TYPE_CHECKING:
    from eccbook.star.prior import Prior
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
@click.option("--max-planets", type=POSITIVE, help="Fit every number of planets from 0 to this.")
@click.option("--outliers", is_flag=True, help="Let any velocity be an outlier.")
@click.option("--correlated-noise", is_flag=True, help="Let neighbouring nights move together.")
@click.option(
    "--split-at",
    multiple=True,
    metavar="[INSTRUMENT=]JD",
    help="Start a new offset and jitter at an upgrade. May be repeated.",
)
@click.option(
    "--prior",
    "priors",
    multiple=True,
    metavar="NAME=DENSITY",
    help="A parameter's prior, as in eccentricity=beta:0.867,3.03. May be repeated.",
)
@click.option(
    "--transit",
    multiple=True,
    type=float,
    nargs=4,
    metavar="PERIOD ERROR CONJUNCTION ERROR",
    help="One star's transiting planet, in days. May be repeated.",
)
@click.option(
    "--transits",
    metavar="FILE",
    help="A table of star, period, period_error, conjunction and conjunction_error.",
)
@click.option("--stellar-mass", type=float, nargs=2, metavar="MASS ERROR", help="In solar masses.")
@click.option("--stellar-masses", metavar="FILE", help="A table of star, mass and mass_error.")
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
    from eccbook.survey.run import fit_survey

    prior, splits = _prior(options), dict[str | None, list[float]]()
    for name, _, date in (split.rpartition("=") for split in options.pop("split_at")):
        splits.setdefault(name or None, []).append(click.FLOAT.convert(date, None, None))
    survey = fit_survey(paths, out, prior, split_at=splits, progress=not quiet, **options)
    click.echo(_report(survey))
    if plots:
        from eccbook.figures.survey import save_plots

        save_plots(survey, jobs=options["jobs"], progress=not quiet)
    ending = f"Plots are in {out / 'plots'}" if plots else "Repeat with --plots for figures"
    click.echo(f"Results are in {out}, with summary.csv. {ending}.")
    if survey.failed:
        sys.exit(1)


def _prior(options: dict[str, Any]) -> "Prior":
    """Take the model's options out of all those given."""
    from eccbook.star.prior import DOMAINS, Prior

    periods = options.pop("period_range")
    linear, quadratic = options.pop("trend"), options.pop("quadratic_trend")
    given = {name: options.pop(f"{name}_range") for name in ("amplitude", "jitter")}
    given |= {"period": periods[0]} if len(periods) == 1 else {"planet_periods": periods}
    for name, _, density in (text.partition("=") for text in options.pop("priors")):
        name = name.strip().replace("-", "_")
        if name not in DOMAINS or not density:
            raise InputError(
                f"write --prior NAME=DENSITY, where NAME is one of {', '.join(DOMAINS)}"
            )
        if given.get(name) or (name == "period" and periods):
            raise InputError(f"the prior on {name} is given twice; keep one")
        flag = {"correlated": "correlated_noise", "outlier": "outliers"}.get(name.split("_")[0])
        if flag and not options[flag]:
            raise InputError(f"a prior on {name} needs --{flag.replace('_', '-')}")
        given[name] = density
    transits, most = options.pop("transit"), options.pop("max_planets")
    given |= {name: options.pop(name) for name in ("outliers", "correlated_noise", "stellar_mass")}
    listed = len(periods) + len(transits) if len(periods) > 1 and not most else 1
    return Prior(
        planets=options.pop("planets") or listed,
        max_planets=most,
        trend=2 if quadratic else int(linear),
        transits=transits,
        **{name: value for name, value in given.items() if value},
    )


def _report(survey: "Survey") -> str:
    """The first rows of the summary, and a count of each outcome."""
    planets = max(len(row.evidence) for row in survey.rows) // 2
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
    from eccbook.star.result import estimate

    name = "".join(letter if letter.isprintable() else "?" for letter in row.star)
    if row.planet is None:
        return [name, *[""] * (6 + planets), row.status]
    orbit = [
        str(row.planet),
        estimate(row.period, row.period_low, row.period_high),
        estimate(row.amplitude, row.amplitude_low, row.amplitude_high),
        estimate(row.eccentricity, row.eccentricity_low, row.eccentricity_high),
        f"{row.ess:.0f}",
    ]
    if row.planet > 1:
        return ["", *orbit, *[""] * (2 + planets)]
    evidence = [f"{value:.1f}" for value in row.evidence[::2]]
    evidence += [""] * (planets - len(evidence))
    return [name, *orbit, *evidence, str(row.detected_planets), row.status]
