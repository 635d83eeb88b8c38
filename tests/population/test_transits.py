"""Eccentricities from transit durations, against an independent simulator and real planets."""

import json
from collections import Counter

import numpy as np
import pytest
from calibrate_transits import THRESHOLD, TRUTH, exact_duration, mean_of, planets_of, simulate
from click.testing import CliRunner
from scipy import stats

from eccbook import InputError, cli
from eccbook.csv_text import csv_text
from eccbook.notes import has_kind
from eccbook.population import Likelihood, read_transits
from eccbook.samples.transits import TimedTransit, duration_likelihood, orbit_weights

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")


@pytest.mark.parametrize("impact", [np.nan, 0.5])
def test_the_quadrature_agrees_with_random_orbits(impact):
    transit = TimedTransit(10, 0.11, 0.01, 0.03, 0, 1, 0.15, impact, 0.2, shortest_found=0.08)
    rng = np.random.default_rng(0)
    size, e, node, largest_cosine = 200_000, 0.5, 100, 0.15
    a = transit.a * np.exp(rng.normal(0, 0.05, size))
    omega = rng.uniform(0, 2 * np.pi, size)
    cos_i = rng.uniform(0, largest_cosine, size)
    b = a * cos_i * (1 - e**2) / (1 + e * np.sin(omega))
    seen = b < 1.03
    durations = exact_duration(10, a[seen], 0.03, np.full(seen.sum(), e), omega[seen], cos_i[seen])
    density = stats.norm.pdf(0.11, durations, 0.01)
    if np.isfinite(impact):
        density *= stats.norm.pdf(impact, b[seen], 0.2)
    found = stats.norm.sf(0.08, durations, 0.01)
    expected = largest_cosine * np.array([density.sum(), found.sum()]) / size

    assert np.array(duration_likelihood(transit))[:, node] == pytest.approx(expected, rel=0.02)
    control = np.array(duration_likelihood(transit, orbit_weights(False)))[:, node]
    assert (abs(control / expected - 1) > 0.1).all()


def test_a_simulated_survey_gives_its_truth_and_the_control_does_not():
    table = simulate(600, seed=100)
    mean = mean_of(table)
    assert abs(mean.median - TRUTH.mean()) < 3 * mean.sd
    control = mean_of(table, "no division")
    assert abs(control.median - TRUTH.mean()) > 3 * control.sd


def written(table, path):
    columns = [np.asarray(column).tolist() for column in table.values()]
    path.write_text(csv_text([list(table), *zip(*columns, strict=True)]))
    return str(path)


def test_each_way_to_write_a_table_gives_the_same_planets(tmp_path):
    plain = simulate(12, seed=1)
    hours, error = 24 * plain["duration"], 24 * plain["duration_error"]
    density = plain["stellar_density"]
    unstated = plain | {"duration": hours, "duration_error": error}
    stated = {"duration (h)" if name == "duration" else name: x for name, x in unstated.items()}
    in_cgs = {name: x for name, x in plain.items() if "density" not in name} | {
        "stellar_density (g/cm3)": 1.4098 * density,
        "stellar_density_error": 1.4098 * 0.08 * density,
    }
    archive = {
        "kepoi_name": [f"K{n // 2:05}.0{n % 2 + 1}" for n in range(12)],
        "koi_period": plain["period"],
        "koi_duration": hours,
        "koi_duration_err1": 1.5 * error,
        "koi_duration_err2": -0.5 * error,
        "koi_ror": plain["radius_ratio"],
        "koi_smass": 8 * density,
        "koi_smass_err1": 0.048 * 8 * density,
        "koi_smass_err2": -0.048 * 8 * density,
        "koi_srad": np.full(12, 2.0),
        "koi_srad_err1": np.full(12, 2 * 0.064 / 3),
        "koi_srad_err2": np.full(12, -2 * 0.064 / 3),
        "koi_max_mult_ev": plain["snr"],
    }
    expected = Likelihood(planets_of(plain), "beta")(a=1, b=3)
    for table in (unstated, stated, in_cgs, archive):
        planets = planets_of(written(table, tmp_path / "transits.csv"))
        assert Likelihood(planets, "beta")(a=1, b=3) == pytest.approx(expected, abs=1e-6)
        assert has_kind(planets[0].warnings, "unit assumed") == (table is unstated)
        assert has_kind(planets[0].warnings, "shared star") == (table is archive)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("duration_error", 0, "error must be above zero"),
        ("period", -1, "period must be a positive"),
        ("snr", 3, "at least the threshold"),
        ("stellar_density", 1e-6, "touch its star"),
        ("duration", 500, "no orbit"),
    ],
)
def test_a_bad_row_is_located(column, value, message, tmp_path):
    table = simulate(5, seed=2)
    table[column][2] = value
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        planets_of(written(table, tmp_path / "transits.csv"))


def test_the_command_recognises_the_table(tmp_path):
    table = simulate(40, seed=3) | {"metallicity": np.linspace(-0.3, 0.3, 40)}
    path = written(table, tmp_path / "transits.csv")
    options = ["--model", "rayleigh", "--draws", "400", "--json", "--snr-threshold", str(THRESHOLD)]
    groups = ["--covariate", "metallicity", "--split", "0"]
    result = CliRunner().invoke(cli.main, ["infer", path, *options, *groups])
    assert result.exit_code == 0, result.output
    record = json.loads(result.stdout)
    assert record["objects"] == 40
    assert len(record["parameters"]) == 2
    assert any("all planets" in note for note in record["notes"])
    assert any("snr below 7.1" in note for note in record["notes"])

    del table["duration_error"]
    result = CliRunner().invoke(cli.main, ["infer", written(table, tmp_path / "transits.csv")])
    assert result.exit_code == 2
    assert "needs duration_error" in result.stderr


def cks_singles(folder):
    """The sample of Mills et al. 2019 (arXiv:1905.04625), by the cuts of their program."""

    def rows(name):
        lines = (folder / name).read_text().splitlines()
        return [line.split() for line in lines if line.strip() and not line.startswith("#")]

    stars = {int(row[0]): row for row in rows("CKS_GAIA_Stellar_Parameters.txt")}
    chances = rows("Morton_2016_Table_6_FPPprob.txt")
    false = {row[0] for row in chances if row[1] != "PL" and row[2:] and float(row[2]) > 0.5}
    candidates = rows("KOI_list_SNR_CONFIRMED.tsv")
    counts = Counter(int(float(row[2])) for row in candidates)
    dropped = {379, 2590, 2768, 3184, 3283, 4368, 1800, 2398, 3811, 3891, 3913, 4546, 5284}

    kept = []
    for row in candidates:
        number = int(float(row[2]))
        if counts[number] > 1 or number not in stars or number in dropped or row[2] in false:
            continue
        star = stars[number]
        radius = float(star[4])
        if float(row[18]) * radius / 0.009168 < 15 and 0.5 < radius < 2 and float(star[10]) < 1.05:
            kept.append([row[2], row[3], *row[12:15], *row[18:21], row[24], *star[1:7]])
    names = ["object", "period"]
    for name in ("koi_duration", "koi_ror"):
        names += [name, f"{name}_err1", f"{name}_err2"]
    names.append("snr")
    for name in ("koi_smass", "koi_srad"):
        names += [name, f"{name}_err2", f"{name}_err1"]
    return dict(zip(names, np.array(kept).T, strict=True))


def test_the_cks_singles_agree_with_an_independent_quadrature(outside_data):
    planets = read_transits(cks_singles(outside_data / "cks-durations"), snr_threshold=7.1)
    assert len(planets) == 439
    best, _ = Likelihood(planets, "rayleigh").maximum()
    assert 0.121 < best["sigma"] < 0.141
