"""Prove the fits with outliers, correlated noise and any number of planets, and the warnings.

    python benchmarks/calibrate_noise.py [--jobs J] [--stars N] [--out DIR] [PART ...]

Exits with 1 if a check fails or a control passes. The part "untidy" keeps its fits and truth.csv in
DIR. The tests run a quick part of each check.
"""

import argparse
import re
import sys
import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from calibrate_stars import by_period, each, quiet_fit
from joblib import parallel_config
from scipy import stats
from scipy.special import factorial
from trial_stars import FULL_PRIOR, UNTIDY_PRIOR, full_trial, untidy_star

import eccbook
from eccbook.orbit import NOISE
from eccbook.population import LogNormal
from eccbook.star.prior import PAPER_PRIOR
from eccbook.star.result import detected

RANKED = ("period", "amplitude", "eccentricity", "jitter", *NOISE)
LEARNED = ("correlated_amplitude", "correlated_time")
LEVEL = 0.01 / 8
WHITE = replace(FULL_PRIOR, outliers=False, correlated_noise=False)


def full_ranks(number: int, prior: eccbook.Prior = FULL_PRIOR) -> dict[str, list[float]]:
    """The truth's rank in the number of planets, and in each parameter given that number."""
    data, truth = full_trial(number)
    fit, count = quiet_fit(data, prior, samples=2000, min_ess=300), len(truth.period)
    draws = by_period(fit.draws_by_planets[count])
    tie = np.random.default_rng(number).random()
    found = {
        name: list((getattr(draws, name) < getattr(truth, name)).mean(axis=0))
        for name in RANKED
        if getattr(draws, name).size
    }
    unlabelled = fit.planet_probability / factorial(np.arange(prior.most_planets + 1))
    for name, odds in (("planets", fit.planet_probability), ("without n!", unlabelled)):
        found[name] = [(odds[:count].sum() + tie * odds[count]) / odds.sum()]
    return found | {"unconverged": [not fit.converged]}


def joined(stars: list[dict]) -> dict[str, list[float]]:
    found = defaultdict(list)
    for star in stars:
        for name, values in star.items():
            found[name] += values
    return found


def uniformity(stars: list[dict]) -> dict[str, float]:
    found = joined(stars)
    print(f"  {len(stars)} stars, {sum(found.pop('unconverged'))} unconverged but counted")
    p = {name: stats.kstest(ranks, "uniform").pvalue for name, ranks in found.items()}
    print("  p:", ", ".join(f"{name} {value:.2g}" for name, value in p.items()))
    return p


def check_ranks(options: argparse.Namespace) -> bool:
    count = options.stars or 400
    p = uniformity(each(full_ranks, range(count)))
    print("  control: white noise")
    white = uniformity(each(full_ranks, range(count // 5), [WHITE] * count))
    control = p.pop("without n!"), white["planets"]
    return min(p.values()) > LEVEL > max(control)


def kinds(data: eccbook.Velocities) -> set[str]:
    return {re.split(r"[\d:,.]", text)[0] for text in quiet_fit(data, PAPER_PRIOR).warnings}


def check_warnings(options: argparse.Namespace) -> bool:
    """On clean stars every warning is a false alarm. With outliers, some must be raised."""
    count, rates = options.stars or 600, []
    for stars, outliers in ((count, 0), (count // 6, 0.05)):
        found = each(kinds, eccbook.simulate(stars=stars, seed=7, outliers=outliers).stars)
        rates.append(np.mean([bool(own) for own in found]))
        print(f"  {stars} stars with {outliers:.0%} outliers: {rates[-1]:.1%} have a warning")
        for kind, times in Counter(kind for own in found for kind in own).most_common():
            print(f"    {times / stars:.1%} {kind}")
    return rates[0] < 0.05 < rates[1]


def recovery(fit: eccbook.StarFit, period: float, e: float) -> tuple[bool, float]:
    """Whether a detected planet has this period, and the rank of e among its draws."""
    drift = np.abs(1 / np.median(fit.draws.period, axis=0) - 1 / period) * fit.data.span
    found = bool(fit.detected_planets and drift.min() < 0.5)
    return found, float(np.mean(fit.draws.eccentricity[:, drift.argmin()] < e))


def learned(fits: list[eccbook.StarFit], name: str) -> str:
    """A noise parameter's distribution over the survey, as a prior for a second fit."""
    prior, objects = fits[0].prior.density(name), []
    for fit in fits:
        draws = getattr(fit.draws_by_planets[fit.detected_planets], name)
        objects.append(eccbook.Samples({name: draws[:, 0]}, prior))
    found = eccbook.infer(objects, LogNormal(prior.range, name), checks=False).parameters
    numbers = np.exp(found["mu"].median), found["sigma"].median, *prior.range
    return "log-normal:{:.2f},{:.2f}@{:g},{:g}".format(*numbers)


def reweighted(fit: eccbook.StarFit, prior: eccbook.Prior) -> eccbook.StarFit:
    """What a second fit would give under another prior on the correlated noise."""
    rng, draws, gains = np.random.default_rng(0), {}, []
    for count, own in fit.draws_by_planets.items():
        new, old = (
            sum(each.density(name).log_density(getattr(own, name)[:, 0]) for name in LEARNED)
            for each in (prior, fit.prior)
        )
        weight = np.exp(new - old)
        draws[count] = own[rng.choice(len(weight), len(weight), p=weight / weight.sum())]
        gains.append(np.log(weight.mean()))
    log_z = fit.log_evidence + gains - gains[0]
    shown = draws[max(detected(log_z), 1)]
    return replace(fit, prior=prior, draws=shown, draws_by_planets=draws, log_evidence=log_z)


def check_untidy(options: argparse.Namespace) -> bool:
    """With the default prior on the noise, and then with one learned from those fits."""
    stars, truths = zip(*map(untidy_star, range(options.stars or 800)), strict=True)
    with warnings.catch_warnings(action="ignore", category=eccbook.EccbookWarning):
        jobs = options.jobs if options.jobs > 0 else None
        survey = eccbook.fit_survey(stars, options.out, UNTIDY_PRIOR, samples=2000, jobs=jobs)
    fits = list(survey.fits())
    print(f"  {sum(not fit.converged for fit in fits)} unconverged")
    passed = judged(fits, truths, options.out)
    noise = {name: learned(fits, name) for name in LEARNED}
    print(f"  again, with {noise}")
    prior = replace(UNTIDY_PRIOR, **noise)
    return judged([reweighted(fit, prior) for fit in fits], truths, options.out) and passed


def judged(fits: list[eccbook.StarFit], truths: tuple, out: Path) -> bool:
    rows, false = [], []
    for fit, truth in zip(fits, truths, strict=True):
        false += [] if truth.period.size else [fit.detected_planets > 0]
        for orbit in zip(truth.period, truth.amplitude, truth.eccentricity, strict=True):
            rows.append((fit.name, *orbit, *recovery(fit, orbit[0], orbit[2])))
    table = pd.DataFrame(rows, columns=["star", *RANKED[:3], "found", "rank"])
    table.iloc[:, :4].to_csv(out / "truth.csv", index=False)
    strong, ranks = table.found[table.amplitude > 15], table["rank"][table.found]
    print(f"  detections in empty stars: {sum(false)} of {len(false)}")
    print(f"  planets over 15 m/s found: {strong.sum()} of {len(strong)}")
    covered = []
    for level in (0.68, 0.95):
        inside = int(np.sum(np.abs(ranks - 0.5) < level / 2))
        print(f"  e within its {level:.0%} interval: {inside / len(ranks):.1%} of {len(ranks)}")
        covered.append(stats.binomtest(inside, len(ranks), level).pvalue > 0.01)
    return np.mean(false) <= 0.015 and strong.mean() >= 0.9 and all(covered)


PARTS = {"warnings": check_warnings, "ranks": check_ranks, "untidy": check_untidy}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--stars", type=int, help="how many, in place of each part's own number")
    parser.add_argument("--out", type=Path, default=Path(".cache/untidy"))
    options, failed = parser.parse_args(), []
    with parallel_config(n_jobs=options.jobs):
        for part in options.parts:
            print(part, flush=True)
            failed += [] if PARTS[part](options) else [part]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
