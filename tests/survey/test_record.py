"""A folder of fits has one writer, and a true record of every star."""

import csv
import errno
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import eccbook
from eccbook import EccbookWarning, InputError
from eccbook.cli import main
from eccbook.csv_text import guarded, unguarded
from eccbook.io.results.record import read_record
from eccbook.io.tables.files import list_files
from eccbook.lock import sole_writer
from eccbook.orbit import radial_velocity
from eccbook.survey import origin, task

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and flock")

PRIOR = eccbook.Prior(period=(20, 200))
QUICK = {"samples": 200, "min_ess": 100}
NAMES = [
    *("README-1", "LICENSE", "#7", "a,b", 'say "b"', "two\nlines", "cr\rlf", ".hidden", " pad "),
    *("=1+1", "'=1+1", "+1", "-1", "@1", "\t1", "007", "NA", "1e5", "~$x", "x_chains.csv"),
    *("summary", "α Cen", "caf\udce9"),
]
FAILS, KILLS = -1, -2  # in place of a star's version


def star(name, version=0):
    """The version is in the first error, so that a result shows which velocities it is of."""
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(0, 300, 20))
    orbit = {"period": 41, "amplitude": 60, "phase": 1, "eccentricity": 0.3, "omega": 2}
    velocity = radial_velocity(time, **orbit) + rng.normal(0, 4, 20)
    return eccbook.Velocities(time, velocity, [4.0 + version] + [4.0] * 19, name=name)


@cache
def one_fit():
    return eccbook.fit(star("any"), PRIOR, **QUICK)


@pytest.fixture(autouse=True, scope="module")
def instant_fits():
    """These tests are of bookkeeping, so every star gets the same draws."""

    def fit(data, *_, **__):
        version = data.error[0] - 4
        if version == FAILS:
            raise InputError("it is hopeless; try `Prior(planets=2)`")
        if version == KILLS:
            raise KeyboardInterrupt
        return replace(one_fit(), data=data)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task, "fit", fit)
        yield


def survey(out, versions, **options):
    stars = [star(name, version) for name, version in versions.items()]
    return eccbook.fit_survey(stars, out, PRIOR, jobs=1, **QUICK, **options)


def heard(call, *arguments):
    """The result, and each warning by its kind."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments)
    return result, {w.message.args[0].kind: str(w.message) for w in caught}


def names_in_use(source):
    objects, said = heard(eccbook.read_samples, source)
    return sorted(item.name for item in objects), said


def summary(folder):
    with open(folder / "summary.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stored(name):
    return name.encode(errors="backslashreplace").decode()


RUNS = st.lists(
    st.tuples(
        st.dictionaries(st.integers(0, 3), st.sampled_from([0, 0, 1, FAILS, KILLS]), min_size=1),
        st.booleans(),
    ),
    min_size=2,
    max_size=5,
)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(NAMES), min_size=4, max_size=4, unique=True), RUNS)
def test_any_history_leaves_a_true_record(names, runs):
    status, on_disk = {}, {}  # what the folder should say, and the version of each result
    with tempfile.TemporaryDirectory() as parent:
        out = Path(parent, "fits")
        for by_number, overwrite in runs:
            asked = {names[number]: version for number, version in by_number.items()}
            with suppress(InputError, KeyboardInterrupt):
                survey(out, asked, overwrite=overwrite)
            expect(status, on_disk, asked, overwrite)
            check(out, status, on_disk)


def expect(status, on_disk, asked, overwrite):
    """The manual's rules for one run."""
    changed = [name for name in asked if on_disk.get(name, asked[name]) != asked[name]]
    if changed and not overwrite:
        return
    if set(asked.values()) == {FAILS}:  # refused, but for the stars that it was to replace
        asked = dict.fromkeys(changed, FAILS)
    status |= {name: "ok" if on_disk.get(name) == asked[name] else "waiting" for name in asked}
    for name, version in asked.items():
        if version == KILLS:
            return
        status[name] = "failed" if version == FAILS else "ok"
        if version != FAILS:
            on_disk[name] = version
    for name in asked:
        if status[name] == "failed":
            on_disk.pop(name, None)


def check(out, status, on_disk):
    assert out.exists() == bool(status)
    assert {name: state.status for name, state in read_record(out).items()} == status
    fits = map(eccbook.load_fit, out.glob("*.nc"))
    found = {fit.name: fit.data.error[0] - 4 for fit in fits}
    assert found == {stored(name): version for name, version in on_disk.items()}

    if status and "waiting" not in status.values():
        rows = [(unguarded(row["star"]), row["status"]) for row in summary(out)]
        assert sorted(rows) == sorted((stored(name), state) for name, state in status.items())
    finished = sorted(stored(name) for name in status if status[name] == "ok")
    kinds = {"failed": "failed fits", "waiting": "unfinished fits"}
    for source in (out, list(out.glob("*.nc")), list(out.glob("*"))) if finished else ():
        used, said = names_in_use(source)
        assert used == finished
        assert set(said) == {kinds[state] for state in status.values() if state != "ok"}


def test_a_stopped_run_is_counted_and_named_on_every_route(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        survey(tmp_path, {"a": 0, "bad": FAILS, "c": KILLS, "d": 0})
    with open(tmp_path / "unfinished.jsonl", "a") as file:
        file.write('{"star": "c", "sta')  # as kill -9 may leave it
    later = survey(tmp_path, {"e": 0})
    for said in (heard(later.fits)[1], names_in_use(tmp_path)[1]):
        assert "2 of the 5 stars are unfinished" in said["unfinished fits"]
        assert "(c, d)" in said["unfinished fits"] and "(bad)" in said["failed fits"]
    assert [row["status"] for row in summary(tmp_path)] == ["ok", "ok", "failed"]
    assert "hopeless" in summary(tmp_path)[-1]["warnings"]
    assert names_in_use(tmp_path / "a.nc") == (["a"], {})

    survey(tmp_path, dict.fromkeys(["bad", "c", "d"], 0))
    assert names_in_use(tmp_path) == (["a", "bad", "c", "d", "e"], {})
    assert not (tmp_path / "unfinished.jsonl").exists()


def test_a_run_that_finished_no_star_says_so(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        survey(tmp_path, {"a": KILLS})
    with (
        pytest.warns(EccbookWarning, match="unfinished"),
        pytest.raises(InputError, match="no star"),
    ):
        eccbook.read_samples(tmp_path)


def test_each_result_that_a_failure_displaces_is_kept(tmp_path):
    results = []
    for version in (0, 1):
        results.append(survey(tmp_path, {"a": 0, "c": version}).path("c").read_bytes())
        survey(tmp_path, {"a": 0, "c": FAILS}, overwrite=True)
    assert [(tmp_path / name).read_bytes() for name in ("c.nc.stale", "c.nc.2.stale")] == results
    assert names_in_use(tmp_path)[0] == ["a"]


def write(name, path):
    data = star(name)
    columns = np.column_stack([data.time, data.velocity, data.error])
    np.savetxt(path, columns, delimiter=",", header="time,velocity,error", comments="")


def test_a_file_that_turns_unreadable_takes_its_result_out_of_use_until_it_is_mended(tmp_path):
    def run():
        return eccbook.fit_survey(tmp_path, tmp_path / "fits", PRIOR, jobs=1, **QUICK)

    for name in "ab":
        write(name, tmp_path / f"{name}.csv")
    run()
    (tmp_path / "b.csv").write_text("oops")
    assert run().summary.status.tolist() == ["ok", "failed"]
    assert names_in_use(tmp_path / "fits")[0] == ["a"]
    write("b", tmp_path / "b.csv")
    assert run().reused == 2
    assert names_in_use(tmp_path / "fits") == (["a", "b"], {})


def test_folders_of_the_release_still_work(tmp_path):
    survey(tmp_path, {"a": 0, "=b": 0, "c": 0})
    rows = ["star,planet,period,status", "a,1,4,ok", "=b,1,4,ok", "c,,,failed", "c,1,4,ok"]
    (tmp_path / "summary.csv").write_text("\n".join(rows))
    used, said = names_in_use(tmp_path)
    assert (used, list(said)) == (["=b", "a"], ["failed fits"])
    (tmp_path / "summary.csv").unlink()
    assert names_in_use(tmp_path) == (["=b", "a", "c"], {})


def test_a_result_that_has_gone_is_missed(tmp_path):
    survey(tmp_path, {"a": 0, "b": 0}).path("b").unlink()
    assert "1 of the 2 stars are missing (b)" in names_in_use(tmp_path)[1]["missing fits"]


def test_any_name_survives_and_starts_no_formula(tmp_path):
    names = NAMES[:-1]  # the last is not text
    first = survey(tmp_path, dict.fromkeys(names, 0))
    again = survey(tmp_path, dict.fromkeys(names, 0))
    assert first.summary.star.tolist() == again.summary.star.tolist() == names
    assert again.reused == len(names)
    assert names_in_use(tmp_path) == (sorted(names), {})
    for name, row in zip(names, summary(tmp_path), strict=True):
        assert unguarded(row["star"]) == eccbook.load_fit(tmp_path / row["file"]).name == name
        assert not any(row[column].startswith(tuple("=+-@\t\r")) for column in ("star", "file"))


@settings(derandomize=True, database=None)
@given(st.text("'=+-@ \t\r\na1"))
def test_the_guard_against_formulas_can_be_undone(text):
    assert unguarded(guarded(text)) == text
    assert not guarded(text).lstrip().startswith(tuple("=+-@"))


def test_velocities_named_like_a_readme_are_listed_and_prose_is_not(tmp_path):
    data = ["LICENSE.dat", "README-1.csv", "readme-2.txt"]
    for name in data:
        write("any", tmp_path / name)
    for name in ("LICENSE", "LICENSE-2.0.txt", "ReadMe", "README_data.txt"):
        (tmp_path / name).write_text("Velocities of 12 stars, taken in 2010.")
    assert [file.name for file in list_files(tmp_path)] == data


def test_every_fit_shows_the_probability_of_each_number_of_planets(tmp_path, monkeypatch):
    evidence = np.array([0, -3.2])
    doubtful = replace(one_fit(), log_evidence=evidence, warnings=("-1: `Prior(planets=2)`",))
    monkeypatch.setattr(task, "fit", lambda data, *_, **__: replace(doubtful, data=data))
    write("a", tmp_path / "a.csv")
    arguments = ["fit", str(tmp_path), "--out", str(tmp_path / "fits"), "--jobs", "1"]
    header, line, *_ = CliRunner().invoke(main, arguments).stdout.splitlines()
    assert line[header.index("P0") :].split()[:2] == ["0.96", "0.04"]
    (row,) = summary(tmp_path / "fits")
    shown = [float(row[f"probability_{count}"]) for count in (0, 1)]
    assert shown == pytest.approx(softmax(evidence), abs=5e-5)
    assert (row["log_evidence_1"], row["warnings"]) == ("-3.2", "'-1: --planets 2")


def test_a_refused_run_leaves_no_litter(tmp_path):
    with pytest.raises(InputError, match="hopeless"):
        survey(tmp_path / "new/fits", {"a": FAILS})
    assert not list(tmp_path.iterdir())
    survey(tmp_path, {"a": 0})
    before = contents(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        eccbook.fit_survey(tmp_path / "mistyped.csv", tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_second_writer_is_refused_even_in_the_same_process(tmp_path):
    refusals = []

    def second():
        with pytest.raises(InputError, match="in use by another run") as refusal:
            survey(tmp_path, {"a": 0})
        refusals.append(refusal)

    with sole_writer(tmp_path):
        for _ in range(2):  # The first refusal must not free the lock.
            thread = threading.Thread(target=second)
            thread.start()
            thread.join()
        assert len(refusals) == 2 and list(contents(tmp_path)) == [".eccbook.lock"]
    assert survey(tmp_path, {"a": 0}).names == ("a",)


@posix
def test_a_killed_writer_frees_the_folder_though_its_child_lives(tmp_path):
    program = """
import os, pathlib, sys
from eccbook.lock import sole_writer
with sole_writer(pathlib.Path(sys.argv[1])):
    if os.fork() == 0:
        print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
"""
    command = [sys.executable, "-c", program, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"forked\n"
        with pytest.raises(InputError, match="in use"):
            survey(tmp_path, {"a": 0})
        writer.kill()
        writer.wait()
        survey(tmp_path, {"a": 0})
    assert set(contents(tmp_path)) == {"a.nc", "summary.csv"}


@posix
def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(EccbookWarning, match="gives no locks"):
        assert survey(tmp_path, {"a": 0}).names == ("a",)


def test_the_fingerprint_covers_every_module_that_a_fit_loads():
    program = (
        "import sys, eccbook; before = set(sys.modules); import eccbook.star.fit\n"
        "for name in set(sys.modules) - before:\n"
        "    if name.startswith('eccbook.'): print(sys.modules[name].__file__)"
    )
    lines = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    loaded = {Path(line) for line in lines if not line.endswith("__init__.py")}
    covered = set(origin.fitting_files())
    assert origin.PACKAGE / "density.py" in loaded <= covered
    assert not [file for file in covered if file.parent.name in ("cli", "population", "figures")]
