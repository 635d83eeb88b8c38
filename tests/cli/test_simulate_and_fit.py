"""`eccbook simulate` and `eccbook fit`, and what all the commands share."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import eccbook
from eccbook.cli import COMMANDS, main
from eccbook.star.result import estimate

QUICK = "--samples 300 --min-ess 100 --jobs 1"


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def _in_a_folder_with_one_star(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(3)
    time = rng.uniform(0, 400, 40)
    velocity = 40 * np.sin(2 * np.pi * time / 13) + 70 * np.cos(2 * np.pi * time / 90)
    table = {"time": time, "velocity": velocity + rng.normal(0, 3, 40), "error": 3}
    pd.DataFrame(table).to_csv("pair.csv", index=False)


def test_help_lists_every_command_without_the_slow_imports():
    command = [sys.executable, "-X", "importtime", "-m", "eccbook", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"  {name} " in result.stdout for name in COMMANDS)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "pandas", "astropy", "xarray"}
    assert eccbook.__version__ in run("--version").stdout


def test_simulate_writes_what_the_library_simulates():
    assert run("simulate --truth gaussian --stars 3 --seed 4 --out sim").exit_code == 0
    stars, truth = eccbook.simulate("gaussian", stars=3, seed=4)
    for written, star in zip(eccbook.read_velocities("sim/rv"), stars, strict=True):
        assert written.name == star.name
        np.testing.assert_array_equal(written.velocity, star.velocity)
    table = pd.read_csv("sim/truth.csv")
    np.testing.assert_allclose(table.eccentricity, truth.eccentricity[:, 0])
    np.testing.assert_allclose(table.period, truth.period[:, 0])


def test_simulate_does_not_mix_or_replace_surveys_unasked():
    assert [run("simulate --stars 3 --out sim").exit_code for _ in range(2)] == [0, 0]
    assert "--overwrite" in run("simulate --stars 3 --seed 1 --out sim").stderr
    assert "st4-00003.csv is no part" in run("simulate --stars 2 --out sim").stderr
    assert run("simulate --stars 3 --seed 1 --out sim --overwrite").exit_code == 0


def test_the_options_reach_the_fit_and_a_rerun_adds_plots(tmp_path):
    ranges = "--period-range 5 30 --period-range 50 200 --amplitude-range 1 500"
    line = f"fit --trend pair.csv --out out {QUICK} {ranges} --jitter-range 0.2 20 --seed 7"
    result = run(line)
    assert result.exit_code == 0, result.output
    fit = eccbook.load_fit("out/pair.nc")
    assert fit.prior == eccbook.Prior(
        planets=2,
        trend=1,
        planet_periods=((5, 30), (50, 200)),
        amplitude=(1, 500),
        jitter=(0.2, 20),
    )
    assert (fit.seed, fit.draws.period.shape) == (7, (300, 2))
    assert pd.read_csv("out/summary.csv").period.tolist() == pytest.approx([13, 90], rel=0.02)
    assert all(f" {value:.1f} " in result.stdout for value in fit.log_evidence[1:])
    assert "fitting" in result.stderr
    assert not (tmp_path / "out/plots").exists()

    assert "1 finished earlier" in run(f"{line} --plots").stdout
    plots = {path.name: path.read_bytes()[1:4] for path in (tmp_path / "out/plots").iterdir()}
    assert plots == {f"pair.{kind}.png": b"PNG" for kind in ("orbit", "corner", "corner-2")}


def test_one_bad_file_gives_exit_1(tmp_path):
    (tmp_path / "bad.csv").write_text("time,velocity\n1,2\n")
    result = run(f"fit bad.csv pair.csv --out out {QUICK} --period-range 50 200 --quadratic-trend")
    assert result.exit_code == 1
    assert "Warning: bad.csv" in result.stderr
    assert "1 failed" in result.stdout
    assert eccbook.load_fit("out/pair.nc").prior.trend == 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit missing.csv --out out", "missing.csv: no such file"),
        ("fit pair.csv --out pair.csv", "pair.csv is a file"),
        ("fit pair.csv --out pair.csv/below", "pair.csv/below: Not a directory"),
        ("fit pair.csv --out out --period-range 9 3", "period range"),
        ("fit pair.csv --out out --jitter-range nan 3", "jitter range"),
        ("fit pair.csv --out out --planets 3 --period-range 1 2 --period-range 3 4", "one each"),
        ("fit pair.csv --out out --samples 1000000000", "--samples"),
        ("simulate --out pair.csv", "pair.csv"),
        ("simulate --out out --baseline -1", "baseline"),
    ],
)
def test_what_cannot_be_used_gives_exit_2(line, cause, tmp_path):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert not (tmp_path / "out").exists()


def test_estimates_are_rounded_to_their_errors():
    assert estimate(4.2307851, 4.2307491, 4.2308211) == "4.230785 ± 0.000036"
    assert estimate(0.0123, 0.0041, 0.0301) == "0.0123 +0.0178 -0.0082"
    assert estimate(3.0, 3.0, 3.0) == "3"
