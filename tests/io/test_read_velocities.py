import bz2
import gzip
import json
import warnings

import numpy as np
import openpyxl
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from eccbook import EccbookWarning, InputError, Velocities, limits, read_velocities
from eccbook.cli import main
from eccbook.io.tables import read_table
from eccbook.io.velocities.join import shifted_copy_kind
from eccbook.io.velocities.read import iter_velocities
from eccbook.io.velocities.units import SUSPECT_UNITS
from eccbook.notes import has_kind, kind_of

ROWS = [
    (2455000.25, -1234.5, 1.5),
    (2455010.5, 20.125, 2.25),
    (2455031.75, 7.0, 1.125),
    (2455050.0, -3.5, 3.0),
]
TIME, VELOCITY, ERROR = np.array(ROWS).T


def text(header="time,velocity,error", separator=",", rows=ROWS, form=str):
    lines = [separator.join(map(form, row)) for row in rows]
    return "\n".join([header, *lines] if header else lines) + "\n"


@pytest.fixture
def save(tmp_path):
    def write(content, name="star.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def assert_clean(star):
    np.testing.assert_allclose(star.time, TIME, rtol=0, atol=1e-7)
    np.testing.assert_allclose([star.velocity, star.error], [VELOCITY, ERROR], rtol=1e-12)


def comma(x):
    return str(x).replace(".", ",")


IN_KM = [(t, v / 1000, e / 1000) for t, v, e in ROWS]
DATES = [(Time(t, format="jd").isot, v, e) for t, v, e in ROWS]
SAME_AS_CLEAN = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text("time\tvelocity\terror", "\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "decimal commas": text("time;velocity;error", ";", form=comma),
    "decimal commas and spaces": text("time velocity error", " ", form=comma),
    "quoted decimal commas": text(form=lambda x: f'"{comma(x)}"'),
    "thousands": text(form=lambda x: f'"{x:,}"'),
    "european thousands": text(
        "t;rv;err", ";", form=lambda x: f"{x:_}".replace(".", ",").replace("_", ".")
    ),
    "typeset minus": text().replace("-", "−"),
    "fortran": text(None, " ", form=lambda x: f"{x:.12E}".replace("E", "D")),
    "case and spacing": text(" Time , RADIAL Velocity,  Error "),
    "title": "HD 12345 in 2009, from HARPS\n\n" + text(),
    "title, spaces": "Velocities of HD 12345\n" + text("BJD RV e_RV", " "),
    "title, no header": "HD 12345\n" + text(None, " "),
    "title padded by a spreadsheet": "My star,,\n,,\n" + text(),
    "comments": "# a\n"
    + text().replace("\n2455031", "\n# b, c\n2455031").replace("3.0", "3.0 # d"),
    "empty rows": text().replace("\n", "\n\n,,\n"),
    "unsorted": text(rows=ROWS[::-1]),
    "error first": text("errvel,t,vel", rows=[(e, t, v) for t, v, e in ROWS]),
    "commented header": text("# err bjd rv", " ", [(e, t, v) for t, v, e in ROWS]),
    "no header": text(None, "\t"),
    "rdb": text(
        "rjd (JD-2400000)\tvrad\tsvrad\n---\t----\t-----",
        "\t",
        [(t - 24e5, v, e) for t, v, e in ROWS],
    ),
    "mjd": text("MJD,RV,sigma", rows=[(t - 2400000.5, v, e) for t, v, e in ROWS]),
    "iso dates": text("date,rv,rv_err", rows=DATES),
    "iso dates with spaces": text("date rv rv_err", " ", DATES).replace("T", " "),
    "named months": text("date,rv,rv_err", rows=DATES)
    .replace("-06-", " June ")
    .replace("-07-", "-Jul-")
    .replace("-08-", " Aug "),
    "km/s in brackets": text("BJD (d)  RV (km/s)  RV error (km/s)", "  ", IN_KM),
    "km/s as a suffix": text("bjd,rv_kms,e_rv_kms", rows=IN_KM),
    "km s-1": text("bjd,RV [km s-1],eRV [km s^-1]", rows=IN_KM),
    "km/s in a row": text("bjd,rv,err\nd,km/s,km/s", rows=IN_KM),
    "km/s in a keyword": "# value_units = KM/S\n" + text(None, " ", IN_KM),
    "km/s in a title": "Radial velocities (km/s)\n" + text(rows=IN_KM),
    "km/s in a column": text("t,rv,err,unit", rows=[(*row, "km/s") for row in IN_KM]),
    "km/s of something else": "# systemic velocity 12.5 km/s\n" + text(),
    "prose that names columns": "# time velocity and error\n"
    + text(None, " ", [(*r, 9) for r in ROWS]),
    "a comment names the first columns": text(
        "# t err rv", " ", [(t, e, v, 9) for t, v, e in ROWS]
    ),
    "row numbers, no header": text(None, " ", [(i, *row) for i, row in enumerate(ROWS)]),
    "whole lines quoted": "".join(f'"{line}"\n' for line in text().split()),
    "date and time apart": text("date,time,rv,err", rows=DATES).replace("T", ","),
    "mixed units": text("bjd,rv (km/s),err (m/s)", rows=[(t, v / 1000, e) for t, v, e in ROWS]),
    "another column's error": text(
        "bjd,fwhm,err,rv,err", rows=[(t, 7, 9, v, e) for t, v, e in ROWS]
    ),
    "markdown": text("| t | rv | err |\n|---|---|---|", " | ", [("", *row, "") for row in ROWS]),
    "R's row numbers": text('"t" "rv" "err"', " ", [(f'"{i}"', *r) for i, r in enumerate(ROWS, 1)]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_equals_the_clean_one(save, case):
    (star,) = read_velocities(save(SAME_AS_CLEAN[case]))
    assert_clean(star)
    assert star.name == "star"


@given(
    rows=st.lists(
        st.tuples(st.floats(2.45e6, 2.46e6), st.floats(-9e4, 9e4), st.floats(0.2, 50)),
        min_size=2,
        max_size=5,
        unique_by=lambda row: row[0],
    ),
    separator=st.sampled_from([",", ";", "\t", " ", "|", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.permutations(range(3)),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, separator, encoding, order):
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    header = separator.join(("bjd", "rv", "rv_err")[i] for i in order)
    shuffled = [[row[i] for i in order] for row in rows]
    path.write_text(text(header, separator, shuffled, comma if separator == ";" else str), encoding)
    (star,) = read_velocities(path)
    assert list(zip(star.time, star.velocity, star.error, strict=True)) == sorted(rows)


@given(
    st.text('0123456789.,;|\t\n "#-etv', max_size=60), st.sampled_from(["", "t,v,e\n", "t v e\n"])
)
@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_garbled_text_is_read_or_refused_by_name(tmp_path_factory, body, header):
    path = tmp_path_factory.getbasetemp() / "garbled.txt"
    path.write_text(header + body)
    for star in iter_velocities(path):
        assert isinstance(star, Velocities) or "garbled.txt" in str(star)


def test_a_windows_code_page_keeps_its_accents(save):
    content = text("time,velocity,error,star", rows=[(*row, "Señor Ø") for row in ROWS])
    with pytest.warns(EccbookWarning, match="Windows-1252"):
        assert read_velocities(save(content.encode("cp1252")))[0].name == "Señor Ø"


@pytest.mark.parametrize("format", ["ascii.ecsv", "fits", "votable", "ascii.ipac", "ascii.mrt"])
def test_astropys_formats_with_units_and_a_masked_row(tmp_path, format):
    table = Table({"BJD": [*TIME, 2455099.0] * u.d, "e_RV": [*ERROR, 1] * u.m / u.s})
    table["RV"] = MaskedColumn([*VELOCITY / 1000, 0], unit="km/s", mask=[0, 0, 0, 0, 1])
    table["inst"] = ["A", "B", "A", "B", "B"]
    table.write(tmp_path / "star.dat", format=format)
    with pytest.warns(EccbookWarning, match="dropped 1 row with no"):
        (star,) = read_velocities(tmp_path / "star.dat")
    assert_clean(star)
    assert star.instruments == ("A", "B")


def test_an_astropy_time_column(tmp_path):
    speeds = {"rv": VELOCITY * u.m / u.s, "rv_err": ERROR * u.m / u.s}
    QTable({"time": Time(TIME, format="jd"), **speeds}).write(tmp_path / "star.ecsv")
    assert_clean(*read_velocities(tmp_path / "star.ecsv"))


def test_a_workbook_with_a_cover_sheet_a_title_and_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in [["HD 1"], [], [None, "Date", "RV (m/s)", "Error"]]:
        sheet.append(row)
    for t, v, e in ROWS:
        sheet.append([None, Time(t, format="jd").datetime, v, e])
    book.save(tmp_path / "star.xlsx")
    assert_clean(*read_velocities(tmp_path / "star.xlsx"))


REFUSED = {
    'no error column .*time, velocity.*`columns={"error": NAME}`': text(
        "time,velocity", rows=[r[:2] for r in ROWS]
    ),
    "line 3: column 'velocity' holds 'abc'.*drop_bad_rows=True": text().replace("20.125", "abc"),
    "line 1: column 2 holds 'abc'": text(None).replace("-1234.5", "abc"),
    "line 2: column 'time' holds 'x'": text().replace("2455000.25", "x"),
    "line 5: column 'time' holds 'x'": text().replace("2455050.0", "x"),
    "line 5: column 'error' holds 0, but an error must be positive": text().replace("3.0", "0"),
    "line 6: column 'error' holds -2.25": "# a\n\n\n" + text().replace("2.25", "-2.25"),
    "line 4: column 'velocity' holds 'inf'": text().replace("7.0", "inf"),
    'look like km/s; give `units="km/s"`': text(rows=IN_KM),
    "line 2: .*ambiguous or impossible date '01/02/2024'": "date,rv,err\n01/02/2024,1,2\n",
    "line 2: .*either 1234 or 1.234": 't,rv,err\n1.5,"1,234",2.5\n2.5,3,2.5\n',
    "line 2: 6 cells where the table has 3": text(form=comma),
    "line 3: 2 cells where the table has 3": text("t v e", " ").replace("20.125 ", ""),
    "line 3: .*zero points disagree": text().replace("2455010.5", "5010.5"),
    "cannot be in days": text(rows=[(1.6e9 + i, v, e) for i, (_, v, e) in enumerate(ROWS)]),
    "both called 'rv'": text("t,rv,rv,err", rows=[(t, v, 1, e) for t, v, e in ROWS]),
    "'ft/x', which is not a known speed": text("t,rv (ft/x),err"),
    "no rows of data": "time,velocity,error\n",
    "holds no rows": "",
    "binary data": bytes(range(256)),
    "cannot be read": gzip.compress(text().encode())[:-20],
    "Git LFS pointer": "version https://git-lfs.github.com/spec/v1\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_the_place_and_the_cause(save, message):
    with pytest.raises(InputError, match=rf"star\.csv.*{message}"):
        read_velocities(save(REFUSED[message]))


def test_dropped_rows_are_counted_and_reported(save):
    path = save(
        text() + "2455060,nan,1\n2455061,1,\n2455062,x,1\n2455063,1,0\n2455050.0,-3.5,3.0\n"
    )
    with pytest.warns(EccbookWarning) as caught:
        (star,) = read_velocities(path, drop_bad_rows=True)
    assert_clean(star)
    dropped = [note for note in star.notes if kind_of(note) == "dropped rows"]
    assert [note.rpartition(": ")[2] for note in dropped] == [
        "lines 6, 7",
        "line 8",
        "line 9",
        "line 10",
    ]
    assert [kind_of(warning.message.args[0]) for warning in caught] == ["dropped rows"] * 4


def test_units_serve_silent_files_and_a_pattern_overrules(save):
    assert_clean(*read_velocities(save(text(rows=IN_KM)), units="km/s"))
    with pytest.warns(EccbookWarning, match="units that the file states were used"):
        assert_clean(*read_velocities(save(text("t,rv (m/s),err")), units="km/s"))
    mislabelled = save(text("t,rv (m/s),err", rows=IN_KM))
    with pytest.warns(EccbookWarning, match="look like km/s"):
        (star,) = read_velocities(mislabelled)
    assert has_kind(star.notes, SUSPECT_UNITS)
    assert_clean(*read_velocities(mislabelled, units={"st*": "km/s"}))


def test_errors_that_dwarf_the_scatter_are_warned_of(save):
    path = save(text(rows=[(i, 0.01 * (-1) ** i, 3) for i in range(8)]))
    with pytest.warns(EccbookWarning, match="dwarf the scatter"):
        (star,) = read_velocities(path)
    assert has_kind(star.notes, SUSPECT_UNITS)
    assert np.ptp(read_velocities(path, units="km/s,m/s")[0].velocity) == 20


def test_columns_can_be_named_or_numbered(save):
    path = save(text("a,b,c", rows=[row[::-1] for row in ROWS]))
    assert_clean(*read_velocities(path, columns={"time": "C", "velocity": "b", "error": 1}))


def test_one_bad_file_or_star_spares_the_others(save, tmp_path):
    save("nonsense", "a.csv")
    lines = ["star t v e"]
    for number in (1, 2, 3):
        for time, velocity, error in ROWS:
            lines.append(f"HD {number}   {time}  {velocity}  {0.0 if number == 2 else error}")
    save("\n".join(lines) + "\n", "b.txt")
    save("not data", "README.md")
    found = list(iter_velocities(tmp_path))
    assert [star.name for star in found] == ["a", "HD 1", "HD 2", "HD 3"]
    assert [isinstance(star, InputError) for star in found] == [True, False, True, False]
    assert_clean(*read_velocities(tmp_path / "b.txt", stars="hd3"))
    with pytest.raises(InputError, match="no star 'HD 4'"):
        read_velocities(tmp_path / "b.txt", stars="HD 4")


def test_joined_files_have_an_offset_each_and_count_an_observation_once(save, tmp_path):
    save(text(), "X_new.csv")
    save(text(rows=[(t + 0.004, v + 500, e) for t, v, e in ROWS[:3]]), "X_again.csv")
    save(text(rows=[(t + 0.4, v, e) for t, v, e in ROWS]), "X_other.csv")
    with pytest.warns(EccbookWarning, match="dropped 3 of the 3 rows of X_again.*twice"):
        (star,) = read_velocities(tmp_path, join_by="^[^_]+")
    assert (star.name, len(star), star.instruments) == ("X", 8, ("X_new", "X_other"))
    assert len(read_velocities(tmp_path, join="X", keep_repeats=True)[0]) == 11


def test_zero_points_that_disagree_are_caught_and_can_be_given(save, tmp_path):
    save(text(rows=ROWS[:2]), "full.csv")
    save(text(rows=[(t - 2450000, v, e) for t, v, e in ROWS[2:]]), "short.csv")
    with pytest.raises(InputError, match=r'points disagree.*time_zero={"short\*": 2450000}'):
        read_velocities(tmp_path, join="X")
    assert_clean(*read_velocities(tmp_path, join="X", time_zero={"short*": 2450000}))


@pytest.mark.parametrize("slip", [0.5, -10_000])
def test_the_same_epochs_on_another_zero_point_are_caught(save, tmp_path, slip):
    times = 2455000 + np.random.default_rng(0).uniform(0, 900, 8)
    save(text(rows=[(t, i, 1) for i, t in enumerate(times)]), "a.csv")
    save(text(rows=[(t - slip, i, 1) for i, t in enumerate(times)]), "b.csv")
    with pytest.warns(
        EccbookWarning, match=f"epochs of b are those of a shifted by .{abs(slip)} d"
    ):
        (star,) = read_velocities(tmp_path, join="X")
    assert has_kind(star.notes, shifted_copy_kind("b"))
    assert not has_kind(star.notes, shifted_copy_kind("a"))


def test_a_repeated_observation_in_one_file_is_caught(save):
    with pytest.warns(EccbookWarning, match=r"appear twice \(line 6\)"):
        read_velocities(save(text(rows=[*ROWS, ROWS[1]])))


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_VELOCITIES"])
def test_input_past_a_limit_is_refused(save, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="more than the limit of 2 "):
        read_velocities(save(text()))


def test_the_size_limit_counts_decompressed_bytes(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="limit of 10,000 bytes"):
        read_velocities(save(gzip.compress(text().encode() * 1000)))


@pytest.mark.parametrize("count", [600, 45_000])
@pytest.mark.parametrize("odd", ["007,0.5", "007,oops", "# remark", "object,value", ""])
def test_a_long_table_keeps_its_values_names_and_line_numbers(save, count, odd):
    values = np.random.default_rng(0).random(count)
    body = "".join(f"007,{x}\n" for x in values)
    table = read_table(save(f"Title\nobject,value\n{body}{odd}\n007,0.25\n"))
    numbers, faults = table.parse("value")
    np.testing.assert_allclose(numbers[:count], values, rtol=0, atol=1e-15)
    assert set(table.text("object")) == {"007"}
    assert (len(table), table.lines[-1]) == (count + 1 + odd.startswith("007"), count + 4)
    assert list(faults) == ([count] if "oops" in odd else [])


def test_inspect_reports_what_was_understood(save):
    path = save(text("t,rv,err,tel", rows=[(*row, "k") for row in IN_KM]))
    refused = CliRunner().invoke(main, ["inspect", str(path)])
    assert refused.exit_code == 2 and "--units km/s" in refused.stderr
    arguments = ["inspect", str(path), "--units", "km/s"]
    report = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    expected = {"kind": "velocities", "rows": 4, "span": 49.75, "median_error": 1.875}
    assert {key: report[key] for key in expected} == expected
    assert report["instruments"] == ["k"]
    assert "velocity from column 'rv'" in CliRunner().invoke(main, arguments).stdout


# Rows and the median error in m/s, and whether the file is in km/s without saying so.
REAL_FILES = {
    "cds/14Her_ELODIE_rv_raw.txt": (119, 7.0, False),
    "cds/39091_Damasso20_CORALIE.txt": (53, 2.87, False),
    "cds/HD114783_CLS_rv_raw.txt": (157, 1.14, False),
    "juliet/FEROS.rv.dat": (25, 8.0, True),
    "juliet/rvs_toi141.dat": (238, 3.0, False),
    "kima/51Peg.rv": (256, 6.4, False),
    "orbitize/HD4747.csv": (56, 1.3, True),
    "radvel/164922_fixed.txt": (401, 1.1, False),
    "radvel/epic203771098.csv": (32, 1.71, False),
    "rdb/9826_Butler99_AFOE.rdb": (52, 12.55, False),
    "rdb/Kepler16.rdb": (140, 11.0, True),
    "rvbank/39091_RVBank_HARPS.csv": (553, 1.29, False),
    "vels/70Vir.sys": (109, 6.4, False),
    "vels/hip88048_crires.vels": (10, 21.8, False),
}


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_every_real_format_is_read_once_its_unit_is_known(outside_data):
    files = sorted((outside_data / "formats-rv").glob("*/*"))
    assert len(files) == 30
    for file in files:
        rows, error, silent = REAL_FILES.get(f"{file.parent.name}/{file.name}", (0, 0, False))
        if silent:
            with pytest.raises(InputError, match='units="km/s"'):
                read_velocities(file)
        (star,) = read_velocities(file, units="km/s" if silent else None)
        if rows:
            assert (len(star), np.median(star.error)) == (rows, pytest.approx(error, rel=0.05)), (
                file
            )


def test_the_real_surveys_lose_no_row_unreported(outside_data):
    with warnings.catch_warnings(action="ignore", category=EccbookWarning):
        archive = read_velocities(outside_data / "nasa-archive-rv/rv")
        legacy = read_velocities(outside_data / "cls/rv")
    notes = [note.split() for star in archive for note in star.notes]
    dropped = sum(int(words[1]) for words in notes if words[0] == "dropped")
    assert (len(archive), sum(map(len, archive)) + dropped) == (1071, 43_704)
    lines = [
        len(file.read_text().splitlines()) - 1 for file in sorted(outside_data.glob("cls/rv/*"))
    ]
    assert list(map(len, legacy)) == lines
    butler = read_velocities(outside_data / "butler2006/butler2006.txt")
    assert (len(butler), sum(map(len, butler))) == (84, 4787)
