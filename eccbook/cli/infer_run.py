"""The work of `eccbook infer`: from its options to models, objects and populations."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import click

from eccbook.base import Bounds, EccbookWarning, InputError
from eccbook.cli.reading import by_pattern, by_role
from eccbook.io import side_tables
from eccbook.io.samples.read import read_samples
from eccbook.io.transit_columns import holds_transits
from eccbook.io.transits import read_transits
from eccbook.notes import about
from eccbook.population import (
    Completeness,
    Conditional,
    Injections,
    Joint,
    Likelihood,
    Model,
    Occurrence,
    Rate,
    compare,
)
from eccbook.population.infer import infer
from eccbook.population.models.naming import conditional_on, named_model
from eccbook.population.models.rates import ORDINALS, OUTSIDE
from eccbook.population.reports.compare import Score
from eccbook.population.result import Population
from eccbook.samples.draws import Host, Measurement


@dataclass(frozen=True)
class InferOptions:
    """The command's options as click parsed them. `eccbook infer --help` describes each."""

    models: tuple[str, ...]
    seed: int
    quantity: str
    bounds: Bounds | None
    within: tuple[tuple[str, float, float], ...]
    interim_prior: tuple[str, ...]
    planet: tuple[str, ...]
    columns: tuple[str, ...]
    hyperprior: tuple[str, ...]
    bins: int | None
    log_bins: bool | None
    covariate: tuple[str, ...]
    covariates: Path | None
    split: tuple[float, ...]
    knot: tuple[float, ...]
    log_covariate: bool
    joint: str | None
    joint_bounds: Bounds | None
    injections: Path | None
    detection_probability: Path | None
    snr_threshold: float | None
    stars: float | None
    sampler: str | None
    draws: int
    rows: int | None

    @property
    def region(self) -> dict[str, Bounds]:
        return {quantity: (low, high) for quantity, low, high in self.within}

    @property
    def quantities(self) -> list[str]:
        return [self.quantity, *self.covariate]


class NamedModels:
    """The models that the options name. Each takes the hyperpriors whose names it knows."""

    def __init__(self, options: InferOptions) -> None:
        self.options = options
        self.hyperpriors = by_pattern(options.hyperprior, str, "--hyperprior") or {}
        if "*" in self.hyperpriors:
            raise click.BadParameter("write it as in a=uniform:0,100", param_hint="--hyperprior")
        self.known: list[str] = []

        self.rivals = [
            self._make(name, options.bounds, options.quantity) for name in options.models
        ]
        self.of_covariate = None
        if options.joint:
            covariate = options.covariate[0]
            prefix = f"{covariate}_"
            self.of_covariate = self._make(options.joint, options.joint_bounds, covariate, prefix)

        # What is left must be for the rate or the occurrence, which wrap a model later.
        self.rate_hyperpriors: dict[str, Any] = {
            name: prior for name, prior in self.hyperpriors.items() if name not in self.known
        }
        for name in self.rate_hyperpriors:
            if not _is_of_a_rate(name):
                choices = ", ".join(self.known)
                raise InputError(f"--hyperprior: no parameter '{name}'; choose from {choices}")

        has_bins = any(hasattr(model, "bins") for model in (*self.rivals, self.of_covariate))
        if not has_bins and (options.bins is not None or options.log_bins is not None):
            raise click.UsageError("--bins and --log-bins need --model step or gp")

    def _make(self, name: str, bounds: Bounds | None, quantity: str, prefix: str = "") -> Model:
        bounds = bounds or self.options.region.get(quantity)
        default = named_model(name, bounds, quantity)
        keywords: dict[str, Any] = {}
        for parameter in default.stated_hyperpriors():
            self.known.append(prefix + parameter)
            if prefix + parameter in self.hyperpriors:
                keywords[parameter] = self.hyperpriors[prefix + parameter]
        if hasattr(default, "bins"):
            keywords |= {"bins": self.options.bins, "log": self.options.log_bins}
        return named_model(name, bounds, quantity, keywords)


def _is_of_a_rate(name: str) -> bool:
    return name in ("rate", *ORDINALS) or name.startswith(OUTSIDE) or name.endswith("_epsilon")


def run(paths: Sequence[str], options: InferOptions) -> tuple[Population, list[Score]]:
    """The first model's population, and the scores of all the models if there are several."""
    models = NamedModels(options)
    selection = _read_selection(options)
    objects = _read_objects(paths, models.rivals[0].bounds, options)
    is_survey = bool(options.within) or any(isinstance(item, Host) for item in objects)
    if models.rate_hyperpriors and not (is_survey or options.stars):
        name = min(models.rate_hyperpriors)
        raise click.UsageError(f"--hyperprior {name} needs a survey, or --stars")

    populations: list[Population] = []
    for model in models.rivals:
        model = _with_covariates(model, objects, options)
        if models.of_covariate:
            model = Joint(model, models.of_covariate)
        if options.stars is not None:
            model = Rate(model, options.stars, **models.rate_hyperpriors)
        elif is_survey:
            model = Occurrence(model, options.region, **models.rate_hyperpriors)

        likelihood = Likelihood(objects, model, selection=selection, rows=options.rows)
        with warnings.catch_warnings(action="ignore", category=EccbookWarning):
            population = infer(
                likelihood, sampler=options.sampler, draws=options.draws, seed=options.seed
            )
        populations.append(population)
        for warning in population.warnings:
            # A warning that the first model did not give must say whose it is.
            if warning not in populations[0].warnings:
                warning = about(f"{model.name} model", warning)
            warnings.warn(warning, EccbookWarning, stacklevel=1)

    scores = compare(populations) if len(populations) > 1 else []
    return populations[0], scores


def _read_selection(options: InferOptions) -> Injections | Completeness | None:
    if options.injections:
        return side_tables.read_injections(options.injections, options.quantities)
    if options.detection_probability:
        return side_tables.read_completeness(options.detection_probability, options.quantities)
    return None


def _read_objects(paths: Sequence[str], bounds: Bounds, options: InferOptions) -> list[Measurement]:
    """Each covariate comes from the table if that has it, and otherwise from the samples."""
    table = options.covariates
    in_table = side_tables.columns_in(table, options.covariate) if table else []
    wanted = dict.fromkeys([*options.quantities, *options.region])
    of_transits = [path for path in dict.fromkeys(paths) if holds_transits(path)]
    of_samples = [path for path in paths if path not in of_transits]
    if options.snr_threshold is not None and not of_transits:
        raise click.UsageError("--snr-threshold needs a table of transits")
    if not of_samples and (options.interim_prior or options.planet or options.columns):
        raise click.UsageError("--interim-prior, --planet and --column are not for transits")

    objects: list[Measurement] = []
    if of_samples:
        objects += read_samples(
            of_samples,
            interim_prior=by_pattern(options.interim_prior, str, "--interim-prior"),
            planet=by_pattern(options.planet, int, "--planet"),
            quantities=[name for name in wanted if name not in in_table],
            bounds=bounds,
            columns=by_role(options.columns),
        )
    for path in of_transits:
        covariates = [name for name in options.covariate if name not in in_table]
        planets = read_transits(path, snr_threshold=options.snr_threshold, covariates=covariates)
        objects += cast("list[Measurement]", planets)
    if table:
        for name in in_table:
            objects = side_tables.with_covariates(objects, table, name)
    return objects


def _with_covariates(model: Model, objects: list[Measurement], options: InferOptions) -> Model:
    for number, covariate in enumerate(options.covariate):
        if number == 0 and (options.split or options.knot):
            splits = sorted(options.split)
            knots = sorted(options.knot)
            log = options.log_covariate
            model = Conditional(model, covariate, splits=splits, knots=knots, log=log)
        else:
            model = conditional_on(model, covariate, objects)
    return model
