"""The velocity model against its plain twin, exact values and Newton's law."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from eccbook import InputError, Velocities
from eccbook.core import rv
from eccbook.orbit import (
    Parameters,
    periastron_time,
    radial_velocity,
    semi_amplitude,
    true_anomaly,
)

angles = st.floats(-2 * np.pi, 2 * np.pi)
orbits = st.fixed_dictionaries(
    {
        "period": st.floats(0.5, 5000),
        "amplitude": st.floats(0.1, 1000),
        "phase": angles,
        "eccentricity": st.floats(0, 0.99),
        "omega": angles,
    }
)


def curve(time, **changes):
    orbit = {"period": 10, "amplitude": 10, "phase": 0, "eccentricity": 0.5, "omega": 0}
    return radial_velocity(time, **orbit | changes)


def test_the_solver_matches_its_twin_to_1e_10():
    near = np.geomspace(1e-12, 1, 150)
    m = np.concatenate([near, -near, np.pi - near, np.linspace(-7, 7, 401), [0, np.pi, -np.pi]])
    e = np.concatenate([[0, 1e-12], np.linspace(0.01, 0.9, 40), 1 - np.geomspace(0.1, 0.001, 30)])
    fast, plain = true_anomaly(m[:, None], e), rv.true_anomaly(m[:, None], e)
    np.testing.assert_allclose(fast, plain, rtol=0, atol=1e-10)


@given(m=st.floats(-20, 20), e=st.floats(0, 0.999))
def test_the_solver_matches_its_twin_anywhere(m, e):
    np.testing.assert_allclose(true_anomaly(m, e), rv.true_anomaly(m, e), rtol=0, atol=1e-10)


@pytest.mark.parametrize("count", [0, 1, 7, 511, 512, 513, 1500])
def test_every_length_is_solved_to_its_end(count):
    m, e = np.random.default_rng(count).uniform([0, 0], [7, 0.999], (count, 2)).T
    np.testing.assert_allclose(true_anomaly(m, e), rv.true_anomaly(m, e), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("m", "e", "expected"),
    [(0.1, 0.9, 0.6308435276), (0.01, 0.99, 0.3422703165), (0.001, 0.999, 0.1708509563)],
)
def test_eccentric_anomalies_at_high_e(m, e, expected):
    cos_f, sin_f = true_anomaly(m, e)
    assert np.arctan2(np.sqrt(1 - e**2) * sin_f, e + cos_f) == pytest.approx(expected, abs=1e-10)


def test_there_is_no_jump_at_apastron():
    assert true_anomaly(np.pi - 1e-5, 0.5)[1] == pytest.approx(3.849e-6, rel=1e-4)


def test_omega_is_the_stars():
    assert curve([0, 1, 5], omega=np.pi / 3) == pytest.approx([7.5, -6.26587, -2.5], abs=1e-5)


def test_angles_are_radians():
    # Periastron and apastron give κ (e ± 1) cos ϖ, and f = π/2 gives κ (e cos ϖ − sin ϖ).
    e = 0.25
    anomaly = np.arccos(e)
    quarter = 10 * (anomaly - e * np.sin(anomaly)) / (2 * np.pi)
    periastron, side = curve([0, quarter], amplitude=1, eccentricity=e, omega=np.pi / 3)
    cos_omega = periastron / (1 + e)
    assert np.sqrt(e) * cos_omega == pytest.approx(0.25)
    assert np.sqrt(e) * (e * cos_omega - side) == pytest.approx(0.433013, abs=1e-6)


def test_e_is_not_capped():
    assert curve(0.01, period=100, eccentricity=0.995) == pytest.approx(10.3447, abs=1e-4)


@pytest.mark.parametrize("e", [-0.1, 1.0, np.nan])
def test_an_impossible_e_is_refused(e):
    with pytest.raises(InputError, match="eccentricities"):
        curve([0, 1], eccentricity=e)


@pytest.mark.parametrize(("e", "expected"), [(0, -2.5), (0.5, -0.977506)])
def test_conjunction_is_not_periastron(e, expected):
    found = periastron_time(0, period=10, eccentricity=e, omega=0)
    assert found == pytest.approx(expected, abs=1e-6)


@given(e=st.floats(0, 0.99), omega=angles)
def test_at_conjunction_the_planet_is_in_front(e, omega):
    periastron = periastron_time(3.0, period=10, eccentricity=e, omega=omega)
    cos_f, sin_f = true_anomaly(2 * np.pi * (3.0 - periastron) / 10, e)
    assert (cos_f, sin_f) == pytest.approx((np.sin(omega), np.cos(omega)), abs=1e-8)


def test_the_curve_is_that_of_newtons_law():
    # GM = a = 1, from periastron, seen edge-on with the velocity positive away from us.
    e = 0.7
    omega = 1.1
    time = np.linspace(0, 2 * np.pi, 50)
    path = integrate.solve_ivp(
        lambda _, s: [s[2], s[3], *(-s[:2] / np.hypot(*s[:2]) ** 3)],
        (0, 2 * np.pi),
        [1 - e, 0, 0, np.sqrt((1 + e) / (1 - e))],
        t_eval=time,
        rtol=1e-11,
        atol=1e-11,
    )
    away = path.y[2] * np.sin(omega) + path.y[3] * np.cos(omega)
    model = curve(time, period=2 * np.pi, amplitude=(1 - e**2) ** -0.5, eccentricity=e, omega=omega)
    assert model == pytest.approx(away, abs=1e-6)


@given(orbit=orbits, turns=st.integers(-50, 50))
def test_the_curve_repeats_averages_to_zero_and_spans_twice_kappa(orbit, turns):
    time = np.arange(40_000) / 40_000 * orbit["period"]
    kappa = orbit["amplitude"]
    velocity = radial_velocity(time, **orbit)
    later = radial_velocity(time + turns * orbit["period"], **orbit)
    np.testing.assert_allclose(later, velocity, rtol=0, atol=1e-8 * kappa)
    assert abs(velocity.mean()) < 1e-6 * kappa
    assert np.ptp(velocity) == pytest.approx(2 * kappa, rel=0.01)


@given(orbit=orbits, shift=st.floats(-100, 100))
def test_moving_the_reference_time_moves_the_phase(orbit, shift):
    time = np.linspace(0, 100, 20)
    moved = orbit | {"phase": orbit["phase"] + 2 * np.pi * shift / orbit["period"]}
    assert radial_velocity(time, **moved, t_ref=shift) == pytest.approx(
        radial_velocity(time, **orbit), abs=1e-7 * orbit["amplitude"]
    )


def test_amplitude_from_masses():
    jupiter = semi_amplitude(planet_mass=1, period=365.25)
    assert jupiter == pytest.approx(28.4, abs=0.05)
    tilted = semi_amplitude(planet_mass=1, period=8 * 365.25, eccentricity=0.6, sin_inclination=0.5)
    assert tilted == pytest.approx(jupiter / 2 / 0.8 * 0.5)
    # Twin suns a year apart circle at 2^(1/3) au, and each moves at half their relative speed.
    twin = semi_amplitude(planet_mass=1047.57, period=365.25)
    assert twin == pytest.approx(29_785 * 2 ** (1 / 3) / 2, rel=1e-4)


def test_the_likelihood_gives_each_instrument_its_offset_and_jitter():
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 100, 12))
    error = rng.uniform(1, 3, 12)
    keck = rng.random(12) < 0.5
    data = Velocities(time, rng.normal(0, 9, 12), error, np.where(keck, "keck", "harps"))
    planets = {"period": [7, 31], "amplitude": [5, 8], "phase": [1, 2], "omega": [3, 4]}
    planets["eccentricity"] = [0.1, 0.6]
    model = Parameters(**planets, offset=[-2, 3], jitter=[0.5, 4], trend=[0.1, 1e-3], t_ref=50)

    mean = np.where(keck, 3, -2) + 0.1 * (time - 50) + 1e-3 * (time - 50) ** 2
    for n in range(2):
        mean += radial_velocity(time, **{key: pair[n] for key, pair in planets.items()}, t_ref=50)
    expected = stats.norm(mean, np.hypot(error, np.where(keck, 4, 0.5))).logpdf(data.velocity)
    assert model.log_likelihood(data) == pytest.approx(expected.sum())


def test_each_draw_has_its_own_likelihood():
    rng = np.random.default_rng(1)
    data = Velocities(rng.uniform(0, 100, 9), rng.normal(size=9), np.ones(9))
    draws = Parameters(*rng.uniform(0.1, 0.9, (7, 5, 1)))
    each = [draws[k].log_likelihood(data) for k in range(5)]
    assert draws.log_likelihood(data) == pytest.approx(each)
    assert len(set(each)) == 5
