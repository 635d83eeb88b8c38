"""A detection must beat a step and spoilt nights, and an ephemeris must suit the velocities."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import eccbook
from eccbook.io.fetch import local_copy
from eccbook.io.results.star import save_fit
from eccbook.notes import has_kind, kind_of
from eccbook.orbit import periastron_time, radial_velocity
from eccbook.star import suspects
from eccbook.star.suspects import FAULTS, NIGHTS, STEP

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")

QUICK = {"samples": 400, "min_ess": 50, "effort": 0.2}
WHITE = eccbook.Prior(period=(20, 20_000))
FULL = replace(WHITE, max_planets=1, outliers=True, correlated_noise=True, trend=1)
EPOCH = 2458100.3
CONTRADICTED = "ephemeris contradicted"


def quiet_star(seed=2, rows=60):
    """Twelve seasons of noise."""
    rng = np.random.default_rng(seed)
    time = 2453300 + 365.25 * rng.integers(0, 12, rows) + rng.uniform(0, 180, rows)
    error = rng.uniform(1, 2, rows)
    return eccbook.Velocities(time, rng.normal(0, np.hypot(error, 2.5)), error, name="Orsa")


def plus(star, added):
    return replace(star, velocity=star.velocity + added)


def planet(star, period, amplitude, e=0.2):
    shape = {"phase": 1.0, "eccentricity": e, "omega": 0.5}
    return radial_velocity(star.time, period=period, amplitude=amplitude, **shape)


def verdicts(fit):
    return {kind_of(note): note for note in fit.warnings if kind_of(note) in FAULTS}


@pytest.fixture(scope="module")
def stepped():
    star = quiet_star()
    return eccbook.fit(plus(star, 35 * (star.time > 2456800)), FULL, **QUICK)


def test_a_step_is_named_with_its_size_and_a_remedy_that_works(stepped):
    assert stepped.detected_planets == 1
    note = verdicts(stepped)[STEP]
    assert float(re.search(r"jump of (\S+) m/s", note)[1]) == pytest.approx(35, abs=5)

    date = float(re.search(r"split_at\(time=([\d.]+)\)", note)[1])
    assert ((stepped.data.time > date) == (stepped.data.time > 2456800)).all()
    assert eccbook.fit(stepped.data.split_at(date), FULL, **QUICK).detected_planets == 0


def test_the_verdict_is_stored_and_reaches_the_summary_and_the_population(stepped, tmp_path):
    star = replace(quiet_star(3), name="Velka")
    stars = [stepped.data, plus(star, planet(star, 300, 30))]
    survey = eccbook.fit_survey(stars, tmp_path, FULL, jobs=1, **QUICK)
    assert survey.summary.ghost.fillna("").tolist() == ["step", ""]
    assert STEP in verdicts(survey.load("Orsa"))

    population = eccbook.infer(eccbook.read_samples(tmp_path), "rayleigh", draws=200, sampler="smc")
    (note,) = [note for note in population.warnings if kind_of(note) == STEP]
    assert note.startswith("Orsa: ") and "split_at" in note


def test_a_step_in_one_instrument_is_told_from_the_planet_beside_it():
    star = quiet_star(4, rows=80)
    star = replace(star, instrument=np.where(np.arange(80) % 4, "harps", "keck"))
    step = -30 * ((star.time > 2455700) & (star.instrument == "harps"))
    prior = replace(WHITE, planets=2)
    fit = eccbook.fit(plus(star, step + planet(star, 41.3, 60)), prior, **QUICK)
    note = verdicts(fit)[STEP]
    assert "of harps" in note and "41.3" not in note


@pytest.mark.parametrize(("period", "e"), [(6000, 0.1), (3000, 0.7), (111.4, 0.93)])
def test_true_planets_beat_their_rivals(period, e):
    star = quiet_star(5)
    fit = eccbook.fit(plus(star, planet(star, period, 60, e)), WHITE, **QUICK)
    assert fit.detected_planets == 1 and not verdicts(fit)


def with_nights(star, times, offsets, error):
    """Four more exposures on each of these nights."""
    time = np.repeat(times, 4) + 0.003 * np.tile(np.arange(4), len(times))
    velocity = np.random.default_rng(0).normal(np.repeat(offsets, 4), error)
    columns = [
        np.r_[star.time, time],
        np.r_[star.velocity, velocity],
        np.r_[star.error, np.full(len(time), error)],
    ]
    return eccbook.Velocities(*columns, name=star.name)


def test_nights_of_unusual_errors_make_a_ghost_and_the_remedy_removes_it():
    star = with_nights(quiet_star(), [2453520, 2454990, 2456420], [-300, -450, -380], error=18)
    fit = eccbook.fit(star, WHITE, **QUICK)
    assert fit.detected_planets == 1 and has_kind(fit.warnings, "unusual errors")
    limit = float(re.search(r"max_error=([\d.]+)", verdicts(fit)[NIGHTS])[1])
    assert eccbook.fit(star.take(star.error < limit), WHITE, **QUICK).detected_planets == 0


def test_a_planet_that_holds_without_the_noisy_nights_is_not_doubted():
    star = with_nights(quiet_star(), [2453520, 2454990], [0, 0], error=18)
    fit = eccbook.fit(plus(star, planet(star, 300, 15)), WHITE, **QUICK)
    assert has_kind(fit.warnings, "unusual errors")
    assert fit.detected_planets == 1 and not verdicts(fit)


def test_one_spoilt_night_of_ordinary_errors_is_named():
    """Its four exposures agree, so the model of single outliers does not take them."""
    fit = eccbook.fit(with_nights(quiet_star(), [2454990], [150], error=1.5), FULL, **QUICK)
    assert fit.detected_planets == 1
    assert "night of 2454990.00" in verdicts(fit)[NIGHTS]


def test_a_spoilt_nights_likelihood_is_the_integral_over_its_zero_point():
    excess, sd = np.array([148.0, 153.0, 150.5]), np.array([2.0, 3.0, 2.5])

    def integrand(size):
        return np.exp(suspects._log_prior_of_size(size)) * stats.norm.pdf(excess, size, sd).prod()

    integral, _ = integrate.quad(integrand, 130, 170)
    found = suspects._log_likelihood_if_spoilt(excess, sd**2)
    assert found == pytest.approx(np.log(suspects.SPOILT_FRACTION * integral), abs=1e-3)

    half, _ = integrate.quad(lambda size: np.exp(suspects._log_prior_of_size(size)), 0, 10_000)
    assert half == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("name", "expected"), [("HD26965", [STEP]), ("HD80606", [])])
def test_two_real_stars(name, expected):
    folder = local_copy("keck-hires")
    if folder is None:
        pytest.skip("needs the keck-hires data")
    (star,) = eccbook.read_velocities(folder / "vels" / f"{name}_KECK.vels")
    fit = eccbook.fit(star.split_at(2453236), FULL, **QUICK)
    assert fit.detected_planets == 1 and list(verdicts(fit)) == expected


# Ephemerides


def transiting(*periods):
    rng = np.random.default_rng(1)
    time = 2458000 + np.sort(rng.uniform(0, 400, 40))
    velocity = rng.normal(0, 2, 40)
    for period in periods:
        orbit = {"period": period, "eccentricity": 0.05, "omega": 1.0}
        periastron = periastron_time(EPOCH, **orbit)
        velocity += radial_velocity(time, amplitude=40, phase=0, t_ref=periastron, **orbit)
    return eccbook.Velocities(time, velocity, np.full(40, 2.0), name="Orsa")


def contradictions(fit):
    return [note for note in fit.warnings if kind_of(note) == CONTRADICTED]


@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(slip=st.floats(0.1, 0.45), sign=st.sampled_from([-1, 1]), orbits=st.integers(-500, 500))
def test_any_slip_of_a_conjunction_is_measured_and_whole_orbits_are_none(
    slip, sign, orbits, tmp_path_factory
):
    star = transiting(4.2317)
    right = (4.2317, 1e-6, EPOCH + 4.2317 * orbits, 1e-3)
    assert not contradictions(eccbook.fit(star, eccbook.Prior(transits=[right]), **QUICK))

    wrong = np.add(right, [0, 0, 4.2317 * sign * slip, 0])
    folder = tmp_path_factory.mktemp("fits")
    survey = eccbook.fit_survey([star], folder, transits={"Orsa": wrong}, jobs=1, **QUICK)
    (note,) = contradictions(survey.load("Orsa"))
    assert float(re.search(r"off by (\S+) of", note)[1]) == pytest.approx(-sign * slip, abs=0.02)


def test_only_the_wrong_ephemeris_of_two_is_doubted(tmp_path):
    transits = [(4.2317, 1e-6, EPOCH, 1e-3), (17.1, 1e-5, EPOCH + 8.55, 1e-3)]
    fit = eccbook.fit(transiting(4.2317, 17.1), eccbook.Prior(transits=transits), **QUICK)
    save_fit(fit, tmp_path / "a.nc")
    (note,) = contradictions(eccbook.load_fit(tmp_path / "a.nc"))
    assert "transit of 17.1 d" in note


def test_a_further_planet_cannot_stand_in_for_a_wrong_ephemeris():
    prior = eccbook.Prior(period=(20, 100), max_planets=2, transits=[(47, 1e-4, EPOCH + 23, 1e-3)])
    (note,) = contradictions(eccbook.fit(transiting(47), prior, **QUICK))
    assert "transit of 47 d" in note


def test_a_period_that_is_slightly_out_is_doubted():
    prior = eccbook.Prior(transits=[(4.2417, 1e-5, EPOCH, 1e-3)])
    (note,) = contradictions(eccbook.fit(transiting(4.2317), prior, **QUICK))
    assert "at a period of 4.23" in note


def test_a_period_that_is_far_out_leaves_its_signal_in_the_residuals():
    prior = eccbook.Prior(transits=[(101.56, 1e-5, EPOCH, 1e-3)])
    fit = eccbook.fit(transiting(4.2317), prior, **QUICK)
    assert re.search(r"signal, near 4\.23.*period of each transit", " ".join(fit.warnings))


def test_two_ephemerides_of_one_planet_are_refused():
    prior = eccbook.Prior(transits=[(4.2317, 1e-5, EPOCH, 1e-3), (4.2319, 1e-5, EPOCH, 2e-3)])
    with pytest.raises(eccbook.InputError, match=r"4.2317 and 4.2319 d must be of one planet"):
        eccbook.fit(transiting(4.2317), prior)
