"""A check says only what is true: the direct sum, the measured shift, comparisons and systems."""

from dataclasses import replace
from pathlib import Path

import calibrate_shift
import numpy as np
import pytest
from calibrate_surveys import WITHIN, exact_survey
from hypothesis import given, settings
from hypothesis import strategies as st
from population_data import survey
from scipy import stats

import eccbook
from eccbook import InputError, Samples
from eccbook.io.results.population import load_population, save_population
from eccbook.notes import has_kind
from eccbook.population import (
    Beta,
    Completeness,
    Conditional,
    Gaussian,
    Joint,
    Likelihood,
    Model,
    compare,
)
from eccbook.population.reports import halves
from eccbook.population.reports.text import as_json, as_text

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
UNSETTLED = "estimate not settled"


def infer(objects, model=None, **options):
    return eccbook.infer(objects, model, draws=400, seed=1, **options)


def evenly(distribution, count):
    return distribution.ppf((np.arange(count) + 0.5) / count)


# The direct sum.


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([50, 4097, 12_000]),
    bound=st.sampled_from([10, 1000, 1e6]),
    sigma=st.sampled_from([0.02, 0.1, 1.0]),
    weighted=st.booleans(),
    members=st.integers(1, 2),
)
def test_direct_is_equation_9_over_every_sample(size, bound, sigma, weighted, members):
    rng = np.random.default_rng(size)
    chains = rng.normal(3, 0.3, (members, size))
    weights = rng.random(size) if weighted else None
    objects = [Samples({"drift": x}, "uniform", weights=weights, system="s") for x in chains]
    likelihood = Likelihood(objects, Gaussian((-bound, bound), "drift"))
    ratio = (2 * bound * stats.norm(3, sigma).pdf(chains)).prod(axis=0)
    truth = np.log(np.average(ratio, weights=weights))
    assert likelihood.direct(mu=3, sigma=sigma).log_likelihood == pytest.approx(truth, abs=1e-6)
    if members == 1:
        assert likelihood(mu=3, sigma=sigma) == pytest.approx(truth, abs=0.01)


def test_direct_keeps_to_the_rows_that_were_asked_for():
    chains = np.random.default_rng(0).beta(2, 5, (2, 1000))
    objects = [Samples(x, "uniform", system="s") for x in chains]
    truth = np.log(stats.beta(1, 3).pdf(chains[:, 5::10]).prod(axis=0).mean())
    found = Likelihood(objects, "beta", rows=100).direct(a=1, b=3)
    assert found.log_likelihood == pytest.approx(truth)


@pytest.fixture(scope="module")
def drifts():
    rng = np.random.default_rng(0)
    return [Samples({"drift": rng.normal(x, 0.3, 6000)}, "uniform") for x in np.linspace(2, 4, 12)]


def drift_model(low, high):
    return Gaussian((low, high), "drift", mu="uniform:0,6", sigma="log-uniform:0.02,3")


def test_wide_bounds_do_not_change_an_answer(drifts, tmp_path):
    wide, tight = (infer(drifts, drift_model(-bound, bound)) for bound in (1000, 15))
    for estimate in (lambda p: p.mean, lambda p: p.quantile(0.9), lambda p: p.parameters["sigma"]):
        gap = estimate(wide).median - estimate(tight).median
        assert abs(gap) < 0.3 * estimate(tight).sd
    assert np.allclose(wide.estimates(), tight.estimates(), atol=0.02)
    assert wide.checks.table_error < 0.02 and not wide.warnings
    save_population(wide, tmp_path / "p.nc")
    assert load_population(tmp_path / "p.nc").mean.median == wide.mean.median


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_a_grid_that_cannot_resolve_the_samples_is_seen(drifts):
    """One object that fills the bounds keeps the nodes far apart."""
    vague = Samples({"drift": np.random.default_rng(1).uniform(-999, 999, 6000)}, "uniform")
    likelihood = Likelihood([*drifts, vague], drift_model(-1000, 1000))
    assert likelihood(mu=3, sigma=0.1) == likelihood.direct(mu=3, sigma=0.1).log_likelihood
    population = infer(likelihood)
    assert population.checks.table_error > 1 and has_kind(population.warnings, "grid too coarse")


def test_a_norm_that_quadrature_cannot_resolve_is_seen(drifts):
    class Bell(Model):
        def default_hyperpriors(self):
            return {"centre": "uniform:0,6"}

        def log_density(self, x, centre):
            return -0.5 * ((x - centre) / 0.6) ** 2

    assert has_kind(infer(drifts, Bell((-1000, 1000), "drift")).warnings, "unresolved population")
    assert not infer(drifts, Bell((-15, 15), "drift")).warnings


# The shift.


@pytest.mark.parametrize("model", ["beta", "step"])
def test_few_samples_are_caught_and_many_are_not(model):
    case = calibrate_shift.Case(model, calibrate_shift.NARROW, 100)
    few, many = calibrate_shift.trials(case, seed=2000, counts=(2, 1000))
    assert few.error > 1 and few.warned
    assert many.error < 0.3 and not many.warned


def test_the_shift_is_that_of_inferring_again():
    likelihood = Likelihood(survey(150, 4, shape=(25, 58)), "beta")
    whole = infer(likelihood)
    changes = []
    for start in (0, 2):
        objects = [one.take(slice(start, start + 2)) for one in survey(150, 4, shape=(25, 58))]
        changes.append(infer(objects, "beta", checks=False).quantile(0.9).median)
    estimate = whole.quantile(0.9)
    again = abs(np.mean(changes) - estimate.median) / estimate.sd
    assert again > 2 and 0.5 < whole.checks.shift / again < 2


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([4, 7, 100, 5000]),
    repeats=st.sampled_from([1, 10]),
    members=st.integers(1, 2),
)
def test_the_halves_of_a_sum_share_out_its_samples(size, repeats, members):
    rng = np.random.default_rng(size)
    chains = np.repeat(rng.beta(2, 5, (members, size)), repeats, axis=1)
    (points,) = Likelihood([Samples(x, "uniform", system="s") for x in chains], "beta").systems
    weights = np.array([part.weight for part in halves.split(points, rng)])
    assert weights.sum(axis=1) == pytest.approx(points.weight.sum(), rel=1e-3)
    assert weights.any(axis=0).all() and not np.allclose(weights[0], weights[1])


def as_systems(objects):
    return [one.replace(system=str(n // 2)) for n, one in enumerate(objects)]


def as_weighted(objects):
    return [one.replace(weights=np.linspace(1, 2, len(one))) for one in objects]


def as_sticky(objects):
    return [one.take(np.repeat(np.arange(len(one)), 20)) for one in objects]


@pytest.mark.parametrize("form", [as_systems, as_weighted, as_sticky])
def test_every_form_of_samples_is_measured(form):
    few, many = (infer(form(survey(60, k, shape=(25, 58))), "beta") for k in (3, 1000))
    assert has_kind(few.warnings, UNSETTLED) and not has_kind(many.warnings, UNSETTLED)


def test_injections_are_halved_too():
    def with_injections(count):
        rng = np.random.default_rng(0)
        e = rng.random(count)
        table = {"eccentricity": e, "density": np.ones(count), "found": rng.random(count) > 0.8 * e}
        return infer(survey(100, 1000), "beta", selection=table)

    (warning,) = [note for note in with_injections(100).warnings if note.kind == UNSETTLED]
    assert "more injections" in warning and not with_injections(50_000).warnings


def test_a_survey_with_few_draws_is_caught():
    hosts, _ = exact_survey(np.random.default_rng(1), 80, hosts=0.5, draws=3)
    assert has_kind(infer(hosts, "beta", within=WITHIN).warnings, UNSETTLED)


def test_the_shift_is_reported_and_stored_and_moves_nothing_else(tmp_path, monkeypatch):
    objects = survey(60, 3, shape=(25, 58))
    population = infer(objects, "beta")
    checks = population.checks
    said = f"{checks.shift:.1f} sd"
    assert said in as_text(population) and as_json(population)["diagnostics"]["shift"] > 1
    assert any(said in note for note in population.warnings)
    assert not any("up to" in note for note in population.warnings)
    save_population(population, tmp_path / "p.nc")
    stored = load_population(tmp_path / "p.nc").checks
    assert (stored.shift, stored.shifted) == (checks.shift, checks.shifted)
    old = load_population(Path(__file__).parents[1] / "data/population-format-2.nc")
    assert np.isnan(old.checks.shift)

    monkeypatch.setattr(halves, "measure_shifts", lambda *_: {"mean": 0.0})
    without = infer(objects, "beta")
    assert np.array_equal(without.checks.predicted, checks.predicted)
    assert np.array_equal(without.log_likelihood, population.log_likelihood)


# Comparisons under a selection.

KINDS = ["dwarf", "giant"]
SPLIT = Conditional(Beta(), "kind", labels=KINDS)


def catalogue(giants=(2, 6)):
    rng, objects = np.random.default_rng(3), []
    for kind, count, shape in (("giant", 60, giants), ("dwarf", 20, (2, 6))):
        for n, e in enumerate(evenly(stats.beta(*shape), count)):
            known = {"kind": kind, "age": n % 2}
            chain = np.minimum(e * rng.lognormal(0, 0.02, 200), 0.999)
            objects.append(Samples(chain, "uniform", name=f"{kind} {n}", covariates=known))
    return objects


def injections(chance):
    e = np.tile(np.repeat(evenly(stats.uniform(), 2000), 20), 2)
    kind = np.repeat(KINDS, len(e) // 2)
    uniform = np.random.default_rng(0).permuted(np.tile(np.arange(20) + 0.5, (4000, 1)), axis=1)
    found = uniform.ravel() / 20 < chance(e, kind)
    age = np.arange(len(e)) % 2
    return {"eccentricity": e, "density": np.ones(len(e)), "kind": kind, "found": found, "age": age}


def leads(first, second):
    scores = {score.model: score for score in compare({"first": first, "second": second})}
    one, other = scores["first"], scores["second"]
    return other.log_evidence - one.log_evidence, other.loo - one.loo


def blind(eccentricity, kind):
    return np.where(kind == "giant", 0.25, 0.75)


@pytest.mark.parametrize("route", ["injections", "function", "map"])
def test_a_selection_blind_to_e_does_not_change_a_comparison(route):
    objects, split = catalogue(), SPLIT
    pooled = by_kind = injections(blind)
    if route == "function":
        pooled, by_kind = (lambda e: 0.4), blind
    if route == "map":
        objects = [one.replace(covariates={"mass": 1 + ("giant" in one.name)}) for one in objects]
        pooled = Completeness({"eccentricity": [0, 1]}, [0.5])
        by_kind = Completeness({"mass": [0, 1.4, 3]}, [0.75, 0.25])
        split = Conditional(Beta(), "mass", knots=[1, 2])
    truth = leads(infer(objects, Beta()), infer(objects, split))
    found = leads(
        infer(objects, Beta(), selection=pooled), infer(objects, split, selection=by_kind)
    )
    assert truth[0] < -2 and found == pytest.approx(truth, abs=0.7)


def test_a_selection_that_shapes_one_kind_gives_the_evidence_of_quadrature():
    """Giants are found as (1 − e)², so ξ = b / (b + 2) for them under Beta(1, b)."""
    objects = catalogue(giants=(2, 8))
    table = injections(lambda e, kind: np.where(kind == "giant", (1 - e) ** 2, 0.8))
    model = Beta(a=1, b="uniform:0.5,10")
    split = Conditional(model, "kind", labels=KINDS)

    b = evenly(stats.uniform(0.5, 9.5), 200)[:, None]
    terms = np.array([np.mean(b * (1 - one["eccentricity"]) ** (b - 1), axis=1) for one in objects])
    giants = (terms[:60] / (b / (b + 2)).T).prod(axis=0)
    dwarfs = (terms[60:] / 0.8).prod(axis=0)
    truth = np.log(giants.mean() * dwarfs.mean() / (giants * dwarfs).mean())
    found, _ = leads(*(infer(objects, one, selection=table) for one in (model, split)))
    assert found == pytest.approx(truth, abs=0.4)


def test_a_covariate_that_the_selection_ignores_is_compared_rightly():
    objects, table = catalogue(), injections(blind)
    del table["age"]
    models = SPLIT, Conditional(Beta(), "age", splits=[0.5])
    truth = leads(*(infer(objects, model) for model in models))
    found = leads(*(infer(objects, model, selection=table) for model in models))
    assert found == pytest.approx(truth, abs=0.7)


def test_what_cannot_be_compared_names_the_selection():
    objects, table = catalogue(), injections(blind)
    models = Beta(), SPLIT, Conditional(Beta(), "age", splits=[0.5])
    whole, split, by_age = (infer(objects, model, selection=table) for model in models)
    assert has_kind(split.notes, "scores given covariates") and not whole.notes
    with pytest.raises(InputError, match="divide the selection differently"):
        compare([split, by_age])
    with pytest.raises(InputError, match=r"selection depends on kind.*stored"):
        compare([replace(whole, likelihood=None), split])
    with pytest.raises(InputError, match="the same selection"):
        compare([infer(objects, Beta()), split])
    old = replace(split, checks=replace(split.checks, selection_varies=None))
    with pytest.warns(eccbook.EccbookWarning, match="selection does not depend"):
        compare([whole, old])


# Every member of a system.


@pytest.mark.parametrize("place", range(3))
def test_a_cut_prior_is_noticed_on_any_planet_of_a_system(place):
    rng, objects = np.random.default_rng(5), []
    for n, e in enumerate(evenly(stats.uniform(0.05, 0.3), 15)):
        planets = [(e, "uniform"), (0.4 - e, "uniform")]
        planets.insert(place, (0.45 + e, "uniform@0.45,1"))
        for k, (value, prior) in enumerate(planets):
            chain = value * rng.lognormal(0, 0.01, 200)
            objects.append(Samples(chain, prior, name=f"s{n} planet {k}", system=f"s{n}"))
    (warning,) = [w for w in infer(objects, "beta").warnings if w.kind == "narrow interim prior"]
    assert f"s0 planet {place}, s1 planet {place}" in warning and "0.45 to 1" in warning


@pytest.mark.parametrize("order", [1, -1])
def test_infinite_variance_is_noticed_on_any_planet_of_a_system(order):
    rng, objects = np.random.default_rng(0), []
    for n in range(10):
        chains = [rng.normal(0.4, 0.01, 300), rng.rayleigh(0.05, 300)]
        planets = zip(chains, ["uniform", "power:1"], strict=True)
        objects += [Samples(x, prior, system=f"s{n}") for x, prior in planets][::order]
    assert has_kind(infer(objects, Beta(a=0.7)).warnings, "infinite variance")


@pytest.mark.parametrize("order", [1, -1])
def test_each_planet_of_a_system_may_know_a_quantity_or_sample_it(order):
    rng = np.random.default_rng(0)
    e, size = rng.beta(2, 5, (2, 100)), rng.uniform(1, 2, 100)
    known = Samples({"eccentricity": e[0]}, "uniform", system="s", covariates={"size": 3.0})
    priors = {"eccentricity": "uniform", "size": "uniform"}
    sampled = Samples({"eccentricity": e[1], "size": size}, priors, system="s")
    model = Joint(Beta(a=1, b=1), Gaussian((-10, 10), "size", mu=2, sigma=1))
    truth = np.log(stats.norm(2).pdf(3) * 20 * stats.norm(2).pdf(size).mean())
    found = Likelihood([known, sampled][::order], model).direct()
    assert found.log_likelihood == pytest.approx(truth)
