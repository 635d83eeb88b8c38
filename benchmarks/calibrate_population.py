"""Simulation-based calibration of the population samplers.

    python benchmarks/calibrate_population.py [--surveys N] [CASE ...]

Each survey's parameters are drawn from the hyperprior, its objects from that population, and its
data from the objects. If the inference is right, the truth's rank among the posterior draws is
uniform. Controls get something wrong on purpose, and must fail. Exits 1 on any surprise.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import ndtr

import eccbook
from eccbook.base import random_stream
from eccbook.density import InterimPrior
from eccbook.population import (
    Beta,
    Conditional,
    Exponential,
    Gaussian,
    GaussianProcess,
    Joint,
    LogNormal,
    Mixture,
    Model,
    PowerLaw,
    Rayleigh,
    Step,
)
from eccbook.samples.draws import GaussianLikelihood, Samples

OBJECTS, SAMPLES, DRAWS = 30, 500, 400
LEVEL = 1e-3  # A case fails if a p-value, times the number of its statistics, is below this.
CUT, CUT_NOISE = 0.45, 0.15
PRIORS = [InterimPrior.parse(text) for text in ("uniform", "power:1", "beta:0.867,3.03")]


def true_values(truth, count, rng, **which):
    return truth.distribution(**which).sample(count, rng)[0]


def gaussians(truth, rng):
    """Exact likelihoods, which leave only the sampler to be tested."""
    model = truth.model
    sd = np.ptp(model.bounds) * 10 ** rng.uniform(-2, -0.5, OBJECTS)
    seen = rng.normal(true_values(truth, OBJECTS, rng), sd)
    return [
        GaussianLikelihood(m, s, quantity=model.quantity) for m, s in zip(seen, sd, strict=True)
    ], None


def posterior(seen, sd, prior, rng):
    edges = np.linspace(0, 1, 1001)
    x = (edges[1:] + edges[:-1]) / 2
    below = np.append(0, np.cumsum(np.exp(prior.log_density(x) - 0.5 * ((x - seen) / sd) ** 2)))
    return np.interp(rng.random(SAMPLES) * below[-1], below, edges)


def mixed_priors(truth, rng):
    """Samples under three different interim priors."""
    sd = 10 ** rng.uniform(-1.5, -0.7, OBJECTS)
    seen = rng.normal(true_values(truth, OBJECTS, rng), sd)
    priors = [PRIORS[n % 3] for n in range(OBJECTS)]
    return [
        Samples(posterior(*one, rng), one[2]) for one in zip(seen, sd, priors, strict=True)
    ], None


def forgotten_prior(truth, rng):
    seen = rng.normal(true_values(truth, OBJECTS, rng), 0.2)
    return [Samples(posterior(m, 0.2, PRIORS[1], rng), "uniform") for m in seen], None


def known_covariate(truth, rng):
    objects = []
    for value in rng.random(OBJECTS):
        seen = rng.normal(true_values(truth, 1, rng, given=value)[0], 0.1)
        objects.append(GaussianLikelihood(seen, 0.1, covariates={"c": value}))
    return objects, None


def correlated_pair(values, rng):
    """Joint samples of two numbers in (0, 1), whose errors have a correlation of 0.9."""
    root = np.linalg.cholesky(0.15**2 * np.array([[1, 0.9], [0.9, 1]]))
    seen, kept = values + root @ rng.standard_normal(2), np.zeros((0, 2))
    while len(kept) < SAMPLES:
        draws = seen + rng.standard_normal((2 * SAMPLES, 2)) @ root.T
        kept = np.vstack([kept, draws[((draws > 0) & (draws < 1)).all(axis=1)]])
    return kept[:SAMPLES].T


def sampled_covariate(truth, rng):
    joint = isinstance(truth.model, Joint)
    objects = []
    for c in true_values(truth, OBJECTS, rng, quantity="c") if joint else rng.random(OBJECTS):
        x, y = correlated_pair(np.append(true_values(truth, 1, rng, given=c), c), rng)
        objects.append(
            Samples({"eccentricity": x, "c": y}, {"eccentricity": "uniform", "c": "uniform"})
        )
    return objects, None


def systems(truth, rng):
    pairs = [correlated_pair(two, rng) for two in true_values(truth, OBJECTS, rng).reshape(-1, 2)]
    return [
        Samples(x, "uniform", system=str(n)) for n, pair in enumerate(pairs) for x in pair
    ], None


def selected(truth, rng):
    """Only objects whose measurement falls below a cut are kept."""
    seen = np.zeros(0)
    while len(seen) < OBJECTS:
        more = rng.normal(true_values(truth, 300, rng), CUT_NOISE)
        seen = np.append(seen, more[more < CUT])
    x = rng.random(10_000)
    found = rng.normal(x, CUT_NOISE) < CUT
    injections = {"eccentricity": x, "density": np.ones(len(x)), "found": found}
    return [GaussianLikelihood(m, CUT_NOISE) for m in seen[:OBJECTS]], injections


def selected_by_probability(truth, rng):
    return selected(truth, rng)[0], lambda x: ndtr((CUT - x) / CUT_NOISE)


def selection_ignored(truth, rng):
    return selected(truth, rng)[0], None


@dataclass(frozen=True)
class Case:
    model: Model
    observe: Callable = gaussians
    sampler: str = "smc"
    surveys: int = 200
    fitted: Model | None = None
    control: bool = False


# Finite samples cannot follow a density that rises steeply at a bound, nor can the grid one with
# a or b under 0.2. `infer` warns of both, and the cases keep away from them.
MILD = {"a": "log-uniform:1.2,5", "b": "log-uniform:1.5,8"}
TREND = Conditional(Beta(**MILD), "c", knots=(0, 1))
CASES = {
    "beta": Case(Beta(a="log-uniform:0.2,50", b="log-uniform:0.2,50"), surveys=400),
    "step": Case(Step(), surveys=400),
    "step-epsilon": Case(Step(epsilon="log-normal:2,1.5")),
    "gp": Case(GaussianProcess(), surveys=100),
    "rayleigh": Case(Rayleigh()),
    "gaussian": Case(Gaussian((-3, 5), "x")),
    "power-law": Case(PowerLaw((1, 20), "x")),
    "log-normal": Case(LogNormal((1, 20), "x")),
    "mixture": Case(Mixture(Rayleigh(), Exponential())),
    "interim-priors": Case(Beta(**MILD), mixed_priors),
    "systems": Case(Beta(**MILD), systems, surveys=100),
    "groups": Case(Conditional(Step(bins=8), "c", splits=[0.5]), known_covariate, surveys=100),
    "known-covariate": Case(TREND, known_covariate, surveys=100),
    "sampled-covariate": Case(TREND, sampled_covariate, surveys=100),
    "two-quantities": Case(Joint(TREND, Beta(quantity="c", **MILD)), sampled_covariate, surveys=60),
    "injections": Case(Beta(**MILD), selected),
    "detection-probability": Case(Step(bins=8), selected_by_probability, surveys=100),
    "emcee": Case(Beta(**MILD), sampler="emcee", surveys=60),
    "metropolis": Case(Step(bins=8), sampler="metropolis", surveys=100),
    "joint-sampler": Case(Beta(**MILD), mixed_priors, sampler="joint", surveys=60),
    "wrong-hyperprior": Case(Step(), surveys=100, fitted=Step(epsilon=20), control=True),
    "wrong-interim-prior": Case(Beta(**MILD), forgotten_prior, surveys=100, control=True),
    "selection-ignored": Case(Beta(**MILD), selection_ignored, surveys=100, control=True),
}


def statistics(population):
    """The mean, the 90% quantile, each part's mean, and up to three parameters."""
    found = [population.mean.draws, population.quantile(0.9).draws]
    found += [part.mean.draws for part in population.parts().values()]
    names = [name for name in population.draws if "probability" in name]
    names = [*population.model.free, *names] if names else list(population.model.coordinates)
    columns = (population.draws[name] for name in dict.fromkeys([*names[:2], names[-1]]))
    return found + [values if values.ndim == 1 else values[:, 0] for values in columns]


def ranks(name, surveys=None):
    """The share of posterior draws below the truth, with shape (survey, statistic)."""
    case, rng = CASES[name], random_stream(0, name)
    model, found = case.model, []
    # A Population with one draw, the truth, gives the true summaries by the same definitions.
    blank = dict.fromkeys(("seed", "chains", "links", "acceptance", "r_hat", "ess"), 0)
    blank |= dict.fromkeys(("converged", "log_evidence", "log_evidence_error"), 0)
    for seed in range(surveys or case.surveys):
        draws = model.parameters(rng.standard_normal((1, model.dimension)))
        truth = eccbook.Population(
            model=model,
            draws=draws,
            objects=(),
            log_likelihood=np.zeros(1),
            shares=np.ones(1),
            sampler="",
            **blank,
        )
        objects, selection = case.observe(truth, rng)
        options = dict(sampler=case.sampler, draws=DRAWS, seed=seed, checks=False)
        fit = eccbook.infer(objects, case.fitted or model, selection=selection, **options)
        pairs = zip(statistics(fit), statistics(replace(truth, shares=fit.shares)), strict=True)
        found.append([np.mean(posterior < true) for posterior, true in pairs])
    return np.array(found)


def p_value(found):
    """The least Kolmogorov-Smirnov p-value of the ranks and of their distance from ½, corrected."""
    columns = np.hstack([found, 2 * np.abs(found - 0.5)]).T
    return min(
        1.0, len(columns) * min(stats.kstest(column, "uniform").pvalue for column in columns)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--surveys", type=int, help="for each case, in place of its own number")
    arguments, surprises = parser.parse_args(), 0
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {unknown.pop()}")
    print("| case | surveys | in 68% | in 95% | p | verdict | CPU (s) |\n|" + " --- |" * 7)
    for name in arguments.cases or CASES:
        start, found = time.process_time(), ranks(name, arguments.surveys)
        p, distance = p_value(found), 2 * np.abs(found - 0.5)
        surprises += (p < LEVEL) != CASES[name].control
        verdict = ("fails" if p < LEVEL else "passes") + " (control)" * CASES[name].control
        print(
            f"| {name} | {len(found)} | {np.mean(distance < 0.68):.2f} | "
            f"{np.mean(distance < 0.95):.2f} | {p:.2g} | {verdict} | "
            f"{time.process_time() - start:.0f} |",
            flush=True,
        )
    return int(surprises > 0)


if __name__ == "__main__":
    sys.exit(main())
