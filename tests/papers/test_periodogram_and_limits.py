"""The periodogram and the upper limits, against independent calculations."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.timeseries import LombScargle
from scipy.optimize import brentq
from scipy.special import exp1

import eccbook
from eccbook.papers.periodogram import periodogram
from eccbook.papers.upper_limits import upper_limits

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")


def noise(rng, instrument=None):
    error = rng.uniform(1, 3, 30)
    time = np.sort(rng.uniform(0, 200, 30))
    return eccbook.Velocities(time, rng.normal(0, error), error, instrument)


def test_one_instrument_matches_astropy():
    star = noise(np.random.default_rng(0))
    found = periodogram(star)
    theirs = LombScargle(star.time, star.velocity, star.error)
    assert found.power == pytest.approx(theirs.power(1 / found.period, method="slow"), abs=1e-8)
    chance = theirs.false_alarm_probability(
        found.false_alarm_level, minimum_frequency=1e-3, maximum_frequency=1 / 0.9
    )
    assert chance == pytest.approx(0.01, rel=0.01)


def test_two_instruments_match_least_squares():
    star = noise(np.random.default_rng(1), ["a"] * 15 + ["b"] * 15)
    star = replace(star, velocity=star.velocity + 1000 * star.instrument_index)
    found = periodogram(star)

    def chi2(*columns):
        design = np.array([star.instrument == "a", star.instrument == "b", *columns]) / star.error
        return np.linalg.lstsq(design.T, star.velocity / star.error)[1][0]

    for period, power in zip(found.period[::200], found.power[::200], strict=True):
        angle = 2 * np.pi * star.time / period
        assert power == pytest.approx(1 - chi2(np.cos(angle), np.sin(angle)) / chi2(), abs=1e-8)


def test_white_noise_keeps_to_the_false_alarm_level_and_a_random_walk_does_not():
    rng = np.random.default_rng(2)
    white = [noise(rng, ["a", "b"] * 15) for _ in range(400)]
    walks = [replace(star, velocity=star.velocity.cumsum()) for star in white[:50]]

    def alarms(stars):
        spectra = [periodogram(star, periods=(5, 400), false_alarm=0.1) for star in stars]
        return np.mean([each.power.max() > each.false_alarm_level for each in spectra])

    assert 0.04 < alarms(white) < 0.145
    assert alarms(walks) > 0.5


def test_nightly_times_have_a_window_that_peaks_at_one_day():
    star = eccbook.Velocities(np.arange(40.0), np.sin(np.arange(40)), np.ones(40))
    found = periodogram(star, periods=(1, 20))
    # The window of N even steps is [sin(πNf) / N sin(πf)]².
    f = 1 / found.period[:-1]
    assert found.window[:-1] == pytest.approx((np.sinc(40 * f) / np.sinc(f)) ** 2, abs=1e-9)
    assert found.window[-1] == pytest.approx(1)
    assert found.power[-1] == pytest.approx(0, abs=1e-6)
    assert len(eccbook.plot_periodogram(star).axes) == 2
    plt.close("all")


def test_a_periodogram_refuses_bad_input():
    star = noise(np.random.default_rng(0))
    with pytest.raises(eccbook.InputError, match="LOW < HIGH"):
        periodogram(star, periods=(10, 2))
    with pytest.raises(eccbook.InputError, match="do not vary"):
        periodogram(replace(star, velocity=np.full(30, 3.3)))


def quiet_fit(amplitude, max_planets):
    """80 velocities with errors of 2 m/s, and next to no scatter about one circular orbit."""
    rng = np.random.default_rng(0)
    time = rng.uniform(0, 400, 80)
    velocity = amplitude * np.sin(2 * np.pi * time / 17) + rng.normal(0, 0.01, 80)
    prior = eccbook.Prior(
        period=(5, 50),
        amplitude=(0.1, 100),
        jitter=(0.01, 0.02),
        eccentricity=(0, 0.02),
        max_planets=max_planets,
        stellar_mass=(1, 0.01),
    )
    return eccbook.fit(eccbook.Velocities(time, velocity, np.full(80, 2.0)), prior, samples=4000)


def analytic_limit(least):
    """p(κ) ∝ exp(−Nκ²/4σ²) / κ, whose integral above κ is the exponential integral."""
    return brentq(lambda k: exp1(5 * k**2) / exp1(5 * least**2) - 0.05, least, 10)


@pytest.mark.parametrize("detected", [0, 1])
def test_limits_match_the_analytic_one_for_white_noise(detected):
    fit = quiet_fit(30 * detected, detected + 1)
    assert fit.detected_planets == detected
    limits = upper_limits(fit, bins=2)
    assert limits.reliable.all()
    # The formula fails in a detected planet's own bin: two planets there can share its signal.
    clear = limits.amplitude[: 2 - detected]
    assert clear == pytest.approx(analytic_limit(0.1), rel=0.1)
    # The control: the limit under another prior.
    assert clear != pytest.approx(analytic_limit(0.01), rel=0.1)
    assert len(eccbook.plot_limits(fit).axes) == 2
    plt.close("all")

    with pytest.warns(eccbook.EccbookWarning, match="too few draws"):
        assert not upper_limits(fit.thin(100), bins=4).reliable.any()


def test_limits_need_room_for_another_planet():
    with pytest.raises(eccbook.InputError, match="max_planets=2"):
        upper_limits(quiet_fit(30, 1))
