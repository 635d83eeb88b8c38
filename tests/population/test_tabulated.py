"""Tabulated likelihoods, and a selection for each object, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln

import eccbook
from eccbook import InputError
from eccbook.population import (
    Beta,
    Conditional,
    Joint,
    Likelihood,
    Rate,
    Rayleigh,
    Step,
    TabulatedLikelihood,
    save_population,
)
from eccbook.samples.draws import GaussianLikelihood

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
X = np.linspace(0, 1, 401)


def power_laws():
    """L = 3 x^n and p = x^m / 2, or no selection where m is 0. Returns them with (n, m)."""
    powers = [(2, 1), (3, 0), (4, 2), (3, 3)]
    objects = [
        TabulatedLikelihood(X, 3 * X**n, X**m / 2 if m else None, covariates={"group": n % 2})
        for n, m in powers
    ]
    return objects, powers


def exact(powers, a, b):
    def log_moment(n):
        return betaln(a + n, b) - betaln(a, b)

    return sum(np.log(6 if m else 3) + log_moment(n) - log_moment(m) for n, m in powers)


def test_every_route_gives_the_closed_form():
    objects, powers = power_laws()
    likelihood = Likelihood(objects, "beta")
    for a, b in np.random.default_rng(0).uniform(0.7, 5, (5, 2)).tolist():
        expected = pytest.approx(exact(powers, a, b), abs=3e-3)
        assert likelihood(a=a, b=b) == expected
        assert likelihood(a=[a, 1], b=[b, 1])[0] == expected
        assert likelihood.refined()(a=a, b=b) == expected
        assert likelihood.direct(a=a, b=b).log_likelihood == expected
    for chosen in ([3, 1, 3, 0], [1]):
        expected = pytest.approx(exact([powers[n] for n in chosen], 2, 3), abs=3e-3)
        assert likelihood.subset(chosen)(a=2, b=3) == expected


def test_each_group_is_divided_by_its_own_selection():
    objects, powers = power_laws()
    likelihood = Likelihood(objects, Conditional(Beta(), "group", splits=[0.5]))
    z = np.random.default_rng(1).normal(0, 0.3, (1, 4))
    a0, b0, a1, b1 = (x[0] for x in likelihood.model.parameters(z).values())
    expected = exact(powers[::2], a0, b0) + exact(powers[1::2], a1, b1)
    assert likelihood.at(z)[0] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("model", [Beta(), Step(bins=5)])
def test_the_gradient_is_that_of_the_likelihood(model):
    likelihood = Likelihood(power_laws()[0], model)
    z = np.random.default_rng(2).normal(0, 0.5, (1, model.dimension))
    steps = 1e-5 * np.eye(model.dimension)
    expected = (likelihood.at(z + steps) - likelihood.at(z - steps)) / 2e-5
    assert likelihood.gradient(z)[0] == pytest.approx(expected, abs=1e-3)


@pytest.fixture(scope="module")
def selected():
    """Objects from a Rayleigh of scale 0.2, each found only if measured above its own limit."""
    rng = np.random.default_rng(3)
    measured = rng.normal(rng.rayleigh(0.2, 90), 0.04)
    limits = rng.uniform(0.1, 0.4, 90)
    return [
        TabulatedLikelihood(X, stats.norm.pdf(x, X, 0.04), stats.norm.sf(limit, X, 0.04))
        for x, limit in zip(measured, limits, strict=True)
        if x > limit
    ]


@pytest.mark.parametrize("sampler", ["smc", "hmc", "emcee", "metropolis", "joint"])
def test_each_sampler_gives_the_posterior_of_plain_quadrature(selected, sampler):
    sigma = np.geomspace(0.08, 0.6, 400)
    f = stats.rayleigh.pdf(X[:, None], scale=sigma)
    log_l = sum(np.log(one.likelihood @ f / (one.detection_probability @ f)) for one in selected)
    weight = np.exp(log_l - log_l.max()) * stats.norm.pdf(np.log(sigma / 0.15) / 1.2)
    expected = np.average(sigma, weights=weight)

    options = {"sampler": sampler, "draws": 400, "checks": False}
    found = eccbook.infer(selected, Rayleigh(), **options).parameters["sigma"]
    assert abs(found.draws.mean() - expected) < 0.3 * found.sd
    if sampler == "smc":  # the control
        blind = [replace(one, detection_probability=None) for one in selected]
        biased = eccbook.infer(blind, Rayleigh(), **options).parameters["sigma"]
        assert biased.median - expected > 2 * found.sd


def test_the_checks_predict_detected_objects_and_are_saved(selected, tmp_path):
    population = eccbook.infer(selected, "rayleigh", draws=400)
    checks = population.checks
    assert checks.table_error < 0.02
    assert checks.predicted.mean() == pytest.approx(checks.observed.mean(), abs=0.03)
    assert checks.predicted.mean() > population.mean.median + 0.05
    save_population(population, tmp_path / "result.nc")
    assert eccbook.load_population(tmp_path / "result.nc").mean.median == population.mean.median


def test_a_tabulated_gaussian_is_a_gaussian():
    table = TabulatedLikelihood(X, stats.norm.pdf(0.3, X, 0.1))
    expected = Likelihood([GaussianLikelihood(0.3, 0.1)], "beta")(a=1, b=3)
    assert Likelihood([table], "beta")(a=1, b=3) == pytest.approx(expected, abs=1e-3)


def test_what_cannot_be_used_is_refused():
    objects, _ = power_laws()
    with pytest.raises(InputError, match="count twice"):
        Likelihood(objects, "beta", selection=lambda eccentricity: 1 - eccentricity)
    with pytest.raises(InputError, match="cannot give a rate"):
        Likelihood(objects, Rate(Beta(), 100))
    with pytest.raises(InputError, match="second quantity"):
        Likelihood(objects, Joint(Beta(), Beta(quantity="group")))
    with pytest.raises(InputError, match="Extend the table"):
        Likelihood([TabulatedLikelihood(X / 2, X, X)], "beta")
    with pytest.raises(InputError, match="probability is zero"):
        Likelihood([TabulatedLikelihood(X, X, X < 0.5)], "beta")
    with pytest.raises(InputError, match="not its logarithm"):
        TabulatedLikelihood(X, -X)
    with pytest.raises(InputError, match="increase"):
        TabulatedLikelihood(X[::-1], X)
    (short,) = Likelihood([TabulatedLikelihood(X / 2, X)], "beta").systems
    assert "ends before it has fallen" in short.warnings[0]
