"""Blind fits of real velocities, against published orbits."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import eccbook
from eccbook.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")


def tension(draws, published, error):
    return abs(np.median(draws) - published) / np.hypot(np.std(draws), error)


def test_butlers_stars_from_the_command_line(outside_data, tmp_path):
    folder = outside_data / "butler2006"
    if not (folder / "published_orbits.csv").is_file():
        pytest.skip("left out: needs butler2006/published_orbits.csv")
    published = pd.read_csv(folder / "published_orbits.csv", index_col="star")
    picks = [word for star in published.index for word in ("--star", star)]
    arguments = ["fit", str(folder / "butler2006.txt"), "--out", str(tmp_path), "--jobs", "1"]
    assert CliRunner().invoke(main, [*arguments, *picks]).exit_code == 0
    ours = pd.read_csv(tmp_path / "summary.csv", index_col="star").loc[published.index]
    period_error = np.hypot((ours.period_high - ours.period_low) / 2, published.period_error)
    error = np.hypot(ours.eccentricity_sd, published.eccentricity_error)
    assert sum(abs(ours.period - published.period) < 3 * period_error) >= 23
    assert sum(abs(ours.eccentricity - published.eccentricity) < 2 * error) >= 23
    result = CliRunner().invoke(main, ["infer", str(tmp_path), "--model", "beta", "--json"])
    assert result.exit_code == 0 and '"objects": 25' in result.stdout


def test_hd_80606(outside_data):
    fit = eccbook.fit(*eccbook.read_velocities(outside_data / "cls/rv/vst80606.csv"))
    assert fit.converged
    assert tension(fit.draws.eccentricity, 0.93043, 0.00069) < 3  # Rosenthal et al. 2021


def test_hd_106252_from_four_files(outside_data):
    files = outside_data.glob("formats-rv/kima/HD106252_*")
    fit = eccbook.fit(*eccbook.read_velocities(files, join="HD 106252"))
    assert fit.converged and len(fit.data.instruments) == 4
    assert tension(fit.draws.period, 1531.0, 4.7) < 3  # Wittenmyer et al. 2009
    assert tension(fit.draws.eccentricity, 0.482, 0.011) < 3


def test_hd_164922_with_two_planets(outside_data):
    (star,) = eccbook.read_velocities(outside_data / "formats-rv/radvel/164922_fixed.txt")
    fit = eccbook.fit(star, eccbook.Prior(planets=2))
    assert fit.converged and fit.detected_planets == 2
    assert tension(fit.draws.period[:, 0], 75.7, 0.05) < 3  # to the digits quoted
    assert tension(fit.draws.period[:, 1], 1198.5, 3.2) < 3  # Rosenthal et al. 2021


def test_an_active_stars_evidence_holds_its_outliers_other_solutions(outside_data):
    """HD 40979's best peak has no outlier, but most of its posterior has several.

    Drawn as if it had none, the linear parameters never reach that part, and ln Z is 1 too low.
    """
    (star,) = eccbook.read_velocities(outside_data / "keck-hires/vels/HD40979_KECK.vels")
    prior = eccbook.Prior(period=(200, 300), trend=1, outliers=True, correlated_noise=True)
    fits = [eccbook.fit(star.split_at(2453236), prior, seed=seed) for seed in (0, 1)]
    assert all(fit.converged for fit in fits)
    assert fits[0].log_evidence[1] == pytest.approx(fits[1].log_evidence[1], abs=0.2)
    assert np.median(fits[0].draws.outlier_share) > 0.1
