"""Turn the checks into warnings that name the objects at fault and the remedy."""

from collections.abc import Iterator, Sequence

import numpy as np

from eccbook.base import Floats
from eccbook.population.axes import Smooth
from eccbook.population.distribution import Distribution
from eccbook.population.likelihood import Likelihood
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


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def gathered(likelihood: Likelihood, field: str) -> Iterator[str]:
    """The objects' own notes or warnings, each said once."""
    owners: dict[str, list[str]] = {}
    for rows in (*likelihood.systems, *likelihood.selection):
        for text in getattr(rows, field):
            owners.setdefault(text, []).append(rows.name)
    return (f"{listed(names)}: {text}" for text, names in owners.items())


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
    (low, high), cut = population.model.bounds, dict[tuple[float, float], list[str]]()
    for rows in likelihood.systems:
        if rows.support[0] > low or rows.support[1] < high:
            cut.setdefault((max(rows.support[0], low), min(rows.support[1], high)), []).append(
                rows.name
            )

    def beyond(start: float, end: float) -> float:
        return float(np.median(1 - np.diff(population.cdf([start, end]))))

    for (start, end), names in cut.items():
        yield (
            f"the interim prior of {listed(names)} covers only {start:g} to {end:g}, so their "
            f"likelihood is taken as zero beyond, where {beyond(start, end):.1%} of the inferred "
            "population lies. To describe that range alone, give it as --bounds",
            beyond(start, end) > MAX_UNSAMPLED_SHARE,
        )
    for rows in likelihood.selection:
        if (share := beyond(*rows.support)) > MAX_UNSAMPLED_SHARE:
            yield (
                f"{rows.name}: they cover only {rows.support[0]:.3g} to {rows.support[1]:.3g}, and "
                f"{share:.0%} of the inferred population lies beyond. Inject over the whole bounds",
                True,
            )


def about_tails(population: Population, likelihood: Likelihood) -> Iterator[str]:
    """With f ∝ d^s and p₀ ∝ d^p at a distance d from a bound, Var(weight) = ∞ if 2s − p ≤ −1."""
    if not isinstance(population.model.axis, Smooth):
        return
    low, high = population.model.bounds
    for end, (bound, inwards) in enumerate([(low, high - low), (high, low - high)]):
        near, far = population.density(bound + inwards * np.array([1e-8, 1e-7])).T + 1e-300
        steepest, slope = np.percentile(np.log10(far / near), [16, 50])
        rises = f"the population rises towards {bound:g} as the power {slope:.2f} of the distance"
        powers = ((rows.name, rows.exponents[end]) for rows in likelihood.systems)
        if names := [name for name, power in powers if 2 * slope - power <= -1]:
            yield (
                f"{rises}, where {listed(names)} have few samples: their weights have infinite "
                "variance, and the Monte Carlo error is understated. Compare with the step model, "
                "or fit them again under a prior that favours that end"
            )
        elif steepest < STEEPEST_SLOPE:
            yield (
                f"{rises}, so some of it lies closer to the bound than can be resolved, and the "
                "true rise may be steeper. Use the step model, or a mixture with a narrow part"
            )


def about_hyperprior(population: Population, z: Floats, rng: np.random.Generator) -> Iterator[str]:
    """Raising the prior to a power t moves a posterior mean at the rate Cov(value, ln prior)."""
    model, log_prior = population.model, -0.5 * (z**2).sum(axis=1)
    before = model.parameters(rng.standard_normal((200, model.dimension)))
    prior_mean = Distribution(model.axis, lambda x: model.curve(x, before, population.shares)).mean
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
