"""A side table means the same whatever its form, its units and its way of writing a name."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st

from eccbook import EccbookWarning, InputError, Prior, Samples, Velocities
from eccbook.io.side_tables import read_completeness, read_injections, with_covariates
from eccbook.population import Likelihood, PowerLaw
from eccbook.survey.known import Known

pytestmark = pytest.mark.filterwarnings("error::eccbook.EccbookWarning")

# As a person writes it, as astropy does, and its size in days or in solar masses.
TIMES = [("hours", "h", 1 / 24), ("yr", "yr", 365.25), ("Days", "d", 1), ("min", "min", 1 / 1440)]
MASSES = [("Mjup", "jupiterMass", 1 / 1047.5655), ("M_sun", "solMass", 1), ("kg", "kg", 5.0291e-31)]
IN_MEMORY = ["Table", "QTable", "DataFrame", "dict"]
FILES = ["round", "square", "units row", "xlsx", "ascii.ecsv", "fits", "votable", "ascii.ipac"]


def in_form(form, columns, units, folder):
    """`units` has a person's and astropy's spelling for some of the columns."""
    frame = pd.DataFrame(columns)
    brackets = "{} [{}]" if form == "square" else "{} ({})"
    headed = frame.rename(columns={n: brackets.format(n, unit[0]) for n, unit in units.items()})
    table = Table(columns, units={name: unit[1] for name, unit in units.items()})
    path = folder / f"table.{form}"
    if form in IN_MEMORY:
        forms = (table, QTable(table), headed, dict(QTable(table).columns))
        return forms[IN_MEMORY.index(form)]
    if form in ("round", "square"):
        headed.to_csv(path, index=False)
    elif form == "xlsx":
        headed.to_excel(path, index=False)
    elif form == "units row":
        header, rows = frame.to_csv(index=False).split("\n", 1)
        path.write_text("\n".join([header, ",".join(units.get(n, [""])[0] for n in frame), rows]))
    else:
        table.write(path, format=form)
    return path


def prior_of(name="a", transits=None, masses=None):
    known = Known(Prior(), (), transits, masses)
    known.check([name])
    return known.prior(Velocities([0], [0], [1], name=name))


@pytest.mark.parametrize("form", IN_MEMORY + FILES)
@settings(max_examples=4, derandomize=True)
@given(st.sampled_from(TIMES), st.sampled_from(MASSES), st.floats(0.5, 20))
def test_every_side_table_in_every_form(tmp_path_factory, form, time, mass, x):
    def table(columns, **units):
        return in_form(form, columns, units, tmp_path_factory.mktemp("side"))

    day, sun = 1 / time[2], 1 / mass[2]
    columns = {"star": ["a"], "period": [x * day], "period_error": [0.01 * day]}
    columns |= {"conjunction": [2455000.25], "conjunction_error": [0.1 * day]}
    transits = table(columns, period=time, period_error=time, conjunction_error=time)
    assert prior_of(transits=transits).transits[0] == pytest.approx((x, 0.01, 2455000.25, 0.1))

    if form not in ("fits", "votable"):  # whose standards lack Jupiter's mass
        columns = {"star": ["a"], "mass": [x * sun], "mass_error": [0.1 * sun]}
        masses = table(columns, mass=mass, mass_error=mass)
        assert prior_of(masses=masses).stellar_mass == pytest.approx((x, 0.1), rel=1e-4)

    covariates = table({"star": ["a"], "period": [x * day]}, period=time)
    (item,) = with_covariates([Samples([0.1], name="a planet 1")], covariates, "period")
    assert item.covariates["period"] == pytest.approx(x)

    grid = table({"period": [day, 3 * day], "probability": [1.0, 0.0]}, period=time)
    assert read_completeness(grid, ["period"])(period=[2]) == pytest.approx([0.5])

    period = np.geomspace(1.01, 99, 30)
    plain = {"period": period, "density": 1 / (4.6 * period), "found": 1 * (period < 30)}
    stated = table(plain | {"period": period * day, "density": plain["density"] / day}, period=time)
    injections = stated if form in IN_MEMORY else read_injections(stated, ["period"])
    objects, model = [Samples({"period": [x + 1, x + 2]}, "uniform")], PowerLaw((1, 100), "period")
    found, expected = (
        Likelihood(objects, model, selection=s)(slope=0) for s in (injections, plain)
    )
    assert found == pytest.approx(expected)


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "known.csv").write_text(text)
        return tmp_path / "known.csv"

    return write


def test_numbers_by_star_may_be_quantities_and_dates():
    row = (240 * u.h, 24 * u.h, Time(2455000.5, format="jd"), 144 * u.min)
    for transits in ({"a": row}, {"a": [row]}):
        assert prior_of(transits=transits).transits[0] == pytest.approx((10, 1, 2455000.5, 0.1))
    columns = dict(
        zip(("period", "period_error", "conjunction", "conjunction_error"), row, strict=True)
    )
    for table in (dict, QTable):
        transits = table({"star": ["a"], **{name: [x] for name, x in columns.items()}})
        assert prior_of(transits=transits).transits[0] == pytest.approx((10, 1, 2455000.5, 0.1))
    masses = {"a": ([0.5, 0.1] * u.solMass).to(u.kg)}
    assert prior_of(masses=masses).stellar_mass == pytest.approx((0.5, 0.1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("star,mass,mass_error (%)\na,2,5\n", (2, 0.1)),
        ("star,mass [dex(solMass)],mass_error [dex]\na,1,0.01\n", (10, 0.1 * np.log(10))),
        ("star,mass (solar masses),mass_error\na,2,0.1\n", (2, 0.1)),
    ],
)
def test_relative_and_logarithmic_errors(csv, text, expected):
    assert prior_of(masses=csv(text)).stellar_mass == pytest.approx(expected)


def test_an_ambiguous_unit_is_warned_of(csv):
    with pytest.warns(EccbookWarning, match="mass_error has no unit"):
        prior = prior_of(masses=csv("star,mass [Mjup],mass_error\na,523.8,10.476\n"))
    assert prior.stellar_mass == pytest.approx((0.5, 0.01), rel=1e-3)
    for text in (
        "# masses in Jupiter masses\nstar,mass,mass_error\na,524,10\n",
        "star,mass,mass_error,unit\na,524,10,Mjup\n",
        "star,mass,mass_error\n#,Mjup,Mjup\na,524,10\n",
    ):
        with pytest.warns(EccbookWarning, match="mentions the unit"):
            prior_of(masses=csv(text))


def test_what_cannot_be_used_is_refused_by_name(csv):
    with pytest.raises(InputError, match="'Sonnen', which is not a known unit"):
        prior_of(masses=csv("star,mass (Sonnen),mass_error\na,1,0.1\n"))
    with pytest.raises(InputError, match="mass has the unit 'h'"):
        prior_of(masses=csv("star,mass (hours),mass_error\na,1,0.1\n"))
    masked = Table({"star": ["a"], "mass": MaskedColumn([9.0], mask=True), "mass_error": [0.1]})
    with pytest.raises(InputError, match="row 1: column 'mass' has no value"):
        prior_of(masses=masked)
    with pytest.raises(InputError, match="masked"):
        prior_of(masses={"a": np.ma.array([9, 0.1], mask=[1, 0])})


@pytest.mark.parametrize(
    ("star", "listed", "matches"),
    [
        ("10700", 10700.0, True),
        ("10700", 10700, True),
        ("10700.0", 10700, True),
        ("4472832130942575872", 4472832130942575872, True),
        ("007", "007", True),
        ("1.10", "1.10", True),
        ("=1+1", "'=1+1", True),
        ("7", "007", False),
        ("1.1", "1.10", False),
    ],
)
def test_names_are_matched_by_one_rule(csv, star, listed, matches):
    frame = pd.DataFrame({"star": [listed], "mass": [2.0], "mass_error": [0.1]})
    path = csv(frame.to_csv(index=False))
    routes = [
        lambda: prior_of(star, masses=path).stellar_mass[0],
        lambda: prior_of(star, masses=frame).stellar_mass[0],
        lambda: prior_of(star, masses={listed: (2, 0.1)}).stellar_mass[0],
        lambda: with_covariates([Samples([0.1], name=star)], path, "mass")[0].covariates["mass"],
    ]
    for route in routes:
        if matches:
            assert route() == 2
        else:
            with pytest.raises(InputError, match=r"no (stellar )?mass"):
                route()


def test_pandas_dates_and_columns_that_are_not_read():
    frame = pd.DataFrame({"star": ["a"], "period_error": 0.1, "conjunction_error": 0.2})
    frame["period"] = pd.to_timedelta(["240h"])
    frame["conjunction"] = pd.to_datetime(["2000-01-01T12:00"], utc=True)
    frame["references"] = [["one", "another"]]
    assert prior_of(transits=frame).transits[0] == pytest.approx((10, 0.1, 2451545, 0.2), abs=1e-6)


def test_a_first_row_with_a_gap_is_not_the_header(csv):
    path = csv("star,group,metallicity\nHD 1,hot,NaN\n10700,cold,0.1\nTau Cet,hot,0.5\n")
    (item,) = with_covariates([Samples([0.1], name="HD 1")], path, "group")
    assert item.covariates == {"group": "hot"}


def test_a_name_with_a_space_and_a_number_is_one_cell(csv):
    path = csv("star, group, x\nHD 1, hot, -0.25\n10700, cold, 0.1\nTau Cet, hot, 0.5\n")
    (item,) = with_covariates([Samples([0.1], name="HD 1")], path, "x")
    assert item.covariates == {"x": -0.25}


def test_one_row_never_serves_two_stars(csv):
    objects = [Samples([0.1], name=name) for name in ("1", "1.0")]
    both = with_covariates(objects, csv("star,x\n1,5\n1.0,6\n"), "x")
    assert [item.covariates["x"] for item in both] == [5, 6]
    with pytest.raises(InputError, match="its own row"):
        with_covariates(objects, csv("star,x\n1.0,6\n"), "x")
