"""Each fast path of the library against its plain twin in the core.

`tests/test_orbit.py` does the same for Kepler's equation.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from population_data import survey

import eccbook
from eccbook.core import distributions, experiment, priors, rv
from eccbook.core.likelihood import monte_carlo_variance, population_log_likelihood
from eccbook.core.metropolis import walk
from eccbook.kernels import chain
from eccbook.population import Beta, Likelihood, Step
from eccbook.star.prior import PAPER_PRIOR


@pytest.fixture(scope="module")
def star():
    """One star with a clear planet, as the library holds it and as the core does."""
    velocities = eccbook.simulate(stars=1, seed=2010).stars[0]
    columns = (velocities.time - velocities.t_ref, velocities.velocity, velocities.error)
    return velocities, rv.Data(*(column[None] for column in columns))


def test_the_core_has_the_librarys_version_of_the_papers_prior():
    assert tuple(PAPER_PRIOR.period) == priors.PERIOD_RANGE
    assert tuple(PAPER_PRIOR.amplitude) == priors.AMPLITUDE_RANGE
    assert tuple(PAPER_PRIOR.jitter) == priors.JITTER_RANGE


def test_the_default_samplers_likelihood_is_equation_4(star):
    velocities, data = star
    fit = eccbook.fit(velocities, PAPER_PRIOR, samples=200, min_ess=100)
    orbit = rv.Orbit(*(getattr(fit.draws, name) for name in rv.Orbit._fields))
    plain = rv.log_likelihood(data, orbit, fit.draws.offset, fit.draws.jitter)
    np.testing.assert_allclose(fit.log_likelihood, plain, atol=1e-4)


def test_the_compiled_chain_takes_the_same_steps_given_the_same_random_numbers(star):
    velocities, data = star
    rng = np.random.default_rng(0)
    start = experiment.best_sinusoid(*(column[0] for column in data))
    steps = rng.normal(0, [1e-5, 1, 1, 0.05, 0.05, 1, 0.3], (1000, 7))
    thresholds = np.log(rng.random(1000))

    def log_posterior(states):
        return priors.log_posterior(states, data)

    plain = walk(log_posterior, start[None], steps[:, None], thresholds[:, None])[:, 0]
    series = chain.Series(
        data.time[0].copy(),
        data.velocity[0].copy(),
        data.error[0] ** 2,
        velocities.instrument_index,
    )
    ranges = [np.log(priors.PERIOD_RANGE), priors.AMPLITUDE_RANGE, np.log(priors.JITTER_RANGE)]
    fast = chain.walk(start, steps, thresholds, series, np.array(ranges))
    assert 100 < len(np.unique(plain[:, 0])) < 900
    np.testing.assert_array_equal(fast, plain)


E_SAMPLES = np.array([one.values["eccentricity"] for one in survey(objects=20, samples=300)])
LOG_P0 = np.log(1.5 * np.sqrt(E_SAMPLES))  # "power:0.5"


@given(st.floats(0.7, 8), st.floats(1, 20))
def test_the_grid_gives_equation_9_for_a_beta(a, b):
    fast = Likelihood(list(E_SAMPLES), Beta(), interim_prior="power:0.5")
    log_f = distributions.log_beta(E_SAMPLES, a, b)
    assert fast(a=a, b=b) == pytest.approx(population_log_likelihood(log_f, LOG_P0), abs=0.01)
    variance = monte_carlo_variance(log_f, LOG_P0)
    assert fast.direct(a=a, b=b).variance == pytest.approx(variance, rel=1e-3)


def test_the_grid_gives_equation_9_for_steps():
    alpha = np.random.default_rng(0).normal(size=(5, 20))
    fast = Likelihood(list(E_SAMPLES), Step(), interim_prior="power:0.5")
    plain = population_log_likelihood(distributions.log_step(E_SAMPLES, alpha), LOG_P0)
    np.testing.assert_allclose(fast(probability=distributions.bin_probabilities(alpha)), plain)


def test_the_step_models_standard_normal_prior_is_equation_11():
    z = np.random.default_rng(0).normal(size=(5, 19))
    alpha = np.log(Step().parameters(z)["probability"])
    np.testing.assert_allclose(distributions.log_smoothness_prior(alpha), -0.5 * (z**2).sum(axis=1))


def test_the_cores_stars_have_the_posteriors_that_fit_finds(star):
    velocities, data = star
    states = experiment.sample_stars(data, 200, np.random.default_rng(0))
    plain = priors.unpack(states)[0].eccentricity
    fast = eccbook.fit(velocities, PAPER_PRIOR).draws.eccentricity
    assert plain.mean() == pytest.approx(fast.mean(), abs=0.3 * fast.std())
    assert plain.std() == pytest.approx(fast.std(), rel=0.25)


def test_the_cores_populations_are_those_that_infer_finds():
    rng = np.random.default_rng(0)
    a, b = experiment.infer_beta(E_SAMPLES, LOG_P0, rng).T
    alpha = experiment.infer_steps(E_SAMPLES, LOG_P0, rng)
    step_mean = distributions.bin_probabilities(alpha) @ np.linspace(0.025, 0.975, 20)
    flat = f"uniform:0,{experiment.LARGEST_SHAPE}"
    for plain, model in [(a / (a + b), Beta(a=flat, b=flat)), (step_mean, Step())]:
        fast = eccbook.infer(list(E_SAMPLES), model, interim_prior="power:0.5", checks=False).mean
        assert plain.mean() == pytest.approx(fast.draws.mean(), abs=0.3 * fast.sd)
        assert plain.std() == pytest.approx(fast.sd, rel=0.25)
