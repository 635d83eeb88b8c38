"""What a reader of samples guesses gives way to the user, and is mentioned."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from eccbook import EccbookWarning, read_samples
from eccbook.cli import main
from eccbook.density import InterimPrior
from eccbook.samples.convert import as_measurements

pytestmark = pytest.mark.filterwarnings("error::eccbook.EccbookWarning", "error::RuntimeWarning")

PEERS = Path(__file__).parents[1] / "fixtures" / "peers"
RNG = np.random.default_rng(0)
E, E2, OTHER = RNG.uniform(0.1, 0.6, (3, 200))
# Tables from whose names alone a prior is inferred.
INFERRED = [
    {"P1": OTHER, "K1": OTHER, "tc1": OTHER, "e1": E, "w1": OTHER},
    {"per1": OTHER, "secosw1": 0.6 * E**0.5, "sesinw1": 0.8 * E**0.5, "lnprobability": 0},
    {"per1": OTHER, "ecosw1": 0.6 * E, "esinw1": 0.8 * E},
    {"sau0": OTHER, "ecoso0": 0.6 * E**0.5, "esino0": 0.8 * E**0.5},
]


def save(path, columns):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def values(objects):
    return [item["eccentricity"] for item in objects]


ROUTES = {
    "bare": lambda path, prior: read_samples(path, interim_prior=prior),
    "by quantity": lambda path, prior: read_samples(path, interim_prior={"eccentricity": prior}),
    "in memory": lambda path, prior: read_samples(read_samples(path), interim_prior=prior),
    "in infer": lambda path, prior: as_measurements(read_samples(path), ["eccentricity"], prior),
}


@given(
    st.sampled_from(INFERRED),
    st.sampled_from(sorted(ROUTES)),
    st.sampled_from(["beta:0.867,3.03", "uniform@0,0.8", "rayleigh:0.3"]),
    st.booleans(),
)
def test_a_stated_prior_beats_an_inferred_one_but_not_a_recorded_one(
    tmp_path_factory, columns, route, stated, is_recorded
):
    record = {"prior": "power:2"} if is_recorded else {}
    path = save(tmp_path_factory.mktemp("run") / "a.csv", columns | record)
    with warnings.catch_warnings(record=True, action="always") as caught:
        (samples,) = ROUTES[route](path, stated)
    assert samples.prior["eccentricity"] == InterimPrior.parse(record.get("prior", stated))
    assert not samples.warnings
    said = " ".join([*samples.notes, *(str(warning.message) for warning in caught)])
    assert ("was not used" if is_recorded else "gave way") in said


def test_a_stated_prior_is_not_taken_for_a_guess_later(tmp_path):
    objects = read_samples(save(tmp_path / "a.csv", INFERRED[1]), interim_prior="uniform")
    with pytest.warns(EccbookWarning, match="was not used"):
        (samples,) = as_measurements(objects, ["eccentricity"], "power:1")
    assert str(samples.prior["eccentricity"]) == "uniform"


def test_a_mere_likeness_to_radvel_is_warned_of(tmp_path):
    runs = [save(tmp_path / f"{n}.csv", columns) for n, columns in enumerate(INFERRED[:2])]
    said = [CliRunner().invoke(main, ["inspect", str(run)]).output for run in runs]
    assert ["resemble RadVel's" in text for text in said] == [True, False]


@pytest.mark.parametrize("backup", ["a.csv.old", "a.csv.bak", "a.csv~", "a.csv.orig", "a.csv.old2"])
def test_a_backup_is_passed_over_with_a_note_unless_it_is_named(tmp_path, backup):
    files = [save(tmp_path / "a.csv", {"e": E}), save(tmp_path / backup, {"e": E2})]
    (samples,) = read_samples(tmp_path)
    np.testing.assert_allclose(samples["eccentricity"], E)
    assert f"passed over: {backup}" in samples.notes
    with pytest.warns(EccbookWarning):
        np.testing.assert_allclose(values(read_samples(files)), [E, E2])


def test_a_runs_backups_and_other_formats_are_passed_over(tmp_path):
    run = shutil.copytree(PEERS / "bilby", tmp_path / "run")
    shutil.copy(run / "star_result.hdf5", run / "star_result.hdf5.old")
    shutil.copytree(run, tmp_path / "run.bak")
    (samples,) = read_samples(tmp_path)
    for name in ("star_result.hdf5.old", "star_result.json.gz", "run.bak"):
        assert name in samples.notes[0]


@pytest.mark.parametrize("name", ["a_old.csv", "a copy.csv", "a (1).csv"])
def test_a_file_that_may_be_a_backup_is_read_with_a_warning(tmp_path, name):
    save(tmp_path / name, {"e": E2})
    assert len(read_samples(tmp_path)) == 1
    save(tmp_path / "a.csv", {"e": E})
    with pytest.warns(EccbookWarning, match="named like copies"):
        assert len(read_samples(tmp_path)) == 2


def test_orvaras_first_companion_is_planet_1(tmp_path):
    columns = {}
    for n, e in enumerate([E, E2]):
        half = np.sqrt(e / 2).reshape(4, 50)
        columns |= {f"sau{n}": half + n, f"esino{n}": half, f"ecoso{n}": half}
    Table(columns).write(tmp_path / "a.fits")
    np.testing.assert_allclose(values(read_samples(tmp_path / "a.fits", planet=1)), [E])


@pytest.mark.parametrize("names", [("ecc2", "ecc3"), ("ecc[1]", "ecc[0]"), ("ecc_p2", "ecc_p1")])
def test_planet_2_is_the_one_that_the_file_numbers_so(tmp_path, names):
    path = save(tmp_path / "a.csv", dict(zip(names, (E, E2), strict=True)))
    np.testing.assert_allclose(values(read_samples(path, planet=2)), [E])


def test_a_named_column_is_the_only_one_read(tmp_path):
    path = save(tmp_path / "a.csv", INFERRED[1] | {"mine": E2})
    objects = read_samples(path, columns={"eccentricity": "mine"})
    np.testing.assert_allclose(values(objects), [E2])
    assert not objects[0].prior


def test_named_weights_beat_those_found_by_name(tmp_path):
    path = save(tmp_path / "a.csv", {"e": E, "log_weight": -OTHER, "mine": 1.0 * (E < 0.3)})
    np.testing.assert_allclose(*values(read_samples(path, columns={"weight": "mine"})), E[E < 0.3])


def test_burn_in_is_kept_and_a_column_of_priors_ignored_on_request(tmp_path):
    log_p = -OTHER - 300 * (np.arange(200) < 40)
    path = save(tmp_path / "a.csv", {"e": E, "lnp": log_p, "prior": OTHER})
    with pytest.warns(EccbookWarning, match='"log_probability": "none"'):
        assert len(*read_samples(path)) <= 160
    (samples,) = read_samples(path, columns={"log_probability": "none", "prior": "none"})
    assert (len(samples), samples.prior) == (200, {})


def test_a_slip_in_one_name_does_not_make_an_object_in_silence(tmp_path):
    path = save(tmp_path / "a.csv", {"object": ["<b>HD 1 b</b>"] + ["HD 1 b"] * 199, "e": E})
    with pytest.warns(EccbookWarning, match=r"one row, where others have many \(line 2\)"):
        read_samples(path)


def test_a_vector_of_parameters_neither_weights_nor_cuts_the_rows(tmp_path):
    pair = ("chain", "draw", "component"), np.stack([OTHER, 1 - OTHER], -1)[None]
    posterior = xr.Dataset({"ecc": (("chain", "draw"), E[None]), "weights": pair})
    posterior.to_netcdf(tmp_path / "a.nc", group="posterior", engine="h5netcdf")
    np.testing.assert_array_equal(values(read_samples(tmp_path / "a.nc")), [E])


def test_a_file_of_arviz_1_with_its_logarithms():
    path = PEERS / "arviz1.nc"
    medians = np.median(values(read_samples(path)), axis=1)
    assert medians == pytest.approx([0.09776972, 0.40073621])  # of the array that ArviZ was given
    assert "column 'lp' served to check the rows" in read_samples(path)[0].notes
    inner, _ = read_samples(path, quantities=["eccentricity", "period"])
    assert np.median(inner["period"]) == pytest.approx(np.e, rel=0.01)
    assert any("natural logarithm" in note for note in inner.notes)
