import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import eccbook
from eccbook import EccbookWarning, InputError, limits, read_samples
from eccbook.cli import main
from eccbook.samples.draws import GaussianLikelihood
from eccbook.star.prior import PAPER_PRIOR

PEERS = Path(__file__).parents[1] / "fixtures" / "peers"
ARVIZ = [0.0961009, 0.4802192]  # the medians of what was saved
E = np.linspace(0.05, 0.6, 12)


@pytest.fixture
def save(tmp_path):
    def write(name="table.csv", **columns):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def prior_of(samples):
    return str(samples.prior.get("eccentricity"))


def test_a_plain_table_keeps_each_objects_rows_prior_and_covariates(save):
    path = save(
        object=["b", "007"] * 6,
        Eccentricity=E,
        prior=2 * E,
        group=["x", "y"] * 6,
        feh=[0.1, -0.2] * 6,
        period=1 / E,
    )
    with pytest.warns(EccbookWarning, match="a few rising values"):
        first, second = read_samples(path, quantities=["eccentricity", "period", "group"])
    assert (first.name, second.name) == ("b", "007")
    np.testing.assert_allclose(second["eccentricity"], E[1::2])
    np.testing.assert_allclose(second["period"], 1 / E[1::2])
    np.testing.assert_allclose(second.log_prior(), np.log(2 * E[1::2]))
    assert second.covariates == {"group": "y", "feh": -0.2}


def test_priors_can_be_named_in_the_table(save):
    path = save(object=["a"] * 6 + ["b"] * 6, e=E, prior=["uniform"] * 6 + ["beta:1,3"] * 6)
    with pytest.warns(EccbookWarning, match="a few rising values"):
        assert list(map(prior_of, read_samples(path))) == ["uniform", "beta:1,3"]


def test_weighted_samples_are_resampled_to_their_effective_number(save):
    e = np.random.default_rng(0).random(4000)
    (samples,) = read_samples(save(e=e, log_weight=stats.beta(2, 6).logpdf(e)))
    assert stats.kstest(samples["eccentricity"], stats.beta(2, 6).cdf).pvalue > 0.01
    assert len(samples) == pytest.approx(4000 / 1.85, rel=0.1)  # ∫ f² de = 1.85


@pytest.mark.parametrize(
    ("columns", "prior"),
    [
        ({"secosw1": 0.6 * E**0.5, "sesinw1": 0.8 * E**0.5, "e1": E[::-1]}, "uniform"),
        ({"ecosw1": 0.6 * E, "esinw1": -0.8 * E, "e1": E}, "power:1"),
        ({"se1": E**0.5, "w1": E}, "power:-0.5"),
        ({"e1": E, "w1": E}, "uniform"),
    ],
)
def test_radvels_basis_gives_e_and_its_prior(save, columns, prior):
    (samples,) = read_samples(save(per1=10 + E, **columns, k1=5 + E, lnprobability=-E))
    np.testing.assert_allclose(samples["eccentricity"], E)
    assert prior_of(samples) == prior
    assert any(f"implies the interim prior {prior}" in note for note in samples.notes)


def test_a_planet_with_fixed_e_is_left_out_and_planets_can_be_picked(save):
    path = save(per1=E, per2=E, e2=E, w2=E, per3=E, e3=E / 2, w3=E, lnprobability=E)
    with pytest.warns(EccbookWarning, match="planet 1, as when RadVel holds it fixed"):
        both = read_samples(path)
        (third,) = read_samples(path, planet=3)
        with pytest.raises(InputError, match=r"no planet 1; give `planet=\.\.\.` one of 2, 3"):
            read_samples(path, planet=1)
    assert both[0].system == both[1].system is not None
    np.testing.assert_allclose(third["eccentricity"], E / 2)


def test_kima_without_absent_planets_and_with_its_recorded_prior():
    (samples,) = read_samples(PEERS / "kima")
    raw = np.loadtxt(PEERS / "kima/posterior_sample.txt")
    e = raw[raw[:, 3] == 1, 10]
    assert 0 < len(e) < len(raw)
    assert np.array_equal(samples["eccentricity"], e)
    # If e follows Kumaraswamy(a, b), then e**a follows Beta(1, b).
    density = stats.beta(1, 3.03).pdf(e**0.867) * 0.867 * e**-0.133
    np.testing.assert_allclose(samples.log_prior(), np.log(density))
    with pytest.raises(InputError, match="not the posterior"):
        read_samples(PEERS / "kima/sample.txt")


def test_kimas_planets_are_sorted_by_period(tmp_path):
    rows = ["5 3 2 10 90 0 .1 .5 0", "5 3 2 91 11 0 .6 .2 0", "5 3 1 10 0 0 .9 0 0"]
    (tmp_path / "run.txt").write_text("\n".join(["# ndim maxNp Np P1 P2 P3 ecc1 ecc2 ecc3", *rows]))
    inner, outer = read_samples(tmp_path / "run.txt")
    assert (list(inner["eccentricity"]), list(outer["eccentricity"])) == ([0.1, 0.2], [0.5, 0.6])
    assert not inner.prior


def test_the_jokers_own_file():
    (samples,) = read_samples(
        PEERS / "joker.hdf5", quantities=["eccentricity", "period", "amplitude"]
    )
    medians = [np.median(values) for values in samples.values.values()]
    assert medians == pytest.approx([0.108367, 23.160874, 7.091412], rel=1e-5)  # as The Joker gave
    with pytest.raises(InputError, match="interim prior"):
        samples.log_prior()


def test_an_arviz_file_of_two_planets():
    medians = [np.median(planet["eccentricity"]) for planet in read_samples(PEERS / "arviz.nc")]
    assert medians == pytest.approx(ARVIZ, abs=1e-6)


@pytest.mark.parametrize("labels", [None, "attribute", "dataset"])
def test_orbitize_with_and_without_labels(tmp_path, labels):
    names = [f"{n}{i}" for i in (1, 2) for n in ("sma", "ecc", "inc", "aop", "pan", "tau")]
    with h5py.File(tmp_path / "post.hdf5", "w") as file:
        file["post"] = np.outer(E, np.arange(14)) / 14
        file.attrs["num_secondary_bodies"] = 2
        if labels == "attribute":
            file.attrs["parameter_labels"] = [*names, "plx", "mtot"]
        elif labels:
            file["col_names"] = np.array([*names, "plx", "mtot"], dtype="S")
    planets = [planet["eccentricity"] for planet in read_samples(tmp_path)]
    np.testing.assert_allclose(planets, [E / 14, E / 2])


def test_formats_mix_and_each_keeps_its_own_prior(save, tmp_path):
    radvel = save("radvel.csv", per1=E, ecosw1=0.6 * E, esinw1=0.8 * E, lnprobability=E)
    np.save(tmp_path / "array.npy", E)
    sources = [radvel, PEERS / "joker.hdf5", tmp_path / "array.npy", E]
    objects = read_samples(sources, interim_prior={"joker*": "beta:0.867,3.03", "*": "uniform"})
    assert list(map(prior_of, objects)) == ["power:1", "beta:0.867,3.03", "uniform", "uniform"]
    with pytest.warns(EccbookWarning, match="was overruled, as asked, for radvel"):
        assert prior_of(*read_samples(radvel, interim_prior="uniform")) == "uniform"
    with pytest.warns(EccbookWarning, match="was overruled"):
        (overruled,) = read_samples(radvel, interim_prior={"radvel.csv": "uniform"})
    assert prior_of(overruled) == "uniform"
    with pytest.raises(InputError, match="matches no file"):
        read_samples(radvel, interim_prior={"typo*": "uniform"})


def test_gaussian_likelihoods_must_be_declared(save):
    path = save(object=["a", "b"], likelihood_mean=[0.1, -0.05], likelihood_sd=[0.2, 0.1])
    assert read_samples(path)[1] == GaussianLikelihood(-0.05, 0.1, "b", source=str(path))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"object": list("abcdefghijkl"), "eccentricity": E}, "point estimates.*biased"),
        ({"eccentricity": E, "eccentricity_err": E}, "summary table"),
        ({"parameter": ["P", "ecc"], "median": [3.0, 0.1], "sd": [1, 1]}, "summary table"),
        ({"object": "a", "mass": E}, "no column 'eccentricity'.*object, mass.*`quantities="),
        ({"object": "a", "e": [0.1, "high", 0.3]}, "line 3: column 'e' holds 'high'"),
        ({"object": "a", "e": [0.1, 0.2, 1.3]}, "line 4: .*1.3, outside the bounds 0 to 1"),
        ({"object": "a", "e": [0.1, 0.2], "prior": [1, -2]}, "line 3: .*not its logarithm"),
        ({"object": "a", "e": [0.1, 0.2], "prior": "kipping"}, "line 2: unknown interim prior"),
    ],
)
def test_a_refusal_names_the_file_the_place_and_the_cause(save, columns, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read_samples(save(**columns), bounds=(0, 1))


def test_a_total_row_is_no_object_and_empty_cells_are_counted(save):
    with pytest.warns(EccbookWarning) as caught:
        (samples,) = read_samples(save(object=["a"] * 3 + ["Total"], e=[0.1, None, 0.3, 0.4]))
    assert list(samples["eccentricity"]) == [0.1, 0.3]
    footer, dropped = (str(warning.message) for warning in caught)
    assert "footer" in footer
    assert "dropped 1" in dropped


def test_pickled_arrays_and_too_many_samples_are_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match=r"a\.npy"):
        read_samples(tmp_path / "a.npy")
    monkeypatch.setattr(limits, "MAX_SAMPLES", 50)
    with pytest.raises(InputError, match="limit of 50 samples"):
        read_samples(PEERS / "joker.hdf5")


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_a_folder_of_fits(tmp_path):
    stars = eccbook.simulate("st4", stars=2, seed=1)[0]
    hopeless = eccbook.Velocities([1.0], [1.0], [1.0], name="one point")
    survey = eccbook.fit_survey([*stars, hopeless], tmp_path, PAPER_PRIOR, samples=500, jobs=1)
    with pytest.warns(EccbookWarning, match="1 of the stars failed.*one point"):
        objects = read_samples(tmp_path, quantities=["eccentricity", "period"])
    for samples, fit in zip(objects, survey.fits(), strict=True):
        assert np.array_equal(samples["eccentricity"], fit.draws.eccentricity[:, 0])
        assert (samples.name, str(samples.prior["period"])) == (fit.name, "log-uniform@2,2000")
    with pytest.raises(InputError, match="point estimates"):
        read_samples(tmp_path / "summary.csv")
    path = survey.path(stars[0].name)
    content = bytearray(path.read_bytes())
    content[content.index(objects[0]["eccentricity"][:4].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_samples(path)


def test_inspect_gives_each_planets_median():
    report = json.loads(
        CliRunner().invoke(main, ["inspect", str(PEERS / "arviz.nc"), "--json"]).stdout
    )
    assert (report["kind"], report["rows"]) == ("samples", 80)
    assert report["eccentricity"] == pytest.approx(ARVIZ, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "count", "quantiles"),
    [
        ("radvel/sample_radvel_chains.csv.bz2", 1000, "0.0894 0.0351 0.1545"),
        ("radvel/HD4747_chains.csv.tar.bz2", 16000, "0.7313 0.7297 0.7330"),
        ("radvel/HD65430_chains.csv.tar.bz2", 24000, "0.3780 0.3773 0.3787"),
        ("thejoker/213472_chains_0109.csv", 945, "0.528 0.446 0.635"),
        ("thejoker/26161_chains_8xbase_full.csv", 2443, "0.752 0.707 0.808"),
        ("orbitize/post_pds70.hdf5", 1000, "0.170 0.112 0.225"),
        ("orbitize/post_betpic.hdf5", 1000, "0.103 0.100 0.106"),
    ],
)
def test_real_chains_give_their_listed_quantiles(outside_data, file, count, quantiles):
    (samples,) = read_samples(outside_data / "formats-posterior" / file, planet=1)
    digits = len(quantiles.split()[0]) - 2
    found = np.percentile(samples["eccentricity"], [50, 16, 84])
    assert len(samples) == count
    assert found == pytest.approx(list(map(float, quantiles.split())), abs=0.6 * 10**-digits)


def test_a_real_summary_table_is_refused(outside_data):
    file = outside_data / "formats-posterior/juliet/posteriors.dat"
    result = CliRunner().invoke(main, ["inspect", str(file)])
    assert result.exit_code == 2
    assert "summary table" in result.stderr


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_the_imaged_companions_give_the_known_beta(outside_data):
    objects = read_samples(outside_data.glob("imaged-companions/*/"), interim_prior="uniform")
    assert len(objects) == 30
    best = eccbook.infer(objects, "beta").maximum_likelihood
    assert best == pytest.approx({"a": 0.632, "b": 0.932}, abs=0.01)
