"""The paper's experiment (section 3), made small: `python -m eccbook.core.experiment`.

1. Simulate stars whose planets have a known eccentricity distribution.
2. Sample each star's posterior under the interim prior, knowing nothing of its true orbit.
3. Infer the distribution from those samples alone, by equation 9.
4. Compare it, and the best fits, with the truth.

The paper has 300 stars and 10⁶ iterations for each. The book's chapters repeat it at that size.
"""

import numpy as np

from eccbook.core import priors, rv
from eccbook.core.distributions import (
    BINS,
    bin_probabilities,
    log_beta,
    log_smoothness_prior,
    log_step,
)
from eccbook.core.likelihood import monte_carlo_variance, population_log_likelihood
from eccbook.core.metropolis import has_mixed, metropolis
from eccbook.core.reweight import reweight
from eccbook.core.rv import Data, Floats, Orbit

VELOCITIES = 30  # of each star
BASELINE = 1000  # d
MASS_RANGE = (0.1, 10)  # Jupiter masses
VARIANCE_RANGE = (10, 100)  # (m/s)²
LARGEST_SHAPE = 100  # a flat prior on the beta's a and b needs a bound to be proper


def st4_density(e: Floats) -> Floats:
    """Equation 15, the true distribution "ST4": f(e) = [(1 + e)⁻⁴ − e / 2⁴] / Z, with Z = 25/96."""
    return ((1 + e) ** -4 - e / 16) * 96 / 25


def st4_cdf(e: Floats) -> Floats:
    """The integral of equation 15 from 0 to e."""
    return ((1 - (1 + e) ** -3) / 3 - e**2 / 32) * 96 / 25


def log_uniform(bounds: tuple[float, float], uniform: Floats) -> Floats:
    """Values that are flat in their logarithm, from values that are flat in (0, 1)."""
    low, high = bounds
    return low * (high / low) ** uniform


def simulate(stars: int, rng: np.random.Generator) -> tuple[Data, Orbit]:
    """Step 1: the paper's survey, as (star, time) data and the (star, 1) orbits that made them."""
    size = (stars, 1)
    grid = np.linspace(0, 1, 1001)
    e = np.interp(rng.random(size), st4_cdf(grid), grid)  # invert the CDF
    period = log_uniform(priors.PERIOD_RANGE, rng.random(size))
    mass = log_uniform(MASS_RANGE, rng.random(size))
    sin_inclination = np.sqrt(1 - rng.random(size) ** 2)  # flat in cos i
    truth = Orbit(
        period=period,
        amplitude=rv.semi_amplitude(mass, 1.0, period, e, sin_inclination),
        phase=rng.uniform(0, 2 * np.pi, size),
        eccentricity=e,
        omega=rng.uniform(0, 2 * np.pi, size),
    )

    # Time zero is in the middle, where the phase depends least on the period.
    time = rng.uniform(-BASELINE / 2, BASELINE / 2, (stars, VELOCITIES))
    error = np.sqrt(rng.uniform(*VARIANCE_RANGE, time.shape))
    velocity = rng.normal(rv.radial_velocity(time, truth), error)
    return Data(time, velocity, error), truth


def best_sinusoid(time: Floats, velocity: Floats, error: Floats) -> Floats:
    """A state from which one star's chain can start. The paper does not say where its own do.

    A circular orbit is v = a cos(2πt/T) − b sin(2πt/T) + V, where a and b are the second and
    third coordinates of equation 16. That is linear in a, b and V, so we fit it by least squares
    at every period, and keep the best: a periodogram.
    """
    shortest, longest = priors.PERIOD_RANGE
    spacing = 0.1 / BASELINE  # ten trials across each peak
    frequency = np.arange(1 / longest + spacing, 1 / shortest - spacing, spacing)
    angle = 2 * np.pi * frequency[:, None] * time
    design = np.stack([np.cos(angle), -np.sin(angle), np.ones_like(angle)], axis=-1)

    weighted = design / error[:, None]
    target = (velocity / error)[:, None]
    coefficients = np.linalg.solve(weighted.mT @ weighted, weighted.mT @ target)
    chi_square = ((weighted @ coefficients - target) ** 2).sum(axis=(1, 2))

    best = chi_square.argmin()
    a, b, offset = coefficients[best, :, 0]
    nearly_circular = [0.05, 0.05]  # e = 0 itself is on the edge of the prior
    jitter = 10
    return np.array([-np.log(frequency[best]), a, b, *nearly_circular, offset, np.log(jitter)])


def sample_stars(data: Data, samples: int, rng: np.random.Generator) -> Floats:
    """Step 2: one chain for each star. Returns (star, sample, 7) states."""
    start = np.array([best_sinusoid(*star) for star in zip(*data, strict=True)])
    step_size = np.array([1e-4, 1, 1, 0.02, 0.02, 1, 0.2])

    def log_posterior(states: Floats) -> Floats:
        return priors.log_posterior(states, data)

    return metropolis(log_posterior, start, step_size, samples, thin=50, rng=rng)


def best_fit_eccentricity(states: Floats, data: Data) -> Floats:
    """e at each star's most likely sample. The paper climbs higher still, by annealing."""
    orbit, offset, jitter = priors.unpack(states.swapaxes(0, 1))  # (sample, star, 1)
    best = rv.log_likelihood(data, orbit, offset, jitter).argmax(axis=0)
    return orbit.eccentricity[best, np.arange(len(best)), 0]


def infer_steps(e: Floats, log_p0: Floats, rng: np.random.Generator) -> Floats:
    """Step 3, with the step function: (draw, bin) values of α, from (star, sample) values of e."""

    def alpha_of(differences: Floats) -> Floats:
        """The chain walks in the differences between neighbours, since only they matter."""
        return np.cumsum(np.insert(differences, 0, 0, axis=1), axis=1)

    def log_posterior(differences: Floats) -> Floats:
        alpha = alpha_of(differences)
        return population_log_likelihood(log_step(e, alpha), log_p0) + log_smoothness_prior(alpha)

    flat = np.zeros((1, BINS - 1))
    step_size = np.full(BINS - 1, 0.2)
    (chain,) = metropolis(log_posterior, flat, step_size, samples=500, thin=40, rng=rng)
    return alpha_of(chain)


def infer_beta(e: Floats, log_p0: Floats, rng: np.random.Generator) -> Floats:
    """Step 3, with the beta distribution: (draw, 2) values of a and b, under a flat prior."""

    def log_posterior(states: Floats) -> Floats:
        a, b = states[0]
        if not (0 < a < LARGEST_SHAPE and 0 < b < LARGEST_SHAPE):
            return np.array([-np.inf])
        return population_log_likelihood(log_beta(e, a, b)[None], log_p0)

    flat = np.ones((1, 2))
    step_size = np.full(2, 0.1)
    (chain,) = metropolis(log_posterior, flat, step_size, samples=500, thin=6, rng=rng)
    return chain


def run(stars: int = 100, samples: int = 300, seed: int = 2010) -> None:
    """Do the experiment, and print what each method makes of the mean eccentricity.

    Parameters
    ----------
    stars : int
        N, the number of stars.
    samples : int
        K, the number of posterior samples to keep of each.
    seed : int
        Of the simulation and the chains.
    """
    rng = np.random.default_rng(seed)
    data, truth = simulate(stars, rng)

    print(f"Sampling the orbits of {stars} stars...")
    states = sample_stars(data, samples, rng)
    e = priors.unpack(states)[0].eccentricity[..., 0]
    best_e = best_fit_eccentricity(states, data)

    print("Inferring their distribution...")
    log_p0 = np.zeros_like(e)  # the interim prior is flat in e
    alpha = infer_steps(e, log_p0, rng)
    a, b = infer_beta(e, log_p0, rng).T

    # Step 4. Each draw of the distribution has a mean, so we get the posterior of the mean.
    centres = (np.arange(BINS) + 0.5) / BINS
    step_mean = bin_probabilities(alpha) @ centres
    beta_mean = a / (a + b)
    true_e = truth.eccentricity[:, 0]
    print("\nThe mean eccentricity")
    print(f"  true values          {true_e.mean():.3f}")
    print(f"  best fits            {best_e.mean():.3f}")
    print(f"  inferred, steps      {step_mean.mean():.3f} ± {step_mean.std():.3f}")
    print(f"  inferred, beta       {beta_mean.mean():.3f} ± {beta_mean.std():.3f}")

    log_f = log_step(e, alpha)  # (draw, star, sample)
    weight = np.exp(-log_p0)
    reweighted_e = np.array([reweight(log_f[:, n], weight[n]) @ e[n] for n in range(stars)])
    print("\nThe root-mean-square error of one planet's e")
    print(f"  best fits            {np.sqrt(np.mean((best_e - true_e) ** 2)):.3f}")
    print(f"  re-weighted samples  {np.sqrt(np.mean((reweighted_e - true_e) ** 2)):.3f}")

    unmixed_stars = np.sum(~has_mixed(e))
    unmixed_populations = np.sum(~has_mixed(np.array([step_mean, beta_mean])))
    variance = monte_carlo_variance(log_f, log_p0).mean()
    print("\nHow far to trust this")
    print(f"  chains that need more iterations: {unmixed_stars} of the {stars} for stars,", end=" ")
    print(f"{unmixed_populations} of the 2 for the population")
    print(f"  Monte Carlo variance of ln L: at least {variance:.2f}; above 1, keep more samples")
    print("  A chain stays near its first period. `eccbook.fit` searches them all.")


if __name__ == "__main__":
    run()
