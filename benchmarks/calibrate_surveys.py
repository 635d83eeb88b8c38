"""Do the intervals of whole surveys, and of rates under selection, cover as they claim?

    python benchmarks/calibrate_surveys.py [--surveys N] [--pool DIR] [CASE ...]
    python benchmarks/calibrate_surveys.py --time STARS

`exact` surveys have a likelihood in closed form, so hundreds are affordable and only the population
step is on trial. `pool` surveys are drawn from real fits of simulated velocities with empty stars,
outliers and red noise. Controls get something wrong on purpose, and must fail.
"""

import argparse
import resource
import sys
import time
from functools import cache, partial
from math import perm
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import eccbook
from eccbook.base import random_stream
from eccbook.density import InterimPrior
from eccbook.population import Beta, Conditional, Joint, Likelihood, PowerLaw, Rate
from eccbook.samples.draws import Host, Samples
from eccbook.samples.fits import prior_draws

WITHIN = {"amplitude": (10.0, 1000.0), "period": (2.0, 3000.0)}
TEXTS = {
    "eccentricity": "uniform@0,1",
    "amplitude": "log-uniform@0.1,1e4",
    "period": "log-uniform@2,1e4",
}
PRIORS = {name: InterimPrior.parse(text) for name, text in TEXTS.items()}
INTERIM = prior_draws(tuple(PRIORS.values()))
LEVEL = 1e-3


def found(planets, noise):
    """The chance that a planet shows. Eccentric and slow ones hide."""
    size = (
        planets["amplitude"] * (1 - planets["eccentricity"] ** 2) / (1 + planets["period"] / 5000)
    )
    return expit(4 * np.log(size / noise))


def fitted(planets, noise, rng, *, name="star", most=3, draws=300):
    """The exact fit of a star whose planets each show, with errors, or else leave no trace.

    If d show, Z_n = n! / (n − d)! × Π z_shown × z_hidden^(n − d), and the planets are independent.
    """
    hidden = 1 - found(INTERIM, noise)
    shown, log_z = [], 0.0
    for row in np.flatnonzero(rng.random(len(planets["period"])) < found(planets, noise)):
        # The errors are fixed for a star, so that they say nothing of its planets.
        errors = {"eccentricity": 0.02 * noise, "amplitude": 0.03 * noise, "period": 0.02}
        trial = {}
        for q, error in errors.items():
            x = planets[q][row] if q == "eccentricity" else np.log(planets[q][row])
            x = rng.normal(rng.normal(x, error), error, 20 * draws)
            trial[q] = x if q == "eccentricity" else np.exp(x)
        allowed = np.all([np.isfinite(PRIORS[q].log_density(x)) for q, x in trial.items()], axis=0)
        trial = {q: x[allowed] for q, x in trial.items()}
        weight = found(trial, noise)
        shown.append((trial, weight / weight.sum()))
        log_z += np.log(weight.sum() / len(allowed)) + 30  # Any constant will do.
    parts = shown + [(INTERIM.values, hidden / hidden.sum())] * most
    log_evidence, samples = np.full(most + 1, -np.inf), {}
    for n in range(len(shown), most + 1):
        log_evidence[n] = log_z + np.log(perm(n, len(shown)) * hidden.mean() ** (n - len(shown)))
        rows = [(x, rng.choice(len(p), draws, p=p)) for x, p in parts[:n]]
        if n:
            samples[n] = [Samples({q: x[q][at] for q in PRIORS}, PRIORS) for x, at in rows]
    evidence = dict(log_evidence=log_evidence, log_evidence_error=np.zeros(most + 1))
    return Host(name=name, samples=samples, interim=INTERIM, detected=len(shown), **evidence)


def exact_survey(rng, stars=150, hosts=0.3, shape=(1.2, 4.0), **options):
    """Planets inside the region, among many weak and eccentric ones outside; and the truth.

    Amplitudes follow power laws, which the fitted steps can only approximate.
    """
    second, third, fits = 0.3, 0.3, []
    for n in range(stars):
        inside = np.cumprod(rng.random(3) < (hosts, second, third)).sum()
        outside = min(rng.poisson(0.8), 3 - inside)
        slow = rng.random(outside) < 0.15
        weak = np.exp(rng.uniform(np.log(0.5), np.log(10), outside))
        planets = {
            "eccentricity": np.append(rng.beta(*shape, inside), rng.beta(4, 3, outside)),
            "amplitude": np.append(
                10 * stats.truncpareto.ppf(rng.random(inside), 0.5, 100), weak * 10**slow
            ),
            "period": np.exp(
                np.append(
                    rng.uniform(*np.log([2, 3000]), inside),
                    np.where(
                        slow,
                        rng.uniform(*np.log([3000, 1e4]), outside),
                        rng.uniform(*np.log([2, 1e4]), outside),
                    ),
                )
            ),
        }
        fits.append(fitted(planets, rng.uniform(3, 9), rng, name=f"star {n}", **options))
    per_star = hosts * (1 + second * (1 + third))
    return fits, {"mean": shape[0] / sum(shape), "planets_per_star": per_star, "hosts": hosts}


def exact(rng):
    fits, truth = exact_survey(rng, stars=100, hosts=rng.uniform(0.1, 0.5), draws=150)
    return Likelihood(fits, "beta", within=WITHIN), truth


def detected_only(rng):
    """The control: count the planets that showed, and take their eccentricities as they come."""
    fits, truth = exact_survey(rng, stars=100, hosts=rng.uniform(0.1, 0.5), draws=150)
    shown = [planet for fit in fits if fit.detected for planet in fit.planets]
    return Likelihood(shown, "beta"), {"mean": truth["mean"]}


def catalogue(rng, corrected=True):
    """A Poisson catalogue in e and period, with injections. Detection depends on the data."""
    rate, slope = np.exp(rng.normal(np.log(0.3), 0.3)), rng.normal(-1, 0.2)
    a, b = np.exp(rng.uniform(np.log([1.2, 1.5]), np.log([5, 8]), (2, 2))).T

    def observe(e, period):
        seen = rng.normal(e, 0.08), rng.normal(np.log(period), 0.05)
        return seen, rng.random(len(e)) < expit(6 - 6 * seen[0] - 0.9 * seen[1])

    law = InterimPrior("power", (slope,), (2, 2000))
    period = law.ppf(rng.random(rng.poisson(400 * rate)))
    long = (period > 30).astype(int)
    seen, kept = observe(rng.beta(a[long], b[long]), period)
    objects = []
    for e, log_period in np.transpose(seen)[kept]:
        e = stats.truncnorm.ppf(rng.random(200), -e / 0.08, (1 - e) / 0.08, e, 0.08)
        ends = (np.log([2, 2000]) - log_period) / 0.05
        period = np.exp(stats.truncnorm.ppf(rng.random(200), *ends, log_period, 0.05))
        priors = {"eccentricity": "uniform", "period": "log-uniform"}
        objects.append(Samples({"eccentricity": e, "period": period}, priors))
    e, period = rng.random(20_000), 2 * 1000 ** rng.random(20_000)
    injections = {"eccentricity": e, "period": period, "density": 1 / (period * np.log(1000))}
    injections["found"] = observe(e, period)[1] if corrected else rng.random(len(e)) < 0.6
    shape = Beta(a="log-uniform:1.2,5", b="log-uniform:1.5,8")
    periods = PowerLaw((2, 2000), "period", slope="normal:-1,0.2")
    model = Rate(
        Joint(Conditional(shape, "period", splits=[30]), periods), 400, rate="log-normal:0.3,0.3"
    )
    mean = np.diff(law.cdf([2, 30, 2000])) @ (a / (a + b))
    truth = {"mean": mean, "planets_per_star": rate, "period_slope": slope}
    return Likelihood(objects, model, selection=injections), truth


@cache
def fitted_pool(folder):
    """The pool's likelihood, and each star's true planets inside the region."""
    within = WITHIN | {"period": (2.0, 2000.0), "amplitude": (10.0, 200.0)}
    likelihood = Likelihood(
        eccbook.read_samples(sorted(folder.glob("*.nc"))), "beta", within=within, rows=500
    )
    truth = pd.read_csv(folder / "truth.csv").query("amplitude > 10")
    names = [rows.name for rows in likelihood.systems]
    sums = truth.groupby("star").eccentricity.agg(["count", "sum"]).reindex(names, fill_value=0)
    return likelihood, sums["count"].to_numpy(), sums["sum"].to_numpy()


def pool(rng, folder):
    """100 stars, drawn with replacement, so that the pool itself is the population."""
    likelihood, number, e = fitted_pool(folder)
    truth = {"mean": e.sum() / number.sum(), "planets_per_star": number.mean()}
    return likelihood.subset(rng.integers(len(number), size=100)), truth | {
        "hosts": (number > 0).mean()
    }


CASES = {
    "exact": exact,
    "catalogue": catalogue,
    "pool": pool,
    "detected-only": detected_only,
    "selection-ignored": partial(catalogue, corrected=False),
}
CONTROLS = ("detected-only", "selection-ignored")


def ranks(case, surveys, *more):
    """The share of posterior draws below the truth, by statistic."""
    rng, found = random_stream(0, case), []
    for seed in range(surveys):
        likelihood, truth = CASES[case](rng, *more)
        fit = eccbook.infer(likelihood, draws=400, seed=seed, checks=False)
        estimates = fit.parameters | fit.occurrence | {"mean": fit.mean}
        found.append({k: np.mean(estimates[k].draws < value) for k, value in truth.items()})
    return pd.DataFrame(found)


def coverage(found):
    """The shares of 68% and 95% intervals that hold the truth, and the lesser binomial p-value."""
    held = {level: int((abs(found - 0.5) < level / 2).sum()) for level in (0.68, 0.95)}
    p = min(stats.binomtest(count, len(found), level).pvalue for level, count in held.items())
    return held[0.68] / len(found), held[0.95] / len(found), p


def timed(stars):
    fits, _ = exact_survey(np.random.default_rng(0), stars, hosts=0.15, draws=1000)
    start = time.process_time()
    fit = eccbook.infer(fits, "beta", within=WITHIN)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{stars} stars: {time.process_time() - start:.0f} s, {memory:.2f} GB; {fit}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--surveys", type=int, default=100)
    parser.add_argument("--pool", type=Path, help="from `calibrate_noise.py untidy --out DIR`")
    parser.add_argument("--time", type=int, metavar="STARS", help="time one survey instead")
    options, surprises = parser.parse_args(), 0
    if options.time:
        return timed(options.time)
    print("| case | surveys | statistic | in 68% | in 95% | p | mean rank |\n|" + " --- |" * 7)
    for case in options.cases or [name for name in CASES if name != "pool" or options.pool]:
        start = time.process_time()
        found = ranks(case, options.surveys, *[options.pool] * (case == "pool"))
        for name, column in found.items():
            row = "{:.2f} | {:.2f} | {:.2g}".format(*coverage(column))
            print(f"| {case} | {len(found)} | {name} | {row} | {column.mean():.2f} |")
        fails = min(coverage(column)[2] for _, column in found.items()) < LEVEL
        surprises += fails != (case in CONTROLS)
        print(
            f"{case} {'fails' if fails else 'passes'} ({time.process_time() - start:.0f} s)",
            file=sys.stderr,
            flush=True,
        )
    return int(surprises > 0)


if __name__ == "__main__":
    sys.exit(main())
