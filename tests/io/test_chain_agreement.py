"""Chains are compared before they are pooled, in whatever form they come."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import ndtr

from eccbook import EccbookWarning, infer, read_samples
from eccbook.notes import has_kind
from eccbook.samples.agreement import disagreement

pytestmark = pytest.mark.filterwarnings("error::eccbook.EccbookWarning", "error::RuntimeWarning")


def mixed(rng, chains, steps, tau):
    """Stationary chains of unit variance, with the autocorrelation time τ."""
    rho = (tau - 1) / (tau + 1)
    noise = rng.normal(size=(chains, steps))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=1)


def by_step(e):
    chains, steps = e.shape
    return pd.DataFrame({"walker": np.tile(np.arange(chains), steps), "eccentricity": e.T.ravel()})


def from_arviz(e, folder):
    posterior = xr.Dataset({"ecc": (("chain", "draw"), e)})
    posterior.to_netcdf(folder / "a.nc", group="posterior", engine="h5netcdf")
    return read_samples(folder / "a.nc")


def from_emcee(e, folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["mcmc/chain"] = e.T[..., None]
        file["mcmc/log_prob"] = np.zeros(e.T.shape)
        file["mcmc"].attrs.update(nwalkers=len(e), iteration=e.shape[1])
    return read_samples(folder / "a.h5")


def from_npy(e, folder):
    np.save(folder / "a.npy", np.stack([e.T + 9, e.T], axis=-1))
    return read_samples(folder / "a.npy", columns={"eccentricity": 2})


def from_orvara(e, folder):
    half = np.sqrt(e / 2)
    Table({"sau0": e + 9, "esino0": half, "ecoso0": half}).write(folder / "a.fits")
    return read_samples(folder / "a.fits")


def from_column(e, folder):
    by_step(e).to_csv(folder / "a.csv", index=False)
    return read_samples(folder / "a.csv")


def from_named_chains(e, folder):
    names = np.repeat([f"run {n}" for n in range(len(e))], e.shape[1])
    pd.DataFrame({"Chain ID": names, "ecc": e.ravel()}).to_csv(folder / "a.csv", index=False)
    return read_samples(folder / "a.csv")


def from_memory(e, folder):
    return read_samples([by_step(e)])


ROUTES = [from_arviz, from_emcee, from_npy, from_orvara, from_column, from_named_chains]


@pytest.mark.parametrize("route", [*ROUTES, from_memory])
@settings(max_examples=8)
@given(st.integers(2, 12), st.sampled_from([1, 10]), st.integers(0, 11), st.integers(0, 999))
def test_chains_are_doubted_just_when_some_are_in_another_mode(
    tmp_path_factory, route, chains, tau, strays, seed
):
    e = 0.2 + 0.02 * mixed(np.random.default_rng(seed), chains, 300, tau)
    strays %= chains
    e[chains - strays :] += 0.4
    (samples,) = route(e, tmp_path_factory.mktemp("run"))
    assert len(samples) == e.size
    assert has_kind(samples.warnings, "chains disagree") == (strays > 0)


@pytest.mark.parametrize(("chains", "steps", "tau"), [(4, 10, 1), (4, 100, 20), (32, 200, 20)])
def test_short_and_correlated_chains_raise_few_false_alarms(chains, steps, tau):
    rng = np.random.default_rng(0)
    skewed = (ndtr(mixed(rng, chains, steps, tau)) ** 3 for _ in range(100))
    assert sum(bool(disagreement(dict(enumerate(e)))) for e in skewed) <= 2


def test_a_chain_of_another_width_or_length_is_compared_too():
    rng = np.random.default_rng(0)
    chains = {name: rng.normal(0.3, 0.05, steps) for name, steps in {"a": 900, "b": 300}.items()}
    assert disagreement(chains) is None
    assert "in c" in disagreement(chains | {"c": rng.normal(0.3, 0.002, 500)})


def test_only_the_object_at_fault_is_named_and_the_population_hears_of_it(tmp_path):
    e = 0.2 + 0.02 * mixed(np.random.default_rng(0), 4, 100, 1)
    tables = [by_step(e).assign(object="calm"), by_step(e + np.c_[[0, 0, 0, 0.4]])]
    pd.concat(tables).fillna("torn").to_csv(tmp_path / "a.csv", index=False)
    objects = read_samples(tmp_path / "a.csv", interim_prior="uniform")
    assert [bool(item.warnings) for item in objects] == [False, True]
    with pytest.warns(EccbookWarning):
        population = infer(objects, "beta", seed=0)
    assert any("torn" in text and "disagree" in text for text in population.warnings)
    assert not read_samples(tmp_path / "a.csv", columns={"chain": "none"})[1].warnings


@pytest.mark.parametrize("shift", [0, 0.4])
def test_one_fits_chains_in_several_files_are_named_and_compared(tmp_path, shift):
    e = 0.2 + 0.02 * mixed(np.random.default_rng(0), 2, 200, 1)
    for n in (0, 1):
        pd.DataFrame({"ecc": e[n] + n * shift}).to_csv(tmp_path / f"a_chain{n}.csv", index=False)
    with pytest.warns(EccbookWarning, match="counted as an object of its own") as caught:
        read_samples(tmp_path)
    assert ("disagree" in str(caught[0].message)) == bool(shift)


@pytest.mark.parametrize("key", ["ecc", "HD 1 b"])
def test_steps_by_walkers_in_two_modes_are_not_taken_for_planets(tmp_path, key):
    e = 0.2 + 0.02 * mixed(np.random.default_rng(0), 8, 500, 10)
    e[4:] += 0.4
    np.savez(tmp_path / "a.npz", **{key: e.T})
    with pytest.warns(EccbookWarning, match="steps and walkers of one object"):
        (samples,) = read_samples(tmp_path / "a.npz")
    assert has_kind(samples.warnings, "chains disagree")


def test_burn_in_is_cut_from_each_chain_of_a_column(tmp_path):
    rng = np.random.default_rng(0)
    early = np.tile(np.arange(200) < 30, 4)
    table = {"chain": np.arange(800) // 200, "ecc": rng.normal(0.2, 0.02, 800) + 0.5 * early}
    table["lnp"] = -rng.chisquare(4, 800) / 2 - 300 * early
    pd.DataFrame(table).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(EccbookWarning, match="as burn-in"):
        (samples,) = read_samples(tmp_path / "a.csv")
    assert len(samples) > 600
    assert samples["eccentricity"].max() < 0.3
