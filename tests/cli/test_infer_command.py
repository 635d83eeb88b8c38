"""`eccbook infer`, and the files that it writes."""

import csv
import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from population_data import survey

import eccbook
from eccbook import InputError
from eccbook.cli import main
from eccbook.population import Model, save_population

FLAT = "--interim-prior uniform --draws 400"
OBJECTS = survey(24, 200)


def run(line):
    return CliRunner().invoke(main, ["infer", *line.split()], catch_exceptions=False)


def report(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"object": star.name, "eccentricity": star["eccentricity"]}).assign(
            period=np.exp(rng.normal(rng.uniform(1, 6), 0.05, len(star)))
        )
        for star in OBJECTS
    )
    frame.to_csv("samples.csv", index=False)
    yield frame
    plt.close("all")


def test_the_json_is_the_librarys_result():
    found = report(f"samples.csv --model beta --seed 4 {FLAT}")
    population = eccbook.infer(OBJECTS, "beta", seed=4, draws=400)
    assert (found["objects"], found["warnings"]) == (24, [])
    for ours, estimate in (
        (found["mean"], population.mean),
        (found["parameters"]["b"], population.parameters["b"]),
    ):
        assert [ours[end] for end in ("low", "median", "high")] == pytest.approx(
            np.percentile(estimate.draws, [16, 50, 84])
        )


def test_a_saved_result_loads_opens_in_arviz_and_is_never_lost():
    line = f"samples.csv --model step --model beta --out out {FLAT}"
    found = report(line)
    population = eccbook.load_population("out")
    assert population.mean.median == pytest.approx(found["mean"]["median"], rel=1e-12)
    assert {score["model"] for score in found["comparison"]} == {"step", "beta"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        assert arviz.from_netcdf("out/population.nc").posterior["probability"].shape == (8, 50, 20)
    assert pd.read_csv("out/population.csv", index_col=0)["low"]["mean"] == pytest.approx(
        found["mean"]["low"], rel=1e-5
    )
    assert Path("out/population.pdf").read_bytes().startswith(b"%PDF")
    assert "different result" in run(f"samples.csv --model rayleigh --out out {FLAT}").stderr
    assert eccbook.load_population("out/earlier-1").mean.median == population.mean.median
    assert not Path("out/comparison.csv").exists()


def test_names_from_files_stay_text(table):
    labels = ["=1+1", r"$\bad{x}_%/&"]
    table["object"] = "@" + table["object"]
    table["kind"] = np.repeat(labels, len(table) // 2)
    table.rename(columns={"eccentricity": "$e^$"}).to_csv("odd.csv", index=False)
    assert (
        run(
            f"odd.csv --quantity $e^$ --bounds 0 1 --model beta --covariate kind --out out {FLAT}"
        ).exit_code
        == 0
    )
    for name in ("objects.csv", "population.csv"):
        with open(f"out/{name}", newline="") as file:
            assert not [row for row in csv.reader(file) if row[0][0] in "=+-@"]
    assert r"{a[\$\textbackslash{}bad\{x\}\_\%/\&]}" in Path("out/population.tex").read_text()
    assert set(eccbook.load_population("out").parts()) == set(labels)


def test_covariates_hyperpriors_and_joint_models():
    rows = [{"object": star.name, **star.covariates} for star in OBJECTS]
    pd.DataFrame(rows).to_csv("stars.csv", index=False)
    line = f"samples.csv --model beta --hyperprior b=5 {FLAT}"
    assert set(report(f"{line} --covariate group --covariates stars.csv")["parameters"]) == {
        "a[a]",
        "a[b]",
    }
    assert "mean[above 30]" in report(f"{line} --covariate period --split 30")["summaries"]
    joint = "--covariate period --joint power-law --joint-bounds 1 1000"
    joint += " --interim-prior period=log-uniform"
    slope = report(f"{line} {joint}")["parameters"]["period_slope"]
    assert abs(slope["median"] + 1) < 1.5 * (slope["high"] - slope["low"])


def test_injections_and_a_detection_probability_give_the_same_correction():
    rng = np.random.default_rng(0)
    x = rng.random(30_000)
    columns = {"eccentricity": x, "density": 1.0, "found": (rng.random(len(x)) < (1 - x) ** 2) * 1}
    pd.DataFrame(columns).to_csv("injections.csv", index=False)
    grid = np.linspace(0, 1, 50)
    pd.DataFrame({"eccentricity": grid, "probability": (1 - grid) ** 2}).to_csv(
        "p.csv", index=False
    )
    plain, first, second = (
        report(f"samples.csv --model beta --interim-prior uniform {option}")["mean"]["median"]
        for option in ("", "--injections injections.csv", "--detection-probability p.csv")
    )
    assert abs(first - second) < 0.015 < 0.03 < first - plain


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("samples.csv", ["samples.csv", "star 0", "--interim-prior"]),
        ("samples.csv --interim-prior jeffreys", ["jeffreys", "log-uniform"]),
        (f"samples.csv --bounds 0 0.5 {FLAT}", ["samples.csv, line", "--bounds"]),
        (f"samples.csv --quantity period {FLAT}", ["period", "--bounds"]),
        (f"samples.csv --model gamma {FLAT}", ["gamma", "choose from"]),
        (f"samples.csv --hyperprior a=2 {FLAT}", ["'a'", "epsilon"]),
        (f"samples.csv --split 3 {FLAT}", ["--covariate"]),
        (f"samples.csv --covariate mass {FLAT}", ["mass", "--covariates"]),
        (f"samples.csv --injections bad.csv {FLAT}", ["bad.csv, line 3", "0 or 1"]),
        (f"samples.csv --injections samples.csv {FLAT}", ["samples.csv", "density"]),
        (f"samples.csv --out samples.csv {FLAT}", ["folder"]),
        (f"absent.csv {FLAT}", ["absent.csv"]),
    ],
)
def test_what_cannot_be_used_exits_2_and_says_why(line, words):
    Path("bad.csv").write_text("eccentricity,density,found\n0.1,1,1\n0.2,1,2\n")
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert all(word in result.stderr for word in words), result.stderr


class Tilt(Model):
    def default_hyperpriors(self):
        return {"rate": "normal:0,10"}

    def log_density(self, x, rate):
        return rate * x


def test_ones_own_model_is_stored_without_its_code_and_damage_is_named():
    population = eccbook.infer(OBJECTS, Tilt(), draws=400)
    save_population(population, "own.nc")
    with pytest.raises(InputError, match=r"models=\[Tilt\]"):
        eccbook.load_population("own.nc")
    again = eccbook.load_population("own.nc", models=[Tilt])
    np.testing.assert_equal(vars(again.checks), vars(population.checks))
    line = eccbook.plot_population(again).axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(population.marginal(line.get_xdata()))
    content = bytearray(Path("own.nc").read_bytes())
    content[len(content) // 2] ^= 1
    Path("own.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"own\.nc is damaged"):
        eccbook.load_population("own.nc", models=[Tilt])


def test_a_result_of_format_1_still_opens():
    """Never remake this file: it stands for those that users have kept."""
    population = eccbook.load_population(Path(__file__).parents[1] / "data/population-format-1.nc")
    assert population.model.name == "beta given group" and len(population.objects) == 6
    assert population.mean.median == pytest.approx(0.3866, abs=1e-4)
    assert population.parameters["a[b]"].median == pytest.approx(2.0446, abs=1e-4)


def test_a_result_of_format_2_still_opens():
    """Never remake this file either. The values are those that its own release read."""
    population = eccbook.load_population(Path(__file__).parents[1] / "data/population-format-2.nc")
    assert population.model.name == "rayleigh+exponential"
    assert len(population.objects) == 8
    assert population.mean.median == pytest.approx(0.48023, abs=1e-5)
    assert population.parameters["fraction"].median == pytest.approx(0.69692, abs=1e-5)
    assert population.checks.variance == pytest.approx(0.088505, abs=1e-6)
    assert len(population.warnings) == 5
