"""`eccbook infer`: from many objects' posterior samples to their distribution.

This file holds the options. `infer_run.py` does the work, and `infer_output.py` reports it.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from eccbook.base import InputError
from eccbook.cli.output import each_warning_once
from eccbook.cli.reading import RANGE

FILE: dict[str, Any] = {"type": Path, "metavar": "FILE"}
MARKS: dict[str, Any] = {"type": float, "multiple": True, "metavar": "X"}
NEEDS = {
    "covariates": "covariate",
    "split": "covariate",
    "knot": "covariate",
    "joint": "covariate",
    "log_covariate": "knot",
    "joint_bounds": "joint",
}
EXCLUSIVE = [("injections", "detection_probability"), ("split", "knot"), ("stars", "within")]


@click.command("infer", context_settings={"show_default": True})
@click.argument("paths", nargs=-1, required=True, metavar="PATH...", type=click.Path())
@click.option(
    "--model",
    "models",
    multiple=True,
    default=["step"],
    metavar="NAME",
    help="step, gp, beta, rayleigh, exponential, gaussian, log-normal, power-law, or a mixture "
    "such as rayleigh+exponential. Repeat it to compare models; the first is reported.",
)
@click.option("--out", metavar="DIR", type=Path, help="Save the result, figures and tables here.")
@click.option("--seed", default=0, type=click.IntRange(min=0), help="Fixes the draws.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--quantity", default="eccentricity", metavar="NAME", help="What to infer.")
@click.option("--bounds", help="The quantity's range; 0 to 1 for the eccentricity.", **RANGE)
@click.option(
    "--within",
    multiple=True,
    type=(str, float, float),
    metavar="QUANTITY LO HI",
    help="For fits with --max-planets: the planets that the answer is about, by amplitude or "
    "minimum_mass, period or semi_major_axis, and eccentricity. Repeat it for each.",
)
@click.option(
    "--interim-prior",
    multiple=True,
    metavar="[FILES=]PRIOR",
    help="uniform, beta:A,B, power:P or log-uniform, for files that record none; add @LO,HI if it "
    "was cut. With a file pattern it overrules those files; with a quantity's name it is for that.",
)
@click.option(
    "--planet", multiple=True, metavar="[FILES=]N", help="Only this planet (from 1) of each chain."
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="NAME=COLUMN",
    help="Call a column this, as in weight=w. One with no name goes by position: eccentricity=3.",
)
@click.option(
    "--hyperprior",
    multiple=True,
    metavar="NAME=PRIOR",
    help="uniform:LO,HI, log-uniform:LO,HI, normal:MEAN,SD, log-normal:MEDIAN,SD, or a number to "
    "fix the parameter. epsilon=log-normal:2,1.5 infers the step model's smoothness.",
)
@click.option("--bins", type=int, help="Bins of step (20 unless given) or gp (100).")
@click.option(
    "--log-bins/--linear-bins",
    default=None,
    help="Bins in the logarithm. The default for a wide range of an orbit's sizes or periods.",
)
@click.option(
    "--covariate",
    multiple=True,
    metavar="NAME",
    help="Let the distribution depend on this. Repeat it for several; "
    "--split, --knot and --joint are for the first.",
)
@click.option("--covariates", help="A table of objects that holds the covariate.", **FILE)
@click.option("--split", help="Divide the covariate into groups here. May be repeated.", **MARKS)
@click.option("--knot", help="Blend linearly between these values. Give two or more.", **MARKS)
@click.option("--log-covariate", is_flag=True, help="Blend between the knots in the logarithm.")
@click.option("--joint", metavar="MODEL", help="Also infer the sampled covariate's distribution.")
@click.option("--joint-bounds", help="The covariate's range, for --joint.", **RANGE)
@click.option("--injections", help="Correct for selection: quantity, density, found.", **FILE)
@click.option("--detection-probability", help="Or by a table: quantity, probability.", **FILE)
@click.option(
    "--snr-threshold",
    type=float,
    metavar="X",
    help="For a table of transits: the least snr that would have been found.",
)
@click.option(
    "--stars", type=float, help="The number searched: with a selection, infer the rate too."
)
@click.option(
    "--sampler",
    type=click.Choice(["smc", "hmc", "emcee", "metropolis", "joint"]),
    help="smc, or hmc for a survey, unless given. Only those two give the evidence; metropolis "
    "and joint are the paper's.",
)
@click.option("--draws", default=2000, help="Posterior draws of the population.")
@click.option("--rows", type=click.IntRange(min=2), help="Joint samples to keep of each system.")
def command(paths: tuple[str, ...], out: Path | None, as_json: bool, **options: Any) -> None:
    """Infer a distribution from each object's posterior samples.

    Each PATH is a folder from `eccbook fit`, another code's chain, a table with the columns
    object, the quantity and optionally prior, or a folder of such files. It may also be a table
    of transit durations, with one row for each planet.
    """
    from eccbook.cli.infer_output import report, save
    from eccbook.cli.infer_run import InferOptions, run

    if out and any(Path(path).resolve() == out.resolve() for path in paths):
        raise InputError(f"{out} is also an input; give --out a folder of its own")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give --out a folder")
    _refuse_ignored(options)

    with each_warning_once() as warnings:
        population, scores = run(paths, InferOptions(**options))
    population = replace(population, warnings=tuple(warnings))
    click.echo(report(population, scores, as_json))
    if out:
        save(out, population, scores)
        click.echo(f"Saved in {out}", err=True)


def _refuse_ignored(options: dict[str, Any]) -> None:
    """Refuse options that would otherwise have no effect."""
    for name, needed in NEEDS.items():
        if options[name] and not options[needed]:
            raise click.UsageError(f"--{name} needs --{needed}".replace("_", "-"))
    limited = [quantity for quantity, _, _ in options["within"]]
    if len(set(limited)) < len(limited):
        raise click.UsageError("give --within once for each quantity")
    if options["joint"] and not (options["joint_bounds"] or options["covariate"][0] in limited):
        raise click.UsageError("--joint needs --joint-bounds")
    for one, other in EXCLUSIVE:
        if options[one] and options[other]:
            raise click.UsageError(f"give --{one} or --{other}, not both".replace("_", "-"))
