"""Turn the checks into warnings that name the objects at fault and the remedy."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from eccbook.base import Floats
from eccbook.population.distribution import marginal
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.axes import Bins, Smooth
from eccbook.population.models.rates import Occurrence
from eccbook.population.result import Checks, Population

MIN_N_EFF = 10
MAX_VARIANCE = 1.0  # Talbot & Golomb 2023, arXiv:2304.06138
INJECTIONS_PER_OBJECT = 4  # Farr 2019, arXiv:1904.10879
MAX_TABLE_ERROR = 0.02
MAX_UNSAMPLED_SHARE = 0.02
STEEPEST_SLOPE = -0.8  # Then 0.3% of a power law lies within 1e-13 of the bound, past the nodes.
# The hyperprior drives a result if the posterior keeps this much of its width, or if doubling
# its logarithm would move the result by this many standard deviations.
MAX_WIDTH, MAX_PULL = 0.6, 0.75
MAX_UNDETECTED_PULL = 2.0  # in standard deviations of the mean
MAX_BIN_SHARE = 0.7


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def gathered(likelihood: Likelihood, field: str) -> Iterator[str]:
    """The objects' own notes, each said once, or their warnings, counted by kind."""
    kinds: dict[str, dict[str, str]] = {}
    for rows in (*likelihood.systems, *likelihood.selection):
        for text in getattr(rows, field):
            kind = re.split(r"[\d:,.]", text)[0] if field == "warnings" else text
            kinds.setdefault(kind or text, {}).setdefault(rows.name, text)
    for texts in kinds.values():
        (first, text), names = next(iter(texts.items())), listed(list(texts))
        if len(texts) > 1 and field == "warnings":
            example = f", as in {first}" * (len(set(texts.values())) > 1)
            names = f"{len(texts)} of the {len(likelihood)} ({names}){example}"
        yield f"{names}: {text}"


def about_chains(population: Population) -> Iterator[str]:
    if not population.converged:
        yield (
            f"the chains have not converged (R-hat {population.r_hat:.2f}, effective sample size "
            f"{population.ess:.0f}). Ask for more --draws, or use a simpler model"
        )


def about_samples(checks: Checks, objects: int) -> Iterator[str]:
    remedy = (
        "Give more independent samples of them (or keep more with --rows, if they were thinned), "
        "or fit them again under an interim prior closer to the population"
    )
    if few := [n for n in np.argsort(checks.n_eff) if checks.n_eff[n] < MIN_N_EFF]:
        names = [f"{checks.systems[n]} ({checks.n_eff[n]:.1f})" for n in few]
        yield f"under {MIN_N_EFF} effective samples carry the weight of {listed(names)}. {remedy}"
    if checks.variance > MAX_VARIANCE:
        noisy = f"ln L has a Monte Carlo variance of {checks.variance:.2g}, above {MAX_VARIANCE:g}"
        noisy += f" (it can move an estimate by up to {checks.moving_variance**0.5:.1f} sd)"
        if checks.selection_variance > checks.variance / 2:
            yield f"{noisy}, mostly from the selection integral. Make more injections"
        elif checks.variances.max() < 0.02 * checks.variance:
            yield (
                f"{noisy}, and no one object is at fault. Give all of them at least "
                f"{np.ceil(checks.variance):.0f} times more independent samples (for joint "
                "samples, raise --rows too)"
            )
        else:
            worst = np.argsort(-checks.variances)[:5]
            names = [f"{checks.systems[n]} ({checks.variances[n]:.2g})" for n in worst]
            yield f"{noisy}; the largest parts come from {listed(names)}. {remedy}"
    if checks.selection_n_eff < INJECTIONS_PER_OBJECT * objects:
        yield (
            f"the selection integral rests on {checks.selection_n_eff:.0f} effective injections, "
            f"fewer than {INJECTIONS_PER_OBJECT} for each of the {objects} objects. Make more "
            "injections, or draw them from a density closer to the population"
        )
    if checks.table_error > 5 * MAX_TABLE_ERROR:
        yield (
            f"the model is too narrow or too sharp for the finest grid: ln L is off by up to "
            f"{checks.table_error:.2g}. Narrow the --bounds, or widen the model by a hyperprior"
        )


def about_support(population: Population, likelihood: Likelihood) -> Iterator[tuple[str, bool]]:
    """Where the samples or injections cannot reach, and whether much of the population is there."""
    for quantity, axis in population.model.modelled.items():
        (low, high), cut = axis.bounds, dict[tuple[float, float], list[str]]()
        for rows in likelihood.systems:
            start, end = rows.support.get(quantity, axis.bounds)
            if start > low or end < high:
                cut.setdefault((max(start, low), min(end, high)), []).append(rows.name)
        injected = [
            (rows.name, rows.support[quantity]) for rows in likelihood.selection if rows.support
        ]
        whole = population.distribution(quantity)
        for (start, end), names in cut.items():
            share = float(np.median(1 - np.diff(whole.cdf([start, end]))))
            yield (
                f"the interim prior of {listed(names)} covers only {start:g} to {end:g}, so their "
                f"likelihood is taken as zero beyond, where {share:.1%} of the inferred "
                f"{quantity} distribution lies. To describe that range alone, give it as --bounds",
                share > MAX_UNSAMPLED_SHARE,
            )
        for name, (start, end) in injected:
            if (share := np.median(1 - np.diff(whole.cdf([start, end])))) > MAX_UNSAMPLED_SHARE:
                yield (
                    f"{name}: they cover only {start:.3g} to {end:.3g} in {quantity}, and "
                    f"{share:.0%} of the population lies beyond. Inject over the whole bounds",
                    True,
                )


def about_tails(population: Population, likelihood: Likelihood) -> Iterator[str]:
    """With f ∝ d^s and p₀ ∝ d^p at a distance d from a bound, Var(weight) = ∞ if 2s − p ≤ −1."""
    for quantity, axis in population.model.modelled.items():
        (low, high), whole = axis.bounds, population.distribution(quantity)
        ends = [(low, high - low), (high, low - high)] if isinstance(axis, Smooth) else []
        for end, (bound, inwards) in enumerate(ends):
            near, far = whole.density(bound + inwards * np.array([1e-8, 1e-7])).T + 1e-300
            steepest, slope = np.percentile(np.log10(far / near), [16, 50])
            rises = (
                f"the population rises towards {bound:g} as the power {slope:.2f} of the distance"
            )
            powers = (
                (r.name, r.exponents[quantity][end])
                for r in likelihood.systems
                if quantity in r.exponents
            )
            if names := [name for name, power in powers if 2 * slope - power <= -1]:
                yield (
                    f"{rises}, where {listed(names)} have few samples: their weights have infinite "
                    "variance, and the Monte Carlo error is understated. Compare with the step "
                    "model, or fit them again under a prior that favours that end"
                )
            elif steepest < STEEPEST_SLOPE:
                yield (
                    f"{rises}, so some of it lies closer to the bound than can be resolved, and "
                    "the true rise may be steeper. Use the step model, or a mixture with a narrow "
                    "part"
                )


def about_bins(population: Population) -> Iterator[str]:
    for quantity, axis in population.model.modelled.items():
        if isinstance(axis, Bins) and len(axis.edges) > 10:
            shares = np.diff(population.distribution(quantity).cdf(axis.edges))
            if (share := np.median(shares, axis=0).max()) > MAX_BIN_SHARE:
                yield (
                    f"one bin of {quantity} holds {share:.0%} of the population, so the steps do "
                    "not resolve it. Narrow the --bounds, or use more --bins, or --log-bins"
                )


def about_undetected(population: Population, likelihood: Likelihood) -> Iterator[str]:
    """Weighting their terms by t moves the mean at the rate Cov(mean, their ln L)."""
    if not (names := [rows.name for rows in likelihood.systems if rows.undetected]):
        return
    count, total = sum(rows.undetected for rows in likelihood.systems), len(population.objects)
    lead = f"{count} of the {total} planets were not detected by their own fits ({listed(names)})"
    theirs = likelihood.subset([bool(rows.undetected) for rows in likelihood.systems])
    mean = population.mean
    pull = np.cov(mean.draws, theirs.total(population.draws))[0, 1] / (mean.sd or 1)
    if likelihood.selection:
        yield (
            f"{lead}, yet the selection counts each as a detection. Leave out those that your "
            "search did not find, or fit all stars with --max-planets, which needs no selection"
        )
    elif 2 * count > total or abs(pull) > MAX_UNDETECTED_PULL:
        yield (
            f"{lead}, and they drive the result. That is right only if each of them is there: a "
            "planet forced on an empty star hides at high e. Unless you know that, fit with "
            "--max-planets, which lets a star be empty"
        )


def about_survey(population: Population, checks: Checks) -> Iterator[str]:
    if not isinstance(model := population.model, Occurrence) or checks.object_count is None:
        return
    if checks.object_count.max() < 0.9:
        limit = np.percentile(population.occurrence["planets_per_star"].draws, 95)
        yield (
            f"no star is known to have a planet within the region. Quote an upper limit, of "
            f"{limit:.2g} planets per star at 95%: the data say nothing of their {model.quantity}, "
            "and the figures for it come from the hyperprior"
        )
    elif checks.object_count[checks.object_count < 0.9].sum() > checks.object_count.sum() * 2 / 3:
        yield (
            "most planets in the region are too weak to detect, so the models' shapes decide the "
            "answer. Name the planets that it is about, as in --within amplitude 10 1000"
        )


def about_hyperprior(population: Population, z: Floats, rng: np.random.Generator) -> Iterator[str]:
    """Raising the prior to a power t moves a posterior mean at the rate Cov(value, ln prior)."""
    model, log_prior = population.model, -0.5 * (z**2).sum(axis=1)
    before = model.parameters(rng.standard_normal((200, model.dimension)))
    prior_mean = marginal(model, model.quantity, before, population.shares).mean
    scaled = {name: z[:, column] for name, column in model.coordinates.items()}
    scaled[f"the mean {model.quantity}"] = population.mean.draws / (prior_mean.sd or 1)
    driven = [
        name
        for name, values in scaled.items()
        if values.std() > MAX_WIDTH
        or abs(np.cov(values, log_prior)[0, 1]) > MAX_PULL * values.std()
    ]
    if driven:
        yield (
            f"the hyperprior, as much as the data, sets {listed(driven)}. Try another with "
            "--hyperprior and quote only what stays the same, or use a simpler model"
        )
