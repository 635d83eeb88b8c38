"""Equation 9 and its variance, against exact values, plain sums and gwpopulation."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from population_data import flat_posterior, survey
from scipy import integrate, signal, stats

from eccbook import InputError, Samples
from eccbook.population import (
    Beta,
    Conditional,
    GaussianProcess,
    Joint,
    Likelihood,
    LogNormal,
    Step,
)
from eccbook.population.inputs.autocorrelation import autocorrelation_time
from eccbook.population.inputs.points import WeightedPoints, weighted_points
from eccbook.samples.draws import GaussianLikelihood, MeasuredObject

FOUR = np.array([0.1, 0.2, 0.3, 0.4])


def test_the_exact_value_with_its_variance():
    terms = Likelihood([FOUR], "beta", interim_prior="uniform").direct(a=1, b=3)
    assert terms.log_likelihood == pytest.approx(0.545227, abs=1e-6)
    assert terms.variance == pytest.approx(0.0213422, abs=1e-7)
    assert terms.n_eff == pytest.approx([3.68538], abs=1e-5)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [("power:1", 1.646252), (2 * FOUR, 1.646252), ("beta:0.867,3.03", 0.059153)],
)
def test_the_interim_prior_is_divided_out(prior, expected):
    likelihood = Likelihood([Samples(FOUR, prior)], "beta")
    assert likelihood.direct(a=1, b=3).log_likelihood == pytest.approx(expected, abs=1e-6)
    assert likelihood(a=1, b=3) == pytest.approx(expected, abs=1e-5)


def test_gwpopulation_agrees_with_and_without_selection():
    record = json.loads((Path(__file__).parents[1] / "data/gwpopulation.json").read_text())
    objects = list(map(Samples, record["samples"], record["priors"]))
    assert {value["kind"] for value in record["values"]} == {"plain", "selected"}
    for value in record["values"]:
        selection = record["injections"] if value["kind"] == "selected" else None
        likelihood = Likelihood(objects, "beta", selection=selection)
        terms = likelihood.direct(a=value["a"], b=value["b"])
        assert terms.log_likelihood == pytest.approx(value["log"], abs=1e-10)
        assert terms.variance == pytest.approx(value["variance"], rel=1e-10)
        assert likelihood(a=value["a"], b=value["b"]) == pytest.approx(value["log"], abs=1e-4)


@pytest.mark.parametrize("shape", [(0.867, 3.03), (24, 54)])
def test_the_grid_is_within_two_hundredths_of_the_plain_sum(shape):
    objects = survey(300, 5000, shape, sd=(0.002, 0.3))
    a, b = np.array(shape)[:, None] * [[1, 0.7, 1.4, 1], [1, 0.7, 1.4, 1.1]]
    plain = sum(
        np.log(stats.beta.pdf(star["eccentricity"][:, None], a, b).mean(axis=0)) for star in objects
    )
    likelihood = Likelihood(objects, "beta")
    assert likelihood(a=a, b=b) == pytest.approx(plain, abs=0.02)
    assert likelihood.direct(a=a, b=b).log_likelihood == pytest.approx(plain, abs=0.002)


@given(st.integers(0, 1000), st.integers(2, 30), st.sampled_from([5, 6000]))
def test_the_step_grid_is_exact(seed, bins, count):
    rng = np.random.default_rng(seed)
    x, probability = rng.beta(2, 3, count), rng.dirichlet(np.ones(bins))
    expected = np.log(np.mean(bins * probability[(x * bins).astype(int)] / (2 * x)))
    likelihood = Likelihood([Samples(x, "power:1")], Step(bins=bins))
    assert likelihood(probability=probability) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "draws"),
    [  # An ordinary draw, one too narrow for the first grid, and one outside the limits.
        ("beta", {"a": [1.1, 3e4, -1], "b": [3.4, 7e4, 2]}),
        ("gaussian", {"mu": [0.3, 0.3, 0.3], "sigma": [0.2, 1e-3, 0]}),
        ("log-normal", {"mu": [-1, -1, -1], "sigma": [0.5, 3e-3, np.nan]}),
        ("rayleigh", {"sigma": [0.3, 1e-4, -1]}),
        ("exponential", {"scale": [0.3, 1e-4, -1]}),
        ("power-law", {"slope": [0.5, 5e3, -2]}),
    ],
)
def test_one_draw_alone_is_as_it_is_among_many(model, draws):
    samples = np.random.default_rng(0).random((5, 2000))
    likelihood = Likelihood(list(samples), model, interim_prior="uniform")
    alone = [likelihood(**{name: float(x[n]) for name, x in draws.items()}) for n in range(3)]
    assert [type(each) for each in alone] == [float] * 3
    assert alone == pytest.approx(likelihood(**draws), rel=1e-10)
    assert alone[2] == -np.inf


def test_a_subset_is_the_likelihood_of_those_objects():
    objects, chosen = survey(10), [7, 2, 2]
    whole, part = Likelihood(objects, "beta"), Likelihood([objects[n] for n in chosen], "beta")
    assert whole.subset(chosen)(a=2, b=4) == pytest.approx(part(a=2, b=4))


@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.1), (-0.05, 0.03), (0.6, 1e-5), (0.5, 3)])
def test_a_gaussian_likelihood_is_integrated(mean, sd):
    def integrand(x):
        return stats.norm.pdf(x, mean, sd) * stats.beta.pdf(x, 0.8, 3)

    exact = np.log(integrate.quad(integrand, max(0, mean - 9 * sd), min(1, mean + 9 * sd))[0])
    likelihood = Likelihood([GaussianLikelihood(mean, sd)], "beta")
    assert likelihood(a=0.8, b=3) == pytest.approx(exact, abs=2e-4)
    assert likelihood.direct(a=0.8, b=3).variance == 0


def test_a_system_averages_the_product_of_its_weights():
    rng = np.random.default_rng(0)
    inner = rng.uniform(0.05, 0.8, 400)
    outer, lone = inner + rng.uniform(0, 0.1, 400), rng.random(50)
    objects = [Samples(inner, "uniform", system="A"), Samples(lone, "uniform")]
    objects.append(Samples(outer, "power:1", system="A"))
    probability = np.array([0.4, 0.3, 0.2, 0.1])
    cases = [
        ("beta", {"a": 1, "b": 4}, stats.beta(1, 4).pdf),
        (
            Step(bins=4),
            {"probability": probability},
            lambda x: 4 * probability[(4 * x).astype(int)],
        ),
    ]
    for model, parameters, f in cases:
        together = np.log(np.mean(f(inner) * f(outer) / (2 * outer)) * f(lone).mean())
        apart = np.log(f(inner).mean() * np.mean(f(outer) / (2 * outer)) * f(lone).mean())
        assert Likelihood(objects, model)(**parameters) == pytest.approx(together, abs=1e-4)
        assert abs(together - apart) > 0.1


def test_two_quantities_divide_out_both_priors():
    rng = np.random.default_rng(0)
    e, k = rng.beta(2, 4, 300), np.exp(rng.uniform(1, 4, 300))
    star = Samples({"eccentricity": e, "k": k}, {"eccentricity": "power:1", "k": "log-uniform"})
    model = Joint(Conditional(Beta(), "k", splits=[10]), LogNormal((1, 100), "k"))
    values = {"a[below 10]": 1, "b[below 10]": 5, "a[above 10]": 3, "b[above 10]": 3}
    f = np.where(k < 10, stats.beta.pdf(e, 1, 5), stats.beta.pdf(e, 3, 3))
    g = stats.truncnorm.pdf(np.log(k), -2, np.log(100) - 2, 2, 1)
    expected = np.log(np.mean(f / (2 * e) * g * np.log(100)))
    assert Likelihood([star], model)(**values, k_mu=2, k_sigma=1) == pytest.approx(
        expected, abs=2e-3
    )


def test_each_group_has_its_own_detectable_fraction():
    x = (np.arange(4000) + 0.5) / 4000
    injections = {
        "eccentricity": np.tile(x, 2),
        "density": np.ones(8000),
        "group": np.repeat(["a", "b"], 4000),
        "found": np.append(x < 0.5, x < 0.25),
    }
    objects, model = survey(5), Conditional(Beta(), "group", labels="ab")
    values = {"a[a]": 2, "b[a]": 5, "a[b]": 1, "b[b]": 2}
    plain, cut = (Likelihood(objects, model, selection=s)(**values) for s in (None, injections))
    fractions = stats.beta.logcdf([0.5, 0.25], [2, 1], [5, 2])
    assert plain - cut == pytest.approx(fractions @ [3, 2], abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        Step(epsilon="log-normal:2,1"),
        GaussianProcess(),
        Conditional(Step(bins=5), "metallicity", knots=(0, 1)),
    ],
)
def test_gradients_are_finite_differences(model):
    objects = survey(6, 50)
    objects[:2] = [item.replace(system="pair") for item in objects[:2]]
    likelihood = Likelihood(objects, model, selection=lambda x: 1 - x)
    z = np.random.default_rng(0).standard_normal((1, model.dimension))
    steps = 1e-6 * np.eye(model.dimension)
    expected = (likelihood.at(z + steps) - likelihood.at(z - steps)) / 2e-6
    assert likelihood.gradient(z)[0] == pytest.approx(expected, abs=1e-4)


@dataclass
class UpperLimit(MeasuredObject):
    """A likelihood that is 1 below the limit, and 0 above."""

    limit: float
    name: str = "limit"


@dataclass
class Cut:
    """A search that finds everything below the limit."""

    limit: float


@weighted_points.register(UpperLimit)
@weighted_points.register(Cut)
def below_a_limit(source, model, max_rows=None):
    x = source.limit * (np.arange(1000) + 0.5) / 1000
    points = WeightedPoints(
        name="limit",
        objects=("limit",),
        columns={model.quantity: x[None]},
        weight=np.full(1000, source.limit / 1000),
        probability=np.full(1000, 1 / 1000),
        squared_weight=np.zeros(1000),
    )
    return [points]


def test_a_new_kind_of_object_or_selection_only_registers_itself():
    likelihood = Likelihood([UpperLimit(0.3), Samples(FOUR, "uniform")], "beta", selection=Cut(0.6))
    f = stats.beta(2, 5)
    expected = f.logcdf(0.3) + np.log(f.pdf(FOUR).mean()) - 2 * f.logcdf(0.6)
    assert likelihood(a=2, b=5) == pytest.approx(expected, abs=1e-4)


def test_an_object_is_not_taken_for_a_selection():
    samples = Samples(FOUR, "uniform")
    with pytest.raises(InputError, match="no column 'found'"):
        Likelihood([samples], "beta", selection=samples)


def chain(kind, rng, count=4000):
    if kind == "repeats":
        weights = rng.exponential(size=count // 5)
        x = np.repeat(
            rng.standard_normal(count // 5), rng.multinomial(count, weights / weights.sum())
        )
    elif kind == "shuffled":
        x = rng.choice(rng.standard_normal(count // 8), count)
    else:
        memory = {"independent": 0, "chain": 0.9}[kind]
        noise = rng.standard_normal(count + 99)
        x = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[99:]
    return stats.norm.cdf(x - 0.5)


@pytest.mark.parametrize("kind", ["independent", "chain", "repeats", "shuffled"])
def test_the_variance_is_the_scatter_between_runs(kind):
    rng = np.random.default_rng(1)
    runs = Likelihood([Samples(chain(kind, rng), "uniform") for _ in range(150)], "beta")
    stated = runs.direct(a=1, b=3).variances.mean()
    scatter = runs.terms({"a": np.ones(1), "b": np.full(1, 3.0)}).var()
    assert 2 / 3 < stated / scatter < 3 / 2
    # The control: the formula for independent draws is far too hopeful about the others.
    tau = np.mean([-4000 * system.groups[0].variance_offset for system in runs.systems])
    too_hopeful = stated / tau < scatter / 4
    assert too_hopeful == (kind != "independent")


def test_sorting_or_rounding_is_not_taken_for_correlation():
    x = flat_posterior(0.3, 0.05, 5000, np.random.default_rng(0))
    assert autocorrelation_time(x) == autocorrelation_time(np.sort(x)) == 1
    assert autocorrelation_time(x.round(3)) < 1.1
    star = Samples({"eccentricity": x, "period": np.full(len(x), 2.644)}, "uniform")
    terms = Likelihood([star], Conditional(Beta(a=1, b=1), "period", splits=[10])).direct()
    assert terms.n_eff == pytest.approx([5000])


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        ([Samples([0.2, 1.3], "uniform", source="a.csv")], r"a.csv.*sample 2 .* 1.3.*bounds="),
        ([Samples(FOUR, source="a.csv")], "a.csv.*never guessed.*interim_prior="),
        ([Samples([0.0] * 9, "uniform")], "point estimate"),
        ([Samples([0.2, 0.995], "uniform@0,0.99")], "allows none"),
        ([Samples(x, "uniform", system="A") for x in (FOUR, FOUR[1:])], "same number"),
        ([GaussianLikelihood(30, 1)], "units"),
        ([0.1, 0.2], "point estimate"),
        ([], "no objects"),
    ],
)
def test_bad_objects_are_refused(objects, message):
    with pytest.raises(InputError, match=message):
        Likelihood(objects, "beta")
