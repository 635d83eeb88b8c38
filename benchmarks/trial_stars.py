"""Simulated stars for testing the star sampler. The truth is kept apart from the data."""

from dataclasses import replace

import numpy as np

from eccbook.base import Floats, random_stream
from eccbook.orbit import Parameters
from eccbook.star.prior import PAPER_PRIOR, Prior
from eccbook.velocities.series import Velocities

# Planets that all matter, so that calibration tests the joint search and not the prior alone.
SYSTEM_PRIOR = Prior(period=(5, 1000), amplitude=(2, 100), jitter=(0.5, 5))
# Truths of these kinds come from one corner of the prior. The fit is not told.
REGIONS = {
    "high e": {"eccentricity": (0.9, 1)},
    "spike": {"eccentricity": (0.95, 1), "amplitude": (1000, 10_000)},
    "needle": {"period": (2, 2.2), "amplitude": (3000, 10_000)},
    "long period": {"period": (1000, 20_000)},
}


def from_prior(prior: Prior, rng: np.random.Generator, instruments: int = 1) -> Parameters:
    def log_flat(bounds: tuple[float, float], count: int) -> Floats:
        return np.exp(rng.uniform(*np.log(bounds), count))

    n = prior.planets
    return Parameters(
        period=np.sort([log_flat(bounds, 1)[0] for bounds in prior.period_ranges]),
        amplitude=log_flat(prior.amplitude, n),
        phase=rng.uniform(0, 2 * np.pi, n),
        eccentricity=rng.random(n),
        omega=rng.uniform(0, 2 * np.pi, n),
        offset=rng.normal(0, 1000, instruments),
        jitter=log_flat(prior.jitter, instruments),
        trend=rng.normal(0, 0.05 ** np.arange(1, prior.trend + 1)),
    )


def observe(truth: Parameters, time: Floats, rng: np.random.Generator, name: str) -> Velocities:
    """The paper's errors, with the instruments taking turns."""
    instrument = np.arange(len(time)) % len(truth.offset)
    error = np.sqrt(rng.uniform(10, 100, len(time)))
    noise = rng.normal(0, np.hypot(error, truth.jitter[instrument]))
    velocity = truth.velocity(time) + truth.offset[instrument] + noise
    return Velocities(time, velocity, error, instrument.astype(str), name=name)


def trial(kind: str, number: int) -> tuple[Velocities, Prior, Parameters]:
    """One star, its prior and its truth. The kind "prior" is the paper's, drawn from its prior."""
    name = f"{kind} {number}"
    rng = random_stream(0, "trial " + name)
    prior, time, instruments = PAPER_PRIOR, rng.uniform(0, 1000, 30), 1
    match kind:
        case "few points":
            time = time[: 3 + number % 6]
        case "nightly":
            # Within an hour of midnight, in four seasons of four months. One day is in range.
            nights = rng.integers(0, 120, 30) + 365 * rng.integers(0, 4, 30)
            prior, time = replace(prior, period=(0.8, 2000)), nights + rng.uniform(-0.04, 0.04, 30)
        case "25 years":
            time = rng.uniform(0, 25 * 365.25, 1000)
        case "long period":
            prior = replace(prior, period=(2, 20_000))
        case "instruments":
            prior, instruments = replace(prior, trend=1), 3
        case "two planets":
            prior, time = replace(SYSTEM_PRIOR, planets=2), rng.uniform(0, 1000, 60)
        case "three planets":
            prior, time = replace(SYSTEM_PRIOR, planets=3), rng.uniform(0, 1000, 80)
    truth = from_prior(prior, rng, instruments)
    for element, (low, high) in REGIONS.get(kind, {}).items():
        flat = rng.random(1)
        value = (
            low + flat * (high - low) if element == "eccentricity" else low * (high / low) ** flat
        )
        truth = replace(truth, **{element: value})
    return observe(truth, time, rng, name), prior, truth


def in_region(kind: str, draws: Parameters) -> np.ndarray:
    inside = np.ones(len(draws.period), bool)
    for element, (low, high) in REGIONS.get(kind, {}).items():
        inside &= (low < getattr(draws, element)[:, 0]) & (getattr(draws, element)[:, 0] < high)
    return inside
