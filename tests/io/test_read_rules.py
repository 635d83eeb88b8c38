"""Each rule for velocities in other spellings, with a control that must not set it off."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import QTable, Table
from astropy.time import Time
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from eccbook import EccbookWarning, InputError, read_velocities
from eccbook.io.tables import read_table
from eccbook.notes import has_kind

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
T = np.sort(RNG.uniform(2458000, 2458600, 24)).round(5)
V = (20 * np.sin(T / 5.9) + RNG.normal(0, 2, 24)).round(2)
E = RNG.uniform(1.2, 2.8, 24).round(2)
NOISE = RNG.normal(0, 1, 24).round(3)
MIXED, LATER = RNG.permutation(24) % 2, np.arange(24) // 12


@pytest.fixture
def save(tmp_path):
    def write(content, name="star.csv"):
        text = content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def assert_right(path, **options):
    (star,) = read_velocities(path, **options)
    np.testing.assert_allclose(star.time, T, rtol=0, atol=1e-6)
    np.testing.assert_allclose([star.velocity, star.error], [V, E], rtol=1e-9)
    return star


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns or (T, V, E), strict=True))


def test_every_column_and_commented_row_is_accounted_for(save):
    text = "My star\nt,rv,err,snr,\n" + lines("{},{},{},50,x") + "#2458700.1,3.5,1.2,50,x\n"
    notes = " ".join(assert_right(save(text)).notes)
    for part in (
        "left out: snr, column 5",
        "line 1 was taken for a title",
        "out (the first: line 27",
    ):
        assert part in notes


@pytest.mark.parametrize("name", ["inst_id", "Telescope Code", "spectrograph_name", "offset_index"])
def test_an_instrument_by_its_name(save, name):
    assert assert_right(save({"t": T, "rv": V, "err": E, name: MIXED})).instruments == ("0", "1")


@pytest.mark.parametrize("group", [MIXED, LATER])
@pytest.mark.parametrize("labels", [("pre", "post"), (2004, 2015), (0.0, 13.5)])
def test_a_column_that_the_velocities_step_with(save, group, labels):
    table = {"t": T, "rv": V + 120 * group, "err": E, "zork": np.array(labels)[group]}
    message = """step by 1.. m/s with column 'zork'.*"instrument": 4"""
    with pytest.warns(EccbookWarning, match=message):
        read_velocities(save(table))
    assert len(read_velocities(save(table), columns={"instrument": "zork"})[0].instruments) == 2
    read_velocities(save(table), columns={"instrument": "none"})
    read_velocities(save(table | {"rv": V}))
    read_velocities(save(table | {"rv": V + 900 * np.sin((T - 2458300) / 200)}))  # a slow orbit


@pytest.mark.parametrize(
    "other",
    [
        {"zork": V + 3 * NOISE},
        {"zork": 4 * NOISE, "zork_err": 1.1 * E},
        {"RV_corrected": V + 9000 * NOISE},
    ],
)
def test_another_velocity_is_named(save, other):
    path = save({"t": T, "rv": V, "err": E} | other)
    with pytest.warns(EccbookWarning, match=f"'{next(iter(other))}' may be a corrected one"):
        assert_right(path)
    assert_right(path, columns={"velocity": "rv"})


def test_a_step_among_few_rows_and_a_quality_flag_are_named(save):
    table = pd.DataFrame({"t": T, "rv": V + 400 * MIXED, "err": E, "setup": MIXED})
    with pytest.warns(EccbookWarning, match="with column 'setup'"):
        read_velocities(save(table[:9]))
    with pytest.warns(EccbookWarning, match="'Accepted' flags some rows"):
        assert_right(save({"t": T, "rv": V, "err": E, "Accepted": [0] + [1] * 23}))


def test_a_short_header_that_is_separated_differently(save):
    assert_right(save("time error velocity\n" + lines("{},{},{},HARPS", T, E, V)))


def test_indicators_and_corrections_are_no_other_velocity(save):
    others = {"bis": 4 * NOISE, "bis_err": 2 * E, "drift": NOISE, "e_drift": 0.3, "berv": T % 30}
    assert_right(save({"t": T, "rv": V, "err": E} | others))


@pytest.mark.parametrize(
    "times",
    [
        {"JD": T - 0.003, "BJD_TDB_mid": T},
        {"JD": T - 0.003, "HJD": T},
        {"e_BJD": 1e-5, "BJD-2450000": T - 2450000},
        {"MJD": (T - 2400000.5) // 1, "time": T},
        {"date": [x[:10] for x in Time(T, format="jd").isot], "obs_jd": T},
        dict(
            zip(
                ["Date", "UT"],
                np.char.partition(Time(T, format="jd").isot, "T").T[::2],
                strict=True,
            )
        ),
        {"BTJD": T - 2457000},
        {"time (BKJD)": T - 2454833},
        {"rjd": T - 2400000},
        {"MJD - 58000": T - 2458000.5},
        {"JD-50000": T - 2450000},
        {"BJD - 2,450,000": T - 2450000},
        {"bjd-2.45e6": T - 2450000},
        {"BJD (2457000+)": T - 2457000},
        {"time_2450000": T - 2450000},
    ],
    ids=lambda times: " ".join(times),
)
def test_the_best_time_on_its_stated_zero_point(save, times):
    assert_right(save(times | {"rv": V, "err": E}))


def test_a_zero_point_in_a_remark_or_a_fits_keyword(save, tmp_path):
    assert_right(save("# Times are BJD - 2457000\n" + lines("{:.5f} {} {}", T - 2457000, V, E)))
    table = Table({"TIME": T - 2457000, "RV": V, "RV_ERR": E}, meta={"BJDREFI": 2457000})
    table.write(tmp_path / "star.fits")
    assert_right(tmp_path / "star.fits")


@pytest.mark.parametrize("times", [(T // 1, T), (T, T + 0.005 * np.sin(T / 58.1))])
def test_a_better_time_of_any_name_is_named(save, times):
    with pytest.warns(EccbookWarning, match="'zork' looks more exact"):
        read_velocities(
            save({"JD": times[0], "zork": times[1], "rv": V, "err": E}), keep_repeats=True
        )


def test_a_gap_does_not_hide_the_better_time_or_make_an_instrument_in_silence(save):
    table = {"MJD": (T - 2400000.5) // 1, "JD": T, "rv": V, "err": E, "inst": "A"}
    with pytest.warns(EccbookWarning, match="dropped 1 row"):
        (star,) = read_velocities(save(table | {"JD": [None, *T[1:]]}))
    np.testing.assert_array_equal(star.time, T[1:])
    with pytest.warns(EccbookWarning, match=r"no instrument \(line 2\)"):
        read_velocities(save(table | {"inst": [None, *"A" * 23]}))


@pytest.mark.parametrize("name", ["star.fits", "star.ecsv"])
def test_a_masked_astropy_time_is_a_gap(tmp_path, name):
    time = Time([*T, 2459000.0], format="jd")
    time[-1] = np.ma.masked
    QTable({"time": time, "rv": [*V, 1], "err": [*E, 1]}).write(tmp_path / name)
    with pytest.warns(EccbookWarning, match="dropped 1 row"):
        assert_right(tmp_path / name)


def test_a_gap_of_decades_is_questioned(save, tmp_path):
    save({"t": T[:12] - 9000, "rv": V[:12], "err": E[:12]}, "a.csv")
    save({"t": T[12:], "rv": V[12:], "err": E[12:]}, "b.csv")
    with pytest.warns(EccbookWarning, match="b starts 90.. d after"):
        read_velocities(tmp_path, join="X")
    save({"t": T[:12] - 2457000, "rv": V[:12], "err": E[:12]}, "a.csv")
    with pytest.raises(InputError, match=r'time_zero={"a\*": 2457000}'):
        read_velocities(tmp_path, join="X")
    with pytest.warns(EccbookWarning, match="b starts 70.. d after"):
        read_velocities(tmp_path, join="X", time_zero={"a*": 2450000})


def test_files_shortened_alike_still_join_when_only_one_says_how(save, tmp_path):
    save({"rjd": T[:12] - 24e5, "rv": V[:12], "err": E[:12]}, "a.csv")
    save({"bjd": T[12:] - 24e5, "rv": V[12:], "err": E[12:]}, "b.csv")
    with pytest.warns(EccbookWarning, match="b.csv: states no zero point"):
        assert_right(tmp_path, join="X")


def test_two_telescopes_in_step_are_not_one_reduced_twice(save, tmp_path):
    save({"t": T, "rv": V, "err": E, "inst": "A"}, "a.csv")
    minutes = 0.004 + 0.001 * NOISE.clip(-2, 2)
    save({"t": T + minutes, "rv": V + NOISE, "err": E[::-1], "inst": "B"}, "b.csv")
    with pytest.warns(EccbookWarning, match="were kept as other observations"):
        assert len(read_velocities(tmp_path, join="X")[0]) == 48
    save({"t": T + minutes, "rv": V + NOISE, "err": 1.3 * E, "inst": "B"}, "b.csv")
    with pytest.warns(EccbookWarning, match="dropped 24 of the 24 rows"):
        assert len(read_velocities(tmp_path, join="X")[0]) == 24


@pytest.mark.parametrize("label", ["RHK", "logRHK", "HARPS_fwhm", "S-index", "Halpha", "bis_span"])
def test_rows_of_an_indicator_are_dropped(save, label):
    text = lines("{} {} {} HARPS") + lines(f"{{}} {{}} 0 {label}", T, NOISE)
    with pytest.warns(EccbookWarning, match=f"dropped 24 rows of {label}"):
        assert_right(save(text))


def test_rows_with_anothers_times_are_warned_of_unless_they_agree(save):
    with pytest.warns(EccbookWarning, match="rows of 'zork' have the times of 'VIS'"):
        read_velocities(save(lines("{} {} {} VIS") + lines("{} {} {} zork", T, NOISE, E)))
    read_velocities(save(lines("{} {} {} VIS") + lines("{} {} {} NIR", T, V + NOISE, E)))


@pytest.mark.parametrize(
    ("error", "velocity"),
    [("RV_sd", "RV_obs"), ("rv_hires_e", "rv_hires"), ("err_velocity", "stellar_velocity")],
)
def test_an_error_is_never_taken_for_its_velocity(save, error, velocity):
    assert_right(save({"t": T, error: E, velocity: V}))


def test_swapped_columns_with_no_header_are_caught(save):
    with pytest.raises(InputError, match="name the columns"):
        read_velocities(save(lines("{} {} {}", T, E, V)))
    with pytest.warns(EccbookWarning) as caught:
        read_velocities(save(lines("{} {} {}", T, E, V + 5000)))
    assert "look swapped" in str(caught[0].message)


def test_a_pipelines_absolute_velocities_with_no_unit_are_warned_of(save):
    with pytest.warns(EccbookWarning, match="look like km/s"):
        read_velocities(save({"JD": T, "VHELIO": V / 10 - 45, "VRELERR": E / 10}))
    assert_right(save({"JD": T, "vrad": V, "svrad": E}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,rv,err,unit\n" + lines("{},{},{},knots"), "'knots', which is not a known speed"),
        ("# rv_units = furlong\nt,rv,err\n" + lines("{},{},{}"), "not a known speed"),
        ("t,rv,err\norbits,m/s,m/s\n" + lines("{},{},{}"), "not a known unit of time"),
        ("year,month,day,rv,err\n2020,1,3.5,1,1\n2020,2,4.5,2,1\n", "date is in several columns"),
    ],
)
def test_what_cannot_be_converted_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_velocities(save(text))


LATEX = {
    "tabular": r"\begin{table}\caption{HD 1} \begin{tabular}{l r@{}r} \toprule"
    "\n"
    r"BJD$_\mathrm{TDB}$ & $\sigma_{RV}$ & RV\tablefootmark{a} \\ $-2450000$ & (\kms) & (\kms)\\"
    "\n\\midrule\n"
    + lines(r"{:.5f} & {:.5f} & ${:.5f}$ \\ % a & b", T - 2450000, E / 1000, V / 1000)
    + r"\bottomrule \end{tabular} \tablefoot{Text.} \end{table}",
    "plus-minus": r"\begin{tabular}{cc}\hline Time & RV [m\,s$^{-1}$] \\ \hline"
    + lines(r"{}$^{{a}}$ & ${} \pm {}$ \\[2pt]")
    + r"\end{tabular}",
    "bare rows": lines(r"{} & \phantom{{0}}{} & {}\phn \\").replace("-", "--"),
}


@pytest.mark.parametrize("case", LATEX)
def test_latex(save, case):
    assert_right(save(LATEX[case]))


def test_a_latex_heading_among_the_rows_is_not_lost(save):
    rows = lines(r"{} & {} & {} \\").splitlines()
    with pytest.raises(InputError, match=r"line 14: .*HARPS"):
        read_velocities(save("\n".join([*rows[:12], r"\cutinhead{HARPS}", *rows[12:]])))


@pytest.mark.parametrize("orient", ["records", "columns"])
def test_json(save, orient):
    assert_right(save(pd.DataFrame({"t": T, "rv": V, "err": E}).to_json(orient=orient)))


@pytest.mark.parametrize("first", ["HD 0,NaN,NaN", "HD 0,,--", "HD 0,--,--", "HD 0,#REF!,#REF!"])
def test_a_first_row_with_gaps_is_data(save, first):
    body = f"{first}\nHD 1,0.1,1.5\nHD 2,0.2,1.1\n"
    table = read_table(save(f"object,feh,mass\n{body}"))
    assert (list(table.names), len(table)) == (["object", "feh", "mass"], 3)


CDS = """Byte-by-byte Description of file: t.txt
--------------------------------------------------------------------------------
   Bytes Format Units Label Explanations
--------------------------------------------------------------------------------
   1- 13 F13.5  d     BJD   Time
  {}- {} F6.2   m/s   RV    Velocity
  {}- {} F4.2   m/s   e_RV  Error
--------------------------------------------------------------------------------
"""
VIZIER = """#---Details of Columns:
    BJD (d)     (F13.5) Time
    RV (m/s)    (F6.2)  Velocity
    e_RV (m/s)  (F4.2)  Error
------------- ------ ----
BJD           RV     e_RV
------------- ------ ----
"""
FIXED = {
    "CDS": (CDS.format(15, 20, 22, 25), "{:.5f} {:6.2f} {:.2f}"),
    "CDS with no gaps": (CDS.format(14, 19, 20, 23), "{:.5f}{:6.2f}{:.2f}"),
    "VizieR": (VIZIER, "{:.5f} {:6.2f} {:.2f}"),
    "IPAC": (
        "|BJD          |RV    |err |\n|double       |real  |real|\n",
        " {:.5f} {:6.2f} {:.2f}",
    ),
}


WITH_GAPS = ["CDS", "VizieR", "IPAC"]
POSITIVE_ROW = int(V.argmax())  # It has a space where the others have their minus sign.
ROWS_TO_SHIFT = [0, int(V.argmin()), POSITIVE_ROW, 23]


def shifted(layout, row, shift, at):
    """The table with spaces added to one row at a place, or taken from it after the time."""
    head, form = FIXED[layout]
    rows = lines(form).splitlines()
    line = rows[row]
    if shift > 0:
        rows[row] = line[:at] + " " * shift + line[at:]
    else:
        rows[row] = line[:at] + line[at:].replace(" ", "", -shift)
    line_number = head.count("\n") + row + 1
    return head + "\n".join(rows), line_number


@pytest.mark.parametrize("layout", FIXED)
def test_a_fixed_width_table(save, layout):
    head, form = FIXED[layout]
    assert not has_kind(assert_right(save(head + lines(form))).notes, "row out of line")


@pytest.mark.parametrize(("shift", "at"), [(-1, 13), (1, 0), (1, 14), (2, 0), (2, 14)])
@pytest.mark.parametrize("layout", WITH_GAPS)
def test_a_shifted_row_whose_numbers_stay_apart_is_read_word_by_word(save, layout, shift, at):
    for row in ROWS_TO_SHIFT:
        text, line = shifted(layout, row, shift, at)
        notes = assert_right(save(text)).notes
        assert f"line {line} is out of line with the header, and was read word by word" in notes


@pytest.mark.parametrize(
    ("layout", "shift"), [("CDS", -2), ("VizieR", -2), ("IPAC", -2), ("CDS with no gaps", -1)]
)
def test_a_shifted_row_whose_numbers_run_together_is_refused(save, layout, shift):
    text, line = shifted(layout, POSITIVE_ROW, shift, at=13)
    with pytest.raises(InputError, match=f"line {line}: not aligned"):
        read_velocities(save(text))


@pytest.mark.parametrize(("shift", "at"), [(1, 0), (1, 14), (2, 0), (2, 14)])
def test_a_shifted_row_of_a_table_with_no_gaps_is_refused(save, shift, at):
    for row in ROWS_TO_SHIFT:
        text, line = shifted("CDS with no gaps", row, shift, at)
        with pytest.raises(InputError, match=f"line {line}:"):
            read_velocities(save(text))


def test_a_blank_cell_is_placed_only_if_the_row_is_in_line(save):
    text = "t rv err snr\n" + lines("{:.5f}   {:6.2f}   {:.2f}   51.25")
    with pytest.warns(EccbookWarning, match="dropped 1 row.*line 26"):
        assert_right(save(text + " " * 13 + "   -11.15   1.33   51.25\n"))
    with pytest.raises(InputError, match="line 26: 3 cells"):
        read_velocities(save(text + "   -11.15        1.33   51.25\n"))


def test_a_blank_last_cell_is_placed_only_if_the_table_is_aligned(save):
    aligned = lines("{:.5f} {:6.2f} {:.2f}") + "2458700.00000 -11.15\n"
    with pytest.warns(EccbookWarning, match="dropped 1 row.*line 26"):
        assert_right(save("t rv err\n" + aligned))
    ragged = lines("{:.5f} {:.2f} {:.2f}") + "2458700.00000 -11.15\n"
    with pytest.raises(InputError, match="line 26: 2 cells"):
        read_velocities(save("t rv err\n" + ragged))


MARKS = (",", ";", "\t", "|", ", ")
SPACES = (" ", "   ")


@st.composite
def ways_to_write(draw, separators=MARKS + SPACES):
    """The known table as cells, a function from those to a file's bytes, and row 0's line."""

    def pick(*options):
        return draw(st.sampled_from(options))

    time, zero = pick(
        ("BJD", 0), ("time", 0), ("MJD", 2400000.5), ("BJD-2450000", 245e4), ("BTJD", 2457e3)
    )
    unit, size = pick(("", 1), ("_ms", 1), ("(m/s)", 1), ("_kms", 1000), ("[km/s]", 1000))
    names = pick(("RV", "e_RV"), ("mnvel", "errvel"), ("vrad", "svrad"), ("Velocity", "Error"))
    separator = pick(*separators)
    form = pick("{:.5f}", "{:.12e}")
    columns = [(time, T - zero), (names[0] + unit, V / size), (names[1] + unit, E / size)]
    order = draw(st.permutations(range(3)))
    columns = [columns[i] for i in order] + pick([], [("snr", 50 + NOISE)])

    decimal = pick(".", ",") if separator == ";" else "."
    cells = []
    for row in range(24):
        cells.append([form.format(values[row]).replace(".", decimal) for _, values in columns])
    if draw(st.booleans()):
        cells.reverse()

    header_separator = pick(separator, separator, ",", " ", "\t")
    header = pick("", "# ") + header_separator.join(name for name, _ in columns)
    above = pick([], ["Velocities of HD 1"], ["# reduced in 2020", ""])
    end = pick("\n", "\r\n")
    encoding = pick("utf-8", "utf-8-sig", "utf-16")

    def encode(rows):
        return end.join([*above, header, *map(separator.join, rows), ""]).encode(encoding)

    return cells, encode, len(above) + 2


@settings(max_examples=150)
@given(ways_to_write())
def test_a_table_written_in_any_ordinary_way_reads_back(tmp_path_factory, way):
    path = tmp_path_factory.getbasetemp() / "written.txt"
    cells, encode, _ = way
    path.write_bytes(encode(cells))
    assert_right(path)


GAPS = ["nan", "--", "#N/A"]
DAMAGE = ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "#####", "Err:502"]
DAMAGE += ["oops", "1.2.3", "inf", "12 34", "<0.5", "1,2,3", '"', "?"]
ANY_ROW = st.sampled_from([0, 0, 1, 11, 23])
ANY_COLUMN = st.integers(0, 2)


def with_one_cell(tmp_path_factory, way, row, column, cell):
    """Save the table with one cell replaced. Returns the path and that cell's line."""
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    cells, encode, first_line = way
    cells[row][column] = cell
    path.write_bytes(encode(cells))
    return path, first_line + row


def assert_costs_one_row(path, line):
    with pytest.warns(EccbookWarning, match=f"dropped 1 row .*: line {line}$"):
        (star,) = read_velocities(path)
    assert len(star) == 23
    kept = np.abs(T[:, None] - star.time).min(axis=1) < 1e-6
    np.testing.assert_allclose([star.velocity, star.error], [V[kept], E[kept]], rtol=1e-9)


@settings(max_examples=80)
@given(ways_to_write(), ANY_ROW, ANY_COLUMN, st.sampled_from(GAPS))
def test_a_marked_gap_costs_one_row_and_is_named(tmp_path_factory, way, row, column, gap):
    assert_costs_one_row(*with_one_cell(tmp_path_factory, way, row, column, gap))


@given(ways_to_write(MARKS), ANY_ROW, ANY_COLUMN)
def test_a_blank_between_marks_costs_one_row_and_is_named(tmp_path_factory, way, row, column):
    assert_costs_one_row(*with_one_cell(tmp_path_factory, way, row, column, ""))


@given(ways_to_write(SPACES), ANY_ROW, ANY_COLUMN)
def test_a_blank_that_shifts_the_cells_after_it_is_refused(tmp_path_factory, way, row, column):
    cells, _, _ = way
    assume(column < len(cells[row]) - 1)
    path, line = with_one_cell(tmp_path_factory, way, row, column, "")
    with pytest.raises(InputError, match=f"line {line}: . cells where"):
        read_velocities(path)


@settings(max_examples=280)
@given(ways_to_write(), ANY_ROW, ANY_COLUMN, st.sampled_from(DAMAGE))
def test_a_damaged_cell_is_refused_by_its_line(tmp_path_factory, way, row, column, damage):
    path, line = with_one_cell(tmp_path_factory, way, row, column, damage)
    with pytest.raises(InputError, match=f"line {line}:"):
        read_velocities(path)


def test_hashes_that_begin_a_row_between_bars_are_a_damaged_cell(save):
    with pytest.raises(InputError, match="line 26: column 't' holds '#####'"):
        read_velocities(save("t|rv|err\n" + lines("{}|{}|{}") + "#####|3.5|1.2\n"))
