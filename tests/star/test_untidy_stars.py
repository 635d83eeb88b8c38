"""Stars as they really are: empty ones, outliers, correlated noise, transits and chosen priors."""

from dataclasses import replace

import eprv3
import numpy as np
import pandas as pd
import pytest
from calibrate_noise import RANKED, WHITE, full_ranks, uniformity
from calibrate_stars import largest_gap, quiet_fit
from click.testing import CliRunner
from scipy import stats
from scipy.special import logsumexp
from star_data import assert_same, covers, star
from trial_stars import FULL_PRIOR, full_trial, red_noise, runs_of_nights

import eccbook
from eccbook import InputError, Prior, Velocities
from eccbook.cli import main
from eccbook.notes import has_kind
from eccbook.orbit import periastron_time, radial_velocity, semi_amplitude
from eccbook.star.prior import PAPER_PRIOR

FULL = replace(PAPER_PRIOR, max_planets=2, outliers=True, correlated_noise=True)
ORBIT = {"period": 37.0, "eccentricity": 0.3, "omega": 2.0}
CONJUNCTION = -37 / (2 * np.pi) - periastron_time(0, **ORBIT) + 370  # of `star()`


def with_outlier(data, row=11, size=400):
    return replace(data, velocity=data.velocity + size * (np.arange(len(data)) == row))


def red_star(size=8.0):
    rng = np.random.default_rng(0)
    time = runs_of_nights(80, rng)
    return Velocities(time, red_noise(time, size, 20, rng) + rng.normal(size=80), np.ones(80))


def fit_command(folder, stars, *flags):
    for name, data in stars.items():
        columns = {key: getattr(data, key) for key in ("time", "velocity", "error")}
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    files = [str(folder / f"{name}.csv") for name in stars]
    options = ["--out", str(folder / "out"), "--jobs", "1", "--samples", "500", "--quiet"]
    return CliRunner().invoke(main, ["fit", *files, *options, *map(str, flags)])


def test_an_empty_star_is_a_normal_result():
    fit = eccbook.fit(star(amplitude=0), FULL)
    assert fit.converged and not fit.warnings and fit.detected_planets == 0
    assert {n: d.period.shape[1] for n, d in fit.draws_by_planets.items()} == {0: 0, 1: 1, 2: 2}
    assert fit.draws is fit.draws_by_planets[1] and fit.planet_probability.argmax() == 0
    assert "0 detected" in fit._repr_html_()


def test_one_run_gives_the_evidence_of_separate_runs():
    data = star(amplitude=11)
    every = quiet_fit(data, replace(PAPER_PRIOR, max_planets=2))
    for n in (1, 2):
        alone = quiet_fit(data, replace(PAPER_PRIOR, planets=n), seed=1)
        error = np.hypot(every.log_evidence_error[n], alone.log_evidence_error[n])
        assert abs(every.log_evidence[n] - alone.log_evidence[n]) < 4 * error < 0.4
        assert largest_gap(every.draws_by_planets[n], alone.draws) < 0.1


def test_a_wild_velocity_is_named_with_white_noise_and_absorbed_with_outliers():
    data = with_outlier(star(eccentricity=0.1))
    white = quiet_fit(data, PAPER_PRIOR)
    assert not covers(white.draws.eccentricity, 0.1)
    assert "`Prior(outliers=True)`" in " ".join(white.warnings)
    fit = eccbook.fit(data, replace(PAPER_PRIOR, outliers=True))
    assert covers(fit.draws.eccentricity, 0.1) and fit.draws.eccentricity.std() < 0.1
    assert np.flatnonzero(fit.outlier_probability > 0.5).tolist() == [11] and not fit.warnings
    rings = [c for c in eccbook.plot_orbit(fit).axes[1].collections if c.get_label() == "outlier"]
    assert rings[0].get_offsets()[0, 1] == pytest.approx(400, abs=30)


def test_red_noise_is_named_with_white_noise_and_measured_with_its_term():
    white = quiet_fit(red_star(), PAPER_PRIOR)
    assert has_kind(white.warnings, "residuals are correlated in time")
    assert "`Prior(correlated_noise=True)`" in " ".join(white.warnings)
    fit = eccbook.fit(red_star(), FULL)
    noise = fit.draws_by_planets[0]
    assert fit.detected_planets == 0 and not fit.warnings
    assert covers(noise.correlated_amplitude, 8)
    assert covers(np.log(noise.correlated_time), np.log(20))


def test_ranks_of_the_full_model_are_uniform_and_white_noise_shows():
    # Chosen by the true number of planets, which leaves the ranks given that number uniform.
    numbers = [n for n in range(40) if full_trial(n)[1].period.size < 2]
    p = uniformity([full_ranks(n, replace(FULL_PRIOR, max_planets=1)) for n in numbers])
    assert min(p[name] for name in RANKED) > 0.001
    p_white = uniformity([full_ranks(n, replace(WHITE, max_planets=1)) for n in numbers])
    assert p_white["jitter"] < 0.001


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("eccentricity", stats.beta(0.867, 3.03)),
        ("amplitude", stats.lognorm(0.5, scale=8)),
        ("period", stats.norm(37, 0.2)),
        ("omega", stats.uniform(1, 2)),
        ("jitter", stats.halfnorm(scale=3)),
    ],
)
def test_a_chosen_prior_reweights_the_flat_one(name, distribution):
    data = star(amplitude=16)
    flat = quiet_fit(data, PAPER_PRIOR, samples=40_000)
    chosen = quiet_fit(data, replace(PAPER_PRIOR, **{name: distribution}))
    values = getattr(flat.draws, name)[:, 0]
    median = np.median(getattr(chosen.draws, name))
    weight = distribution.pdf(values) / np.exp(PAPER_PRIOR.density(name).log_density(values))
    assert np.average(values < median, weights=weight) == pytest.approx(0.5, abs=0.04)
    gain = chosen.log_evidence[1] + chosen.log_evidence_of_none
    gain -= flat.log_evidence[1] + flat.log_evidence_of_none
    assert gain == pytest.approx(np.log(weight.mean()), abs=0.1)


def test_a_transit_gives_the_evidence_and_eccentricity_of_brute_force():
    data = star(amplitude=8)
    rng = np.random.default_rng(0)
    size = (300_000, 1)
    prior = Prior(amplitude=(1, 100), jitter=(0.1, 0.11), transits=[(37, 0.01, CONJUNCTION, 0.5)])
    fit = quiet_fit(data, prior)
    orbit = {"period": rng.normal(37, 0.01, size), "eccentricity": rng.random(size)}
    orbit["omega"] = rng.uniform(0, 2 * np.pi, size)
    periastron = periastron_time(rng.normal(CONJUNCTION, 0.5, size), **orbit)
    signal = radial_velocity(
        data.time - periastron, amplitude=100 ** rng.random(size), phase=0, **orbit
    )

    def log_like(residuals, weight=1 / (data.error**2 + 0.011)):
        return -0.5 * (residuals**2 @ weight - (residuals @ weight) ** 2 / weight.sum())

    gain = log_like(data.velocity - signal) - log_like(data.velocity)
    assert fit.log_evidence[1] == pytest.approx(logsumexp(gain) - np.log(size[0]), abs=0.1)
    mean = np.average(orbit["eccentricity"][:, 0], weights=np.exp(gain - gain.max()))
    assert fit.draws.eccentricity.mean() == pytest.approx(mean, abs=0.02)
    late = replace(prior, transits=[(37, 0.01, CONJUNCTION + 18, 0.5)])
    assert quiet_fit(data, late).log_evidence[1] < fit.log_evidence[1] - 2


def test_a_fixed_covariance_is_the_process_with_its_numbers_known():
    data = red_star()
    data = replace(data, velocity=data.velocity + 9 * np.sin(data.time / 2))
    known = {"correlated_amplitude": (8, 8.001), "correlated_time": (20, 20.001)}
    process = quiet_fit(data, replace(PAPER_PRIOR, correlated_noise=True, **known))
    covariance = 64 * np.exp(-np.abs(data.time[:, None] - data.time) / 20)
    fixed = quiet_fit(replace(data, covariance=covariance), PAPER_PRIOR)
    assert fixed.log_evidence[1] == pytest.approx(process.log_evidence[1], abs=0.12)
    assert fixed.log_evidence_of_none == pytest.approx(process.log_evidence_of_none, abs=0.12)
    assert largest_gap(fixed.draws, process.draws) < 0.06


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Prior(eccentricity=stats.uniform(2, 1)), "no support"),
        (lambda: Prior(planets=2, max_planets=3), "not both"),
        (lambda: Prior(slope=(1, 5)), r"needs `Prior\(trend=1\)`"),
        (lambda: Prior(transits=[(37, 0, 100, 1)]), "errors must be positive"),
        (lambda: replace(star(), covariance=-np.eye(30)), "not positive definite"),
        (lambda: eccbook.fit(replace(star(), covariance=np.eye(30)), FULL), "cannot be joined"),
        (lambda: star().split_at(2453236), "zero point"),
    ],
)
def test_bad_options_name_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_every_flag_reaches_the_file_and_the_summary(tmp_path):
    (tmp_path / "transits").write_text(
        f"star,period,period_error,conjunction,conjunction_error\nhost,37,0.001,{CONJUNCTION},0.01\n"
    )
    (tmp_path / "masses").write_text("star,mass,mass_error\nhost,0.8,0\nempty,1,0.1\n")
    flags = ["--max-planets", 2, "--outliers", "--correlated-noise", "--split-at", 500]
    flags += ["--transits", tmp_path / "transits", "--stellar-masses", tmp_path / "masses"]
    flags += ["--prior", "eccentricity=beta:0.867,3.03", "--period-range", 2, 2000]
    data = with_outlier(star(points=50))
    stars = {"host": replace(data, velocity=data.velocity + 70 * (data.time > 500))}
    stars["empty"] = star(amplitude=0)
    assert fit_command(tmp_path, stars, *flags).exit_code == 0
    assert "2 finished earlier" in fit_command(tmp_path, stars, *flags).stdout

    fit = eccbook.load_fit(tmp_path / "out/host.nc")
    again = quiet_fit(fit.data, fit.prior, samples=500)
    assert_same(replace(fit, data=again.data), again)
    assert str(fit.prior.density("eccentricity")).startswith("beta:0.867,3.03")
    assert covers(np.diff(fit.draws.offset), 70) and fit.draws.period.std() < 0.0012
    summary = pd.read_csv(tmp_path / "out/summary.csv", index_col="star")
    assert summary.detected_planets.to_dict() == {"host": 1, "empty": 0}
    assert summary.outliers.to_dict() == {"host": 1, "empty": 0}
    np.testing.assert_allclose(summary.filter(like="probability").sum(axis=1), 1, atol=1e-3)
    host = summary.loc["host"]
    orbit = {"period": host.period, "eccentricity": host.eccentricity, "star_mass": 0.8}
    kappa = semi_amplitude(planet_mass=host.minimum_mass, **orbit)
    assert kappa == pytest.approx(host.amplitude, rel=0.02)
    assert host.semi_major_axis == pytest.approx((0.8 * (37 / 365.25) ** 2) ** (1 / 3), rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prior", "eccentricity=uniform:2,3"], "no support"),
        (["--prior", "colour=uniform"], "NAME is one of"),
        (["--prior", "jitter=normal:1,1", "--jitter-range", 1, 2], "twice"),
        (["--prior", "correlated_time=uniform:1,5"], "needs --correlated-noise"),
        (["--split-at", "soon"], "not a valid float"),
        (["--split-at", 2453236], "zero point"),
        (["--transit", 37, 0.1, 100, 0.1], "one ephemeris for 2 stars"),
        (["--transits", "TABLE"], "not in the input:\n  c"),
        (["--stellar-masses", "TABLE"], "mass"),
    ],
)
def test_bad_flags_stop_before_any_work(tmp_path, flags, message):
    table = tmp_path / "table"
    table.write_text("star,period,period_error,conjunction,conjunction_error\nc,37,0.1,100,0.1\n")
    flags = [table if flag == "TABLE" else flag for flag in flags]
    result = fit_command(tmp_path, {"a": star(), "b": star()}, *flags)
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out").exists()


def test_the_evidence_challenge_for_no_planet_and_one(outside_data):
    published = pd.read_csv(outside_data / "eprv3/medians.csv").query(
        "dataset == 1 and n_planets < 2"
    )
    for kind, rows in published.groupby("prior"):
        found = eprv3.evidences(outside_data / "eprv3", 1, kind, seed=0, most=1)[0]
        np.testing.assert_allclose(found, rows.vb_long_log10Z, atol=0.05)


@pytest.mark.parametrize(("name", "period"), [("HD16287", 14.8386), ("HD18445", 554.8)])
def test_binaries_are_right_and_flagged(outside_data, name, period):
    (data,) = eccbook.read_velocities(outside_data / f"keck-hires/vels/{name}_KECK.vels")
    fit = quiet_fit(data.split_at(2453236), Prior(period=(2, 20_000), outliers=True))
    assert covers(fit.draws.period, period) and fit.draws.period.std() < 0.01 * period
    assert has_kind(fit.warnings, "too massive")
    assert "too massive for a planet" in " ".join(fit.warnings)
    assert has_kind(quiet_fit(data).warnings, "too massive")


def test_an_orbit_that_could_explain_an_outlier_does_not_starve_the_rest():
    """The best peak is a spike through the wild velocity, but most of the posterior is not."""
    data = with_outlier(star(amplitude=0, points=100), size=300)
    fit = quiet_fit(data, replace(FULL, max_planets=1))
    assert fit.converged and fit.outlier_probability[11] > 0.9
    # Planets too weak to matter are a quarter of the prior, which sets a floor under Z.
    assert fit.log_evidence[1] > np.log(0.25)
