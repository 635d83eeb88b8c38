"""Other codes' own files, and each rule for samples in other spellings."""

import json
import re
import shutil
import warnings
from pathlib import Path

import emcee
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units as u
from astropy.table import QTable
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from eccbook import EccbookWarning, InputError, Samples, read_samples
from eccbook.cli import main
from eccbook.cli.wording import with_flags
from eccbook.io.samples.recorded import recorded_prior

pytestmark = pytest.mark.filterwarnings("error::eccbook.EccbookWarning", "error::RuntimeWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
PEERS = FIXTURES / "peers"
RNG = np.random.default_rng(0)
E = RNG.beta(8, 24, 400)
E2 = RNG.beta(20, 20, 400)
OMEGA = RNG.uniform(0, 2 * np.pi, 400)
COS, SIN = np.cos(OMEGA), np.sin(OMEGA)
PERIOD = RNG.normal(100, 2, 400)
LOG_P = -0.5 * RNG.chisquare(8, 400)
FLAT = RNG.random(4000)
LOG_W = stats.norm(0.3, 0.05).logpdf(FLAT)


@pytest.fixture
def save(tmp_path):
    def write(columns, name="chain.csv"):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def eccentricities(path, **options):
    return [samples["eccentricity"] for samples in read_samples(path, **options)]


@pytest.mark.parametrize(
    ("path", "median", "tolerance", "prior"),
    [
        ("juliet", 0.2407488394, 1e-9, "uniform"),  # from its posteriors.dat
        ("bilby/star_result.hdf5", 0.19676, 1e-5, "beta:0.867,3.03"),
        ("bilby", 0.19676, 1e-5, "beta:0.867,3.03"),
        ("bilby/star_result.json.gz", 0.19676, 1e-5, "beta:0.867,3.03"),
        # These three are other samplers' fits of what juliet fitted, to ± 0.04.
        ("radvel", 0.2407, 0.01, "uniform"),
        ("radvel/star_ns/results.hdf5", 0.2407, 0.01, "uniform"),
        ("ultranest", 0.2407, 0.01, "uniform"),
    ],
)
def test_files_that_the_codes_wrote(path, median, tolerance, prior):
    (samples,) = read_samples(PEERS / path)
    assert np.median(samples["eccentricity"]) == pytest.approx(median, abs=tolerance)
    assert str(samples.prior["eccentricity"]) == prior


def test_kimas_known_and_transiting_planets_have_their_own_priors():
    known, transiting = read_samples(PEERS / "kima-known", quantities=["eccentricity", "period"])
    assert [np.median(planet["period"]).round(1) for planet in (known, transiting)] == [37.3, 5.2]
    priors = [str(planet.prior["eccentricity"]) for planet in (known, transiting)]
    assert priors == ["normal:0,0.3@0,1", "uniform@0,0.5"]


def test_a_folder_of_runs_and_a_run_among_other_files(tmp_path, save):
    for code in ("radvel", "bilby", "juliet"):
        shutil.copytree(PEERS / code, tmp_path / code)
    assert len(read_samples(tmp_path)) == 3
    save({"e": E}, "radvel/star_b.csv")
    assert [one.name for one in read_samples(tmp_path / "radvel")] == ["star_b", "star_chains"]
    (tmp_path / "juliet/samples.csv.bz2").unlink()
    with pytest.raises(InputError, match=r"pickle.*CSV"):
        read_samples(tmp_path / "juliet")


# The log densities at 0.2 are those that kima 6.4.1 gives, or else from the definitions.
@pytest.mark.parametrize(
    ("text", "log_density"),
    [
        ("TruncatedGaussian(0; 0.1; [0, 1])", 0.076794),
        ("HalfGaussian(0.3)", 0.755959),
        ("Rayleigh(0.2)", 1.109438),
        ("Exponential(0.3)", 0.537306),
        ("Cauchy(0; 0.1)", -0.451583),
        ("Laplace(0; 0.1)", -0.390562),
        ("ModifiedLogUniform(1; 20)", -1.295666),
        ("truncatednormal(0.,1e-1,0.,1.)", 0.076794),
        ("jeffreys(0.01,1)", -np.log(0.2 * np.log(100))),
        ("PowerLaw(1, 0, 1)", np.log(0.4)),
        ("Beta(1, 2, 0, 0.5)", np.log(2.4)),
    ],
)
def test_a_recorded_prior(text, log_density):
    assert recorded_prior(text, E).log_density(0.2) == pytest.approx(log_density, abs=1e-5)


def test_no_prior_gives_way_in_silence(tmp_path):
    run = shutil.copytree(FIXTURES / "cases/kima-truncated-gaussian", tmp_path / "run")
    with pytest.warns(EccbookWarning, match="was overruled"):
        read_samples(run, interim_prior={"run": "uniform"})
    with pytest.warns(EccbookWarning, match="was not used"):
        read_samples(run, interim_prior={"eccentricity": "uniform"})
    setup = run / "kima_model_setup.txt"
    setup.write_text(setup.read_text().replace("TruncatedGaussian", "Mystery"))
    with pytest.warns(EccbookWarning, match="recorded as Mystery.*must match"):
        read_samples(run, interim_prior="uniform")


@pytest.mark.parametrize(
    "names",
    [
        ("b_ecc", "c_ecc"),
        ("planet1_e", "planet2_e"),
        ("e_p1", "e_p2"),
        ("inner.ecc", "outer.ecc"),
        ("$e_{b}$", "$e_{c}$"),
        ("ecc[0]", "ecc[1]"),
        ("TR_ecc1", "ecc1"),
    ],
)
def test_planets_under_any_prefix_or_suffix(save, names):
    others = {"log_ecc": np.log(E), "e_RV": E2, "ecc_true": 0.3}
    path = save(dict(zip(names, (E, E2), strict=True)) | others)
    np.testing.assert_allclose(eccentricities(path), [E, E2])


def test_a_possible_planet_is_read_if_it_has_other_elements_and_else_named(save):
    with pytest.warns(EccbookWarning, match="'ecc_other' was left out"):
        assert len(read_samples(save({"ecc": E, "ecc_other": E2}))) == 1
    assert len(read_samples(save({"ecc": E, "ecc_other": E2, "P_other": PERIOD}))) == 2


@pytest.mark.parametrize(
    "columns",
    [
        {"sqrt(e)cos(w)": E**0.5 * COS, "sqrt(e)sin(w)": E**0.5 * SIN},
        {"sqrt_e_cos_omega_b": E**0.5 * COS, "sqrt_e_sin_omega_b": E**0.5 * SIN},
        {"ecs__0": E**0.5 * COS, "ecs__1": E**0.5 * SIN},
        {"ecosomega_p1": E * COS, "esinomega_p1": E * SIN},
        {"e_cos_w": E * COS, "e_sin_w": E * SIN},
        {"ecc (%)": 100 * E},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_other_ways_to_write_e(save, columns):
    (samples,) = read_samples(save(columns))
    np.testing.assert_allclose(samples["eccentricity"], E)
    assert not samples.prior


def test_juliets_radius_ratio_is_no_period(save):
    path = save({"p_p1": E2, "P_p1": PERIOD, "t0_p1": PERIOD, "ecc_p1": E, "omega_p1": 50 * OMEGA})
    (samples,) = read_samples(path, quantities=["eccentricity", "period", "omega"])
    np.testing.assert_allclose(
        [samples["period"], samples["omega"]], [PERIOD, np.radians(50 * OMEGA)]
    )


def test_pymcs_unit_disk_and_logarithms(tmp_path):
    e = np.stack([E, E2], -1).reshape(4, 100, 2)
    omega = OMEGA.reshape(4, 100, 1)
    variables = {
        "ecs": (
            ("chain", "draw", "axis", "planet"),
            e[:, :, None] ** 0.5 * np.stack([np.cos(omega), np.sin(omega)], 2),
        ),
        "logP": (("chain", "draw", "planet"), np.log(PERIOD.reshape(4, 100, 1) * [1, 3])),
        "K": (("chain", "draw", "planet"), e, {"units": "km/s"}),
        "model": (("chain", "draw", "time"), np.zeros((4, 100, 50))),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "trace.nc", group="posterior", engine="h5netcdf")
    _, outer = read_samples(
        tmp_path / "trace.nc", quantities=["eccentricity", "period", "amplitude"]
    )
    np.testing.assert_allclose(list(outer.values.values()), [E2, 3 * PERIOD, 1000 * E2])
    assert "left out for their shape: model" in outer.notes


@pytest.mark.parametrize(
    ("quantity", "name", "factor"),
    [
        ("period", "P (yr)", 365.25),
        ("period", "period_hours", 1 / 24),
        ("amplitude", "K [km s-1]", 1000),
        ("omega", "omega_deg", np.pi / 180),
    ],
)
def test_a_unit_in_a_name_converts_the_samples_and_their_prior(save, quantity, name, factor):
    (samples,) = read_samples(save({name: PERIOD, "prior": 0.01}), quantities=quantity)
    np.testing.assert_allclose(samples[quantity], PERIOD * factor)
    np.testing.assert_allclose(samples.prior[quantity], 0.01 / factor)


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", "a.hdf5"])
def test_a_recorded_unit_is_converted_or_refused(tmp_path, name):
    options = {"path": "samples", "serialize_meta": True} if "hdf5" in name else {}
    QTable({"P": PERIOD * u.yr, "K": E * u.kg}).write(tmp_path / name, **options)
    (samples,) = read_samples(tmp_path / name, quantities="period")
    np.testing.assert_allclose(samples["period"], 365.25 * PERIOD)
    with pytest.raises(InputError, match="'kg', which cannot be converted"):
        read_samples(tmp_path / name, quantities="amplitude")


def test_gaussian_likelihoods_have_units_too(save):
    path = save({"object": ["a"], "likelihood_mean (yr)": [2], "likelihood_sd": [1]})
    (one,) = read_samples(path, quantities="period")
    assert (one.mean, one.sd) == (730.5, 365.25)


def test_a_wide_arviz_variable_is_read_if_it_is_the_one_wanted(tmp_path):
    trace = xr.Dataset({"ecc": (("chain", "draw", "planet"), FLAT[:3000].reshape(2, 50, 30))})
    for group, mode in (("posterior", "w"), ("prior", "a")):
        trace.to_netcdf(tmp_path / "trace.nc", mode, group=group, engine="h5netcdf")
    planets = read_samples(tmp_path / "trace.nc")
    np.testing.assert_array_equal(
        [p["eccentricity"] for p in planets], FLAT[:3000].reshape(100, 30).T
    )
    assert "not read: prior" in planets[0].notes


def test_a_prior_recorded_in_years_stays_normalised_in_days():
    (samples,) = read_samples(PEERS / "bilby", quantities="period")
    np.testing.assert_allclose(samples.prior["period"], 1 / samples["period"] / np.log(0.11 / 0.09))


def test_the_jokers_negative_k_turns_omega(save):
    path = save({"P": PERIOD, "e": E, "M0": E, "K": 5 * COS, "omega": OMEGA})
    (samples,) = read_samples(path, quantities=["amplitude", "omega"])
    np.testing.assert_allclose(samples["amplitude"] * np.sin(samples["omega"]), 5 * COS * SIN)


def assert_weighted(e):
    assert stats.kstest(e, stats.norm(0.3, 0.05).cdf).pvalue > 0.001
    assert len(e) > 600


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("Importance Weight", np.exp(LOG_W)),
        ("wt", np.exp(LOG_W)),
        ("lnw", np.where(LOG_W < -50, -np.inf, LOG_W)),
        ("log10_weight", LOG_W / np.log(10)),
    ],
)
def test_weights_by_their_name(save, tmp_path, name, weights):
    assert_weighted(*eccentricities(save({"e": FLAT, name: weights})))
    np.savez(
        tmp_path / "run.npz", samples=np.c_[2 * FLAT, FLAT], names=["P", "e"], **{name: weights}
    )
    assert_weighted(*eccentricities(tmp_path / "run.npz"))


@pytest.mark.parametrize("log", [False, True])
def test_weights_by_their_behaviour(save, log):
    weights = np.exp(LOG_W) / np.exp(LOG_W).sum()
    with pytest.warns(EccbookWarning, match="'zork' was taken for weights"):
        assert_weighted(
            *eccentricities(save({"e": FLAT, "zork": np.log(weights) if log else weights}))
        )
    path = save({"e": FLAT, "zork": LOG_W - 30 if log else 7 * weights})
    role = "log_weight" if log else "weight"
    remedy = f'`columns={{"{role}": "zork"}}`'
    with pytest.warns(EccbookWarning, match=re.escape(remedy)) as caught:
        read_samples(path)
    assert f"give --column {role}=zork," in with_flags(str(caught[0].message))
    assert_weighted(*eccentricities(path, columns={role: "zork"}))
    assert len(*eccentricities(path, columns={"weight": "none"})) == 4000
    with pytest.raises(InputError, match="no file has a column 'typo'"):
        read_samples(save({"e": E}), columns={"weight": "typo"})


def test_unreadable_weights_are_refused(save):
    with pytest.raises(InputError, match=r"line 2: column 'log_w' holds '.3.'"):
        read_samples(save({"e": E, "log_w": "(3)"}))


def test_parameters_are_not_taken_for_weights(save):
    others = {
        "w": OMEGA,
        "inc": 50 * OMEGA,
        "gamma": -PERIOD,
        "jitter": np.exp(-OMEGA),
        "lnp": LOG_P,
    }
    np.testing.assert_allclose(*eccentricities(save({"e": E} | others)), E)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"e": FLAT, "ln_importance_ratio": LOG_W}, "may hold weights"),
        ({"e": FLAT, "loglike": LOG_W}, "varies too much for a posterior"),
        ({"object": list("aaabbb"), "e": [0.1, 0.2, 0.4] * 2}, "a and 1 more: .*may be quantiles"),
    ],
)
def test_rows_that_may_not_be_draws_are_doubted(save, columns, message):
    with pytest.warns(EccbookWarning, match=message):
        read_samples(save(columns))


def test_h_and_k_must_be_named_since_they_have_two_meanings(save):
    path = save({"h": E**0.5 * COS, "k": E**0.5 * SIN, "K": PERIOD})
    with pytest.raises(InputError, match="call them secosw and sesinw"):
        read_samples(path)
    np.testing.assert_allclose(*eccentricities(path, columns={"secosw": "h", "sesinw": "k"}), E)
    np.testing.assert_allclose(read_samples(path, quantities="amplitude")[0]["amplitude"], PERIOD)


def test_a_nested_run_needs_its_weights(save):
    order = np.argsort(LOG_W)
    with pytest.raises(InputError, match=r"nested sampler.*without the weights"):
        read_samples(save({"e": FLAT[order], "loglike": LOG_W[order], "weight": 1}))
    with pytest.warns(EccbookWarning, match="in order of likelihood"):
        (e,) = eccentricities(save({"e": E, "logl": np.sort(LOG_P)}))
    np.testing.assert_allclose(np.sort(e), np.sort(E))


@pytest.mark.parametrize(
    "columns",
    [
        {"ecc": E, "e_ecc": E2, "P": PERIOD, "e_P": E2},
        {"": [0.05, 0.5, 0.95], "ecc": [0.1, 0.2, 0.4]},
        {
            "percentile": [16, 50, 84],
            "secosw1": [-0.2, 0.1, 0.3],
            "sesinw1": [0, 0.1, 0.2],
            "k1": 1,
        },
        {"object": list("aaabbb"), "quantile": [0.25, 0.5, 0.75] * 2, "e": [0.1, 0.2, 0.4] * 2},
        pd.DataFrame({"per1": PERIOD, "e1": E, "lnprobability": LOG_P}).describe().reset_index(),
    ],
)
def test_estimates_and_quantiles_are_refused(save, columns):
    with pytest.raises(InputError, match="summary table"):
        read_samples(save(columns))


def test_radvels_own_summary_is_refused_and_a_grid_is_doubted(save):
    with pytest.raises(InputError, match="table of quantiles"):
        read_samples(PEERS / "radvel/star_post_summary.csv")
    with pytest.warns(EccbookWarning, match="a grid, not samples"):
        read_samples(save({"e": np.linspace(0, 1, 50)}))


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    """emcee's walkers, started 30 sd from e = 0.2 ± 0.02, and stopped before the last step."""
    path = tmp_path_factory.mktemp("emcee") / "backend.h5"
    sampler = emcee.EnsembleSampler(12, 2, lambda x: -0.5 * np.sum(((x - [5, 0.2]) / 0.02) ** 2))
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(np.random.default_rng(0).normal([5, 0.8], 0.001, (12, 2)), 400)
    emcee.backends.HDFBackend(path).reset(12, 2)
    emcee.backends.HDFBackend(path).grow(500, None)
    with h5py.File(path, "a") as file:
        file["mcmc/chain"][:400] = sampler.get_chain()
        file["mcmc/log_prob"][:400] = sampler.get_log_prob()
        file["mcmc"].attrs["iteration"] = 400
    return path, sampler.get_chain()[..., 1], sampler.get_log_prob()


def test_burn_in_is_cut_from_every_walker(ensemble, save):
    path, e, log_p = ensemble
    assert e.std() > 0.08
    flat = save({"ecc": e.ravel(), "chi2": -2 * log_p.ravel()})
    for source, columns in ((path, {"eccentricity": 2}), (flat, None)):
        with pytest.warns(EccbookWarning, match="dropped the first .* of 4800 rows as burn-in"):
            (kept,) = eccentricities(source, columns=columns)
        assert (kept.mean(), kept.std()) == pytest.approx((0.2, 0.02), abs=0.005)
    assert len(*eccentricities(save({"ecc": e[150:].ravel(), "lnp": log_p[150:].ravel()}))) == 3000


def test_burn_in_that_cannot_be_cut_is_named(ensemble, save):
    _, e, log_p = ensemble
    with pytest.warns(EccbookWarning) as caught:
        read_samples(save({"ecc": e.T.ravel(), "lnp": log_p.T.ravel()}))
    assert "cut it from each walker" in str(caught[-1].message)
    with pytest.warns(EccbookWarning, match="starts far from where it ends"):
        read_samples(save({"ecc": e.ravel()}))


def test_each_kind_of_warning_comes_once_for_many_objects(ensemble, save):
    _, e, log_p = ensemble
    whole = pd.DataFrame({"object": "a", "ecc": e.ravel(), "lnp": log_p.ravel()})
    shorter = whole[:3600].assign(object="b")
    with pytest.warns(EccbookWarning, match="a and 1 more: dropped the first") as caught:
        read_samples(save(pd.concat([whole, shorter])))
    assert [warning.message.args[0].kind for warning in caught] == ["burn-in dropped"]


def test_a_second_mode_is_not_burn_in(save):
    path = save({"ecc": E, "lnp": LOG_P - 40 * (np.arange(400) % 5 == 0)})
    assert len(*eccentricities(path)) == 400


def test_an_array_of_objects_walkers_or_parameters(ensemble, tmp_path):
    _, e, _ = ensemble
    walkers = e[150:]
    path = tmp_path / "a.npy"
    np.save(path, RNG.beta(2, 5, (200, 50)))
    assert len(read_samples(path)) == 200
    np.save(path, walkers)
    with pytest.warns(EccbookWarning, match="steps and walkers of one object"):
        np.testing.assert_array_equal(*eccentricities(path), walkers.T.ravel())
    np.save(path, np.c_[E, np.add.outer(PERIOD, -np.arange(11))])
    with pytest.raises(InputError, match="400 rows and 12 parameters with no names"):
        read_samples(path)
    np.testing.assert_array_equal(*eccentricities(path, columns={"eccentricity": 1}), E)
    np.savez(tmp_path / "b.npz", one=E, two=E2[:50])
    assert [len(e) for e in eccentricities(tmp_path / "b.npz")] == [400, 50]


def test_a_planet_is_picked_from_objects_in_memory():
    system = [Samples(e, name=f"a planet {n}", system="a") for n, e in ((1, E), (2, E2))]
    np.testing.assert_array_equal(*eccentricities(system, planet=2), E2)


FILES = [path for path in sorted(FIXTURES.rglob("*.*")) if path.is_file() and path.suffix != ".md"]


@settings(max_examples=150)
@given(st.sampled_from([f for f in FILES if f.suffix not in (".h5", ".hdf5", ".nc")]), st.data())
def test_a_cut_or_garbled_file_gives_no_traceback(tmp_path_factory, file, data):
    content = file.read_bytes()
    at = data.draw(st.integers(0, min(len(content), 6000)))
    patch = data.draw(st.sampled_from([b"", b"\n", b"x", b"{", b"-", b"\xff", b"9e999", None]))
    path = tmp_path_factory.getbasetemp() / file.name
    path.write_bytes(content[:at] + (b"" if patch is None else patch + content[at + 1 :]))
    with warnings.catch_warnings(action="ignore"):
        result = CliRunner().invoke(main, ["inspect", str(path), "--json"], catch_exceptions=False)
    # Damage at random may leave a valid file, so either ending can be right.
    if result.exit_code:
        assert file.name in result.stderr
    else:
        assert json.loads(result.stdout)["rows"]
