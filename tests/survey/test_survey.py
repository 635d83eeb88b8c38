"""What a survey keeps, refuses and redoes. test_interruptions.py has the faults of processes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eccbook
from eccbook import EccbookWarning, InputError
from eccbook.orbit import radial_velocity
from eccbook.survey import origin, task
from eccbook.survey.folder import result_name

PRIOR = eccbook.Prior(period=(20, 200))
QUICK = {"samples": 200, "min_ess": 100, "jobs": 1}


def star(name, amplitude=60.0):
    rng = np.random.default_rng(5)
    time = rng.uniform(0, 300, 20)
    orbit = {"period": 41, "amplitude": amplitude, "phase": 1, "eccentricity": 0.3, "omega": 2}
    velocity = radial_velocity(time, **orbit) + rng.normal(0, 4, 20)
    return eccbook.Velocities(time, velocity, np.full(20, 4.0), name=name)


def survey(stars, out, prior=PRIOR, **options):
    return eccbook.fit_survey(stars, out, prior, **QUICK | options)


def write(data, path):
    path.parent.mkdir(exist_ok=True)
    columns = np.column_stack([data.time, data.velocity, data.error])
    np.savetxt(path, columns, delimiter=",", header="time,velocity,error", comments="")
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return survey([star("a"), star("b")], tmp_path_factory.mktemp("finished")).folder


@pytest.fixture
def out(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "out"))


@pytest.fixture
def fitted(monkeypatch):
    """The names of the stars that get fitted."""
    names = []

    def fit(data, *args, **options):
        names.append(data.name)
        return eccbook.fit(data, *args, **options)

    monkeypatch.setattr(task, "fit", fit)
    return names


def test_a_survey_stores_what_fit_gives(finished):
    alone = eccbook.fit(star("b"), PRIOR, samples=200, min_ess=100)
    stored = eccbook.load_fit(finished / "b.nc")
    np.testing.assert_array_equal(stored.draws.eccentricity, alone.draws.eccentricity)
    row = pd.read_csv(finished / "summary.csv").set_index("star").loc["b"]
    assert row.eccentricity == pytest.approx(np.median(alone.draws.eccentricity))
    assert row.eccentricity_sd == pytest.approx(alone.draws.eccentricity.std())
    assert row.log_evidence_1 == pytest.approx(alone.log_evidence[1], abs=1e-3)
    assert row.period == pytest.approx(41, abs=0.5)
    assert (row.status, row.detected, row.planet) == ("ok", True, 1)


def test_log_likelihoods_are_stored_against_their_own_rows(finished):
    fit = eccbook.load_fit(finished / "a.nc")
    recomputed = fit.draws.log_likelihood(fit.data)
    np.testing.assert_allclose(fit.log_likelihood, recomputed, rtol=0, atol=1e-8)
    assert not np.allclose(np.roll(fit.log_likelihood, 1), recomputed, rtol=0, atol=0.1)


def test_only_what_is_missing_is_fitted(out, finished, fitted):
    (out / "b.nc").unlink()
    result = survey([star("a"), star("b")], out, seed=0)  # the default, said aloud
    assert (fitted, result.reused) == (["b"], 1)
    assert contents(out) == contents(finished)


@pytest.mark.parametrize(
    ("stars", "options", "cause"),
    [
        ([star("a"), star("b", 60.001)], {}, r"b\.nc: the velocities differ"),
        ([star("a"), star("b")], {"seed": 1}, "seed was 0, now 1"),
        ([star("new"), star("a")], {"samples": 300}, "samples was 200, now 300"),
        ([star("a")], {"prior": eccbook.Prior(period=(20, 100))}, "period was"),
    ],
    ids=["data", "seed", "samples", "prior"],
)
def test_a_change_is_refused_and_nothing_is_touched(out, finished, stars, options, cause):
    with pytest.raises(InputError, match=f"(?s){cause}.*overwrite=True"):
        survey(stars, out, **options)
    assert contents(out) == contents(finished)


def test_overwrite_redoes_only_what_changed_and_drops_its_plots(out, fitted):
    (out / "plots").mkdir()
    for name in "ab":
        (out / "plots" / f"{name}.orbit.png").touch()
    result = survey([star("a"), star("b", 120)], out, overwrite=True)
    assert fitted == ["b"]
    assert result.summary.amplitude.tolist() == pytest.approx([60, 120], abs=10)
    assert list(contents(out / "plots")) == ["a.orbit.png"]


def test_results_of_other_code_are_kept_aloud_or_redone(out, fitted, monkeypatch):
    for module in (origin, task):
        monkeypatch.setattr(module, "code_fingerprint", lambda: "a later release")
    with pytest.warns(EccbookWarning, match="kept 2 .* another version"):
        survey([star("a"), star("b")], out)
    assert fitted == []
    survey([star("a"), star("b")], out, overwrite=True)
    assert fitted == ["a", "b"]


def test_a_worker_with_other_code_fits_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "code_fingerprint", lambda: "another release")
    with pytest.warns(EccbookWarning, match="other fitting code"):
        assert survey([star("a")], tmp_path).names == ()


def test_the_fingerprint_follows_code_and_not_prose(tmp_path):
    def fingerprint(label, source):
        (tmp_path / label / "star").mkdir(parents=True)
        (tmp_path / label / "star" / "fit.py").write_text(source)
        return origin.code_fingerprint(tmp_path / label, ("star/*.py",))

    first = fingerprint("first", "def f(x):\n    return x + 0\n")
    assert first == fingerprint("prose", '"A"\ndef f(x):\n  "B"\n  return (x+0)  # C\n')
    assert first != fingerprint("number", "def f(x):\n    return x + 1\n")
    assert first != fingerprint("sign", "def f(x):\n    return x - 0\n")
    with pytest.raises(AssertionError, match="no code matches"):
        origin.code_fingerprint(tmp_path / "first", ("moved/*.py",))


@pytest.mark.parametrize("damage", ["cut short", "empty", "zeroed"])
def test_a_damaged_file_is_named_and_redone(out, finished, fitted, damage):
    whole = (out / "b.nc").read_bytes()
    place = whole.index(eccbook.load_fit(out / "b.nc").data.velocity.tobytes())
    zeroed = whole[:place] + bytes(8) + whole[place + 8 :]
    broken = {"cut short": whole[:-100], "empty": b"", "zeroed": zeroed}[damage]
    (out / "b.nc").write_bytes(broken)
    with pytest.warns(EccbookWarning, match=r"b\.nc is damaged"):
        survey([star("a"), star("b")], out)
    assert fitted == ["b"]
    assert contents(out) == contents(finished) | {"b.nc.damaged": broken}


def test_a_star_that_raises_does_not_stop_the_others(tmp_path, monkeypatch):
    def fit(data, *args, **options):
        if data.name == "a":
            raise ZeroDivisionError
        return eccbook.fit(data, *args, **options)

    monkeypatch.setattr(task, "fit", fit)
    with pytest.warns(EccbookWarning, match="a: ZeroDivisionError"):
        result = survey([star("a"), star("b")], tmp_path)
    assert result.summary.set_index("star").status.to_dict() == {"a": "failed", "b": "ok"}


def test_namesakes_fail_together_and_spare_the_rest(tmp_path):
    stars = [star("x"), star("x", 90), star("HD 1"), star("hd 1"), star("y")]
    with pytest.warns(EccbookWarning, match="2 stars have the name"):
        result = survey(stars, tmp_path)
    assert set(result.failed) == {"x", "HD 1", "hd 1"}
    assert set(contents(tmp_path)) == {"y.nc", "summary.csv"}


def test_slashes_stay_inside_the_folder(tmp_path):
    names = ["../up", "a/b", "a%2Fb", "NA", "long" * 100]
    result = survey([star(name) for name in names], tmp_path / "out")
    assert [fit.name for fit in result.fits()] == names == result.summary.star.tolist()
    assert {path.parent for path in tmp_path.rglob("*.nc")} == {tmp_path / "out"}


@given(st.sets(st.text("a./\\%2F\0\né") | st.text(), min_size=2))
def test_different_names_get_different_plain_files(names):
    files = {result_name(name) for name in names}
    assert len(files) == len(names)
    assert all(Path(file).name == file and file[0] != "." and file.isprintable() for file in files)


def test_the_summary_keeps_earlier_stars(out):
    with pytest.warns(EccbookWarning, match=r"(?s)earlier results.*a\.nc"):
        survey([star("c")], out)
    assert pd.read_csv(out / "summary.csv").star.tolist() == ["c", "a", "b"]


def test_files_of_the_users_own_are_not_replaced(tmp_path):
    import h5py

    h5py.File(tmp_path / "a.nc", "w").close()
    with pytest.raises(InputError, match=r"a\.nc is not a star's fit"):
        survey([star("a")], tmp_path)
    (tmp_path / "summary.csv").write_text("night,seeing\n")
    with pytest.raises(InputError, match="not a summary that eccbook wrote"):
        survey([star("b")], tmp_path)


def test_results_may_share_the_folder_of_the_velocities(tmp_path):
    write(star("a"), tmp_path / "a.csv")
    survey(tmp_path, tmp_path)
    again = survey(tmp_path, tmp_path)
    assert (again.reused, again.failed) == (1, {})


def test_neither_workers_nor_order_nor_a_bad_file_change_the_draws(tmp_path):
    files = [write(star(name), tmp_path / "rv" / f"{name}.csv") for name in "abcde"]
    files[2].write_text("time,velocity,error\n1,2,3\n2,oops,3\n3,2,1\n")
    results = []
    for jobs, order in ((1, files), (2, files[::-1])):
        with pytest.warns(EccbookWarning, match=r"c\.csv.*line 3"):
            results.append(survey(order, tmp_path / str(jobs), jobs=jobs))
        assert (sorted(results[-1].names), list(results[-1].failed)) == (list("abde"), ["c"])
    for name in "abde":
        assert results[0].path(name).read_bytes() == results[1].path(name).read_bytes()
    # The same velocities under another name get another stream.
    assert len({fit.draws.eccentricity[0, 0] for fit in results[0].fits()}) == 4
