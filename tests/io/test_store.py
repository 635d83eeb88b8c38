import dataclasses
import pickle
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from star_data import assert_same

import eccbook
from eccbook.atomic import sealed
from eccbook.io.results.star import DamagedResult, encode, save_fit
from eccbook.orbit import Parameters

NAMES = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1)


def invented_fit(name="star", instruments=("a", "b"), planets=2, trend=1, rows=12, repeat=1):
    """Every field differs from every other, so that a swap cannot pass."""
    rng = np.random.default_rng(1)
    labels = np.resize(instruments, rows)
    data = eccbook.Velocities(*rng.random((3, rows)), labels, name=name, notes=("1 row dropped",))
    sizes = [planets] * 5 + [len(data.instruments)] * 2 + [trend]
    draws = Parameters(*(rng.random((50, n)).repeat(repeat, axis=0) for n in sizes), data.t_ref)
    return eccbook.StarFit(
        data=data,
        prior=eccbook.Prior(planets=planets, trend=trend, planet_periods=((0.1, 3),) * planets),
        seed=2**70,
        method="metropolis",
        draws=draws,
        log_likelihood=draws.log_likelihood(data),
        ess=rng.random(planets),
        log_evidence=rng.random(planets + 1),
        log_evidence_error=np.full(planets + 1, np.nan),
        converged=False,
        warnings=("κ is at its bound",),
        best_fit=draws[7] if trend else None,
    )


@pytest.fixture
def stored(tmp_path):
    save_fit(invented_fit(), tmp_path / "star.nc")
    return tmp_path / "star.nc"


@settings(max_examples=12)
@given(
    name=NAMES,
    instruments=st.lists(NAMES, min_size=1, max_size=3),
    planets=st.integers(1, 3),
    trend=st.integers(0, 2),
    rows=st.sampled_from([0, 3, 12]),
    repeat=st.sampled_from([1, 9]),
)
def test_a_fit_comes_back_exactly(tmp_path_factory, **options):
    fit, path = invented_fit(**options), tmp_path_factory.mktemp("fit") / "star.nc"
    save_fit(fit, path)
    loaded = eccbook.load_fit(path)
    assert loaded.data.instruments == fit.data.instruments
    assert_same(dataclasses.replace(loaded, data=fit.data), fit)
    for column in ("time", "velocity", "error", "instrument", "name", "notes"):
        np.testing.assert_array_equal(getattr(loaded.data, column), getattr(fit.data, column))


@pytest.mark.parametrize("repeat", [1, 9])
def test_a_profiler_changes_no_byte(repeat):
    """Dask's profiler holds frames, and so keeps their datasets open."""
    fit, frames, before = invented_fit(repeat=repeat), [], sys.getprofile()
    plain = encode(fit)
    sys.setprofile(lambda frame, *_: frames.append(frame))
    try:
        profiled = encode(fit)
    finally:
        sys.setprofile(before)
    assert profiled == plain


def test_arviz_opens_it(stored):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    posterior, draws = arviz.from_netcdf(stored).posterior, invented_fit().draws
    for name in ("period", "amplitude", "phase", "eccentricity", "omega"):
        assert posterior[name].dims == ("chain", "draw", "planet")
        np.testing.assert_array_equal(posterior[name][0], getattr(draws, name))
    assert posterior["offset"].dims == ("chain", "draw", "instrument")
    np.testing.assert_array_equal(posterior["jitter"].sel(instrument="b")[0], draws.jitter[:, 1])


def test_one_changed_bit_of_a_draw_is_noticed(stored):
    with h5py.File(stored) as file:
        place = file["posterior/eccentricity"].id.get_offset()
    content = bytearray(stored.read_bytes())
    content[place] ^= 1
    stored.write_bytes(content)
    with pytest.raises(DamagedResult, match=r"star\.nc is damaged"):
        eccbook.load_fit(stored)


def test_damage_anywhere_is_noticed(stored):
    whole = stored.read_bytes()
    for start in range(0, len(whole), 256):
        if any(block := whole[start : start + 256]):
            stored.write_bytes(whole[:start] + bytes(len(block)) + whole[start + 256 :])
            with pytest.raises(DamagedResult):
                eccbook.load_fit(stored)


def test_a_later_format_asks_for_an_upgrade(stored):
    with h5py.File(stored, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(eccbook.InputError, match=r"version 99.*upgrade"):
        eccbook.load_fit(stored)


def test_loading_runs_no_code(stored, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with h5py.File(stored, "r+") as file:
        file.attrs["origin"] = f"open({str(tmp_path / 'ran')!r}, 'w')"
    stored.write_bytes(sealed(stored.read_bytes()))  # a checksum says nothing of good faith
    (tmp_path / "pickled.nc").write_bytes(pickle.dumps(Touch()))
    for path in (stored, tmp_path / "pickled.nc"):
        with pytest.raises(ValueError, match=r"Expecting value|damaged"):
            eccbook.load_fit(path)
    assert not (tmp_path / "ran").exists()


def test_format_1_still_opens():
    """Never remake this file: every later version must read it as the first one wrote it."""
    fit = eccbook.load_fit(Path(__file__).parents[1] / "data" / "star-format-1.nc")
    assert fit.prior == eccbook.Prior(
        period=(2, 1000), amplitude=(0.1, 100_000), jitter=(0.1, 1000), planets=2, trend=1
    )
    assert (fit.seed, fit.data.instruments, fit.detected_planets) == (3, ("north", "south"), 2)
    assert fit.draws.eccentricity[-1].tolist() == [0.1042926083544396, 0.429783360457055]
    # The planets that were simulated, and the conventions that tie the draws to the data.
    np.testing.assert_allclose(fit.best_fit.period, [12, 130], rtol=0.01)
    np.testing.assert_allclose(fit.draws.log_likelihood(fit.data), fit.log_likelihood, atol=1e-8)


def test_format_2_still_opens():
    """Never remake this file either."""
    fit = eccbook.load_fit(Path(__file__).parents[1] / "data" / "star-format-2.nc")
    noise = dict(outliers=True, correlated_noise=True, correlated_amplitude="log-normal:3,1@0.1,30")
    known = dict(eccentricity="beta:0.867,3.03", stellar_mass=(0.9, 0.05))
    assert fit.prior == eccbook.Prior(period=(2, 4000), max_planets=2, **noise, **known)
    assert fit.log_evidence.tolist() == [0, 4.238524689011058, 50.271601809023196]
    assert fit.draws_by_planets[0].correlated_time[0, 0] == 1.038572754200148
    np.testing.assert_allclose(fit.draws.period[0], [5.781, 18.564], rtol=0.01)
    np.testing.assert_allclose(fit.draws.log_likelihood(fit.data), fit.log_likelihood, atol=1e-4)
