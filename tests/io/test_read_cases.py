"""Small synthetic files in layouts that are easy to misread, each with its right result."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from eccbook import EccbookWarning, read_samples
from eccbook.cli import main


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "fixtures" / "cases")


def run(line):
    return CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)


# What `inspect` must find, and a part of its only warning if there should be one.
VELOCITIES = {
    "instrument-id-column.csv": {"rows": 20, "instruments": ["NORTH", "SOUTH"]},
    "kima-numbered-instruments.rv": {"rows": 21, "instruments": ["1", "2", "3"]},
    "pyorbit-offset-flag.dat": {"rows": 20, "instruments": ["0", "1"]},
    "serval-corrected-velocity.csv": {"rows": 20, "median_error": 1.915, "scatter": 3.617},
    "apogee-whole-day-mjd.csv": {"rows": 20, "span": 599.05002, "median_error": 100.5},
    "cds-shifted-row.txt": {"rows": 20, "median_error": 1.91, "scatter": 88.767},
    "spreadsheet-error-in-first-row.csv --drop-bad-rows": {"rows": 19, "warning": "dropped 1 row"},
    "same-night --join Velka": {"rows": 32, "span": 578.73268, "median_error": 2.315},
    "pyaneti-activity-rows.dat --units km/s": {
        "rows": 15,
        "instruments": ["HARPS"],
        "span": 571.01025,
        "median_error": 1.8,
        "warning": "dropped 30 rows of BIS and FWHM",
    },
    "shortened-mjd --join Velka": {"rows": 30, "instruments": ["early", "late"], "span": 996.89244},
    "btjd --join Velka": {"rows": 30, "instruments": ["early", "late"], "span": 846.21757},
    "vizier-lower-case-format.txt": {"name": "Velka 7", "span": 552.98122, "median_error": 1.975},
    "latex-deluxetable.tex": {
        "rows": 20,
        "instruments": ["NORTH", "SOUTH"],
        "span": 462.09432,
        "median_error": 2.07,
        "scatter": 18.677,
    },
    "neid-column-names.csv": {"rows": 20, "span": 578.92234, "median_error": 1.805},
    "astropy-time-column.fits": {"rows": 20, "span": 599.19294, "median_error": 1.91},
}


@pytest.mark.parametrize("case", VELOCITIES)
def test_velocities(case):
    report = json.loads(run(f"inspect {case}").stdout)
    expected = dict(VELOCITIES[case])
    if "warning" in expected:
        (warning,) = report["warnings"]
        assert expected.pop("warning") in warning
    else:
        assert report["warnings"] == []
    for key, value in expected.items():
        tolerance = 1e-5 if key == "span" else 1e-3
        assert report["stars"][0][key] == pytest.approx(value, abs=tolerance), key


@pytest.mark.parametrize(
    ("case", "rows", "medians", "tolerance", "priors"),
    [
        ("kima-known-object", 200, [0.0787, 0.3983], 1e-4, "uniform@0,0.5 uniform@0,1"),
        ("weights-in-npz.npz", 102, [0.148], 0.02, "unknown"),
        ("weights-called-log_w.csv", 101, [0.211], 0.02, "unknown"),
        ("radvel-ultranest-weighted_post.txt", 85, [0.137], 0.02, "uniform"),
        ("orvara-array-columns.fits", 400, [0.3523], 1e-4, "uniform"),
        ("juliet-sesinomega.csv", 300, [0.2494], 1e-4, "unknown"),
        ("bilby-result.json", 300, [0.1787], 1e-4, "uniform@0,1"),
        ("emcee-backend.h5 --column eccentricity=3", 600, [0.4497], 1e-4, "unknown"),
        ("steps-walkers-parameters.npy --column eccentricity=3", 600, [0.2994], 1e-4, "unknown"),
    ],
)
def test_samples(case, rows, medians, tolerance, priors):
    report = json.loads(run(f"inspect {case}").stdout)
    assert (report["rows"], report["warnings"]) == (rows, [])
    assert report["eccentricity"] == pytest.approx(medians, abs=tolerance)
    assert [one["interim_prior"] for one in report["objects"]] == priors.split()


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("spreadsheet-error-in-first-row.csv", ["line 2", "#DIV/0!"]),
        ("orbitize-nested-sampler.hdf5", ["nested sampler", "weights"]),
        ("emcee-backend.h5", ["50 steps, 12 walkers and 3 parameters", "eccentricity"]),
        ("steps-walkers-parameters.npy", ["50 steps, 12 walkers and 3 parameters", "eccentricity"]),
    ],
)
def test_refusals(case, words):
    result = run(f"inspect {case}")
    assert result.exit_code == 2
    for word in words:
        assert word in result.stderr


def test_one_bad_star_spares_the_others():
    result = run("inspect one-bad-star-of-three.csv")
    report = json.loads(result.stdout)
    found = [(s["name"], s["rows"], round(s["span"], 5)) for s in report["stars"]]
    assert found == [("Velka 1", 10, 409.05013), ("Velka 3", 10, 389.11462)]
    assert (result.exit_code, report["unread"]) == (1, ["Velka 2"])
    assert "Velka 2" in result.stderr and "line 15" in result.stderr


def test_burn_in_is_cut_and_named():
    report = json.loads(run("inspect burn-in-left-in.csv").stdout)
    (one,) = report["objects"]
    (warning,) = report["warnings"]
    assert "burn-in" in warning
    assert (one["median"], one["high"]) == pytest.approx((0.101, 0.117), abs=0.001)


def test_a_recorded_prior_is_used_with_or_without_the_option():
    (alone,) = read_samples("kima-truncated-gaussian")
    with pytest.warns(EccbookWarning, match="uniform.* was not used"):
        (asked,) = read_samples("kima-truncated-gaussian", interim_prior="uniform")
    for samples in (alone, asked):
        density = np.exp(samples.prior["eccentricity"].log_density(0.2))
        assert density == pytest.approx(1.080, abs=1e-3)


INFER = "infer covariates/samples.csv --model beta --draws 200 --covariates covariates/"


def test_a_gap_in_the_first_row_of_covariates():
    result = run(f"{INFER}nan-in-first-row.csv --covariate metallicity")
    assert json.loads(result.stdout)["objects"] == 12


def test_labels_in_mixed_case_are_named():
    result = run(f"{INFER}labels-in-mixed-case.csv --covariate multiplicity")
    assert result.exit_code == 0
    assert re.search("Warning: .*'Single' and 'single'", result.stderr)


def test_infer_takes_a_column_by_position():
    line = "infer emcee-backend.h5 steps-walkers-parameters.npy covariates/samples.csv --model beta"
    result = run(f"{line} --draws 200 --interim-prior uniform --column eccentricity=3")
    assert json.loads(result.stdout)["objects"] == 14
