"""Each compiled kernel of the star sampler against a plain NumPy or SciPy twin."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit, logsumexp
from trial_stars import from_prior, full_trial, observe, trial

from eccbook import Prior, Velocities
from eccbook.kernels import folding, student
from eccbook.orbit import Parameters, radial_velocity
from eccbook.star.metropolis import SamplingSpace
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import StarPosterior

seeds = st.integers(0, 2**32)


def point_of(model, truth, data):
    """The true orbits and noise, in the sampler's coordinates."""
    phase = truth.phase / (2 * np.pi) + data.t_ref / truth.period
    orbits = np.column_stack([np.log(truth.period), phase, logit(truth.eccentricity)])
    noise = model.noise.coordinates(model.noise.parameters_of(truth[None]))
    return np.vstack([orbits.reshape(-1, 1), noise])


@given(seeds, st.integers(1, 3), st.integers(0, 2), st.integers(1, 3))
def test_likelihood_of_drawn_parameters_is_equation_4(seed, planets, trend, instruments):
    rng = np.random.default_rng(seed)
    prior = Prior(period=(2, 2000), amplitude=(1, 1e3), planets=planets, trend=trend)
    truth = from_prior(prior, rng, instruments)
    data = observe(truth, rng.uniform(0, 1000, 37), rng, "star")
    model = StarPosterior(data, prior)
    draws = model.weigh(np.repeat(point_of(model, truth, data), 131, axis=1), rng)
    twin = model.parameters(draws).log_likelihood(data)
    np.testing.assert_allclose(draws.log_likelihood, twin, rtol=1e-7, atol=1e-5)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize("amplitude", [0.0, 4.0, 12.0])
def test_marginal_likelihood_is_the_integral_over_amplitude_omega_and_offset(amplitude):
    rng = np.random.default_rng(1)
    prior = Prior(amplitude=(0.1, 100))
    time = np.sort(rng.uniform(0, 1000, 30))
    orbit = {"period": 37.0, "eccentricity": 0.6}
    truth = Parameters(**orbit, amplitude=amplitude, phase=1.0, omega=2.0, jitter=2.0)
    data = observe(truth, time, rng, "star")
    model = StarPosterior(data, prior)
    draws = model.weigh(np.repeat(point_of(model, truth, data), 200_000, axis=1), rng)

    # The same integral by the midpoint rule, on axes of (offset, κ, ϖ, epoch).
    omegas = midpoints(0, 2 * np.pi, 60)[:, None]
    amplitudes = np.exp(midpoints(np.log(0.1), np.log(100), 200))[:, None, None]
    offsets = midpoints(-20, 20, 40)[:, None, None, None]  # 1 m/s apart, so their sum is ∫ dV
    shape = radial_velocity(time, **orbit, amplitude=1, phase=1.0, omega=omegas)
    residuals = data.velocity - amplitudes * shape - offsets
    log_likelihood = stats.norm.logpdf(residuals, 0, np.hypot(data.error, 2.0)).sum(axis=-1)
    exact = logsumexp(log_likelihood) - np.log(200 * 60)
    assert logsumexp(draws.log_weight) - np.log(200_000) == pytest.approx(exact, abs=0.02)


def noise_case(seed, amplitude, outlier_fraction, epochs):
    """Correlated noise with one outlier: the data, their parameters, and the two distributions."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 60, epochs))
    error = rng.uniform(1, 2, epochs)
    no_planet = [[]] * 5
    parameters = Parameters(
        *no_planet,
        jitter=1,
        correlated_amplitude=amplitude,
        correlated_time=15,
        outlier_share=outlier_fraction,
    )
    outliers = stats.cauchy(0, 4 * np.sqrt(error**2 + 1 + amplitude**2))
    correlation = np.exp(-np.abs(time[:, None] - time) / 15)
    covariance = np.diag(error**2 + 1) + amplitude**2 * correlation
    velocity = rng.multivariate_normal(np.zeros(epochs), covariance)
    velocity[seed % epochs] = outliers.rvs(random_state=rng)[0]
    return Velocities(time, velocity, error), parameters, covariance, outliers


@given(seeds, st.floats(0.1, 10))
def test_without_outliers_the_filter_is_the_whole_gaussian(seed, amplitude):
    data, parameters, covariance, _ = noise_case(seed, amplitude, 0, 40)
    exact = stats.multivariate_normal(cov=covariance).logpdf(data.velocity)
    assert parameters.log_likelihood(data) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("amplitude", "tolerance"), [(0, 1e-9), (4, 0.05)])
def test_the_filter_against_a_sum_over_every_set_of_outliers(amplitude, tolerance):
    errors = []
    for seed in range(12):
        data, parameters, covariance, outliers = noise_case(seed, amplitude, 0.05, 7)
        terms = []
        for good in map(np.array, product([True, False], repeat=7)):
            velocity = data.velocity[good]
            precision = np.linalg.inv(covariance[np.ix_(good, good)])
            _, log_determinant = np.linalg.slogdet(precision / (2 * np.pi))
            gaussian = (log_determinant - velocity @ precision @ velocity) / 2
            each = np.where(good, np.log(0.95), np.log(0.05) + outliers.logpdf(data.velocity))
            terms.append(gaussian + each.sum())
        errors.append(parameters.log_likelihood(data) - logsumexp(terms))
    assert np.median(np.abs(errors)) < tolerance
    assert np.abs(errors).max() < 10 * tolerance


@given(seeds, st.booleans(), st.booleans())
def test_drawn_parameters_have_their_own_likelihood_in_any_noise(seed, outliers, correlated):
    data = full_trial(seed)[0]
    rng = np.random.default_rng(seed)
    prior = Prior(planets=2, trend=1, outliers=outliers, correlated_noise=correlated)
    model = StarPosterior(data, prior)
    points = rng.normal(size=(6 + model.noise.size, 70))
    points[[0, 3]] += [[3], [5]]  # each planet's ln T
    draws = model.weigh(points, rng)
    twin = model.parameters(draws).log_likelihood(data)
    np.testing.assert_allclose(draws.log_likelihood, twin, rtol=1e-6, atol=1e-4)


def random_mixture(rng, size):
    root = np.tril(rng.normal(0, 0.3, (3, size, size)), -1) + np.eye(size) * rng.uniform(0.5, 2)
    return StudentMixture(rng.random(3), rng.normal(size=(3, size)), root, planets=0, freedom=6)


def twin_densities(mixture, points):
    rows = []
    for weight, mean, root in zip(mixture.weight, mixture.mean, mixture.root, strict=True):
        rows.append(weight * stats.multivariate_t(mean, root @ root.T, df=6).pdf(points.T))
    return np.array(rows)


@given(seeds, st.integers(1, 7))
def test_mixture_density_and_moments(seed, size):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, size)
    points = rng.normal(size=(size, 300))
    scale = rng.random(300)
    each = twin_densities(mixture, points)
    np.testing.assert_allclose(mixture.density(points), each.sum(axis=0), rtol=1e-9)

    offset = points - mixture.mean[..., None]
    distance_squared = (np.linalg.solve(mixture.root, offset) ** 2).sum(axis=1)
    ru = each * scale / (1 + distance_squared / 6)
    sums, first, second = student.moments(mixture.components, points, scale)
    twin = [each @ scale, each**2 @ scale**2, ru.sum(axis=1)]
    np.testing.assert_allclose(sums, twin, rtol=1e-9)
    np.testing.assert_allclose(first, np.einsum("ck,cpk->cp", ru, offset), atol=1e-10)
    twin = np.einsum("ck,cpk,cqk->cpq", ru, offset, offset)
    np.testing.assert_allclose(second, twin, atol=1e-10)


def test_fold_sums_by_nearest_phase():
    rng = np.random.default_rng(0)
    time = rng.uniform(-500, 500, 40)
    frequency = rng.random(5)
    columns = rng.normal(size=(2, 40)).astype(np.float32)
    nearest = np.rint(16 * np.outer(frequency, time)).astype(int) % 16
    twin = [[np.bincount(bins, column, 16) for bins in nearest] for column in columns]
    np.testing.assert_allclose(folding.fold(time, columns, frequency, 16), twin, atol=1e-5)


def test_the_scans_fit_is_least_squares():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 5, (6, 30))
    y = rng.normal(size=30)
    y -= y.mean()
    cos, sin = np.cos(angle), np.sin(angle)
    columns = np.array([y, np.ones(30)]) / 30  # the data, and an offset to project out
    squares = [(cos * cos).mean(axis=1), (cos * sin).mean(axis=1)]
    sums = [np.array(each, np.float32) for each in (squares, columns @ cos.T, columns @ sin.T)]
    explained, _ = folding.least_squares(*sums)

    unexplained = []
    for c, s in zip(cos, sin, strict=True):
        _, (chi2,), _, _ = np.linalg.lstsq(np.c_[c, s, np.ones(30)], y)
        unexplained.append(chi2)
    np.testing.assert_allclose(explained, (y @ y - np.array(unexplained)) / 30, rtol=2e-3)


def test_chain_density_is_likelihood_times_jacobian():
    data, prior, _ = trial("instruments", 0)
    prior = Prior(period=prior.period, amplitude=(1, 100))
    rng = np.random.default_rng(0)
    space = SamplingSpace(data, prior)
    differences = []
    for _ in range(20):
        state = space.states(from_prior(prior, rng, 3))
        parameters = space.parameters(state)
        jacobian = parameters.amplitude[0] ** 2 * parameters.eccentricity[0]
        twin = parameters.log_likelihood(data) - np.log(jacobian)
        differences.append(space.log_posterior(state) - twin)
    assert np.ptp(differences) < 1e-6
