"""Simulated stars for testing the star sampler. The truth is kept apart from the data."""

from dataclasses import replace

import numpy as np
from scipy import stats

from eccbook.base import Floats, random_stream
from eccbook.orbit import ELEMENTS, NOISE, Parameters
from eccbook.star.prior import PAPER_PRIOR, Prior
from eccbook.velocities.series import Velocities

# Planets that all matter, so that calibration tests the joint search and not the prior alone.
SYSTEM_PRIOR = Prior(period=(5, 1000), amplitude=(2, 100), jitter=(0.5, 5))
FULL_PRIOR = Prior(
    period=(5, 2000),
    amplitude=(1, 100),
    jitter=(0.5, 5),
    max_planets=3,
    outliers=True,
    correlated_noise=True,
    correlated_amplitude=(0.5, 10),
)
UNTIDY_PRIOR = Prior(period=(2, 4000), max_planets=2, outliers=True, correlated_noise=True)
UNTIDY_E = stats.beta(0.867, 3.03)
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


def runs_of_nights(count: int, rng: np.random.Generator) -> Floats:
    """Runs of one to four nights, in eight seasons of 200 days."""
    starts = rng.integers(0, 200, count) + np.rint(365.25 * rng.integers(0, 8, count))
    nights = np.concatenate([start + np.arange(rng.integers(1, 5)) for start in starts])[:count]
    return np.sort(nights + rng.uniform(-0.1, 0.1, count))


def red_noise(time: Floats, size: float, timescale: float, rng: np.random.Generator) -> Floats:
    """From the whole covariance, so that it owes nothing to the library's filter."""
    covariance = np.exp(-np.abs(time[:, None] - time) / timescale)
    return size * np.linalg.cholesky(covariance) @ rng.standard_normal(len(time))


def full_trial(number: int) -> tuple[Velocities, Parameters]:
    """A star drawn from `FULL_PRIOR`, the number of its planets included."""
    rng = random_stream(0, f"full trial {number}")
    count, prior = rng.integers(4), FULL_PRIOR
    truth = from_prior(replace(prior, max_planets=None, planets=max(count, 1)), rng)
    changes = {name: getattr(truth, name)[:count] for name in ELEMENTS}
    changes |= {name: np.exp(rng.uniform(*np.log(getattr(prior, name)))) for name in NOISE}
    truth, time, error = replace(truth, **changes), runs_of_nights(36, rng), rng.uniform(1, 2, 36)
    white, size = np.hypot(error, truth.jitter), truth.correlated_amplitude[0]
    noise = rng.normal(0, white) + red_noise(time, size, truth.correlated_time[0], rng)
    wild = 4 * np.hypot(white, size) * rng.standard_cauchy(len(time))
    noise = np.where(rng.random(len(time)) < truth.outlier_share, wild, noise)
    velocity = truth.velocity(time) + truth.offset + noise
    return Velocities(time, velocity, error, name=f"full {number}"), truth


def untidy_star(number: int) -> tuple[Velocities, Parameters]:
    """That star of `untidy_trial` as it was observed, and its planets."""
    data, _, truth = untidy_trial(number)
    return data, truth


def untidy_trial(number: int) -> tuple[Velocities, Velocities, Parameters]:
    """A star of a survey whose noise is not the model's: 2% of velocities are off by some 30 m/s.

    Half the stars are empty, and a tenth have two planets. The red noise is 5 m/s over 20 d.
    The star comes twice: as observed, and with the true covariance of its noise, outliers and all.
    """
    name = f"untidy-{number:05d}"
    rng = random_stream(0, f"trial {name}")
    count = rng.choice(3, p=[0.5, 0.4, 0.1])
    truth = Parameters(
        period=np.sort(2 * 1000 ** rng.random(count)),
        amplitude=2 * 100 ** rng.random(count),
        phase=rng.uniform(0, 2 * np.pi, count),
        eccentricity=UNTIDY_E.ppf(rng.random(count)),
        omega=rng.uniform(0, 2 * np.pi, count),
    )
    time, error = runs_of_nights(40, rng), rng.uniform(1, 2, 40)
    noise = rng.normal(0, np.hypot(error, 2)) + red_noise(time, 5, 20, rng)
    blunders = rng.normal(0, 30, len(time))
    is_outlier = rng.random(len(time)) < 0.02
    velocity = truth.velocity(time) + (noise + blunders * is_outlier)
    red = 5**2 * np.exp(-np.abs(time - time[:, None]) / 20)
    covariance = red + np.diag(2**2 + 30**2 * is_outlier)
    known = Velocities(time, velocity, error, name=name, covariance=covariance)
    return Velocities(time, velocity, error, name=name), known, truth


def in_region(kind: str, draws: Parameters) -> np.ndarray:
    inside = np.ones(len(draws.period), bool)
    for element, (low, high) in REGIONS.get(kind, {}).items():
        inside &= (low < getattr(draws, element)[:, 0]) & (getattr(draws, element)[:, 0] < high)
    return inside
