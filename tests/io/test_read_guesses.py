"""The reader's guesses, its comparison of repeats, and its limit on errors, on every route."""

import json
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from eccbook import EccbookWarning, InputError, Velocities, read_samples, read_velocities
from eccbook.cli import inspect
from eccbook.notes import has_kind
from eccbook.velocities.errors import unusual_errors, unusual_errors_note

pytestmark = pytest.mark.filterwarnings("error")

ROWS = 40
SEEDS = st.integers(0, 10_000)
SEPARATORS = st.sampled_from([",", ";", "\t", "|", " "])
ROUTES = st.sampled_from(["python", "command"])
quick = settings(max_examples=60, derandomize=True, deadline=None)


def series(seed=0, rows=ROWS, amplitude=60):
    rng = np.random.default_rng(seed)
    time = (2458000 + 10 * np.arange(rows) + rng.uniform(0, 9, rows)).round(5)
    error = rng.uniform(1, 2, rows).round(2)
    velocity = (amplitude * np.sin(time / 5.9) + rng.normal(0, error)).round(2)
    return time, velocity, error


def write(path, *columns, header=None, separator=","):
    rows = [header] if header else []
    rows += zip(*columns, strict=True)
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def read(route, paths, **options):
    """Each star's rows and number of instruments, and all that was said. None if refused."""
    if route == "python":
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                stars = read_velocities(paths, **options)
            except InputError as problem:
                return None, str(problem)
        found = {star.name: (len(star), len(star.instruments)) for star in stars}
        return found, " ".join(str(warning.message) for warning in caught)
    try:
        report = inspected(paths, **options)
    except InputError as problem:
        return None, str(problem)
    found = {star["name"]: (star["rows"], len(star["instruments"])) for star in report["stars"]}
    return found, " ".join(report["warnings"])


def inspected(path, columns=None, **options):
    words = [str(path), "--json"]
    words += [f"--column={role}={name}" for role, name in (columns or {}).items()]
    words += [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    with warnings.catch_warnings(action="ignore"):
        result = CliRunner().invoke(inspect.command, words, catch_exceptions=False)
    return json.loads(result.stdout)


# Repeats


def second_series(relation, velocity, error, seed):
    rng = np.random.default_rng(seed + 1)
    noisy = velocity + rng.normal(0, error)
    return {
        "copy": noisy + 500,
        "mirror": 500 - 1.3 * noisy,
        "unit": 1000 * noisy,
        "other": rng.normal(0, 60, len(velocity)),
    }[relation].round(2)


CAUSES = {"mirror": "binary's two stars", "unit": "factor of 1000"}


@quick
@given(
    SEEDS,
    ROUTES,
    st.sampled_from(["copy", "mirror", "unit", "other"]),
    st.sampled_from(["two files", "two instruments", "repeated times"]),
)
def test_only_velocities_that_agree_are_copies(tmp_path_factory, seed, route, relation, layout):
    folder = tmp_path_factory.mktemp("repeats")
    time, velocity, error = series(seed)
    second = second_series(relation, velocity, error, seed)
    if layout == "two files":
        write(folder / "a.csv", time, velocity, error)
        write(folder / "b.csv", time, second, error)
    else:
        labels = ["A"] * ROWS + ["B" if layout == "two instruments" else "A"] * ROWS
        write(folder / "X.csv", [*time, *time], [*velocity, *second], [*error, *error], labels)
    found, said = read(route, folder, join="X")

    for name, cause in CAUSES.items():
        assert (cause in said) == (relation == name)
    assert ("disagree" in said or "other values" in said) == (relation == "other")
    if layout != "two files" or relation == "other":
        assert found["X"][0] == 2 * ROWS
    elif relation == "copy":
        assert found == {"X": (ROWS, 1)}
    else:
        assert found is None


def test_a_user_may_keep_a_mirrored_file_but_is_told(tmp_path):
    time, velocity, error = series()
    write(tmp_path / "a.csv", time, velocity, error)
    write(tmp_path / "b.csv", time[:9] + 0.004, -velocity[:9], error[:9])
    with pytest.warns(EccbookWarning, match="double-lined binary"):
        (star,) = read_velocities(tmp_path, join="X", keep_repeats=True)
    assert len(star) == ROWS + 9


def test_a_copy_may_have_an_offset_for_each_instrument_and_a_misprint(tmp_path):
    time, velocity, error = series()
    late = np.arange(ROWS) >= ROWS / 2
    write(tmp_path / "a.csv", time, velocity + 300 * late, error, np.where(late, "new", "old"))
    write(tmp_path / "b.csv", time, velocity + 90 * (time == time[3]), error)
    with pytest.warns(EccbookWarning, match="dropped 40 .* disagree in 1, by up to 90 m/s"):
        (star,) = read_velocities(tmp_path, join="X")
    assert len(star) == ROWS


def test_one_series_under_two_labels_is_warned_of(tmp_path):
    time, velocity, error = series()
    labels = np.repeat(["HIRES", "Keck"], ROWS)
    columns = [*time, *time], [*velocity, *(velocity + 7)], [*error, *error], labels
    with pytest.warns(EccbookWarning, match="each observation counts twice"):
        read_velocities(write(tmp_path / "X.csv", *columns))


# Guesses

LATE = (np.arange(ROWS) >= 30).astype(int)
ZERO = np.zeros(ROWS, int)
# The columns after the error, and the position of the one that tells two instruments apart.
LAYOUTS = {
    "kima": ([LATE + 1], 4),
    "pyorbit": ([ZERO, LATE, ZERO - 1], 5),
    "pyorbit, two jitters": ([LATE, LATE, ZERO - 1], 5),
    "words": ([np.where(LATE, "new", "old")], 4),
    "unknown": ([np.linspace(0.1, 0.2, ROWS), LATE], 5),
}


@quick
@given(
    SEEDS,
    ROUTES,
    SEPARATORS,
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from([{}, {"time": 1}, {"time": 1, "velocity": 2, "error": 3}]),
)
def test_a_guess_is_mentioned_and_yields_to_the_user(
    tmp_path_factory, seed, route, separator, layout, named
):
    extra, position = LAYOUTS[layout]
    path = tmp_path_factory.mktemp("guess") / "X.dat"
    write(path, *series(seed), *extra, separator=separator)

    found, said = read(route, path, columns=named)
    if layout == "unknown":
        assert found == {"X": (ROWS, 1)}
        assert "column 5 numbers groups of rows" in said
    else:
        assert (found, said) == ({"X": (ROWS, 2)}, "")
        assert f"instrument from column {position}" in inspected(path, named)["notes"][0]
    assert read(route, path, columns=named | {"instrument": "none"}) == ({"X": (ROWS, 1)}, "")
    assert read(route, path, columns=named | {"instrument": position}) == ({"X": (ROWS, 2)}, "")


@quick
@given(SEEDS, ROUTES, st.sampled_from([(6.4, 0.002), (2458100.3, 0.01), (900, 40), (-50, 2)]))
def test_draws_with_no_header_are_not_velocities(tmp_path_factory, seed, route, first):
    rng = np.random.default_rng(seed)
    path = tmp_path_factory.mktemp("draws") / "X.dat"
    write(path, rng.normal(*first, 300), rng.normal(30, 5, 300), rng.uniform(0.2, 0.6, 300))
    found, said = read(route, path)
    assert found is None
    assert "look like posterior samples" in said
    assert read(route, path, columns={"time": 1})[0] == {"X": (300, 1)}


@pytest.mark.parametrize("zero", [0, 2450000, 2458000])
def test_shuffled_velocities_are_not_draws(tmp_path, zero):
    time, velocity, error = np.random.default_rng(0).permutation(series(rows=300), axis=1)
    path = write(tmp_path / "X.dat", time - zero, velocity, error)
    assert read("python", path) == ({"X": (300, 1)}, "")


@pytest.mark.parametrize(("offset", "instruments"), [(LATE, 2), (13.5 * LATE, 1), (ZERO, 1)])
def test_a_column_called_offset_counts_instruments_if_it_is_a_flag(tmp_path, offset, instruments):
    path = write(tmp_path / "X.csv", *series(), offset, header=["t", "rv", "err", "offset"])
    assert read("python", path) == ({"X": (ROWS, instruments)}, "")


def test_a_zero_point_that_the_user_gives_is_used(tmp_path):
    time, velocity, error = series()
    short = time - 2450000
    path = write(tmp_path / "a.csv", 24 * short, velocity, error, header=["time (h)", "rv", "err"])
    (star,) = read_velocities(path, time_zero=2450000)
    np.testing.assert_allclose(star.time, time, rtol=0, atol=1e-6)

    write(path, short, velocity, error, header=["BJD-2450000", "rv", "err"])
    write(tmp_path / "b.csv", short + 0.3, velocity, error)
    with pytest.raises(InputError, match="zero points disagree"):
        read_velocities(tmp_path, join="X", time_zero={"b*": 0})


# Names that begin with #


@quick
@given(
    ROUTES,
    SEPARATORS,
    st.permutations(["a", "#7", "#12"]),
    st.integers(1, 3),
    st.sampled_from([None, ["star", "t", "rv", "err"], ["#star", "t", "rv", "err"]]),
    st.sampled_from([10, 300]),  # A long table is read another way.
)
def test_a_numbered_star_is_read(tmp_path_factory, route, separator, names, count, header, rows):
    names = names[:count]
    path = tmp_path_factory.mktemp("hash") / "all.txt"
    columns = np.repeat(names, rows), *series(rows=count * rows)
    write(path, *columns, header=header, separator=separator)
    assert read(route, path) == (dict.fromkeys(names, (rows, 1)), "")


@pytest.mark.parametrize(
    ("usual", "other", "stars", "warned"),
    [
        ("HD1", "#HD1", ["HD1"], False),
        ("HD1", "# HD2", ["HD1"], False),
        ("7", "#7", ["7"], False),
        ("#7", "##7", ["#7"], False),
        ("HD1", '"#north"', ["HD1", "#north"], False),
        ("HD1", "#HD2", ["HD1"], True),
        ("HD1", "#51 Peg", ["HD1"], True),
        ("6", "#7", ["6"], True),
    ],
)
def test_a_comment_stays_out_and_a_doubt_is_told(tmp_path, usual, other, stars, warned):
    names = [usual] * 30 + [other] * 10
    path = write(tmp_path / "all.csv", names, *series(), header=["star", "t", "rv", "err"])
    found, said = read("python", path)
    assert list(found) == stars
    assert found[usual] == (30, 1)
    assert ("taken for comments" in said) == warned


@pytest.mark.parametrize("time", ["2455001.2", "55001"])
def test_a_commented_observation_stays_out(tmp_path, time):
    path = write(tmp_path / "X.csv", *series(), header=["t", "rv", "err"])
    path.write_text(path.read_text() + f"#{time},3.1,1.0\n")
    assert read("python", path) == ({"X": (ROWS, 1)}, "")


@pytest.mark.parametrize("gap", [" ", "   "])
def test_a_numbered_star_among_names_of_several_words(tmp_path, gap):
    names = np.where(LATE, "HD 1", "#7")
    path = write(tmp_path / "all.txt", names, *series(), separator="   ")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:30]).replace("   ", gap) + "".join(lines[30:]))
    assert read("python", path) == ({"#7": (30, 1), "HD 1": (10, 1)}, "")


def test_a_narrow_column_between_spaced_bars_is_no_comment(tmp_path):
    path = write(tmp_path / "X.txt", *series(), separator=" | ")
    path.write_text(path.read_text() + "##### | 3 | 1.5\n")
    with pytest.raises(InputError, match="line 41: column 1 holds '#####'"):
        read_velocities(path)


def test_a_numbered_object_in_a_table_of_samples_is_read(tmp_path):
    names = ["#7 b", "HD 1 b"]
    e = np.random.default_rng(0).normal(0.3, 0.03, 800)
    table = pd.DataFrame({"object": np.repeat(names, 400), "eccentricity": e, "prior": 1.0})
    table.to_csv(tmp_path / "all.csv", index=False)
    assert [item.name for item in read_samples(tmp_path / "all.csv")] == names


# Unusual errors


def spoilt(count):
    time, velocity, error = series()
    error[:count] *= 12
    return time, velocity, error


@pytest.mark.parametrize("count", [0, 1, 8, 16])
def test_spoilt_rows_are_found_and_the_remedy_removes_just_them(count):
    star = Velocities(*spoilt(count))
    assert np.flatnonzero(unusual_errors(star)).tolist() == list(range(count))
    notes = unusual_errors_note(star)
    assert len(notes) == min(count, 1)
    for note in notes:
        limit = float(note.split("max_error=")[1].rstrip("`"))
        np.testing.assert_array_equal(star.without_errors_above(limit).time, star.time[count:])


def test_errors_are_judged_within_their_instrument():
    time, velocity, error = series()
    error[LATE == 1] *= 30
    assert not unusual_errors(Velocities(time, velocity, error, LATE)).any()
    error[0] = 15
    (note,) = unusual_errors_note(Velocities(time, velocity, error, LATE))
    assert "also takes 10 of a less precise instrument" in note


def test_inspect_points_them_out_and_the_limit_is_in_metres_per_second(tmp_path):
    time, velocity, error = spoilt(8)
    header = ["t", "rv (km/s)", "err (km/s)"]
    path = write(tmp_path / "X.csv", time, velocity / 1000, error / 1000, header=header)
    (warning,) = inspected(path)["warnings"]
    assert "8 of the 40 rows" in warning
    assert "--max-error 5" in warning

    report = inspected(path, max_error=5)
    assert (report["rows"], report["warnings"]) == (32, [])
    assert "left out 8 of the 40 rows, with errors over 5 m/s" in report["notes"]
    (star,) = read_velocities(path, max_error=0.005 * u.km / u.s)
    assert len(star) == 32
    assert has_kind(star.notes, "large errors left out")


def test_a_limit_that_leaves_too_few_rows_fails_that_star_alone(tmp_path):
    time, velocity, error = series()
    write(tmp_path / "all.csv", np.where(LATE, "faint", "bright"), time, velocity, error + 9 * LATE)
    with pytest.raises(InputError, match="faint: `max_error=5` leaves 0 of its 10 rows"):
        read_velocities(tmp_path, max_error=5)
    report = inspected(tmp_path / "all.csv", max_error=5)
    assert (report["rows"], report["unread"]) == (30, ["faint"])


@pytest.mark.parametrize("limit", [0, -1, np.nan, "much", 3 * u.kg])
def test_a_limit_must_be_a_positive_speed(limit):
    with pytest.raises(InputError, match=r"max_error.*m/s"):
        Velocities(*series()).without_errors_above(limit)


def test_the_covariance_is_cut_with_the_rows():
    star = Velocities(*spoilt(8), covariance=np.diag(np.arange(ROWS)))
    cut = star.without_errors_above(5)
    np.testing.assert_array_equal(cut.covariance, np.diag(np.arange(8, ROWS)))
