"""One answer by every route: any quantity, unit, weight, prior, order of parts and file."""

import json
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from itertools import permutations

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import QTable
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from population_data import survey
from scipy import stats

import eccbook
from eccbook import EccbookWarning, InputError, Samples
from eccbook.cli import main
from eccbook.cli.wording import with_flags
from eccbook.orbit import minimum_mass
from eccbook.population import (
    Beta,
    Conditional,
    Density,
    Gaussian,
    Joint,
    Likelihood,
    LogNormal,
    Mixture,
    Model,
    PowerLaw,
    Rate,
    Step,
    Surface,
    compare,
    save_population,
)
from eccbook.samples.draws import GaussianLikelihood
from eccbook.samples.fits import prior_draws, with_masses

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
OBJECTS = survey(12, 200)
QUANTITIES = {
    "eccentricity": (u.percent, u.one),
    "period": (u.yr, u.d),
    "amplitude": (u.km / u.s, u.m / u.s),
}
PRIORS = {
    "power:1": stats.powerlaw(2),
    "beta:2,3": stats.beta(2, 3),
    "uniform": stats.uniform(),
}


def quick(objects, model, **options):
    return eccbook.infer(objects, model, draws=200, **options)


@settings(max_examples=15)
@given(st.sampled_from(list(QUANTITIES)), st.sampled_from(list(PRIORS)), st.integers(0, 99))
def test_every_form_of_input_gives_the_plain_sum(quantity, text, seed):
    rng, law, (foreign, own) = np.random.default_rng(seed), PRIORS[text], QUANTITIES[quantity]
    x, copies = rng.beta(3, 4, (3, 20)), rng.integers(1, 4, (3, 20))
    expected = np.log(np.average(stats.beta.pdf(x, 2, 5) / law.pdf(x), 1, copies)).sum()
    long = {"object": np.repeat(list("cab"), 20), quantity: x.ravel(), "weight": copies.ravel()}
    table = QTable(long | {quantity: (x.ravel() * own).to(foreign)})
    table["prior"] = (law.pdf(x.ravel()) / own).to(foreign**-1)
    pairs, grid = list(zip(x, copies, strict=True)), np.linspace(0, 1, 4001)
    routes = [
        ([np.repeat(*pair) for pair in pairs], text),
        ([Samples({quantity: one}, law, weights=w) for one, w in pairs], None),
        (
            [Samples({quantity: one, "log_weight": np.log(w)}, law.pdf(one)) for one, w in pairs],
            None,
        ),
        ([{quantity: one, "weight": w} for one, w in pairs], (grid, law.pdf(grid))),
        (pd.DataFrame(long).sample(frac=1, random_state=seed), {quantity: text}),
        (table, None),
    ]
    for objects, prior in routes:
        likelihood = Likelihood(objects, Beta(quantity=quantity), interim_prior=prior)
        assert likelihood(a=2, b=5) == pytest.approx(expected, abs=1e-4)
        assert likelihood.direct(a=2, b=5).log_likelihood == pytest.approx(expected, abs=1e-5)


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_any_order_of_parts_and_planets_gives_one_likelihood(seed):
    rng = np.random.default_rng(seed)

    def planets(count):
        scales = 10 ** rng.uniform(0.1, 1.9, (2, count))
        return {"eccentricity": rng.beta(2, 3, count), "period": scales[0], "mass": scales[1]}

    priors = {"eccentricity": "power:1", "period": "log-uniform", "mass": "uniform"}
    objects = [Samples(planets(40), priors, system=name) for name in "aab"]
    injections = planets(500) | {"found": rng.random(500) < 0.5}
    injections |= {f"{q}_density": rng.uniform(0.1, 1, 500) for q in priors}
    parts = [
        Conditional(Beta(a=2, b=3), "period", splits=[10]),
        PowerLaw((1, 100), "period", slope=-0.5),
        LogNormal((1, 100), "mass", mu=2, sigma=1),
    ]
    for selection in (None, injections, lambda mass, eccentricity: (1 - eccentricity) / mass):
        found = [
            Likelihood(order, Joint(*models), selection=selection).direct().log_likelihood
            for models, order in zip(permutations(parts), permutations(objects), strict=True)
        ]
        assert found == pytest.approx([found[0]] * 6, abs=1e-9)


@pytest.mark.parametrize("quantity", ["eccentricity", "period", "minimum_mass"])
def test_a_fit_its_file_and_the_command_agree(quantity, two_planet_fits):
    fits, folder = two_planet_fits
    bounds = {"eccentricity": (0, 1), "period": (5, 150), "minimum_mass": (1e-4, 30)}[quantity]
    model = Step(bounds, quantity)
    direct = eccbook.infer(fits, model, draws=400)
    stored = eccbook.infer(eccbook.read_samples(folder, quantities=quantity), model, draws=400)
    line = (
        f"infer {folder} --quantity {quantity} --bounds {bounds[0]} {bounds[1]} --draws 400 --json"
    )
    printed = json.loads(CliRunner().invoke(main, line.split(), catch_exceptions=False).stdout)
    assert (len(direct.checks.systems), len(direct.objects), printed["objects"]) == (2, 4, 4)
    assert [stored.mean.median, printed["mean"]["median"]] == pytest.approx(
        [direct.mean.median] * 2
    )
    assert direct.warnings == stored.warnings
    assert printed["warnings"] == [with_flags(warning) for warning in direct.warnings]


@pytest.fixture(scope="module")
def two_planet_fits(tmp_path_factory):
    from test_cases import TWO_PLANETS, star

    folder, prior = tmp_path_factory.mktemp("fits"), replace(TWO_PLANETS, stellar_mass=(1, 0.1))
    stars = [star(n, [(11, 60, 0.1), (70, 30, 0.3)], name=f"s{n}") for n in range(2)]
    eccbook.fit_survey(stars, folder, prior, samples=400, min_ess=100, jobs=1)
    return [eccbook.load_fit(path) for path in sorted(folder.glob("*.nc"))], folder


def test_the_prior_on_mass_and_distance_is_that_of_the_fit():
    """Over draws from the prior, the mean of any density over the prior's is 1."""
    prior = eccbook.Prior(period=(1, 1e4), amplitude=(100, 1e6))
    draws = prior_draws(tuple(map(prior.density, ("eccentricity", "amplitude", "period"))))
    both = Samples(
        *with_masses(draws.values, draws.prior, *minimum_mass(**draws.values, star_mass=0.5), ())
    )
    for quantity, bounds in (("minimum_mass", (100, 300)), ("semi_major_axis", (1, 3))):
        ratio = stats.loguniform.pdf(both[quantity], *bounds) / both.prior[quantity]
        assert ratio.mean() == pytest.approx(1, abs=0.02)


def test_injections_take_units():
    period = np.geomspace(1.01, 999, 500)
    plain = {"period": period, "density": 1 / (6.9 * period), "found": period < 99}
    in_years = {"period": (period * u.d).to(u.yr), "found": plain["found"]}
    tables = [
        plain,
        *(in_years | {"density": d} for d in (365.25 * plain["density"], plain["density"] / u.d)),
    ]
    found = [
        Likelihood(with_periods(), PowerLaw((1, 1000), "period"), selection=t)(slope=-1)
        for t in tables
    ]
    assert found == pytest.approx([found[0]] * 3)


def test_units_that_differ_are_refused_and_bounds_are_converted():
    x = np.linspace(1, 2, 9)
    with pytest.raises(InputError, match="kpc and pc"):
        Likelihood(
            [Samples({"d": x * unit}, "uniform") for unit in (u.pc, u.kpc)], Beta((0, 3), "d")
        )
    assert Step((1 * u.yr, 2 * u.yr), "period").bounds == (365.25, 730.5)
    assert GaussianLikelihood(2 * u.km / u.s, 5 * u.m / u.s, quantity="amplitude").mean == 2000


def test_several_covariates_at_once():
    model = Conditional(Conditional(Beta(b=5), "group", labels="ab"), "metallicity", knots=(0, 1))
    a = {"a[a][at 0]": 1.0, "a[b][at 0]": 2.0, "a[a][at 1]": 3.0, "a[b][at 1]": 4.0}

    def f(x, group, metallicity):
        ends = (stats.beta.pdf(x, a[f"a[{group}][at {n}]"], 5) for n in (0, 1))
        return np.tensordot([1 - metallicity, metallicity], list(ends), 1)

    expected = sum(np.log(f(star["eccentricity"], **star.covariates).mean()) for star in OBJECTS)
    assert Likelihood(OBJECTS, model)(**a) == pytest.approx(expected, abs=1e-4)
    fit, known = quick(OBJECTS, model), {"group": "b", "metallicity": 0.25}
    a = {name: fit.draws[name][0] for name in a}
    assert fit.distribution(given=known).density(0.3)[0, 0] == pytest.approx(f(0.3, **known))
    assert fit.density(0.3)[0, 0] == pytest.approx(
        np.mean([f(0.3, **s.covariates) for s in OBJECTS])
    )
    assert list(fit.parts()) == ["a, at 0", "a, at 1", "b, at 0", "b, at 1"]


def test_the_matrix_of_weights():
    likelihood = Likelihood(OBJECTS, "beta")
    weights, nodes = likelihood.weights()
    sums = [stats.beta.pdf(star["eccentricity"], 2, 5).mean() for star in OBJECTS]
    assert weights @ stats.beta.pdf(nodes["eccentricity"], 2, 5) == pytest.approx(sums, rel=1e-4)
    counts = [np.histogram(star["eccentricity"], 20, (0, 1))[0] / 200 for star in OBJECTS]
    assert Likelihood(OBJECTS, "step").weights()[0] == pytest.approx(np.array(counts))


def test_scipy_serves_as_model_and_hyperprior():
    family = Density(stats.beta, a=stats.gamma(3), b="log-uniform:1,9")
    assert Likelihood(OBJECTS, family)(a=2, b=5) == pytest.approx(
        Likelihood(OBJECTS, "beta")(a=2, b=5)
    )
    assert stats.gamma(3).cdf(family.parameters(np.ones((1, 2)))["a"]) == pytest.approx(
        stats.norm.cdf(1)
    )
    cut = Likelihood(OBJECTS, Gaussian())(mu=0.1, sigma=0.3)
    assert Likelihood(OBJECTS, stats.norm(0.1, 0.3))() == pytest.approx(cut)
    assert Likelihood(OBJECTS, Density(stats.norm, loc=0.1, scale=0.3))() == pytest.approx(cut)


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (Mixture(Beta(a=1, b=2), Gaussian(mu=0.2, sigma=0.1)), {"fraction": 1.2}),
        (Mixture(Beta(a=1, b=2), Gaussian(mu=0.2)), {"fraction": 0.5, "sigma": -0.1}),
        (Conditional(Beta(b=3), "group", labels="ab"), {"a[a]": 1, "a[b]": -0.5}),
        (Step(bins=2), {"probability": [1.1, -0.1]}),
        (Beta(), {"a": np.nan, "b": 1}),
    ],
)
def test_no_model_has_a_likelihood_outside_its_limits(model, parameters):
    likelihood = Likelihood(OBJECTS, model)
    assert likelihood(**parameters) == likelihood.direct(**parameters).log_likelihood == -np.inf


class Tilted(Model):
    def __init__(self, power=1, shape=np.square, **options):
        self.power, self.shape = power, shape
        super().__init__(**options)

    def default_hyperpriors(self):
        return {"tilt": "normal:0,10"}

    def log_density(self, x, tilt):
        return tilt * self.shape(x) ** self.power


def with_periods():
    rng = np.random.default_rng(0)
    return [
        s.replace(
            values={**s.values, "period": rng.lognormal(n / 3 + 1, 0.1, 200)},
            prior={**s.prior, "period": "log-uniform"},
        )
        for n, s in enumerate(OBJECTS)
    ]


@pytest.mark.parametrize(
    "model",
    [
        Tilted(3),
        Mixture(Tilted(power=0.5, tilt=stats.cauchy()), ([0, 0.3, 1], [1, 2, 0])),
        Density(stats.gamma, a="uniform:1,3.000000000000123", scale=0.1),
        Joint(Step((1, 1000), "period", bins=4), Conditional(Beta(b=3), "period", knots=(1, 99))),
        Rate(Surface({"eccentricity": [0, 0.5, 1], "period": [1, 30, 1000]}), 100),
    ],
    ids=lambda model: model.name,
)
def test_what_is_saved_or_pickled_is_what_is_loaded(model, tmp_path):
    selection = (lambda eccentricity: 1 - eccentricity) if isinstance(model, Rate) else None
    fit = quick(with_periods(), model, selection=selection)
    save_population(fit, tmp_path / "a.nc")
    loaded = eccbook.load_population(tmp_path / "a.nc", models=[Tilted])
    for again in (loaded, pickle.loads(pickle.dumps(fit))):
        assert again.model.stated_hyperpriors() == model.stated_hyperpriors()
        assert again._repr_html_() == fit._repr_html_()
        np.testing.assert_equal(vars(again.checks), vars(fit.checks))
        for quantity in model.modelled:
            one, other = (x.distribution(quantity).mean.draws for x in (fit, again))
            assert np.array_equal(one, other)
    assert compare([fit, loaded])[1].log_evidence == 0


def test_a_model_that_a_file_cannot_hold_is_asked_for(tmp_path):
    model, path = Tilted(shape=np.sqrt), tmp_path / "a.nc"
    save_population(fit := quick(OBJECTS, model), path)
    with pytest.raises(InputError, match="cannot hold"):
        eccbook.load_population(path, models=[Tilted])
    with pytest.raises(InputError, match="not the density that was saved"):
        eccbook.load_population(path, models=[Tilted(shape=np.cbrt)])
    assert eccbook.load_population(path, models=[model]).mean.median == fit.mean.median


def test_steps_in_period_of_format_1_stay_linear(request):
    """Never remake this file: it stands for those that users have kept."""
    fit = eccbook.load_population(request.path.parents[1] / "data/population-steps-format-1.nc")
    assert fit.density([100, 900]) == pytest.approx(fit.draws["probability"][:, [0, 3]] / 249.75)


def test_evidences_are_comparable_or_refused():
    plain = quick(OBJECTS, "beta")
    half, tenth = (quick(OBJECTS, "beta", selection=lambda e, q=q: q) for q in (0.5, 0.1))
    other = quick([s.replace(prior="power:1") for s in OBJECTS], "beta")
    for pair, cause in (
        ((plain, half), "selection"),
        ((half, tenth), "selection"),
        ((plain, other), "priors"),
    ):
        with pytest.raises(InputError, match=cause):
            compare(pair)
    ranged = [s.replace(prior="uniform@0,1") for s in OBJECTS]
    fits = [quick(ranged, Gaussian((-1, top), mu="uniform:0,1", sigma=0.15)) for top in (2, 4)]
    assert abs(compare(fits)[1].log_evidence) < 0.5


def test_warnings_are_counted_by_kind():
    doubts = [[f"another signal, near {n} d"] + ["odd"] * (n == 3) for n in range(9)] + [[]] * 3
    fit = quick([s.replace(warnings=own) for s, own in zip(OBJECTS, doubts, strict=True)], "beta")
    assert fit.warnings[0].startswith("9 of the 12 (star 0, ") and fit.warnings[1] == "star 3: odd"
    assert fit.warnings[0].endswith("as in star 0: another signal, near 0 d")


def test_weighted_samples_state_their_scatter():
    rng = np.random.default_rng(0)
    objects = [Samples(x, "uniform", weights=x**3) for x in rng.random((300, 300))]
    likelihood = Likelihood(objects, "beta")
    scatter = likelihood.terms({"a": np.ones(1), "b": np.full(1, 3.0)}).var()
    assert likelihood.direct(a=1, b=3).variances.mean() == pytest.approx(scatter, rel=0.25)


def test_an_unused_prior_and_an_unresolved_step_are_told():
    with pytest.warns(EccbookWarning, match="not used"):
        Likelihood(OBJECTS, "beta", interim_prior=stats.beta(1, 3))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Likelihood(OBJECTS, "beta", interim_prior="uniform")
    assert any("one bin" in text for text in quick(survey(60, 50), Step((0, 40))).warnings)


def test_the_population_code_loads_nothing_of_stars():
    code = "import sys, eccbook.population.infer; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "eccbook.population.grid" in loaded
    assert not {"eccbook.star", "eccbook.survey", "eccbook.orbit", "numba"} & set(loaded)


def test_rounded_samples_of_equal_mean_are_not_copies():
    first, second = np.tile([0.25, 0.5, 0.75], 50), np.tile([0.125, 0.5, 0.875], 50)
    systems = Likelihood([first, second, first], "beta", interim_prior="uniform").systems
    assert [any("given before" in text for text in s.warnings) for s in systems] == [0, 0, 1]
