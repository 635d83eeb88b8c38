"""Turn the checks into warnings that name the objects at fault and the remedy."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eccbook.base import Bounds, Floats
from eccbook.notes import Note, about
from eccbook.population.distribution import Distribution
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.axes import Bins, Smooth
from eccbook.population.models.rates import Occurrence
from eccbook.population.reports.survey import survey_notes, survey_warnings
from eccbook.population.result import Checks, Population

MIN_N_EFF = 10
MAX_VARIANCE = 1.0  # Talbot & Golomb 2023, arXiv:2304.06138
MAX_SHIFT = 0.4  # in posterior standard deviations; see benchmarks/calibrate_shift.py
INJECTIONS_PER_OBJECT = 4  # Farr 2019, arXiv:1904.10879
MAX_GRID_ERROR = 0.02  # in ln L
MAX_UNSAMPLED_FRACTION = 0.02
STEEPEST_SLOPE = -0.8  # then 0.3% of a power law lies within 1e-13 of the bound, past the nodes
MAX_BIN_FRACTION = 0.7
MAX_NORM_ERROR = 0.02  # in the integral of f
MAX_CELL_FRACTION = 0.3  # a Gaussian's standard deviation is then 1.3 cells
MAX_UNDETECTED_PULL = 2.0  # in standard deviations of the mean
SURE_COUNT = 0.9  # a star with this expected number of planets is taken to have one
# The hyperprior drives a result if the posterior keeps this much of its width,
MAX_WIDTH = 0.6
# or if doubling its logarithm would move the result by this many standard deviations.
MAX_PULL = 0.75


def warnings_and_notes(
    population: Population,
    likelihood: Likelihood,
    checks: Checks,
    z: Floats,
    rng: np.random.Generator,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """All that there is to say of a result. `z` holds its draws in the samplers' space."""
    support = list(about_support(population, likelihood))
    warnings = (
        *objects_warnings(likelihood),
        *about_undetected(population, likelihood),
        *about_survey(population, checks),
        *survey_warnings(population, likelihood),
        *about_chains(population),
        *about_samples(checks),
        *about_shift(checks),
        *about_integrals(checks, len(population.objects)),
        *about_tails(population, likelihood),
        *about_bins(population),
        *about_cells(population),
        *(note for note, is_serious in support if is_serious),
        *about_hyperprior(population, z, rng),
    )
    notes = (
        *survey_notes(population),
        *objects_notes(likelihood),
        *(note for note, is_serious in support if not is_serious),
        *about_scores(population, checks),
    )
    return warnings, notes


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def objects_notes(likelihood: Likelihood) -> Iterator[Note]:
    """The objects' own notes, each said once."""
    names_by_note: dict[str, dict[str, None]] = {}  # a dict keeps the order, which a set does not
    for points in (*likelihood.systems, *likelihood.selection):
        for note in points.notes:
            names_by_note.setdefault(note, {})[points.name] = None
    for note, names in names_by_note.items():
        yield about(listed(list(names)), note)


def objects_warnings(likelihood: Likelihood) -> Iterator[Note]:
    """The objects' own warnings, one for each kind, with a count."""
    by_kind: dict[str, dict[str, str]] = {}
    for points in (*likelihood.systems, *likelihood.selection):
        for warning in points.warnings:
            by_kind.setdefault(_kind(warning), {}).setdefault(points.name, warning)

    for kind, by_name in by_kind.items():
        first_name, first_warning = next(iter(by_name.items()))
        subject = listed(list(by_name))
        if len(by_name) > 1:
            subject = f"{len(by_name)} of the {len(likelihood)} ({subject})"
        if len(set(by_name.values())) > 1:
            subject += f", as in {first_name}"
        yield Note(kind, f"{subject}: {first_warning}")


def _kind(warning: str) -> str:
    """A stored warning has lost its kind. Its words up to the first number or stop stand in."""
    if isinstance(warning, Note):
        return warning.kind
    return re.split(r"[\d:,.]", warning)[0] or warning


def about_scores(population: Population, checks: Checks) -> Iterator[Note]:
    if checks.selection_varies:
        covariates = " and ".join(axis.variable for axis in population.model.covariates)
        yield Note(
            "scores given covariates",
            f"the selection depends on {covariates}, so this evidence and leave-one-out score "
            "cannot be subtracted from those of a model with other parts. In Python, "
            "eccbook.population.compare puts them on one footing",
        )


def about_chains(population: Population) -> Iterator[Note]:
    if not population.converged:
        yield Note(
            "not converged",
            f"the chains have not converged (R-hat {population.r_hat:.2f}, effective sample size "
            f"{population.ess:.0f}). Ask for more `draws=...`, or use a simpler model",
        )


def about_samples(checks: Checks) -> Iterator[Note]:
    """Whether there are enough samples of each object for the sum of equation 9."""
    remedy = (
        "Give more independent samples of them (or keep more with `Likelihood(rows=...)`, if they "
        "were thinned), or fit them again under an interim prior closer to the population"
    )
    few = [n for n in np.argsort(checks.n_eff) if checks.n_eff[n] < MIN_N_EFF]
    if few:
        names = [f"{checks.systems[n]} ({checks.n_eff[n]:.1f})" for n in few]
        yield Note(
            "few effective samples",
            f"under {MIN_N_EFF} effective samples carry the weight of {listed(names)}. {remedy}",
        )

    if checks.variance > MAX_VARIANCE:
        if checks.selection_variance > checks.variance / 2:
            cause = ", mostly from the selection integral. Make more injections"
        elif checks.variances.max() < 0.02 * checks.variance:
            cause = (
                ", and no one object is at fault. Give all of them at least "
                f"{np.ceil(checks.variance):.0f} times more independent samples (for joint "
                "samples, raise `Likelihood(rows=...)` too)"
            )
        else:
            worst = np.argsort(-checks.variances)[:5]
            names = [f"{checks.systems[n]} ({checks.variances[n]:.2g})" for n in worst]
            cause = f"; the largest parts come from {listed(names)}. {remedy}"
        yield Note(
            "noisy likelihood",
            f"ln L has a Monte Carlo variance of {checks.variance:.2g}, above {MAX_VARIANCE:g} "
            f"(on half of the samples, an estimate moves by {checks.shift:.1f} sd){cause}",
        )


def about_shift(checks: Checks) -> Iterator[Note]:
    """Whether the estimates have settled, or would change with more samples."""
    if not checks.shift > MAX_SHIFT:
        return
    if checks.selection_variance > checks.variance / 2:
        halved = "the injections and samples"
        remedy = "Make more injections"
    else:
        halved = "each object's samples"
        remedy = (
            "Give more independent samples (and raise `Likelihood(rows=...)`, if they were thinned)"
        )
    yield Note(
        "estimate not settled",
        f"the estimates have not settled: made again from half of {halved}, '{checks.shifted}' "
        f"moves by {checks.shift:.1f} sd. The error bars leave that out, and the true error may "
        f"be several times larger. {remedy} until it stops moving",
    )


def about_integrals(checks: Checks, objects: int) -> Iterator[Note]:
    """Whether the injections and the interpolation grid are fine enough."""
    if checks.selection_n_eff < INJECTIONS_PER_OBJECT * objects:
        yield Note(
            "few injections",
            f"the selection integral rests on {checks.selection_n_eff:.0f} effective injections, "
            f"fewer than {INJECTIONS_PER_OBJECT} for each of the {objects} objects. Make more "
            "injections, or draw them from a density closer to the population",
        )
    if checks.table_error > 5 * MAX_GRID_ERROR:
        yield Note(
            "grid too coarse",
            "the model is too narrow or too sharp for the finest grid: ln L is off by "
            f"{checks.table_error:.2g} at one of the draws. Narrow the `bounds=...`, or widen "
            "the model by a hyperprior",
        )


def about_support(population: Population, likelihood: Likelihood) -> Iterator[tuple[Note, bool]]:
    """Where the samples or injections cannot reach, and whether much of the population is there."""
    for quantity, axis in population.model.modelled.items():
        low, high = axis.bounds
        whole = population.distribution(quantity)

        names_by_support: dict[Bounds, list[str]] = {}
        for system in likelihood.systems:
            for name, (start, end) in _prior_ranges(system, quantity, axis.bounds):
                if start > low or end < high:
                    support = (max(start, low), min(end, high))
                    names_by_support.setdefault(support, []).append(name)
        for (start, end), names in names_by_support.items():
            beyond = _fraction_beyond(whole, start, end)
            text = (
                f"the interim prior of {listed(names)} covers only {start:g} to {end:g}, so their "
                f"likelihood is taken as zero beyond, where {beyond:.1%} of the inferred "
                f"{quantity} distribution lies. To describe that range alone, give it as "
                "`bounds=...`"
            )
            yield Note("narrow interim prior", text), beyond > MAX_UNSAMPLED_FRACTION

        for injections in likelihood.selection:
            if not injections.support:
                continue
            start, end = injections.support[quantity]
            beyond = _fraction_beyond(whole, start, end)
            if beyond > MAX_UNSAMPLED_FRACTION:
                text = (
                    f"{injections.name}: they cover only {start:.3g} to {end:.3g} in {quantity}, "
                    f"and {beyond:.0%} of the population lies beyond. Inject over the whole bounds"
                )
                yield Note("narrow injections", text), True


def _prior_ranges(
    system: WeightedPoints, quantity: str, bounds: Bounds
) -> list[tuple[str, Bounds]]:
    """Each object's name and the range of its interim prior; or the system's, if all share one."""
    ranges = [of_object.get(quantity, bounds) for of_object in system.prior_ranges]
    if len(set(ranges)) == 1:
        return [(system.name, ranges[0])]
    return list(zip(system.objects, ranges, strict=False))  # Quadrature has no interim prior.


def _fraction_beyond(distribution: Distribution, start: float, end: float) -> float:
    within = np.diff(distribution.cdf([start, end]))
    return float(np.median(1 - within))


def about_tails(population: Population, likelihood: Likelihood) -> Iterator[Note]:
    """With f ∝ d^s and p₀ ∝ d^p at a distance d from a bound, Var(weight) = ∞ if 2s − p ≤ −1."""
    for quantity, axis in population.model.modelled.items():
        if not isinstance(axis, Smooth):
            continue
        low, high = axis.bounds
        whole = population.distribution(quantity)
        exponents = [
            (system.name, of_object[quantity])
            for system in likelihood.systems
            for of_object in system.exponents
            if quantity in of_object
        ]
        for side, (bound, inwards) in enumerate([(low, high - low), (high, low - high)]):
            # The slope s, from the density at two distances that differ tenfold.
            near, far = whole.density(bound + inwards * np.array([1e-8, 1e-7])).T + 1e-300
            steepest, slope = np.percentile(np.log10(far / near), [16, 50])
            rises = (
                f"the population rises towards {bound:g} as the power {slope:.2f} of the distance"
            )
            at_fault = [name for name, powers in exponents if 2 * slope - powers[side] <= -1]
            names = list(dict.fromkeys(at_fault))  # a system once, for all its objects
            if names:
                yield Note(
                    "infinite variance",
                    f"{rises}, where {listed(names)} have few samples: their weights have infinite "
                    "variance, and the Monte Carlo error is understated. Compare with the step "
                    "model, or fit them again under a prior that favours that end",
                )
            elif steepest < STEEPEST_SLOPE:
                yield Note(
                    "unresolved rise",
                    f"{rises}, so some of it lies closer to the bound than can be resolved, and "
                    "the true rise may be steeper. Use the step model, or a mixture with a narrow "
                    "part",
                )


def about_bins(population: Population) -> Iterator[Note]:
    for quantity, axis in population.model.modelled.items():
        if not (isinstance(axis, Bins) and len(axis.edges) > 10):  # a few bins may be meant so
            continue
        fractions = np.diff(population.distribution(quantity).cdf(axis.edges))
        fullest = np.median(fractions, axis=0).max()
        if fullest > MAX_BIN_FRACTION:
            yield Note(
                "unresolved bin",
                f"one bin of {quantity} holds {fullest:.0%} of the population, so the steps do "
                "not resolve it. Narrow the `bounds=...`, or use more `bins=...`, or `log=True`",
            )


def about_cells(population: Population) -> Iterator[Note]:
    """The mean and quantiles, and the norm of some models, are sums over cells of the bounds."""
    for quantity, axis in population.model.modelled.items():
        if not isinstance(axis, Smooth):
            continue
        some = slice(None, None, len(population.log_likelihood) // 50)
        whole = population.distribution(quantity, rows=some)
        # The two end cells belong to `about_tails`.
        fullest = np.median(whole.cells.probability[:, 1:-1].max(axis=1))
        resolved = fullest < MAX_CELL_FRACTION  # NaN, if it fell between the cells, fails too
        if quantity in population.stretches:  # The model's own norm may not have resolved it.
            resolved &= np.median(abs(whole.integral(*axis.bounds) - 1)) < MAX_NORM_ERROR
        if not resolved:
            low, high = axis.bounds
            yield Note(
                "unresolved population",
                f"the population is too narrow beside the bounds of {quantity}, {low:g} to "
                f"{high:g}, for its density to be integrated. Narrow the `bounds=...`",
            )


def about_undetected(population: Population, likelihood: Likelihood) -> Iterator[Note]:
    """Weighting their terms by t moves the mean at the rate Cov(mean, their ln L)."""
    has_undetected = [bool(system.undetected) for system in likelihood.systems]
    if not any(has_undetected):
        return
    theirs = likelihood.subset(has_undetected)
    names = [system.name for system in theirs.systems]
    count = sum(system.undetected for system in theirs.systems)
    total = len(population.objects)
    lead = f"{count} of the {total} planets were not detected by their own fits ({listed(names)})"

    mean = population.mean
    pull = np.cov(mean.draws, theirs.total(population.draws))[0, 1] / (mean.sd or 1)
    if likelihood.selection:
        yield Note(
            "undetected but selected",
            f"{lead}, yet the selection counts each as a detection. Leave out those that your "
            "search did not find, or fit all stars with `Prior(max_planets=...)`, which needs no "
            "selection",
        )
    elif 2 * count > total or abs(pull) > MAX_UNDETECTED_PULL:
        yield Note(
            "undetected planets drive",
            f"{lead}, and they drive the result. That is right only if each of them is there: a "
            "planet forced on an empty star hides at high e. Unless you know that, fit with "
            "`Prior(max_planets=...)`, which lets a star be empty",
        )


def about_survey(population: Population, checks: Checks) -> Iterator[Note]:
    model = population.model
    counts = checks.object_count
    if not isinstance(model, Occurrence) or counts is None:
        return
    if counts.max() < SURE_COUNT:
        limit = np.percentile(population.occurrence["planets_per_star"].draws, 95)
        yield Note(
            "no known planet",
            "no star is known to have a planet within the region. Quote an upper limit, of "
            f"{limit:.2g} planets per star at 95%: the data say nothing of their {model.quantity}, "
            "and the figures for it come from the hyperprior",
        )
    elif counts[counts < SURE_COUNT].sum() > counts.sum() * 2 / 3:
        yield Note(
            "most planets too weak",
            "most planets in the region are too weak to detect, so the models' shapes decide the "
            'answer. Name the planets that it is about, as in `within={"amplitude": (10, 1000)}`',
        )


def about_hyperprior(population: Population, z: Floats, rng: np.random.Generator) -> Iterator[Note]:
    """Raising the prior to a power t moves a posterior mean at the rate Cov(value, ln prior)."""
    model = population.model
    log_prior = -0.5 * (z**2).sum(axis=1)
    prior_draws = model.parameters(rng.standard_normal((200, model.dimension)))
    prior_mean = replace(population, draws=prior_draws).mean

    # Each of these has a width of 1 under the hyperprior.
    scaled = {name: z[:, column] for name, column in model.coordinates.items()}
    scaled[f"the mean {model.quantity}"] = population.mean.draws / (prior_mean.sd or 1)
    driven = []
    for name, values in scaled.items():
        pull = abs(np.cov(values, log_prior)[0, 1])
        if values.std() > MAX_WIDTH or pull > MAX_PULL * values.std():
            driven.append(name)
    if driven:
        yield Note(
            "hyperprior drives",
            f"the hyperprior, as much as the data, sets {listed(driven)}. Try another with "
            "`Model(parameter=prior)` and quote only what stays the same, or use a simpler model",
        )
