"""Each equation of the core against an answer that shares no code with it."""

import numpy as np
import pytest
from astropy import constants
from hypothesis import given
from hypothesis import strategies as st
from population_data import flat_posterior
from scipy import integrate, stats

from eccbook.core import distributions, experiment, likelihood, priors, rv
from eccbook.core.metropolis import acceptance, gaussian_walk, has_mixed, metropolis, tune
from eccbook.core.reweight import reweight

angles = st.floats(0.01, 6.27)


@given(st.floats(-100, 100), st.floats(0, 0.9999))
def test_keplers_equation_is_solved(mean, e):
    anomaly = rv.eccentric_anomaly(mean, e)
    assert anomaly - e * np.sin(anomaly) == pytest.approx(mean, abs=1e-9)


def test_the_velocity_is_that_of_a_body_under_newtons_gravity():
    e, omega = 0.6, 1.0
    # With a = 1 and T = 2π, GM is 1 and κ is 1/√(1 − e²). The body starts at periastron.
    start = [1 - e, 0, 0, np.sqrt((1 + e) / (1 - e))]

    def motion(_, state):
        position, velocity = np.split(state, 2)
        return [*velocity, *(-position / np.linalg.norm(position) ** 3)]

    time = np.linspace(0, 10, 30)
    _, _, vx, vy = integrate.solve_ivp(
        motion, (0, 10), start, t_eval=time, rtol=1e-10, atol=1e-12
    ).y
    orbit = rv.Orbit(2 * np.pi, 1 / np.sqrt(1 - e**2), 0.0, e, omega)
    away_from_us = vx * np.sin(omega) + vy * np.cos(omega)
    np.testing.assert_allclose(rv.radial_velocity(time, orbit), away_from_us, atol=1e-6)


def test_equation_4_is_a_product_of_gaussians():
    data, orbit = experiment.simulate(3, np.random.default_rng(0))
    model = 4 + rv.radial_velocity(data.time, orbit)
    exact = stats.norm.logpdf(data.velocity, model, np.hypot(data.error, 2)).sum(axis=1)
    np.testing.assert_allclose(rv.log_likelihood(data, orbit, offset=4, jitter=2), exact)


def test_equation_14_gives_the_known_tug_of_a_jupiter():
    assert rv.semi_amplitude(1, 1, 365.25, 0, 1) == pytest.approx(28.4, abs=0.05)
    assert constants.GM_sun.value == rv.GM_SUN
    assert constants.GM_jup.value == rv.GM_JUPITER


def test_equation_15_has_its_exact_mean_and_cdf():
    mean, _ = integrate.quad(lambda e: e * experiment.st4_density(e), 0, 1)
    below, _ = integrate.quad(experiment.st4_density, 0, 0.3)
    assert mean == pytest.approx(0.24)
    assert experiment.st4_cdf(np.array([0.3, 1])) == pytest.approx([below, 1])


@given(st.floats(1, 1000), st.floats(0.1, 100), angles, st.floats(0.01, 0.99), angles)
def test_equation_16_can_be_inverted(period, amplitude, phase, e, omega):
    orbit = rv.Orbit(*np.array([[period], [amplitude], [phase], [e], [omega]]))
    np.testing.assert_allclose(priors.from_sampling_space(priors.to_sampling_space(orbit)), orbit)


def distance_from_a_flat_prior_on_e(log_prior):
    start = np.tile([4, 1, 1, 0.3, 0.3, 0, 1.0], (300, 1))
    covariance = np.tile(np.diag([1, 1, 1, 0.4, 0.4, 1, 1]) ** 2 / 4, (300, 1, 1))
    chain = gaussian_walk(log_prior, start, covariance, 1500, np.random.default_rng(0))
    orbit, _, _ = priors.unpack(chain[500::100])
    return stats.kstest(orbit.eccentricity.ravel(), "uniform").statistic


def test_with_no_data_the_chains_return_the_prior_and_without_the_jacobian_they_do_not():
    def without_jacobian(states):
        return np.where(np.isfinite(priors.log_interim_prior(states)), 0, -np.inf)

    assert distance_from_a_flat_prior_on_e(priors.log_interim_prior) < 0.05
    assert distance_from_a_flat_prior_on_e(without_jacobian) > 0.2


def test_metropolis_learns_a_narrow_ridge_and_samples_it():
    target = stats.multivariate_normal([1, 200], [[1, 95], [95, 10_000]])
    rng = np.random.default_rng(0)
    start = np.zeros((4, 2))
    state, covariance = tune(target.logpdf, start, np.array([0.1, 0.1]), rng)
    chain = gaussian_walk(target.logpdf, state, covariance, 5000, rng)
    assert acceptance(chain) == pytest.approx(0.4, abs=0.1)
    np.testing.assert_allclose(np.cov(chain.reshape(-1, 2).T), target.cov, rtol=0.15)


def test_a_chain_that_drifts_has_not_mixed():
    def log_density(states):
        return -0.5 * states[:, 0] ** 2

    rng = np.random.default_rng(0)
    chains = metropolis(log_density, np.zeros((2, 1)), np.ones(1), 400, 5, rng)[..., 0]
    chains[1] += np.linspace(0, 3, 400)
    assert has_mixed(chains).tolist() == [True, False]


@pytest.fixture(scope="module")
def one_star():
    """Samples under p₀ = 2e of a measurement 0.3 ± 0.2, and its likelihood."""
    measurement = stats.norm(0.3, 0.2)
    grid = np.linspace(0.0005, 0.9995, 1000)
    posterior = measurement.pdf(grid) * 2 * grid
    e = np.random.default_rng(0).choice(grid, 100_000, p=posterior / posterior.sum())
    return e, measurement.pdf


def integral(function):
    return integrate.quad(function, 0, 1)[0]


def test_equation_9_is_the_integral_of_equation_7_and_needs_its_p0(one_star):
    e, measured = one_star
    f = stats.beta(2, 6)
    exact = integral(lambda x: measured(x) * f.pdf(x)) / integral(lambda x: measured(x) * 2 * x)
    log_f = f.logpdf(e)[None]
    with_p0 = likelihood.population_log_likelihood(log_f, np.log(2 * e))
    without_p0 = likelihood.population_log_likelihood(log_f, 0)
    safely, _ = likelihood.marginal_likelihood(log_f + 5000, 1 / (len(e) * 2 * e), -5000)
    assert with_p0 == pytest.approx(np.log(exact), abs=0.02)
    assert safely == pytest.approx(with_p0)
    assert abs(without_p0 - np.log(exact)) > 0.3


def test_the_monte_carlo_variance_is_the_scatter_of_ln_l():
    e = flat_posterior(0.3, 0.2, (400, 5, 200), np.random.default_rng(0))
    log_f = stats.beta(2, 6).logpdf(e)
    scatter = likelihood.population_log_likelihood(log_f, 0).var()
    assert likelihood.monte_carlo_variance(log_f, 0).mean() == pytest.approx(scatter, rel=0.25)


def test_reweighting_gives_the_posterior_under_the_mean_density(one_star):
    e, measured = one_star
    draws = stats.beta([[2], [3]], [[6], [4]])

    def posterior(x):
        return measured(x) * draws.pdf(x).mean()

    exact = integral(lambda x: x * posterior(x)) / integral(posterior)
    assert reweight(draws.logpdf(e), 1 / (2 * e)) @ e == pytest.approx(exact, abs=0.003)


@given(st.lists(st.floats(-20, 20), min_size=2, max_size=20))
def test_the_step_function_integrates_to_one(alpha):
    centres = (np.arange(len(alpha)) + 0.5) / len(alpha)
    assert np.exp(distributions.log_step(centres, np.array([alpha]))).mean() == pytest.approx(1)


@given(st.floats(0.1, 50), st.floats(0.1, 50), st.floats(2.01, 4.99))
def test_the_beta_density_is_scipys(a, b, x):
    exact = stats.beta(a, b, loc=2, scale=3).logpdf(x)
    assert distributions.log_beta(x, a, b, (2, 5)) == pytest.approx(exact)
