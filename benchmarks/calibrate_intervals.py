"""Do the intervals on one planet's e hold the truth, on a survey whose noise is not the model's?

    python benchmarks/calibrate_intervals.py [--jobs J] [--stars N] [--first N] [--default-noise]

An interval is calibrated only if its prior is the population's. So the priors on the noise are
learned from a first pass over some of the stars, and each fit is judged under the flat interim
prior on e and again re-weighted to the true distribution of e. Each star is fitted blind, and those
draws are also marginalized over any further planet. It is fitted exactly too: told its noise, and
its number and range of planets. The control has white noise. Exits with 1 unless, under the true
prior on e, the marginalized and exact draws cover and the control's do not.
"""

import argparse
import sys
from dataclasses import replace
from itertools import count, islice, repeat

import numpy as np
import pandas as pd
from calibrate_noise import learned
from calibrate_stars import each, quiet_fit
from joblib import parallel_config
from scipy import stats
from trial_stars import UNTIDY_E, UNTIDY_PRIOR, untidy_trial

import eccbook

NOISE = ("jitter", "correlated_amplitude", "correlated_time")
FIRST_PASS = 100  # stars, with or without planets
LEVELS = (0.68, 0.95)
EFFORT = {"samples": 2000, "min_ess": 250, "effort": 0.25}


def first_pass(number: int) -> eccbook.StarFit:
    return quiet_fit(untidy_trial(number)[0], UNTIDY_PRIOR, **EFFORT)


def learned_prior(numbers: range) -> eccbook.Prior:
    fits = each(first_pass, numbers)
    noise = {name: learned(fits, name) for name in NOISE}
    print("learned:", noise, flush=True)
    return replace(UNTIDY_PRIOR, **noise)


def ranks(number: int, blind_prior: eccbook.Prior) -> list[dict]:
    """For each planet that a fit finds, the rank of its true e under each prior."""
    observed, known, truth = untidy_trial(number)
    exact = eccbook.Prior(
        period=(2, 2000), amplitude=(2, 200), jitter=(0.001, 0.002), planets=len(truth.period)
    )
    blind = quiet_fit(observed, blind_prior, **EFFORT)
    told = quiet_fit(known, exact, **EFFORT)
    white = quiet_fit(observed, eccbook.Prior(period=UNTIDY_PRIOR.period), **EFFORT)
    arms = {
        "blind": (blind, blind.draws),
        "marginalized": (blind, blind.marginalized_draws),
        "exact": (told, told.draws),
        "white-noise": (white, white.draws),
    }
    rows = []
    for name, (fit, draws) in arms.items():
        e = draws.eccentricity
        weights = {"flat": None, "true": UNTIDY_E.pdf(e).prod(axis=1)}
        for period, true_e in zip(truth.period, truth.eccentricity, strict=True):
            drift = np.abs(1 / np.median(draws.period, axis=0) - 1 / period) * observed.span
            if fit.detected_planets and drift.min() < 0.5:
                for prior, weight in weights.items():
                    rank = np.average(e[:, drift.argmin()] < true_e, weights=weight)
                    rows.append({"fit": name, "prior": prior, "rank": rank})
    return rows


def covers(label: str, found: pd.Series) -> bool:
    inside = [int(np.sum(np.abs(found - 0.5) < level / 2)) for level in LEVELS]
    p = [
        stats.binomtest(n, len(found), level).pvalue
        for n, level in zip(inside, LEVELS, strict=True)
    ]
    shares = " and ".join(f"{n / len(found):.1%}" for n in inside)
    print(f"{label}: {shares} of {len(found)} planets; least p {min(p):.2g}")
    return min(p) > 0.01


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--stars", type=int, default=400, help="how many that have planets")
    parser.add_argument("--first", type=int, default=30_000, help="the first star's number")
    parser.add_argument("--default-noise", action="store_true", help="learn nothing")
    options = parser.parse_args()
    hosts = (number for number in count(options.first) if untidy_trial(number)[2].period.size)
    with parallel_config(n_jobs=options.jobs):
        prior = UNTIDY_PRIOR
        if not options.default_noise:
            prior = learned_prior(range(options.first, options.first + FIRST_PASS))
        stars = each(ranks, islice(hosts, options.stars), repeat(prior))
    table = pd.DataFrame([row for star in stars for row in star])
    passed = {
        (fit, prior): covers(f"{fit} fit, {prior} prior on e", rows["rank"])
        for (fit, prior), rows in table.groupby(["fit", "prior"])
    }
    right = passed["marginalized", "true"] and passed["exact", "true"]
    sys.exit(0 if right and not passed["white-noise", "true"] else 1)
