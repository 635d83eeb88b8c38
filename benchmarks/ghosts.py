"""How often a detection is doubted: when it is a true planet, and when it is an instrument's fault.

    python benchmarks/ghosts.py [--jobs J] [--stars N] [--seed S] [KIND ...]

Each star has 20 to 50 nights over 4 to 12 seasons, with one to three exposures a night. Every
second star has correlated noise, and is fitted with that and with outliers; the rest have the
paper's model. Exits with 1 if 2% of true planets are doubted, or if most ghosts are not.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np
from calibrate_stars import each, quiet_fit
from joblib import parallel_config

import eccbook
from eccbook.base import Floats, random_stream
from eccbook.notes import has_kind
from eccbook.orbit import radial_velocity
from eccbook.star.suspects import FAULTS

WHITE = eccbook.Prior(period=(2, 20_000))
FULL = replace(WHITE, max_planets=1, outliers=True, correlated_noise=True, trend=1)
ECCENTRICITIES = {"clean": (0, 0.6), "eccentric": (0.6, 0.95)}
KINDS = (*ECCENTRICITIES, "step", "nights", "noisy-nights")


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def planet(time: Floats, eccentricities: tuple[float, float], rng: np.random.Generator) -> Floats:
    phase, omega = rng.uniform(0, 2 * np.pi, 2)
    return radial_velocity(
        time,
        period=log_uniform(3, 6000, rng),
        amplitude=log_uniform(6, 200, rng),
        eccentricity=rng.uniform(*eccentricities),
        phase=phase,
        omega=omega,
    )


def star(kind: str, number: int, seed: int) -> eccbook.Velocities:
    rng = random_stream(seed, f"{kind} {number}")
    count = rng.integers(20, 51)
    seasons = rng.integers(0, rng.integers(4, 13), count)
    nights = np.unique(2453000 + np.round(365.25 * seasons + rng.uniform(0, 200, count)))
    night = np.repeat(np.arange(len(nights)), rng.choice([1, 1, 2, 3], len(nights)))
    time = nights[night] + rng.uniform(0, 0.02, len(night))
    error = rng.uniform(1, 2, len(time))
    velocity = rng.normal(0, np.hypot(error, 2))
    if number % 2:
        covariance = 3**2 * np.exp(-np.abs(time - time[:, None]) / 15)
        velocity += rng.multivariate_normal(np.zeros(len(time)), covariance, method="cholesky")

    sign = rng.choice([-1, 1])
    if kind in ECCENTRICITIES:
        velocity += planet(time, ECCENTRICITIES[kind], rng)
    elif kind == "step":
        velocity += sign * log_uniform(10, 100, rng) * (time > rng.uniform(nights[2], nights[-3]))
    else:
        spoilt = rng.choice(len(nights), rng.integers(1, 4) if kind == "nights" else 4, False)
        for rows in night == spoilt[:, None]:
            velocity[rows] += sign * log_uniform(50, 500, rng)
            if kind == "noisy-nights":
                error[rows] *= 12
                velocity[rows] += rng.normal(0, error[rows])
    return eccbook.Velocities(time, velocity, error, name=f"{kind} {number}")


def verdict(kind: str, number: int, seed: int) -> tuple[bool, bool]:
    """Whether a planet is detected, and whether it is doubted."""
    prior = FULL if number % 2 else WHITE
    fit = quiet_fit(star(kind, number, seed), prior, samples=400, min_ess=100, effort=0.25)
    return fit.detected_planets > 0, any(has_kind(fit.warnings, fault) for fault in FAULTS)


def passes(kind: str, count: int, seed: int) -> bool:
    detected, doubted = np.transpose(each(verdict, [kind] * count, range(count), [seed] * count))
    print(f"{kind}: {count} stars, {detected.sum()} detections, {doubted.sum()} doubted")
    is_true = kind in ECCENTRICITIES
    print("  misjudged:", *np.flatnonzero(doubted if is_true else detected & ~doubted), flush=True)
    if is_true:
        return doubted.sum() < 0.02 * detected.sum()
    return doubted.sum() > detected.sum() / 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, help=", ".join(KINDS))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--stars", type=int, default=300, help="a fifth as many have faults")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with parallel_config(n_jobs=options.jobs):
        counts = {kind: options.stars // (1 if kind in ECCENTRICITIES else 5) for kind in KINDS}
        failed = [kind for kind in options.kinds if not passes(kind, counts[kind], options.seed)]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
