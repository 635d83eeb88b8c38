"""`eccbook infer`: from many objects' posterior samples to their distribution."""

import io
import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eccbook.cli.reading import by_pattern, by_role

if TYPE_CHECKING:
    from eccbook.population.models.model import Model
    from eccbook.population.reports.compare import Score
    from eccbook.population.result import Population
    from eccbook.samples.draws import Measurement

RANGE: dict[str, Any] = {"type": float, "nargs": 2, "metavar": "LO HI"}
FILE: dict[str, Any] = {"type": Path, "metavar": "FILE"}
MARKS: dict[str, Any] = {"type": float, "multiple": True, "metavar": "X"}
OUTPUTS = (
    *(f"population.{kind}" for kind in ("nc", "csv", "tex", "pdf", "png")),
    *("objects.csv", "predictive.png", "comparison.csv"),
)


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
    object, the quantity and optionally prior, or a folder of such files.
    """
    from eccbook.base import EccbookWarning, InputError
    from eccbook.population.reports import text as report

    if out and any(Path(path).resolve() == out.resolve() for path in paths):
        raise InputError(f"{out} is also an input; give --out a folder of its own")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give --out a folder")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EccbookWarning)
            population, scores = _infer(paths, options)
    finally:
        doubts = tuple(dict.fromkeys(str(warning.message) for warning in caught))
        for doubt in doubts:
            warnings.warn(doubt, EccbookWarning, stacklevel=1)
    population = replace(population, warnings=doubts)
    if as_json:
        click.echo(json.dumps(report.as_json(population, scores), allow_nan=False))
    else:
        click.echo(report.as_text(population, scores))
    if out:
        _save(out, population, scores)
        click.echo(f"Saved in {out}", err=True)


def _infer(paths: Sequence[str], options: dict[str, Any]) -> tuple["Population", list["Score"]]:
    from eccbook.base import EccbookWarning
    from eccbook.io import side_tables
    from eccbook.io.samples.read import read_samples
    from eccbook.population import Likelihood, Occurrence, Rate, compare
    from eccbook.population.infer import infer
    from eccbook.samples.draws import Host

    _check(options)
    within = options["within"] = {name: (low, high) for name, low, high in options["within"]}
    models, second, others = _named_models(options)
    quantities = [options["quantity"], *options["covariate"]]
    selection: Any = None
    if options["injections"]:
        selection = side_tables.read_injections(options["injections"], quantities)
    elif options["detection_probability"]:
        selection = side_tables.read_completeness(options["detection_probability"], quantities)
    tabled = (
        side_tables.columns_in(options["covariates"], options["covariate"])
        if options["covariates"]
        else []
    )
    objects = read_samples(
        paths,
        interim_prior=by_pattern(options["interim_prior"], str, "--interim-prior"),
        planet=by_pattern(options["planet"], int, "--planet"),
        quantities=[name for name in dict.fromkeys([*quantities, *within]) if name not in tabled],
        bounds=models[0].bounds,
        columns=by_role(options["columns"]),
    )
    for name in tabled:
        objects = side_tables.with_covariates(objects, options["covariates"], name)
    survey = bool(within) or any(isinstance(item, Host) for item in objects)
    if others and not (survey or options["stars"]):
        raise click.UsageError(f"--hyperprior {min(others)} needs a survey, or --stars")
    fits = []
    for model in models:
        model = _with_covariates(model, second, objects, options)
        if options["stars"] is not None:
            model = Rate(model, options["stars"], **others)
        elif survey:
            model = Occurrence(model, within, **others)
        likelihood = Likelihood(objects, model, selection=selection, rows=options["rows"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EccbookWarning)
            fits.append(infer(likelihood, **{k: options[k] for k in ("sampler", "draws", "seed")}))
        for doubt in fits[-1].warnings:
            own = len(fits) > 1 and doubt not in fits[0].warnings
            warnings.warn(f"{model.name} model: " * own + doubt, EccbookWarning, stacklevel=1)
    return fits[0], compare(fits) if len(fits) > 1 else []


def _check(options: dict[str, Any]) -> None:
    """Refuse options that would otherwise be ignored."""
    needs = dict.fromkeys(("covariates", "split", "knot", "joint"), "covariate")
    for name, other in (needs | {"log_covariate": "knot", "joint_bounds": "joint"}).items():
        if options[name] and not options[other]:
            raise click.UsageError(f"--{name} needs --{other}".replace("_", "-"))
    limited = [name for name, _, _ in options["within"]]
    if len(set(limited)) < len(limited):
        raise click.UsageError("give --within once for each quantity")
    if options["joint"] and not (options["joint_bounds"] or options["covariate"][0] in limited):
        raise click.UsageError("--joint needs --joint-bounds")
    for one, other in (
        ("injections", "detection_probability"),
        ("split", "knot"),
        ("stars", "within"),
    ):
        if options[one] and options[other]:
            raise click.UsageError(f"give --{one} or --{other}, not both".replace("_", "-"))


def _named_models(options: dict[str, Any]) -> tuple[list["Model"], "Model | None", Any]:
    """Each model takes the hyperpriors whose names it knows. The rest are for rates."""
    from eccbook.base import InputError
    from eccbook.population.models.naming import named_model
    from eccbook.population.models.rates import ORDINALS, OUTSIDE

    given = by_pattern(options["hyperprior"], str, "--hyperprior") or {}
    if "*" in given:
        raise click.BadParameter("write it as in a=uniform:0,100", param_hint="--hyperprior")
    known: list[str] = []

    def make(name: str, bounds: Any, quantity: str, prefix: str = "") -> "Model":
        bounds = bounds or options["within"].get(quantity)
        plain = named_model(name, bounds, quantity)
        known.extend(prefix + key for key in plain.stated_hyperpriors())
        own = {k: given[prefix + k] for k in plain.stated_hyperpriors() if prefix + k in given}
        if hasattr(plain, "bins"):
            own |= {"bins": options["bins"], "log": options["log_bins"]}
        return named_model(name, bounds, quantity, own)

    models = [make(name, options["bounds"], options["quantity"]) for name in options["models"]]
    second, covariate = None, next(iter(options["covariate"]), "")
    if options["joint"]:
        second = make(options["joint"], options["joint_bounds"], covariate, f"{covariate}_")
    others = {k: v for k, v in given.items() if k not in known}
    for name in (
        k
        for k in others
        if k not in ("rate", *ORDINALS) and not k.startswith(OUTSIDE) and not k.endswith("_epsilon")
    ):
        raise InputError(f"--hyperprior: no parameter '{name}'; choose from {', '.join(known)}")
    binned = any(hasattr(model, "bins") for model in (*models, second))
    if not binned and (options["bins"], options["log_bins"]) != (None, None):
        raise click.UsageError("--bins and --log-bins need --model step or gp")
    return models, second, others


def _with_covariates(
    model: "Model", second: "Model | None", objects: list["Measurement"], options: dict[str, Any]
) -> "Model":
    from eccbook.population import Conditional, Joint
    from eccbook.population.models.naming import conditional_on

    for n, covariate in enumerate(options["covariate"]):
        if n == 0 and (options["split"] or options["knot"]):
            marks: Any = {"splits": sorted(options["split"]), "knots": sorted(options["knot"])}
            model = Conditional(model, covariate, log=options["log_covariate"], **marks)
        else:
            model = conditional_on(model, covariate, objects)
    return Joint(model, second) if second else model


def _save(out: Path, population: "Population", scores: list["Score"]) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from eccbook.atomic import remove_partial, write_atomically
    from eccbook.figures.population import plot_population, plot_predictive
    from eccbook.io.results import population as store
    from eccbook.population.reports import text as report

    files: dict[str, bytes | str] = {
        "population.nc": store.encode(population),
        "population.csv": report.as_csv(population),
        "population.tex": report.as_latex(population),
        "objects.csv": report.objects_csv(population),
    }
    if scores:
        files["comparison.csv"] = report.comparison_csv(scores)
    figure, check = plot_population(population), plot_predictive(population)
    for name, drawn in (
        ("population.pdf", figure),
        ("population.png", figure),
        ("predictive.png", check),
    ):
        buffer = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # Journals refuse Type 3 fonts.
            drawn.savefig(buffer, format=name[-3:], dpi=200)
        files[name] = buffer.getvalue()
    out.mkdir(parents=True, exist_ok=True)
    remove_partial(out, OUTPUTS)
    _keep_earlier(out, files["population.nc"])
    for name, content in files.items():
        write_atomically(out / name, content)


def _keep_earlier(out: Path, result: bytes | str) -> None:
    """Move aside what is in the way, unless it is this very result."""
    from eccbook.base import EccbookWarning

    earlier, stored = [out / name for name in OUTPUTS if (out / name).exists()], out / OUTPUTS[0]
    if earlier and not (stored.is_file() and stored.read_bytes() == result):
        aside = next(path for n in count(1) if not (path := out / f"earlier-{n}").exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)
        message = f"{out} held a different result, which is now in {aside}"
        warnings.warn(message, EccbookWarning, stacklevel=1)
