"""Every route converts units and honours masks, and gives what plain numbers give."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Column, MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import eccbook
from eccbook import EccbookWarning, InputError, Samples, Velocities, limits, orbit
from eccbook.density import InterimPrior
from eccbook.orbit import Parameters
from eccbook.population import Beta, Completeness, Conditional, Gaussian, Likelihood, PowerLaw
from eccbook.population.distribution import marginal
from eccbook.samples.convert import as_measurements
from eccbook.samples.draws import GaussianLikelihood
from eccbook.survey.injections import make_injections
from eccbook.units import as_densities, as_numbers

pytestmark = pytest.mark.filterwarnings("error::eccbook.EccbookWarning")

# The size of each in days and in m/s.
TIMES = {"h": 1 / 24, "yr": 365.25, "min": 1 / 1440, "d": 1.0}
SPEEDS = {"km/s": 1000.0, "cm/s": 0.01, "m/s": 1.0}
CARRIERS = {
    "quantity": lambda x, unit: x * u.Unit(unit),
    "column": lambda x, unit: Column(x, unit=unit),
    "masked column": lambda x, unit: MaskedColumn(x, unit=unit),
    "masked quantity": lambda x, unit: Masked(x * u.Unit(unit)),
    "list": lambda x, unit: list(x * u.Unit(unit)),
    "xarray": lambda x, unit: xr.DataArray(x, attrs={"units": unit}),
}
MASKS = {
    "numpy": lambda x, mask: np.ma.array(x, mask=mask),
    "column": lambda x, mask: MaskedColumn(x, mask=mask),
    "astropy": lambda x, mask: Masked(x, mask=mask),
    "pandas": lambda x, mask: pd.Series(x, dtype="Float64").mask(mask),
    "list": lambda x, mask: list(np.ma.array(x, mask=mask)),
}
SEEDS = st.integers(0, 99)


def one_of(names):
    return st.sampled_from(list(names))


def close(expected):
    return pytest.approx(expected, rel=1e-7)


@settings(max_examples=40, derandomize=True)
@given(one_of(CARRIERS), one_of(TIMES), one_of(SPEEDS), SEEDS)
def test_any_unit_on_any_route_gives_the_plain_answer(carrier, time, speed, seed):
    carry = CARRIERS[carrier]
    days, speeds, angle, e = np.random.default_rng(seed).uniform(0.1, 0.9, (4, 6))
    plain = {"period": days, "amplitude": speeds, "eccentricity": e, "omega": angle, "phase": angle}
    stated = {
        "period": carry(days / TIMES[time], time),
        "amplitude": carry(speeds / SPEEDS[speed], speed),
        "eccentricity": carry(100 * e, "%"),
        "omega": carry(np.degrees(angle), "deg"),
        "phase": carry(np.degrees(angle), "deg"),
    }

    def answers(x):
        shape = {"period": x["period"], "eccentricity": x["eccentricity"]}
        star = Velocities(x["period"], x["amplitude"], x["amplitude"])
        (from_table,) = as_measurements({"object": ["b"] * 6, **x}, ["period"])
        return np.hstack(
            [
                orbit.radial_velocity(x["period"], **x),
                *orbit.true_anomaly(x["phase"], x["eccentricity"]),
                orbit.semi_amplitude(planet_mass=1, **shape),
                *orbit.minimum_mass(amplitude=x["amplitude"], star_mass=1, **shape),
                orbit.periastron_time(x["period"], omega=x["omega"], **shape),
                Parameters(**x).velocity(x["period"]),
                *(star.time, star.velocity, star.error),
                *Samples(x).values.values(),
                *from_table.values.values(),
                Completeness({"period": [0, 1]}, [1, 0])(period=x["period"]),
            ]
        )

    assert answers(stated) == close(answers(plain))


@settings(max_examples=25, derandomize=True)
@given(one_of(MASKS), SEEDS)
def test_what_lies_beneath_a_mask_is_never_used(kind, seed):
    rng = np.random.default_rng(seed)
    e = rng.uniform(0.1, 0.5, 8)
    mask = rng.permutation(8) < 3
    hidden = MASKS[kind](np.where(mask, 0.9, e), mask)
    kept = e[~mask].tolist()

    (from_table,) = as_measurements({"object": ["b"] * 8, "eccentricity": hidden}, ["eccentricity"])
    for samples in (
        Samples(hidden),
        Samples(e, hidden),
        Samples(e, weights=hidden),
        Samples({"eccentricity": e, "log_weight": hidden}),
        from_table,
    ):
        assert samples["eccentricity"].tolist() == kept
        assert samples.notes == ("left out 3 of 8 samples, which are masked",)
    assert Samples(hidden, e).prior["eccentricity"].tolist() == kept

    star = Velocities(np.arange(8), e, hidden, covariance=np.diag(e))
    assert star.velocity.tolist() == np.diag(star.covariance).tolist() == kept
    assert star.notes == ("left out 3 of 8 rows, which are masked",)

    injections = {"eccentricity": hidden, "density": np.ones(8), "found": mask}
    for refused in (
        lambda: orbit.semi_amplitude(planet_mass=1, period=1, eccentricity=hidden),
        lambda: Completeness({"eccentricity": np.linspace(0, 1, 8)}, hidden),
        lambda: eccbook.simulate(hidden),
        lambda: Samples(hidden, system="A"),
        lambda: InterimPrior.tabulated(np.arange(8), hidden),
        lambda: Likelihood([Samples(e, "uniform")], Beta(), selection=injections),
    ):
        with pytest.raises(InputError, match="masked"):
            refused()


def test_the_earth_pulls_the_sun_at_nine_centimetres_a_second():
    pull = orbit.semi_amplitude(
        planet_mass=u.earthMass * 1, period=1 * u.yr, star_mass=1.989e30 * u.kg
    )
    assert pull == pytest.approx(0.0895, abs=1e-4)


def test_dates_are_julian_dates():
    noon = "2000-01-01T12:00"
    for dates in (Time([noon]), [Time(noon)], pd.Series(pd.to_datetime([noon]))):
        assert Velocities(dates, [1], [1]).time.tolist() == [2451545.0]
    star = Velocities([2451544, 2451546], [1, 2], [1, 1])
    assert star.split_at(Time(noon)).instruments == ("rv", "rv from 2451545")


def test_a_header_may_state_the_unit_of_samples():
    frame = pd.DataFrame({"period (yr)": [1, 2], "eccentricity %": [10, 20]})
    (from_table,) = as_measurements(frame.assign(object="b"), ["eccentricity"])
    for samples in (Samples(frame), from_table):
        assert samples["period"] == close([365.25, 730.5])
        assert samples["eccentricity"] == close([0.1, 0.2])


def test_a_models_parameters_take_no_unit():
    likelihood = Likelihood(
        [Samples({"period": [300, 400]}, "uniform")], Gaussian((1, 999), "period")
    )
    with pytest.raises(InputError, match="mu has the unit 'yr'"):
        likelihood(mu=1 * u.yr, sigma=100)


def test_the_bounds_of_a_reader_are_converted(tmp_path):
    path = tmp_path / "b.csv"
    pd.DataFrame({"period": np.linspace(300, 400, 50)}).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"bounds 0 to 365\.25"):
        eccbook.read_samples(
            path, quantities="period", interim_prior="uniform", bounds=[0, 1] * u.yr
        )


def test_a_wrong_dimension_is_refused_by_name():
    with pytest.raises(InputError, match="the period has the unit 'km'"):
        as_numbers([1 * u.d, 2 * u.km], "d", "the period")


def test_plain_floats_are_not_copied():
    x = np.ones(3)
    assert as_numbers(x, "d", "x") is x


def test_a_logarithmic_unit_is_converted_with_its_density():
    samples = Samples({"period": [1, 2] * u.dex(u.d)}, [0.5, 0.5])
    assert samples["period"] == close([10, 100])
    assert samples.prior["period"] == close(stats.loguniform(1, 100).pdf([10, 100]))
    per_dex = Samples({"period": [10, 100]}, [0.5, 0.5] / u.dex)
    assert per_dex.prior["period"] == close(samples.prior["period"])
    assert "read in d" in Samples({"period": [1, 2] * u.dex(u.d)}, "uniform").warnings[0]
    with pytest.raises(InputError, match="logarithm"):
        GaussianLikelihood(1 * u.dex(u.d), 0.1 * u.dex(u.d), quantity="period")


def test_a_tabulated_prior_takes_the_unit_of_its_points():
    samples = Samples({"period": [1, 1.5] * u.yr}, ([0, 2] * u.yr, [1, 1]))
    assert samples.prior["period"].range == (0, 730.5)
    assert not samples.warnings
    with pytest.raises(InputError, match="no unit"):
        samples.prior["period"].cdf(1 * u.yr)


def test_a_bare_error_takes_the_unit_of_its_value_with_a_warning():
    with pytest.warns(EccbookWarning, match="error has no unit, and was taken to be in km / s"):
        assert Velocities([0], [1] * u.km / u.s, [0.002]).error.tolist() == [2]
    assert Velocities([0], [1] * u.m / u.s, [2]).error.tolist() == [2]


def test_each_term_of_a_trend_has_its_own_unit():
    speed = u.m / u.s
    trend = [365.25 * speed / u.yr, 1 * speed / u.h**2]
    assert Parameters(10, 0, 0, 0, 0, trend=trend).trend == close([1, 576])
    assert Parameters(10, 0, 0, 0, 0, trend=trend[0]).trend == close([1])


def test_simulations_take_quantities():
    (plain,), _ = eccbook.simulate(stars=1, baseline=730.5, jitter=2)
    (star,), _ = eccbook.simulate(stars=1, baseline=2 * u.yr, jitter=200 * u.cm / u.s)
    assert star.velocity == close(plain.velocity)
    in_days = make_injections([star], 20, period=(36.525, 365.25), amplitude=(1, 100))
    stated = make_injections([star], 20, period=[0.1, 1] * u.yr, amplitude=[1e-3, 0.1] * u.km / u.s)
    assert pd.DataFrame(stated).to_numpy() == close(pd.DataFrame(in_days).to_numpy())


@pytest.mark.parametrize("table", [Table, QTable])
def test_a_table_of_objects_keeps_covariates_and_drops_unused_gaps(table):
    rows = table({"object": ["b", "b", "c", "c"], "eccentricity": [0.1, 0.2, 0.3, 0.4]})
    rows["period"] = MaskedColumn([1, 9, 2, 2], mask=[0, 1, 0, 0], unit="yr")
    rows["unused"] = MaskedColumn([1, 2, 3, 4], mask=[0, 1, 1, 1])
    b, c = as_measurements(rows, ["eccentricity"])
    assert (b.covariates["period"], c.covariates["period"]) == (365.25, 730.5)
    assert len(b) == len(c) == 2


def test_a_distribution_is_evaluated_in_the_unit_asked():
    def flat(bounds, quantity):
        model = PowerLaw(bounds, quantity)
        return marginal(model, quantity, {"slope": np.zeros(1)}, np.ones(1))

    assert flat((1, 729.5), "period").cdf(1 * u.yr) == pytest.approx(0.5, abs=1e-3)
    assert flat([1, 1999] * u.pc, "distance").density(1 * u.kpc) == close(1 / 1998)
    with pytest.warns(EccbookWarning, match="no unit for distance"):
        flat((1, 1999), "distance").cdf(1 * u.kpc)


def test_a_covariate_or_a_selection_in_another_unit_is_refused():
    e = np.linspace(0.1, 0.5, 9)
    objects = [Samples(e / n, "uniform", covariates={"distance": n * u.pc}) for n in (1, 5)]
    with pytest.raises(InputError, match="kpc and pc"):
        Likelihood(objects, Conditional(Beta(), "distance", splits=[0.003] * u.kpc))
    completeness = Completeness({"distance": [0, 1] * u.kpc}, [1, 0])
    with pytest.raises(InputError, match="kpc and pc"):
        objects = [Samples({"distance": e * u.pc}, "uniform")]
        Likelihood(objects, Gaussian((0, 1), "distance"), selection=completeness)


@pytest.mark.parametrize(
    ("limit", "call"),
    [
        ("MAX_VELOCITIES", lambda x: Velocities(x, x, x)),
        ("MAX_VELOCITIES", lambda x: eccbook.simulate(stars=1, velocities=len(x))),
        ("MAX_SAMPLES", Samples),
        ("MAX_ROWS", lambda x: list(as_measurements({"object": x, "e": x}, ["e"]))),
    ],
)
def test_the_limits_hold_in_python(monkeypatch, limit, call):
    monkeypatch.setattr(limits, limit, 5)
    call(np.full(5, 0.5))
    with pytest.raises(InputError, match="limit of 5"):
        call(np.full(6, 0.5))


def test_a_fixed_covariance_adds_to_correlated_noise():
    rng = np.random.default_rng(0)
    time, velocity = np.sort(rng.uniform(0, 30, 12)), rng.normal(0, 5, 12)
    data = Velocities(time, velocity, np.full(12, 3), covariance=np.full((12, 12), 4))
    no_planet = np.array([[20, 0, 0, 0, 0]] * 2).T[..., None]
    draws = Parameters(*no_planet, correlated_amplitude=[[6], [2]], correlated_time=3)
    red = np.exp(-np.abs(time - time[:, None]) / 3)
    laws = [stats.multivariate_normal(cov=4 + c**2 * red + 9 * np.eye(12)) for c in (6, 2)]
    assert draws.log_likelihood(data) == close([law.logpdf(velocity) for law in laws])
    with pytest.raises(InputError, match="outliers"):
        Parameters(*no_planet, outlier_share=0.1).log_likelihood(data)


def test_a_joint_density_is_per_unit_of_both_quantities():
    columns = {"period": [1] * u.yr, "amplitude": [1] * u.km / u.s}
    for density in ([365250], [365250] / (u.yr * u.km / u.s), [1] * u.s / (u.d * u.m)):
        assert as_densities(density, columns, "the density") == close([1])
