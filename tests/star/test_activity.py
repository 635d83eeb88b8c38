"""A linear term in an indicator removes a star's cycle, and keeps its planets."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eccbook
from eccbook.io.fetch import local_copy
from eccbook.notes import kind_of
from eccbook.orbit import radial_velocity

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")

QUICK = {"samples": 400, "min_ess": 50, "effort": 0.2}
PLAIN = eccbook.Prior(period=(10, 10_000), max_planets=2)
CORRECTED = replace(PLAIN, activity="s_index")
FOLLOWS = "signal follows activity"
SLOPES = {"harps": 300.0, "keck": 600.0}  # m/s for each unit of the index


def active_star(planet=True, cycle=True):
    """A cycle of 2500 d, whose index has another zero and scale in each instrument, and gaps."""
    rng = np.random.default_rng(0)
    time = 2453000 + rng.uniform(0, 5000, 80)
    keck = rng.random(80) < 0.5
    activity = 12 * np.sin(2 * np.pi * time / 2500) + rng.normal(0, 2, 80)  # in m/s
    index = 0.2 + 0.1 * keck + activity / np.where(keck, SLOPES["keck"], SLOPES["harps"])
    index[::20] = np.nan
    velocity = cycle * activity + 40 * keck + rng.normal(0, 1.5, 80)
    if planet:
        orbit = {"period": 61.3, "amplitude": 9, "eccentricity": 0.3, "phase": 1, "omega": 2}
        velocity += radial_velocity(time, **orbit)
    instrument = np.where(keck, "keck", "harps")
    error = np.full(80, 1.5)
    return eccbook.Velocities(time, velocity, error, instrument, indicators={"s_index": index})


def following(fit):
    return [note for note in fit.warnings if kind_of(note) == FOLLOWS]


@pytest.fixture(scope="module")
def corrected():
    return eccbook.fit(active_star(), CORRECTED, **QUICK)


def test_uncorrected_the_cycle_is_a_planet_and_the_indicator_is_named():
    fit = eccbook.fit(active_star(), PLAIN, **QUICK)
    assert np.median(fit.draws.period, axis=0) == pytest.approx([61.3, 2500], rel=0.05)
    (note,) = following(fit)
    assert 'activity=["s_index"]' in note and "61.3" not in note


def test_the_term_removes_the_cycle_and_keeps_the_planet(corrected):
    assert corrected.detected_planets == 1 and not following(corrected)
    draws = corrected.draws
    assert np.median(draws.period) == pytest.approx(61.3, abs=0.1)
    assert np.median(draws.amplitude) == pytest.approx(9, abs=1.5)
    assert np.median(draws.activity, axis=0) == pytest.approx(list(SLOPES.values()), rel=0.15)
    assert draws.log_likelihood(corrected.data) == pytest.approx(corrected.log_likelihood)


def test_a_planet_beside_an_indicator_that_moves_nothing_gets_no_warning():
    fit = eccbook.fit(active_star(cycle=False), PLAIN, **QUICK)
    assert fit.detected_planets == 1 and not following(fit)


def test_the_evidence_of_no_planet_is_the_gaussian_integral():
    """With the jitter and offsets all but fixed, the coefficients' prior adds to the covariance."""
    star = active_star(planet=False)
    prior = replace(CORRECTED, max_planets=1, jitter=(2, 2.0001), offset="normal:0,50")
    fit = eccbook.fit(star, prior, **QUICK)

    offsets = np.eye(2)[star.instrument_index]
    centred = star.velocity - offsets @ (star.velocity @ offsets / offsets.sum(axis=0))
    width = 2 * np.hypot(centred.std(), 1.5)
    covariance = np.diag(star.error**2 + 2**2) + 50**2 * offsets @ offsets.T
    for column in star.activity_columns(["s_index"]):
        covariance += width**2 * np.outer(column, column) / np.mean(column[column != 0] ** 2)
    exact = stats.multivariate_normal(cov=covariance).logpdf(star.velocity)
    assert fit.log_evidence_of_none == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(("header", "column"), [("S-index", "s_index"), ("mine", "5")])
def test_the_command_takes_a_name_or_a_position_and_stores_the_term(header, column, tmp_path):
    star = active_star()
    table = {name: getattr(star, name) for name in ("time", "velocity", "error", "instrument")}
    table[header] = np.nan_to_num(star.indicators["s_index"], nan=-1)
    pd.DataFrame(table).to_csv(tmp_path / "star.csv", index=False)
    flags = f"--activity {column} --period-range 10 10000 --samples 400 --min-ess 50 --jobs 1"
    command = [sys.executable, "-m", "eccbook", "fit", "star.csv", "--out", "fits", *flags.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    fit = eccbook.load_fit(tmp_path / "fits" / "star.nc")
    np.testing.assert_allclose(fit.data.indicators[column], star.indicators["s_index"])
    assert np.median(fit.draws.period) == pytest.approx(61.3, abs=0.1)
    assert fit.draws.log_likelihood(fit.data) == pytest.approx(fit.log_likelihood)


def test_an_indicator_that_is_not_there_is_refused_by_name():
    with pytest.raises(eccbook.InputError, match="no activity indicator 'fwhm', only s_index"):
        eccbook.fit(active_star(), eccbook.Prior(activity="fwhm"))


def test_an_indicator_that_is_all_gaps_changes_nothing_and_says_so():
    star = replace(active_star(cycle=False), indicators={"s_index": np.full(80, np.nan)})
    with_term, without = (eccbook.fit(star, prior, **QUICK) for prior in (CORRECTED, PLAIN))
    assert with_term.log_evidence[1] == pytest.approx(without.log_evidence[1], abs=0.5)
    assert "80 of the 80 rows lack s_index" in " ".join(with_term.warnings)


def test_joined_files_have_gaps_where_one_lacks_the_indicator(tmp_path):
    (tmp_path / "a.csv").write_text("time,rv,rv_err,fwhm,fwhm_err\n3,1,1,6.1,0.1\n1,5,1,6.2,0.1\n")
    (tmp_path / "b.csv").write_text("time,rv,rv_err\n2,3,1\n4,9,1\n")
    (star,) = eccbook.read_velocities(tmp_path, join="Orsa")
    assert list(star.indicators) == ["fwhm"]
    np.testing.assert_array_equal(star.indicators["fwhm"], [6.2, np.nan, 6.1, np.nan])


def test_a_keck_file_has_its_two_indices():
    folder = local_copy("keck-hires")
    if folder is None:
        pytest.skip("needs the keck-hires data")
    (star,) = eccbook.read_velocities(folder / "vels" / "HD26965_KECK.vels")
    assert 0.15 < np.nanmedian(star.indicators["s_index"]) < 0.25
    assert np.isnan(star.indicators["h_alpha"][star.time < 2453236]).all()
