"""Interim priors, hyperpriors and models, against SciPy and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from eccbook import InputError, Samples
from eccbook.density import InterimPrior
from eccbook.population import Beta, Conditional, GaussianProcess, Joint, Mixture, Model, Step
from eccbook.population.distribution import marginal
from eccbook.population.models.description import describe, rebuild
from eccbook.population.models.hyperpriors import Hyperprior
from eccbook.population.models.naming import FAMILIES, named_model

NAMES = [*FAMILIES, "rayleigh+exponential", "beta+beta"]


def distribution(model, **parameters):
    draws = {name: np.array([value], dtype=float) for name, value in parameters.items()}
    return marginal(model, model.quantity, draws, np.ones(1))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bounds", [(0, 1), (2, 50)])
def test_every_model_integrates_to_one(name, bounds):
    model = named_model(name, bounds)
    draws = model.parameters(np.random.default_rng(0).uniform(-0.6, 1, (5, model.dimension)))
    edges = np.linspace(*bounds, 101)

    def within(x):
        return np.exp(model.evaluate({model.quantity: x.ravel()}, draws)).reshape(5, *x.shape)

    # Gauss-Legendre in t³ from both ends of each hundredth: nothing shared with the library.
    t, w = np.polynomial.legendre.leggauss(40)
    t = (t + 1) / 2
    half = np.diff(edges)[:, None] / 2
    sides = within(edges[:-1, None] + half * t**3) + within(edges[1:, None] - half * t**3)
    total = (sides * half * 1.5 * t**2 * w).sum(axis=(1, 2))
    assert total == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "bounds", "parameters", "peer"),
    [
        ("beta", (0, 1), {"a": 0.867, "b": 3.03}, stats.beta(0.867, 3.03)),
        ("beta", (0, 1), {"a": 0.05, "b": 0.1}, stats.beta(0.05, 0.1)),
        ("beta", (-2, 6), {"a": 24, "b": 54}, stats.beta(24, 54, -2, 8)),
        ("rayleigh", (0.1, 1), {"sigma": 0.4}, stats.rayleigh(scale=0.4)),
        ("exponential", (1, 3), {"scale": 0.7}, stats.expon(scale=0.7)),
        ("gaussian", (-1, 1), {"mu": 1.5, "sigma": 0.4}, stats.norm(1.5, 0.4)),
        ("log-normal", (1, 99), {"mu": 2, "sigma": 1}, stats.lognorm(1, scale=np.exp(2))),
        ("power-law", (0, 2), {"slope": 1.5}, stats.powerlaw(2.5, scale=2)),
        ("power-law", (1, 99), {"slope": -1}, stats.loguniform(1, 99)),
        ("power-law", (1, 99), {"slope": -2.35}, stats.pareto(1.35)),
    ],
)
def test_densities_means_and_quantiles_are_scipys(name, bounds, parameters, peer):
    ours = distribution(named_model(name, bounds), **parameters)
    low, high = peer.cdf(bounds)
    x = np.linspace(*bounds, 12)[1:-1]
    width = np.ptp(bounds)
    assert ours.density(x)[0] == pytest.approx(peer.pdf(x) / (high - low), rel=1e-9)
    assert ours.cdf(x)[0] == pytest.approx((peer.cdf(x) - low) / (high - low), abs=5e-4)
    mean = bounds[0] + integrate.quad(lambda x: (high - peer.cdf(x)) / (high - low), *bounds)[0]
    assert ours.mean.median == pytest.approx(mean, abs=1e-4 * width)
    expected = peer.ppf(low + 0.9 * (high - low))
    assert ours.quantile(0.9).median == pytest.approx(expected, abs=2e-4 * width)


def test_a_model_of_ones_own_is_normalised_for_one():
    class Tilted(Model):
        def default_hyperpriors(self):
            return {"power": "uniform:0,4"}

        def log_density(self, x, power):
            return power * np.log(x) + 17

    assert distribution(Tilted(), power=2).density([0.5]) == pytest.approx(0.75)


def test_the_step_prior_is_equation_11():
    z = np.random.default_rng(0).standard_normal((20_000, 19))
    probability = Step(epsilon=8).parameters(z)["probability"]
    assert probability.sum(axis=1) == pytest.approx(1)
    assert np.cov(np.diff(np.log(probability)).T) == pytest.approx(np.eye(19) / 8, abs=0.006)


@pytest.mark.parametrize("length", [0.05, 0.15, 0.5])
def test_the_gaussian_process_has_its_kernel(length):
    model = GaussianProcess()
    root = model.scale({"height": np.array([2.0]), "length": np.array([length])}).T * model.basis
    centres = np.arange(100) / 100
    gap = centres[:, None] - centres
    assert root.T @ root == pytest.approx(4 * np.exp(-0.5 * (gap / length) ** 2), abs=0.06)


def test_a_covariate_blends_its_parts():
    model = Conditional(Beta(), "period", knots=(1, 100), log=True)
    draws = {"a[at 1]": [1], "b[at 1]": [4], "a[at 100]": [3], "b[at 100]": [2]}
    points = {"eccentricity": np.full(3, 0.3), "period": np.array([0.5, 10, 100])}
    near, far = stats.beta.pdf(0.3, [1, 3], [4, 2])
    found = np.exp(model.evaluate(points, {k: np.array(v) for k, v in draws.items()}))[0]
    assert found == pytest.approx([near, (near + far) / 2, far])


@given(st.floats(-5, 5))
def test_hyperpriors_keep_quantiles(z):
    peers = {
        "uniform:-1,3": stats.uniform(-1, 4),
        "log-uniform:0.1,20": stats.loguniform(0.1, 20),
        "normal:2,3": stats.norm(2, 3),
        "log-normal:2,1.5": stats.lognorm(1.5, scale=2),
    }
    for text, peer in peers.items():
        assert peer.cdf(Hyperprior.parse(text).from_normal(z)) == pytest.approx(stats.norm.cdf(z))


@pytest.mark.parametrize(
    "text", ["uniform", "power:1", "power:-0.5", "log-uniform", "beta:0.867,3.03"]
)
def test_interim_priors_integrate_to_one_on_their_support(text):
    prior = InterimPrior.parse(f"{text}@0.01,0.9")
    area = integrate.quad(lambda x: np.exp(prior.log_density(np.array(x))), 0.01, 0.9)[0]
    assert area == pytest.approx(1)
    assert prior.log_density(np.array(0.95)) == -np.inf
    assert InterimPrior.parse(str(prior)) == prior


def test_a_description_rebuilds_the_model():
    first = Conditional(named_model("beta+beta", options={"a_2": 3}), "k", splits=[5])
    model = Joint(first, Step((1, 9), "k", bins=4, epsilon="log-normal:2,1"))
    z = np.random.default_rng(0).standard_normal((2, model.dimension))
    np.testing.assert_equal(rebuild(describe(model)).parameters(z), model.parameters(z))
    assert model.parameters(z)["a_2[above 5]"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Beta(c=1), "no parameter 'c'"),
        (lambda: Beta(a="normal:1,1"), "must keep a between 0"),
        (lambda: Beta(a="uniform:0,inf"), "not a proper"),
        (lambda: Beta(a="cauchy:0,1"), "log-uniform:LOW,HIGH"),
        (lambda: Beta((0, np.inf)), "finite"),
        (lambda: Step(bins=1), "number of bins"),
        (lambda: named_model("rayleigh", (-1, 1)), "zero or more"),
        (lambda: named_model("power-law", options={"slope": "uniform:-2,2"}), "between -1"),
        (lambda: named_model("gamma"), "choose from step"),
        (lambda: named_model("beta", quantity="mass"), r"`bounds=\(LOW, HIGH\)`"),
        (lambda: Mixture(Beta(), Step()), "smooth"),
        (lambda: Conditional(Beta(), "c", knots=[2, 1]), "increase"),
        (lambda: InterimPrior.parse("beta:1"), "beta:A,B"),
        (lambda: Samples([0.1, np.nan], source="a.csv"), "a.csv.*sample 2"),
        (lambda: Samples([0.1, 0.2], [1, -1]), "not its logarithm"),
        (lambda: Samples(0.3), "point estimate"),
    ],
)
def test_what_cannot_be_used_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_samples_do_not_change_with_the_array_they_came_from():
    values = np.array([0.1, 0.2, 0.3, 0.4])
    samples = Samples(values, 2 * values)
    values[:] = 0
    assert samples.thin(2)["eccentricity"].tolist() == [0.2, 0.4]
    assert np.exp(samples.thin(2).log_prior()) == pytest.approx([0.4, 0.8])
