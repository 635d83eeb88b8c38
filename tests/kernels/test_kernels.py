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
from eccbook.star.mixture import Mixture
from eccbook.star.model import StarPosterior

seeds = st.integers(0, 2**32)


def point_of(model, truth, data):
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


@pytest.mark.parametrize("amplitude", [0.0, 4.0, 12.0])
def test_marginal_likelihood_is_the_integral_over_amplitude_omega_and_offset(amplitude):
    rng = np.random.default_rng(1)
    prior = Prior(amplitude=(0.1, 100))
    time, orbit = np.sort(rng.uniform(0, 1000, 30)), {"period": 37.0, "eccentricity": 0.6}
    truth = Parameters(**orbit, amplitude=amplitude, phase=1.0, omega=2.0, jitter=2.0)
    data = observe(truth, time, rng, "star")
    model = StarPosterior(data, prior)
    draws = model.weigh(np.repeat(point_of(model, truth, data), 200_000, axis=1), rng)

    def middles(low, high, count):
        return low + (high - low) * (np.arange(count) + 0.5) / count

    shape = radial_velocity(
        time, **orbit, amplitude=1, phase=1.0, omega=middles(0, 2 * np.pi, 60)[:, None]
    )
    left = data.velocity - np.exp(middles(np.log(0.1), np.log(100), 200))[:, None, None] * shape
    offsets = middles(-20, 20, 40)[:, None, None, None]  # 1 m/s apart, so their sum is ∫ dV
    log_like = stats.norm.logpdf(left - offsets, 0, np.hypot(data.error, 2.0)).sum(axis=-1)
    exact = logsumexp(log_like) - np.log(200 * 60)
    assert logsumexp(draws.log_weight) - np.log(200_000) == pytest.approx(exact, abs=0.02)


def noise_case(seed, size, share, epochs):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 60, epochs))
    error = rng.uniform(1, 2, epochs)
    levels = {"correlated_amplitude": size, "correlated_time": 15, "outlier_share": share}
    wild = stats.cauchy(0, 4 * np.sqrt(error**2 + 1 + size**2))
    covariance = np.diag(error**2 + 1) + size**2 * np.exp(-np.abs(time[:, None] - time) / 15)
    velocity = rng.multivariate_normal(0 * time, covariance)
    velocity[seed % epochs] = wild.rvs(random_state=rng)[0]
    return (
        Velocities(time, velocity, error),
        Parameters(*[[]] * 5, jitter=1, **levels),
        covariance,
        wild,
    )


@given(seeds, st.floats(0.1, 10))
def test_without_outliers_the_filter_is_the_whole_gaussian(seed, size):
    data, levels, covariance, _ = noise_case(seed, size, 0, 40)
    exact = stats.multivariate_normal(cov=covariance).logpdf(data.velocity)
    assert levels.log_likelihood(data) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("size", "tolerance"), [(0, 1e-9), (4, 0.05)])
def test_the_filter_against_a_sum_over_every_set_of_outliers(size, tolerance):
    gaps = []
    for seed in range(12):
        (data, levels, covariance, wild), terms = noise_case(seed, size, 0.05, 7), []
        for good in map(np.array, product([True, False], repeat=7)):
            own, inverse = data.velocity[good], np.linalg.inv(covariance[np.ix_(good, good)])
            gaussian = np.linalg.slogdet(inverse / (2 * np.pi))[1] - own @ inverse @ own
            each = np.where(good, np.log(0.95), np.log(0.05) + wild.logpdf(data.velocity))
            terms.append(gaussian / 2 + each.sum())
        gaps.append(levels.log_likelihood(data) - logsumexp(terms))
    assert np.median(np.abs(gaps)) < tolerance and np.abs(gaps).max() < 10 * tolerance


@given(seeds, st.booleans(), st.booleans())
def test_drawn_parameters_have_their_own_likelihood_in_any_noise(seed, outliers, red):
    data, rng = full_trial(seed)[0], np.random.default_rng(seed)
    model = StarPosterior(data, Prior(planets=2, trend=1, outliers=outliers, correlated_noise=red))
    points = rng.normal(size=(6 + model.noise.size, 70))
    points[[0, 3]] += [[3], [5]]
    draws = model.weigh(points, rng)
    twin = model.parameters(draws).log_likelihood(data)
    np.testing.assert_allclose(draws.log_likelihood, twin, rtol=1e-6, atol=1e-4)


def random_mixture(rng, size):
    root = np.tril(rng.normal(0, 0.3, (3, size, size)), -1) + np.eye(size) * rng.uniform(0.5, 2)
    return Mixture(rng.random(3), rng.normal(size=(3, size)), root, planets=0, freedom=6)


def twin_densities(mix, points):
    parts = zip(mix.share, mix.mean, mix.root, strict=True)
    return np.array([s * stats.multivariate_t(m, r @ r.T, df=6).pdf(points.T) for s, m, r in parts])


@given(seeds, st.integers(1, 7))
def test_mixture_density_and_moments(seed, size):
    rng = np.random.default_rng(seed)
    mix, points, scale = random_mixture(rng, size), rng.normal(size=(size, 300)), rng.random(300)
    each = twin_densities(mix, points)
    np.testing.assert_allclose(mix.density(points), each.sum(axis=0), rtol=1e-9)

    offset = points - mix.mean[..., None]
    pull = each * scale / (1 + (np.linalg.solve(mix.root, offset) ** 2).sum(axis=1) / 6)
    sums, first, second = student.moments(mix.components, points, scale)
    twin = [each @ scale, each**2 @ scale**2, pull.sum(axis=1)]
    np.testing.assert_allclose(sums, twin, rtol=1e-9)
    np.testing.assert_allclose(first, np.einsum("ck,cpk->cp", pull, offset), atol=1e-10)
    twin = np.einsum("ck,cpk,cqk->cpq", pull, offset, offset)
    np.testing.assert_allclose(second, twin, atol=1e-10)


def test_fold_sums_by_nearest_phase():
    rng = np.random.default_rng(0)
    time, frequency = rng.uniform(-500, 500, 40), rng.random(5)
    columns = rng.normal(size=(2, 40)).astype(np.float32)
    nearest = np.rint(16 * np.outer(frequency, time)).astype(int) % 16
    twin = [[np.bincount(bins, column, 16) for bins in nearest] for column in columns]
    np.testing.assert_allclose(folding.fold(time, columns, frequency, 16), twin, atol=1e-5)


def test_explain_is_least_squares():
    rng = np.random.default_rng(0)
    angle, y = rng.uniform(0, 5, (6, 30)), rng.normal(size=30)
    y -= y.mean()
    c, s, basis = np.cos(angle), np.sin(angle), np.array([y, np.ones(30)]) / 30
    sums = [(c * c).mean(axis=1), (c * s).mean(axis=1)], basis @ c.T, basis @ s.T
    fall, _ = folding.explain(*(np.array(x, np.float32) for x in sums))
    left = [np.linalg.lstsq(np.c_[a, b, np.ones(30)], y)[1][0] for a, b in zip(c, s, strict=True)]
    np.testing.assert_allclose(fall, (y @ y - np.array(left)) / 30, rtol=2e-3)


def test_chain_density_is_likelihood_times_jacobian():
    data, prior, _ = trial("instruments", 0)
    prior, rng = Prior(period=prior.period, amplitude=(1, 100)), np.random.default_rng(0)
    space, gaps = SamplingSpace(data, prior), []
    for _ in range(20):
        state = space.states(from_prior(prior, rng, 3))
        p = space.parameters(state)
        twin = p.log_likelihood(data) - np.log(p.amplitude[0] ** 2 * p.eccentricity[0])
        gaps.append(space.log_posterior(state) - twin)
    assert np.ptp(gaps) < 1e-6
