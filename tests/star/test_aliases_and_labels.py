"""A period below the range is named by its daily alias, and a detected planet keeps its label."""

import re

import numpy as np
import pytest

import eccbook
from eccbook.notes import kind_of
from eccbook.orbit import Parameters, radial_velocity
from eccbook.star.relabel import over_numbers_of_planets

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")

QUICK = {"samples": 1000, "min_ess": 100, "effort": 0.2}


def nightly_star(*planets):
    """Seen within two hours of its transit of the meridian. A planet is (period, amplitude)."""
    rng = np.random.default_rng(0)
    time = 0.99726957 * rng.choice(1500, 70, replace=False) + rng.uniform(-0.08, 0.08, 70)
    velocity = rng.normal(0, 2, 70)
    for period, amplitude in planets:
        shape = {"eccentricity": 0.1, "phase": 1, "omega": 2}
        velocity += radial_velocity(time, period=period, amplitude=amplitude, **shape)
    return eccbook.Velocities(time, velocity, np.full(70, 2.0))


def aliases(star, period=(2, 2000)):
    fit = eccbook.fit(star, eccbook.Prior(period=period), **QUICK)
    return [note for note in fit.warnings if kind_of(note) == "daily alias"], fit


@pytest.mark.parametrize("planets", [[(0.73654, 10)], [(1.3, 10)], [(0.73654, 8), (14.65, 70)]])
def test_the_true_period_is_named_whether_its_alias_is_fitted_or_left_over(planets):
    (note,), fit = aliases(nightly_star(*planets))
    assert float(re.search(r"alias of (\S+) d", note)[1]) == pytest.approx(planets[0][0], abs=1e-3)
    assert not any(kind_of(note) == "another signal" for note in fit.warnings)


@pytest.mark.parametrize(("period", "bounds"), [(2.817, (2, 2000)), (0.73654, (0.5, 2000))])
def test_a_planet_within_the_range_is_no_alias(period, bounds):
    notes, fit = aliases(nightly_star((period, 10)), bounds)
    assert not notes and np.median(fit.draws.period) == pytest.approx(period, abs=1e-3)


@pytest.mark.parametrize("number", [{"planets": 2}, {"max_planets": 3}])
def test_a_planet_keeps_its_column_among_undetected_ones(number):
    prior = eccbook.Prior(period=(2, 2000), **number)
    fit = eccbook.fit(nightly_star((60, 30)), prior, **QUICK)
    for count in range(2, prior.most_planets + 1):
        periods = fit.draws_by_planets[count].period
        assert np.mean(np.abs(periods / 60 - 1) < 0.01, axis=0).max() > 0.99
        by_period = np.sort(periods)  # the control
        assert np.mean(np.abs(by_period / 60 - 1) < 0.01, axis=0).max() < 0.8
    assert fit.draws.log_likelihood(fit.data) == pytest.approx(fit.log_likelihood)


def test_marginalized_draws_mix_the_numbers_of_planets_by_their_odds():
    def draws(periods, eccentricities):
        spread = np.random.default_rng(0).normal(1, 0.001, (1000, 1))
        ones = np.ones((1000, len(periods)))
        return Parameters(spread * periods, spread * ones, ones, ones * eccentricities, ones)

    by_planets = {1: draws([60], [0.1]), 2: draws([5, 60], [0.9, 0.3])}
    mixed = over_numbers_of_planets(by_planets, np.array([0.2, 0.6, 0.2]), planets=1)
    assert mixed.period == pytest.approx(60, rel=0.01)
    assert mixed.eccentricity.mean() == pytest.approx(0.75 * 0.1 + 0.25 * 0.3)


def test_with_a_fixed_number_of_planets_there_is_nothing_to_marginalize_over():
    fit = eccbook.fit(nightly_star((60, 30)), eccbook.Prior(period=(2, 2000)), **QUICK)
    assert np.array_equal(fit.marginalized_draws.eccentricity, fit.draws.eccentricity)
