"""The rules that prepare the archive's stars, and the stored results of fitting them."""

import numpy as np
import pandas as pd
import pytest

import eccbook
from eccbook.data import REAL_PLANETS, archive

STARS = pd.read_csv(REAL_PLANETS / "stars.csv", index_col="star")
PLANETS = pd.read_csv(REAL_PLANETS / "planets.csv", index_col="object")


def test_a_dense_run_counts_as_one_velocity():
    time = np.r_[np.arange(6) / 100, 5 + np.arange(5) / 100]
    star = archive.average_runs(eccbook.Velocities(time, np.arange(11), np.full(11, 2.0)))
    assert (len(star), star.velocity[0], star.error[0]) == (6, 2.5, 2.0)


def test_the_stored_samples_are_those_of_the_planets():
    objects = archive.stored_samples()
    assert [samples.name for samples in objects] == list(PLANETS.index)
    assert [samples.system for samples in objects] == list(PLANETS.star)
    assert set(PLANETS.star) == set(STARS.index[STARS.status == "ok"])
    fitted = STARS[STARS.status == "ok"]
    assert len(fitted) >= 0.95 * STARS.status.isin(["ok", "unconverged", "failed"]).sum()
    medians = [np.median(samples["eccentricity"]) for samples in objects]
    # The median of 2000 of the 4000 draws is within about 0.03 standard deviations of theirs.
    assert np.all(abs(medians - PLANETS.eccentricity) < 0.2 * PLANETS.eccentricity_sd)


def test_the_two_sources_of_ephemerides_agree(outside_data):
    planets = archive.read_catalogue(outside_data / "nasa-archive-rv").dropna(subset="period")
    assert (planets.period / planets.pl_orbper - 1).abs().max() < 1e-4
    orbits = ((planets.pl_tranmid - planets.conjunction) / planets.period).dropna()
    # The catalogue's time for XO-3 b is a fifth of an orbit from that of Ivshina & Winn.
    assert list(orbits.index[(orbits - orbits.round()).abs() > 0.01]) == ["XO-3 b"]


def test_a_fit_is_told_of_transits_and_of_no_other_orbit(outside_data):
    catalogue = archive.read_catalogue(outside_data / "nasa-archive-rv")
    assert archive.prior_for("HD 50554", catalogue) == archive.PRIOR
    # Its five planets all have a time of conjunction, but only one transits.
    prior = archive.prior_for("55 Cnc", catalogue)
    assert (prior.max_planets, [round(t.period, 2) for t in prior.transits]) == (3, [0.74])


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_the_rules_and_a_new_fit_give_what_is_stored(outside_data):
    folder = outside_data / "nasa-archive-rv"
    lines, stars = zip(*archive.select(folder), strict=True)
    account = pd.DataFrame(lines).set_index("star").loc[STARS.index]
    assert (len(lines), account.files.sum()) == (511, 1071)
    assert account.status.isna().equals(STARS.detected_planets.notna())
    assert account.velocities.equals(STARS.velocities)
    assert account.listed[["CoRoT-5", "HAT-P-30", "HD 216435", "Pr0211"]].all()
    star = next(star for star in stars if star and star.name == "HAT-P-13")
    fit = eccbook.fit(star, archive.prior_for(star.name, archive.read_catalogue(folder)), seed=1)
    stored = PLANETS[PLANETS.star == star.name]
    gap = np.median(fit.draws.eccentricity, axis=0) - stored.eccentricity
    assert len(stored) == 2 and (gap.abs() < 0.2 * stored.eccentricity_sd).all()
