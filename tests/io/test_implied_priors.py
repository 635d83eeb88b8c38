"""The prior on e that another code's coordinates imply, against Monte Carlo and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from eccbook import EccbookWarning, InputError, infer, read_samples

pytestmark = pytest.mark.filterwarnings("error::eccbook.EccbookWarning", "error::RuntimeWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0.1, 0.44, (2, 300))
BILBY_KINDS = {
    "uniform": ("Uniform", "minimum", "maximum"),
    "normal": ("Gaussian", "mu", "sigma"),
    "fixed": ("DeltaFunction", "peak"),
    "constraint": ("Constraint", "minimum", "maximum"),
}
BOX = ("uniform", -1, 1)


def juliet(folder, priors, columns):
    lines = [f"{name} {law[0]} {','.join(map(str, law[1:]))}" for name, law in priors.items()]
    (folder / "priors.dat").write_text("\n".join(lines))
    pd.DataFrame(columns).to_csv(folder / "draws.csv", index=False)
    return folder / "draws.csv"


def bilby(folder, priors, columns):
    recorded = {}
    for name, (kind, *numbers) in priors.items():
        title, *keywords = BILBY_KINDS[kind]
        recorded[name] = {"__name__": title, "kwargs": dict(zip(keywords, numbers, strict=True))}
    content = {name: values.tolist() for name, values in columns.items()}
    result = {"label": "a", "sampler": "dynesty", "priors": recorded}
    result["posterior"] = {"__dataframe__": True, "content": content}
    (folder / "a_result.json").write_text(json.dumps(result, indent=2))
    return folder / "a_result.json"


def radvel(folder, columns):
    table = pd.DataFrame({"per1": 9 + RNG.random(300), **columns, "lnprobability": 0.0})
    table.to_csv(folder / "a_chains.csv", index=False)
    return folder / "a_chains.csv"


def prior_of(path):
    (samples,) = read_samples(path)
    return samples.prior.get("eccentricity")


def draw(law, rng, count):
    kind, *numbers = law
    return np.full(count, numbers[0]) if kind == "fixed" else getattr(rng, kind)(*numbers, count)


def tenths(low, high):
    return st.integers(low, high).map(lambda n: n / 10)


FREE = st.one_of(
    st.tuples(tenths(-10, 4), tenths(1, 20)).map(lambda box: ("uniform", box[0], sum(box))),
    st.tuples(st.just("normal"), tenths(-5, 5), st.sampled_from([0.002, 0.05, 0.3])),
)
FIXED = st.tuples(st.just("fixed"), tenths(-4, 4))


@settings(max_examples=30)
@given(FREE, FREE | FIXED, st.booleans(), st.booleans(), st.sampled_from([None, 1, 0.4]))
def test_the_implied_prior_is_that_of_draws_from_the_pair(
    tmp_path_factory, x_law, y_law, square_root, swapped, cap
):
    """With no cap the run is juliet's, and otherwise bilby's. Neither saves a fixed partner."""
    rng = np.random.default_rng(1)
    x, y = draw(x_law, rng, 100_000), draw(y_law, rng, 100_000)
    e = np.hypot(x, y) ** (2 if square_root else 1)
    allowed = e < (cap or 1)
    assume(allowed.mean() > 0.2)

    root = "se" if square_root else "e"
    names = [f"{root}{wave}omega_p1" for wave in ("cos", "sin")][:: -1 if swapped else 1]
    priors = dict(zip(names, (x_law, y_law), strict=True))
    columns = {names[0]: x[allowed][:200]}
    if y_law[0] != "fixed":
        columns[names[1]] = y[allowed][:200]
    if cap:
        priors["ecc_p1"] = ("constraint", 0, cap)
    path = (bilby if cap else juliet)(tmp_path_factory.mktemp("run"), priors, columns)

    (samples,) = read_samples(path)
    np.testing.assert_allclose(samples["eccentricity"], e[allowed][:200])
    assert np.isfinite(samples.log_prior()).all()
    prior = samples.prior["eccentricity"]
    cut = prior.parse(prior, (0, 1))
    assert stats.kstest(e[allowed], cut.cdf).pvalue > 1e-4


def test_a_box_has_its_closed_form_and_its_range(tmp_path):
    priors = dict.fromkeys(("secosomega_p1", "sesinomega_p1"), ("uniform", -0.5, 0.5))
    prior = prior_of(juliet(tmp_path, priors, dict(zip(priors, (X, Y), strict=True))))
    e = np.linspace(0.01, 0.49, 100)
    share_of_circle = 1 - 4 / np.pi * np.arccos(np.minimum(0.5 / np.sqrt(e), 1))
    np.testing.assert_allclose(np.exp(prior.log_density(e)), np.pi * share_of_circle, rtol=2e-3)
    assert str(prior) == "tabulated from 0 to 0.5"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"secosw1": X, "sesinw1": 0.0}, "power:-0.5"),
        ({"ecosw1": 0.0, "esinw1": X}, "uniform"),
        # RadVel saves no column for a fixed parameter, but may add the e that it derived.
        ({"secosw1": X, "e1": X**2, "w1": 0.0}, "power:-0.5"),
        ({"sesinw1": X.round(5), "e1": (X**2).round(5)}, "power:-0.5"),
        ({"secosw1": X, "e1": X**2 + 0.3**2}, "tabulated from 0.09 to 1"),
        ({"esinw1": X, "e1": np.hypot(X, Y)}, "power:1"),
    ],
)
def test_radvel_with_a_fixed_or_missing_partner(tmp_path, columns, expected):
    assert str(prior_of(radvel(tmp_path, columns))) == expected


def test_a_partner_may_be_fixed_in_one_object_of_a_table(tmp_path):
    fixed = np.arange(300) < 150
    columns = {"object": np.where(fixed, "a", "b"), "secosw1": X, "sesinw1": Y * ~fixed}
    objects = read_samples(radvel(tmp_path, columns))
    assert [str(item.prior["eccentricity"]) for item in objects] == ["power:-0.5", "uniform"]
    assert ["held fixed at 0" in item.notes[-1] for item in objects] == [True, False]


@pytest.mark.parametrize("derived", [{}, {"eccentricity": X**2 + Y**2}])
def test_a_constraint_on_e_cuts_the_prior_and_one_on_the_period_does_not(tmp_path, derived):
    priors = {"secosw": BOX, "sesinw": BOX, "period": ("constraint", 1, 9)}
    columns = {"secosw": X, "sesinw": Y} | derived
    assert str(prior_of(bilby(tmp_path, priors, columns))) == "uniform"
    priors["eccentricity"] = ("constraint", 0, 0.4)
    assert str(prior_of(bilby(tmp_path, priors, columns))) == "uniform@0,0.4"


def test_a_constraint_cuts_its_own_planets_recorded_prior(tmp_path):
    priors = dict.fromkeys(("ecc_1", "ecc_2"), ("uniform", 0, 0.9))
    priors["eccentricity_2"] = ("constraint", 0, 0.5)
    planets = read_samples(bilby(tmp_path, priors, {"ecc_1": X, "ecc_2": Y}))
    assert [planet.prior["eccentricity"].range for planet in planets] == [(0, 0.9), (0, 0.5)]


def test_what_cannot_be_accounted_for_leaves_the_prior_unknown(tmp_path):
    priors = {"secosw": BOX, "sesinw": BOX, "periastron": ("constraint", 2, 99)}
    with pytest.warns(EccbookWarning, match="constraint on periastron"):
        assert prior_of(bilby(tmp_path, priors, {"secosw": X, "sesinw": Y})) is None
    priors = {"secosomega_p1": BOX, "sesinomega_p1": ("mystery", 1)}
    with pytest.warns(EccbookWarning, match="mystery"):
        assert prior_of(juliet(tmp_path, priors, dict(zip(priors, (X, Y), strict=True)))) is None


@pytest.mark.parametrize("kind", ["exponential", "Exponential", "EXPONENTIAL"])
def test_juliets_exponential_is_a_gamma_in_any_case(tmp_path, kind):
    prior = prior_of(juliet(tmp_path, {"ecc_p1": (kind, 2)}, {"ecc_p1": X}))
    np.testing.assert_allclose(prior.log_density(X), np.log(X) - X)


@pytest.mark.parametrize("count", [1, 2])
def test_kimas_unrecorded_stability_cut_is_mentioned_for_systems(tmp_path, count):
    columns = {"ndim": 5, "maxNp": 2, "Np": count, "P1": 9 + X, "P2": 90 + Y, "ecc1": X, "ecc2": Y}
    pd.DataFrame(columns).to_csv(tmp_path / "run.csv", index=False)
    notes = read_samples(tmp_path / "run.csv")[0].notes
    assert any("enforce_stability" in note for note in notes) == (count > 1)


def test_a_tabulated_prior_reaches_the_population(tmp_path):
    priors = dict.fromkeys(("secosomega_p1", "sesinomega_p1"), ("uniform", -0.5, 0.5))
    objects = read_samples(juliet(tmp_path, priors, dict(zip(priors, (X, Y), strict=True))))
    with pytest.warns(EccbookWarning) as caught:
        infer(objects, "beta", seed=0)
    assert any("covers only 0 to 0.5" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("sd", [0.003, 0.1])
def test_gaussians_on_e_cos_and_e_sin_give_rices_distribution(tmp_path, sd):
    priors = {"ecosomega_p1": ("normal", 0.3, sd), "esinomega_p1": ("normal", -0.4, sd)}
    prior = prior_of(juliet(tmp_path, priors, dict(zip(priors, (X, Y), strict=True))))
    e = 0.5 + sd * np.linspace(-4, 4, 101)
    expected = stats.rice(0.5 / sd, scale=sd).logpdf(e)
    np.testing.assert_allclose(prior.log_density(e), expected, atol=0.01)


def test_a_partner_of_unknown_value_is_named(tmp_path):
    with pytest.raises(InputError, match="add a column sesinw1"):
        read_samples(radvel(tmp_path, {"secosw1": X}))
    with pytest.warns(EccbookWarning) as caught:
        read_samples(radvel(tmp_path, {"secosw1": X, "secosw2": X, "sesinw2": Y}))
    assert "add a column sesinw1" in str(caught[0].message)
