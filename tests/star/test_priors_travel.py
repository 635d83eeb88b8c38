"""A prior is sorted with its planet's draws, wraps if it is on an angle, and has its units."""

import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import eccbook
from eccbook import Prior
from eccbook.io.results.star import save_fit
from eccbook.orbit import radial_velocity
from eccbook.population import Likelihood, LogNormal
from eccbook.star.labels import period_priors

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")

QUICK = {"samples": 400, "min_ess": 50, "effort": 0.2}
SEEDED = {"deadline": None, "derandomize": True, "database": None}


def star(*planets):
    """Each planet is a period, an amplitude, e and ϖ."""
    rng = np.random.default_rng(1)
    time = np.sort(rng.uniform(0, 300, 40))
    velocity = rng.normal(0, 2, 40)
    for period, amplitude, e, omega in planets:
        orbit = {"period": period, "amplitude": amplitude, "eccentricity": e, "omega": omega}
        velocity += radial_velocity(time, phase=1, **orbit)
    return eccbook.Velocities(time, velocity, np.full(40, 2.0))


@settings(max_examples=4, **SEEDED)
@given(
    ranges=st.permutations([(5, 20), (30, 100)]) | st.permutations([(5, 60), (8, 100)]),
    stored=st.booleans(),
)
def test_equation_9_divides_by_the_prior_of_the_sorted_pair(ranges, stored, tmp_path_factory):
    prior = Prior(planets=2, planet_periods=ranges)
    fit = eccbook.fit(star((10, 60, 0.1, 1), (47, 30, 0.2, 2)), prior, **QUICK)
    objects = [fit]
    if stored:
        path = tmp_path_factory.mktemp("fit") / "star.nc"
        save_fit(fit, path)
        objects = eccbook.read_samples(path, quantities="period")

    inner, outer = fit.draws.period.T
    first, second = (stats.loguniform(*ends).pdf for ends in ranges)
    interim = first(inner) * second(outer) + first(outer) * second(inner)
    f = stats.lognorm(0.5, scale=np.exp(3)).pdf
    found = Likelihood(objects, LogNormal((1, 1000), "period")).direct(mu=3.0, sigma=0.5)
    assert found.log_likelihood == pytest.approx(np.log(np.mean(f(inner) * f(outer) / interim)))


def test_a_transiting_outer_planet_keeps_its_narrow_prior():
    prior = Prior(planets=2, period=(2, 100), transits=[(47, 0.01, 20, 0.01)])
    inner, outer = period_priors(prior, np.array([[10.0, 47.001], [10.1, 46.99]]))
    assert inner.range == (2, 100) and outer.kind == "normal"


def test_a_planet_on_either_side_of_a_transit_has_its_density_at_each_draw():
    prior = Prior(planets=2, period=(2, 100), transits=[(47, 0.01, 20, 0.01)])
    inner, outer = period_priors(prior, np.array([[10.0, 47.0], [47.0, 80.0]]))
    broad, narrow = stats.loguniform(2, 100).pdf, stats.norm(47, 0.01).pdf
    assert inner == pytest.approx([broad(10), narrow(47)], rel=1e-4)
    assert outer == pytest.approx([narrow(47), broad(80)], rel=1e-4)


@settings(max_examples=25, **SEEDED)
@given(
    centre=st.floats(-7, 9),
    width=st.floats(0.01, 3),
    family=st.sampled_from(["bounds", "uniform", "normal", "degrees", "von Mises"]),
    name=st.sampled_from(["omega", "phase"]),
)
def test_a_prior_on_an_angle_is_that_of_its_draws_modulo_a_turn(centre, width, family, name):
    ends = (centre - width, centre + width)
    flat = stats.uniform(ends[0], 2 * width)
    stated, law = {
        "bounds": (ends, flat),
        "uniform": ("uniform:{!r},{!r}".format(*ends), flat),
        "degrees": (np.degrees(ends) * u.deg, flat),
        "normal": (f"normal:{centre!r},{width!r}", stats.norm(centre, width)),
        "von Mises": (stats.vonmises(2 / width, centre),) * 2,
    }[family]
    prior = Prior(**{name: stated})
    draws = law.rvs(4000, random_state=0) % (2 * np.pi)
    for each in (prior, Prior(**prior.as_dict())):  # as given, and as a file stores it
        assert stats.kstest(draws, each.density(name).cdf).statistic < 0.04


def test_omega_is_found_across_zero():
    prior = Prior(period=(10, 30), omega="uniform:-1,1")
    omega = eccbook.fit(star((17.1, 20, 0.3, -0.5)), prior, **QUICK).draws.omega
    assert np.angle(np.exp(1j * omega).mean()) == pytest.approx(-0.5, abs=0.25)


@pytest.mark.parametrize("stated", ["uniform:0,90", "normal:90,10", (-90, 90)])
def test_an_angle_in_degrees_without_its_unit_is_refused(stated):
    with pytest.raises(eccbook.InputError, match="radians"):
        Prior(omega=stated)


@pytest.mark.parametrize("stated", ["uniform", "uniform:-4,4", "uniform:0,360", (-np.pi, np.pi)])
def test_a_flat_prior_over_a_whole_turn_is_the_default(stated):
    assert Prior(omega=stated).density("omega") == Prior().density("omega")


def test_a_prior_converts_quantities():
    prior = Prior(
        period=[48, 240] * u.h,
        amplitude=(1 * u.m / u.s, 2 * u.km / u.s),
        transits=[(240 * u.h, 0.24 * u.h, 2455000 * u.d, 14.4 * u.min)],
        stellar_mass=[523.8, 10.476] * u.jupiterMass,
    )
    assert prior.period == pytest.approx((2, 10))
    assert prior.amplitude == pytest.approx((1, 2000))
    assert prior.transits[0] == pytest.approx((10, 0.01, 2455000, 0.01))
    assert prior.stellar_mass == pytest.approx((0.5, 0.01), rel=1e-3)
    with pytest.raises(eccbook.InputError, match="period range has the unit 'km'"):
        Prior(period=[1, 2] * u.km)


@pytest.mark.parametrize("seed", [None, 1.5, -1])
def test_a_seed_that_is_no_whole_number_is_refused_by_name(seed):
    with pytest.raises(eccbook.InputError, match="seed"):
        eccbook.fit(star(), seed=seed)
    with pytest.raises(eccbook.InputError, match="seed"):
        eccbook.infer([[0.1, 0.2]], interim_prior="uniform", seed=seed)


def test_the_manuals_names_follow_from_one_import():
    script = (
        "import eccbook; eccbook.orbit.minimum_mass; eccbook.population.Beta; "
        "assert not hasattr(eccbook, 'no_such_name')"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
