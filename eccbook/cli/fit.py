"""`eccbook fit`: from files of velocities to each star's posterior."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eccbook.base import InputError
from eccbook.cli.reading import RANGE, reading_options
from eccbook.cli.wording import with_flags
from eccbook.limits import MAX_SAMPLES

if TYPE_CHECKING:
    from eccbook.star.prior import Prior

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
    "--activity",
    multiple=True,
    metavar="COLUMN",
    help="Add a linear term in this indicator (a name, or a position from 1). May be repeated.",
)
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
    from eccbook.cli.fit_output import report
    from eccbook.survey.run import fit_survey

    prior = _take_prior(options)
    upgrades = _upgrades(options.pop("split_at"))
    options["wording"] = with_flags
    survey = fit_survey(paths, out, prior, split_at=upgrades, progress=not quiet, **options)
    click.echo(report(survey))
    if plots:
        from eccbook.figures.survey import save_plots

        save_plots(survey, jobs=options["jobs"], progress=not quiet)
    ending = f"Plots are in {out / 'plots'}" if plots else "Repeat with --plots for figures"
    click.echo(f"Results are in {out}, with summary.csv. {ending}.")
    if survey.failed:
        sys.exit(1)


def _upgrades(texts: tuple[str, ...]) -> dict[str | None, list[float]]:
    """The dates of each instrument's upgrades. Those under None are every instrument's."""
    upgrades: dict[str | None, list[float]] = {}
    for text in texts:
        instrument, _, date = text.rpartition("=")
        dates = upgrades.setdefault(instrument or None, [])
        dates.append(click.FLOAT(date))
    return upgrades


def _take_prior(options: dict[str, Any]) -> "Prior":
    """Take the model's options out of all those given, and leave those of the run."""
    from eccbook.star.prior import Prior

    periods = options.pop("period_range")
    given = {
        "amplitude": options.pop("amplitude_range"),
        "jitter": options.pop("jitter_range"),
        "outliers": options.pop("outliers"),
        "correlated_noise": options.pop("correlated_noise"),
        "stellar_mass": options.pop("stellar_mass"),
        "activity": options.pop("activity"),
    }
    if len(periods) == 1:
        given["period"] = periods[0]
    else:
        given["planet_periods"] = periods
    for text in options.pop("priors"):
        _add_density(text, given)

    linear = options.pop("trend")
    quadratic = options.pop("quadratic_trend")
    transits = options.pop("transit")
    max_planets = options.pop("max_planets")
    planets = options.pop("planets")
    if not planets:
        has_range_each = len(periods) > 1 and not max_planets
        planets = len(periods) + len(transits) if has_range_each else 1
    return Prior(
        planets=planets,
        max_planets=max_planets,
        trend=2 if quadratic else int(linear),
        transits=transits,
        **{name: value for name, value in given.items() if value},
    )


def _add_density(text: str, given: dict[str, Any]) -> None:
    """Add one --prior NAME=DENSITY to the keywords of `Prior`."""
    from eccbook.star.prior import DOMAINS

    name, _, density = text.partition("=")
    name = name.strip().replace("-", "_")
    if name not in DOMAINS or not density:
        raise InputError(f"write --prior NAME=DENSITY, where NAME is one of {', '.join(DOMAINS)}")
    if given.get(name) or (name == "period" and given.get("planet_periods")):
        raise InputError(f"the prior on {name} is given twice; keep one")
    switch = {"correlated": "correlated_noise", "outlier": "outliers"}.get(name.split("_")[0])
    if switch and not given[switch]:
        raise InputError(f"a prior on {name} needs --{switch.replace('_', '-')}")
    given[name] = density
