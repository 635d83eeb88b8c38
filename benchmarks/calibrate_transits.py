"""Do the credible intervals from transit durations cover the truth, and how long do they take?

    python benchmarks/calibrate_transits.py [--surveys 40] [--planets 300] [--controls 10]
    python benchmarks/calibrate_transits.py --time 1300 13000

The simulator shares no code or approximation with the likelihood. It draws orbits at random, keeps
those that transit, finds their contacts by bisection, and times them by Kepler's equation.

There are two controls. "no chance" ignores the chance of a transit altogether. "no division" has
it in each planet's likelihood, but does not divide by the planet's detectable fraction.
"""

import argparse
import time
import warnings
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import constants, stats

import eccbook
from eccbook.population import read_transits
from eccbook.samples.transits import duration_likelihood, orbit_weights

TRUTH = stats.beta(0.867, 3.03)  # Kipping 2013, arXiv:1306.4982
THRESHOLD = 7.1
SUN_DENSITY = 1409.8  # kg/m³
DENSITY_ERROR = 0.08  # in its logarithm
DURATION_ERROR = 0.03  # of a central, circular transit


def exact_duration(period, a, k, e, omega, cos_i):
    """From first to last contact, for orbits that transit."""

    def mean_anomaly_at_contact(side):
        inside = np.zeros_like(e)  # angles from conjunction
        outside = np.full_like(e, side * np.pi / 2)
        for _ in range(40):
            angle = (inside + outside) / 2
            f = np.pi / 2 - omega + angle
            r = a * (1 - e**2) / (1 + e * np.cos(f))
            overlaps = r * np.hypot(np.sin(angle), np.cos(angle) * cos_i) < 1 + k
            inside = np.where(overlaps, angle, inside)
            outside = np.where(overlaps, outside, angle)
        anomaly = np.arctan2(np.sqrt(1 - e**2) * np.sin(f), e + np.cos(f))
        return anomaly - e * np.sin(anomaly)

    swept = (mean_anomaly_at_contact(1) - mean_anomaly_at_contact(-1)) % (2 * np.pi)
    return period * swept / (2 * np.pi)


def simulate(planets, seed, truth=TRUTH):
    """A table of the first so many planets that transit and are detected."""
    rng = np.random.default_rng(seed)
    size = 100 * planets
    period = np.exp(rng.uniform(np.log(3), np.log(100), size))
    density = np.exp(rng.normal(0, 0.6, size))
    k = rng.uniform(0.01, 0.05, size)
    e = truth.rvs(size, random_state=rng)
    omega = rng.uniform(0, 2 * np.pi, size)
    cos_i = rng.uniform(0, 1, size)
    seconds = period * constants.day
    a = np.cbrt(constants.G * SUN_DENSITY * density * seconds**2 / (3 * np.pi))

    b = a * cos_i * (1 - e**2) / (1 + e * np.sin(omega))
    transits = (b < 1 + k) & (a * (1 - e) > 1)
    period, density, k, e, omega, cos_i, a = (
        x[transits] for x in (period, density, k, e, omega, cos_i, a)
    )
    size = len(period)
    measured_density = density * np.exp(rng.normal(0, DENSITY_ERROR, size))
    typical = period / (np.pi * a) * np.cbrt(density / measured_density)
    error = DURATION_ERROR * typical
    duration = rng.normal(exact_duration(period, a, k, e, omega, cos_i), error)
    strength = np.exp(rng.uniform(np.log(6), np.log(40), size))
    snr = strength * np.sqrt(np.maximum(duration, 0) / typical)

    table = {
        "object": np.array([f"planet {n}" for n in range(size)]),
        "period": period,
        "duration": duration,
        "duration_error": error,
        "radius_ratio": k,
        "stellar_density": measured_density,
        "stellar_density_error": DENSITY_ERROR * measured_density,
        "snr": snr,
    }
    found = np.flatnonzero(snr > THRESHOLD)[:planets]
    assert len(found) == planets
    return {name: column[found] for name, column in table.items()}


def planets_of(table, method="eccbook"):
    if method == "no chance":
        unweighted = partial(duration_likelihood, orbits=orbit_weights(False))
        with patch("eccbook.io.transits.duration_likelihood", unweighted):
            return read_transits(table, snr_threshold=THRESHOLD)
    planets = read_transits(table, snr_threshold=THRESHOLD)
    if method == "no division":
        return [replace(planet, detection_probability=None) for planet in planets]
    return planets


def mean_of(table, method="eccbook", seed=0):
    """The estimate of the population's mean."""
    return eccbook.infer(planets_of(table, method), "beta", draws=400, seed=seed, checks=False).mean


def coverage(method, surveys, planets):
    means = [mean_of(simulate(planets, seed), method, seed) for seed in range(surveys)]
    ranks = np.array([np.mean(mean.draws < TRUTH.mean()) for mean in means])
    errors = np.array([mean.median - TRUTH.mean() for mean in means])
    print(
        f"{method}: of {surveys} surveys, {np.sum(abs(ranks - 0.5) < 0.34)} within 68% and "
        f"{np.sum(abs(ranks - 0.5) < 0.475)} within 95%; bias {errors.mean():+.4f} ± "
        f"{stats.sem(errors):.4f}; stated sd {np.mean([mean.sd for mean in means]):.4f}",
        flush=True,
    )


def timing(planets):
    table = simulate(planets, seed=0)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # They are printed below.
        population = eccbook.infer(planets_of(table), "beta")
    seconds = time.perf_counter() - start
    print(f"{planets} planets: {seconds:.1f} s; mean {population.mean}, truly {TRUTH.mean():.4f}")
    print(*population.warnings, sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--surveys", type=int, default=40)
    parser.add_argument("--planets", type=int, default=300)
    parser.add_argument("--controls", type=int, default=10, help="surveys for each control")
    parser.add_argument("--time", type=int, nargs="+", metavar="PLANETS")
    options = parser.parse_args()
    if options.time:
        for count in options.time:
            timing(count)
    else:
        coverage("eccbook", options.surveys, options.planets)
        for control in ("no chance", "no division") if options.controls else ():
            coverage(control, options.controls, options.planets)
