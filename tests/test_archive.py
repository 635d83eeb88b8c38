"""The rules that prepare the archive's stars, and the stored results of fitting them."""

import numpy as np
import pandas as pd
import pytest

import eccbook
from eccbook.data import REAL_PLANETS, archive

STARS = pd.read_csv(REAL_PLANETS / "stars.csv", index_col="star")


def test_a_dense_run_counts_as_one_velocity():
    time = np.r_[np.arange(6) / 100, 5 + np.arange(5) / 100]
    star = archive.average_runs(eccbook.Velocities(time, np.arange(11), np.full(11, 2.0)))
    assert (len(star), star.velocity[0], star.error[0]) == (6, 2.5, 2.0)


def test_the_stored_samples_are_those_of_the_converged_fits():
    objects = eccbook.read_samples(REAL_PLANETS / "samples.csv.gz")
    fitted = STARS[STARS.status == "ok"]
    assert [samples.name for samples in objects] == list(fitted.index)
    assert len(fitted) >= 0.95 * STARS.status.isin(["ok", "unconverged", "failed"]).sum()
    medians = [np.median(samples["eccentricity"]) for samples in objects]
    # The median of 3000 draws scatters by about 0.03 standard deviations.
    assert np.all(abs(medians - fitted.eccentricity) < 0.2 * fitted.eccentricity_sd)


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_the_rules_and_a_new_fit_give_what_is_stored(outside_data):
    lines, stars = zip(*archive.select(outside_data / "nasa-archive-rv"), strict=True)
    account = pd.DataFrame(lines).set_index("star").loc[STARS.index]
    assert (len(lines), account.files.sum()) == (511, 1071)
    assert account.status.fillna("ok").equals(STARS.status.replace("unconverged", "ok"))
    assert account.velocities.equals(STARS.velocities)
    star = next(star for star in stars if star and star.name == "HD 50554")
    e, stored = eccbook.fit(star, archive.PRIOR, seed=1).draws.eccentricity, STARS.loc[star.name]
    assert np.median(e) == pytest.approx(stored.eccentricity, abs=0.2 * stored.eccentricity_sd)
