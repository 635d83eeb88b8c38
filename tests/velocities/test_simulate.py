import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from eccbook import InputError, simulate
from eccbook.base import random_stream
from eccbook.velocities.simulate import TRUTHS

SIGNIFICANCE = 1e-3


@pytest.fixture(scope="module")
def large():
    return simulate("st4", stars=2000, seed=1)


def pulls(simulation):
    stars, truth = simulation
    return np.concatenate([truth[n].residuals(star) / star.error for n, star in enumerate(stars)])


def test_st4_has_its_exact_normalisation_and_mean():
    st4, e = TRUTHS["st4"], np.linspace(0, 1, 11)
    assert integrate.quad(lambda e: (1 + e) ** -4 - e / 16, 0, 1)[0] == pytest.approx(25 / 96)
    assert st4.pdf(e) * 25 / 96 == pytest.approx((1 + e) ** -4 - e / 16)
    assert st4.mean() == pytest.approx(0.24)


def test_the_gaussian_has_the_papers_mean_and_width():
    assert (TRUTHS["gaussian"].mean(), TRUTHS["gaussian"].std()) == pytest.approx((0.3, 0.05))


@pytest.mark.parametrize("name", TRUTHS)
@given(share=st.floats(0.001, 0.999))
def test_quantiles_agree_with_quadrature(name, share):
    truth = TRUTHS[name]
    assert integrate.quad(truth.pdf, 0, truth.ppf(share))[0] == pytest.approx(share)


def test_planets_follow_the_papers_distributions(large):
    truth = large.truth
    e, period = truth.eccentricity[:, 0], truth.period[:, 0]
    assert stats.kstest(e, TRUTHS["st4"].cdf).pvalue > SIGNIFICANCE
    assert stats.kstest(e, stats.beta(1, 2).cdf).pvalue < SIGNIFICANCE
    assert stats.kstest(period, stats.loguniform(2, 2000).cdf).pvalue > SIGNIFICANCE
    for angle in (truth.phase, truth.omega):
        assert stats.kstest(angle[:, 0] / (2 * np.pi), "uniform").pvalue > SIGNIFICANCE

    # m sin i from the textbook scaling of κ, against isotropic orbits made from random vectors.
    projected = truth.amplitude[:, 0] / 28.4 * np.cbrt(period / 365.25) * np.sqrt(1 - e**2)
    rng = np.random.default_rng(0)
    mass, poles = 10 ** rng.uniform(-1, 1, 50_000), rng.normal(size=(3, 50_000))
    sin_i = np.hypot(*poles[:2]) / np.linalg.norm(poles, axis=0)
    assert stats.ks_2samp(projected, mass * sin_i).pvalue > SIGNIFICANCE
    assert stats.ks_2samp(projected, mass).pvalue < SIGNIFICANCE


def test_observations_follow_the_papers_distributions(large):
    assert {len(star) for star in large.stars} == {30}
    time = np.concatenate([star.time for star in large.stars])
    error = np.concatenate([star.error for star in large.stars])
    assert stats.kstest(time / 1000, "uniform").pvalue > SIGNIFICANCE
    assert stats.kstest(error**2, stats.uniform(10, 90).cdf).pvalue > SIGNIFICANCE
    assert stats.kstest(error, stats.uniform(10**0.5, 10 - 10**0.5).cdf).pvalue < SIGNIFICANCE
    assert stats.kstest(pulls(large), "norm").pvalue > SIGNIFICANCE


@given(seed=st.integers(0, 2**40), few=st.integers(1, 4), name=st.sampled_from(list(TRUTHS)))
def test_a_small_survey_is_the_start_of_a_large_one(seed, few, name):
    small, big = simulate(name, stars=few, seed=seed), simulate(name, stars=5, seed=seed)
    for first, second in zip(small.stars, big.stars, strict=False):
        assert first.name == second.name
        assert first.velocity == pytest.approx(second.velocity, rel=1e-10)
    assert not np.allclose(simulate(name, stars=1, seed=seed + 1).stars[0].time, big.stars[0].time)


def test_a_fit_with_the_same_seed_does_not_replay_the_truth():
    (star,), truth = simulate(stats.uniform(), stars=1, seed=3)
    assert truth.eccentricity[0, 0] not in random_stream(3, star.name).random(100)


def test_jitter_and_outliers_add_noise_to_the_same_planets():
    clean = simulate(stars=200, seed=2)
    jittery, wild = simulate(stars=200, seed=2, jitter=8), simulate(stars=200, seed=2, outliers=0.1)
    error = np.concatenate([star.error for star in clean.stars])
    assert np.all(jittery.truth.jitter == 8)
    assert pulls(jittery) == pytest.approx(pulls(clean) * np.hypot(error, 8) / error)
    factor = np.round(pulls(wild) / pulls(clean), 4)
    assert set(factor) == {1, 10}
    assert stats.binomtest(int(np.sum(factor == 10)), len(factor), 0.1).pvalue > SIGNIFICANCE


def test_own_eccentricities_and_schedule():
    stars, truth = simulate([0.0, 0.5, 0.99], velocities=200, baseline=50)
    assert truth.eccentricity[:, 0].tolist() == [0.0, 0.5, 0.99]
    assert all(len(star) == 200 and 45 < star.span < 50 for star in stars)
    e = simulate(stats.beta(2, 5), stars=300).truth.eccentricity[:, 0]
    assert stats.kstest(e, stats.beta(2, 5).cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"truth": "thermal"}, "st4 or gaussian"),
        ({"truth": [0.2, 1.0]}, r"\[0, 1\)"),
        ({"truth": stats.norm()}, r"\[0, 1\)"),
        ({"truth": [0.2], "stars": 3}, "1 eccentricities for 3 stars"),
        ({"truth": object()}, "a name, a SciPy distribution"),
        ({"stars": 0}, "number of stars"),
        ({"velocities": 2.5}, "number of velocities"),
        ({"baseline": 0}, "baseline"),
        ({"jitter": np.nan}, "jitter"),
        ({"outliers": 5}, "outliers"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**options)
