"""Whole surveys and rates, against plain sums, closed forms and known truths."""

import json
from dataclasses import replace
from itertools import combinations

import calibrate_surveys as calibration
import numpy as np
import pytest
from calibrate_surveys import WITHIN, exact_survey, fitted
from click.testing import CliRunner
from population_data import survey
from scipy import stats

import eccbook
from eccbook import InputError, Samples
from eccbook.cli import main
from eccbook.kernels import products
from eccbook.orbit import minimum_mass
from eccbook.population import (
    Beta,
    Completeness,
    Conditional,
    Likelihood,
    Occurrence,
    Rate,
    Step,
    Surface,
)
from eccbook.samples.draws import Host
from eccbook.samples.fits import with_masses

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
NONE = dict.fromkeys(("eccentricity", "amplitude", "period"), np.zeros(0))


@pytest.fixture(scope="module")
def stars():
    return exact_survey(np.random.default_rng(1), 120, hosts=0.4, draws=150)


@pytest.fixture(scope="module")
def population(stars):
    return eccbook.infer(stars[0], "beta", within=WITHIN, draws=400)


def test_the_kernels_are_plain_products():
    rng = np.random.default_rng(0)
    f, by, weight = rng.random((2, 6, 16)), rng.random((2, 2, 16)), rng.random(9)
    f[:, 0], index = 1, -np.sort(-rng.integers(6, size=(9, 3)), axis=1)
    terms, starts = weight[:, None] * f[:, index].prod(axis=2), np.array([0, 4, 9])
    assert products.sums(f, starts, index, weight) == pytest.approx(
        np.add.reduceat(terms, [0, 4], 1)
    )
    powers = (index[:, :, None] == np.arange(1, 6)).sum(axis=1)
    expected = np.einsum("btl,tn->bnl", terms * np.repeat(by, [4, 5], axis=1), powers)
    assert products.derivatives(f, starts, index, weight, by)[:, 1:] == pytest.approx(expected)


def test_a_stars_term_is_the_sum_over_numbers_and_labellings(stars):
    """With the outside as the interim prior has it, the sum can be written without cells."""
    hosts, cut = stars[0][:12], np.log(1e4 / 10) / np.log(1e4 / 0.1)
    model = Occurrence(
        Beta(a=2, b=3), {"amplitude": (10, 1e4)}, outside_1=0.6, outside_2=0.5, outside_3=0.1
    )
    likelihood = Likelihood(hosts, model)
    flat = likelihood.model.parameters(np.zeros((1, likelihood.model.dimension)))
    near = np.log(2.5) / np.log(100)
    flat |= dict(
        hosts=[0.3], second=[0.2], third=[0.4], outside_zone_probability=[[near, 1 - near]]
    )
    inner, outer, expected = [0.7, 0.24, 0.036, 0.024], [0.4, 0.3, 0.27, 0.03], 0.0
    for host in hosts:
        total = np.exp(host.log_evidence[0]) * inner[0] * outer[0]
        for n, planets in host.samples.items():
            inside = np.array([p["amplitude"] > 10 for p in planets])
            f = np.array([stats.beta.pdf(p["eccentricity"], 2, 3) / cut for p in planets]) * inside
            g = ~inside / (1 - cut)
            for k in range(n + 1):
                chance = inner[k] * (outer[n - k] if n < 3 else sum(outer[n - k :]))
                ways = [np.isin(range(n), way)[:, None] for way in combinations(range(n), k)]
                total += (
                    np.exp(host.log_evidence[n])
                    * chance
                    * np.mean([np.where(w, f, g).prod(0) for w in ways])
                )
        expected += np.log(total)
    assert likelihood.direct(**flat).log_likelihood == pytest.approx([expected], abs=0.01)
    assert likelihood(**flat) == pytest.approx([expected], abs=0.03)


@pytest.mark.parametrize("eccentricity", [(0, 1), (0, 0.7)])
def test_a_star_without_data_has_a_likelihood_of_one(eccentricity):
    """So the model is normalised, whatever its parameters and the region."""
    rng = np.random.default_rng(0)
    blind = [fitted(NONE, 1e9, rng, most=most, draws=20_000) for most in (1, 2)]
    likelihood = Likelihood(blind, "step", within=WITHIN | {"eccentricity": eccentricity})
    draws = likelihood.model.parameters(0.5 * rng.standard_normal((8, likelihood.model.dimension)))
    assert abs(likelihood.terms(draws)).max() < 0.05


def test_the_variance_is_the_scatter_between_fits():
    rng = np.random.default_rng(0)
    fits = [fitted(NONE, 8, rng, draws=60) for _ in range(200)]
    error = np.array([0, 0.3, 0.5, 0.6])
    noisy = [
        replace(f, log_evidence=rng.normal(f.log_evidence, error), log_evidence_error=error)
        for f in fits
    ]
    stated = []
    for runs in (fits, noisy):
        likelihood = Likelihood(runs, Beta(a=1, b=2), within=WITHIN)
        draws = likelihood.model.parameters(np.full((1, likelihood.model.dimension), 0.1))
        draws["hosts"][:] = 0.1
        stated.append(likelihood.direct(**draws).variances.mean())
        assert stated[-1] == pytest.approx(likelihood.terms(draws).var(), rel=0.3)
    assert stated[1] > 1.5 * stated[0]


def test_the_truth_is_found_and_the_outside_does_not_leak(stars, population):
    """Outside, the mean e is 0.57, and there are more planets than inside."""
    found = population.occurrence | {"mean": population.mean}
    for name, value in stars[1].items():
        assert abs(found[name].median - value) < 3 * found[name].sd < 0.6 * value
    assert population.converged and not any("outside" in name for name in population.parameters)
    shares = np.array([share.draws for share in population.multiplicity])
    assert np.arange(4) @ shares == pytest.approx(found["planets_per_star"].draws)
    halves = [population.planets_per_star(period=ends).draws for ends in ((2, 50), (50, 3000))]
    assert sum(halves) == pytest.approx(found["planets_per_star"].draws)


def test_a_survey_is_saved_and_drawn(population, tmp_path):
    eccbook.population.save_population(population, tmp_path / "a.nc")
    again = eccbook.load_population(tmp_path / "a.nc")
    assert again._repr_html_() == population._repr_html_() and "hosts" in again._repr_html_()
    np.testing.assert_equal(vars(again.checks), vars(population.checks))
    assert eccbook.plot_population(again, quantity="period").axes[0].get_xscale() == "log"


@pytest.mark.parametrize("kind", ["survey", "rate"])
def test_gradients_are_finite_differences(kind, stars):
    if kind == "survey":
        hosts = [replace(h, covariates={"mass": n}) for n, h in enumerate(stars[0][:20])]
        likelihood = Likelihood(hosts, Conditional(Beta(), "mass", knots=(0, 20)), within=WITHIN)
    else:
        model = Rate(Surface({"eccentricity": [0, 0.2, 0.5, 1], "metallicity": [0, 0.5, 1]}), 50)
        likelihood = Likelihood(
            survey(9, 50), model, selection=lambda eccentricity: 1 - eccentricity
        )
    z = 0.5 * np.random.default_rng(0).standard_normal((1, likelihood.model.dimension))
    steps = 1e-5 * np.eye(z.size)
    expected = (likelihood.at(z + steps) - likelihood.at(z - steps)) / 2e-5
    assert likelihood.gradient(z)[0] == pytest.approx(expected, abs=2e-3)


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1000, (12, 20)))
    return [
        eccbook.Velocities(t, rng.normal(0, 3, 20), np.full(20, 3.0), name=f"n{n}")
        for n, t in enumerate(times)
    ]


def test_pure_noise_gives_an_upper_limit_and_forced_fits_a_warning(noise, tmp_path):
    options = dict(samples=400, min_ess=100)
    prior = eccbook.Prior(period=(2, 2000), max_planets=1)
    eccbook.fit_survey(noise, tmp_path / "fits", prior, jobs=1, **options)
    line = (
        f"infer {tmp_path}/fits --within amplitude 10 1000 --draws 400 --json --out {tmp_path}/out"
    )
    found = json.loads(CliRunner().invoke(main, line.split(), catch_exceptions=False).stdout)
    assert found["objects"] == 12 and found["occurrence"]["planets_per_star"]["high"] < 0.35
    assert any(
        "upper limit" in text and "nothing of their ecc" in text for text in found["warnings"]
    )
    assert found["mean"]["high"] - found["mean"]["low"] > 0.3
    forced = [eccbook.fit(star, replace(prior, max_planets=None), **options) for star in noise]
    assert any("max_planets" in text for text in eccbook.infer(forced, "beta", draws=400).warnings)


def test_a_few_undetected_stars_draw_no_warning_unless_they_pull():
    objects = survey(40)
    vague = [
        Samples(np.random.default_rng(n).random(500), "uniform", detected=False) for n in range(20)
    ]
    high = [s.replace(values=s["eccentricity"] ** 0.1) for s in vague]
    for extra, warned in ((vague, False), (high, True)):
        said = eccbook.infer(objects + extra, "beta", draws=400).warnings
        assert any("max_planets" in text for text in said) == warned


@pytest.mark.parametrize("sampler", ["smc", "hmc"])
def test_a_rate_has_its_gamma_posterior_and_evidence(sampler):
    """With a fixed shape and a prior flat in ln rate, the expected number is Gamma(N)."""
    objects, model = survey(30, 100), Beta(a=2, b=5)
    rate = Rate(model, 200, rate="log-uniform:0.001,10")
    fit = eccbook.infer(
        objects, rate, selection=Completeness({"eccentricity": [0, 1]}, [1, 0]), sampler=sampler
    )
    expected = fit.occurrence["planets_per_star"].draws * 200 * 5 / 7
    assert [expected.mean(), expected.std()] == pytest.approx([30, 30**0.5], abs=0.9)
    shape = Likelihood(objects, model)() - 30 * np.log(5 / 7)
    exact = shape + np.log(np.arange(1, 30)).sum() - np.log(np.log(1e4))
    assert fit.log_evidence == pytest.approx(exact, abs=max(4 * fit.log_evidence_error, 0.02))


def test_a_surface_has_its_kernel_and_its_rates():
    edges = {"period": np.geomspace(1, 100, 4), "radius": np.geomspace(1, 16, 5)}
    model = Surface(edges, height=1.5, period_length=2, radius_length=0.7)
    root = np.log(model.parameters(np.vstack([np.zeros(12), np.eye(12)]))["probability"])
    x, y = (np.log(g).ravel() for g in np.meshgrid(edges["period"][1:], edges["radius"][1:]))
    kernel = 1.5**2 * np.exp(
        -0.5 * (np.subtract.outer(x, x) / 2) ** 2 - 0.5 * (np.subtract.outer(y, y) / 0.7) ** 2
    )
    centre = np.eye(12) - 1 / 12  # Normalising removes the mean.
    root = (root[1:] - root[0]) @ centre
    assert root.T @ root == pytest.approx(centre @ kernel @ centre, abs=1e-4)
    rng = np.random.default_rng(0)
    objects = [
        Samples({"radius": rng.uniform(1.1, 3, 20)}, "log-uniform", covariates={"period": p})
        for p in rng.uniform(1, 99, 30)
    ]
    fit = eccbook.infer(
        objects, Rate(model, 100), selection=Completeness(edges, np.full((3, 4), 0.5)), draws=400
    )
    cell = fit.planets_per_star(period=edges["period"][2:], radius=(2, 8**0.5)).draws
    assert cell == pytest.approx(fit.draws["rate"] * fit.draws["probability"][:, 5] / 2)
    assert fit.parameters["rate"].median == pytest.approx(0.6, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(within={"mass": (1, 2)}), "has no 'mass'"),
        (dict(within={"period": (2e4, 3e4)}), "cover period only from 2 to 10000"),
        (dict(within={"period": (9, 3)}), "low < high"),
        (dict(within={"period": (2, 9), "semi_major_axis": (1, 2)}), "follow from each other"),
        (dict(selection=lambda e: 1 - e), "need no selection"),
        (dict(model=Step(), within={"eccentricity": (0, 0.5)}), "needs the bounds"),
        (dict(objects=survey(2), within=WITHIN), "max_planets"),
        (dict(objects=survey(2), model=Rate(Beta(), 9)), "needs a selection"),
    ],
)
def test_what_cannot_be_used_is_refused(options, message, stars):
    with pytest.raises(InputError, match=message):
        Likelihood(**{"objects": stars[0][:3], "model": "beta"} | options)


def test_counting_only_what_shows_fails_calibration():
    assert (
        calibration.coverage(calibration.ranks("detected-only", 10)["mean"])[2] < calibration.LEVEL
    )


def test_a_region_in_mass_and_distance_is_normalised_too():
    draws, zero = calibration.INTERIM, np.zeros(2)
    within = {"minimum_mass": (0.3, 10), "semi_major_axis": (0.05, 5)}
    found = minimum_mass(**draws.values, star_mass=1)
    interim = Samples(*with_masses(draws.values, draws.prior, *found, within))
    evidence = dict(log_evidence=zero, log_evidence_error=zero)
    blind = Host(name="blind", samples={1: [interim]}, interim=interim, **evidence)
    likelihood = Likelihood([blind], "step", within=within)
    z = 0.5 * np.random.default_rng(0).standard_normal((8, likelihood.model.dimension))
    assert abs(likelihood.at(z)).max() < 0.03 and not likelihood.systems[0].warnings
    faint = Likelihood([blind], "step", within={"minimum_mass": (1e-4, 0.01)})
    assert "reaches only" in faint.systems[0].warnings[0]
