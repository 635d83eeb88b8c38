"""What `fit` promises: its options, warnings and refusals, several planets, and the best fit."""

from dataclasses import replace

import numpy as np
import pytest
from calibrate_stars import largest_gap, quiet_fit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from star_data import covers, star
from trial_stars import trial

import eccbook
from eccbook import EccbookWarning, InputError, Prior, Velocities
from eccbook.notes import has_kind
from eccbook.orbit import Parameters
from eccbook.star.batch import Batch
from eccbook.star.metropolis import SamplingSpace, metropolis
from eccbook.star.model import ImportanceSample
from eccbook.star.prior import PAPER_PRIOR


def test_noise_gives_the_prior_and_no_detection():
    fit = eccbook.fit(star(amplitude=0), PAPER_PRIOR)
    assert fit.converged
    assert fit.detected_planets == 0
    assert fit.warnings == ()
    assert stats.kstest(fit.draws.eccentricity[:, 0], "uniform").statistic < 0.1


def test_one_huge_weight_does_not_thin_away_the_other_draws():
    rng = np.random.default_rng(0)
    count = 50_000
    log_weight = np.r_[20, rng.standard_normal(count - 1)]
    draws = ImportanceSample(
        np.zeros((4, count)), np.zeros((3, count)), np.zeros((1, count)), log_weight, log_weight
    )
    huge, *rest = np.exp(Batch(draws, count, planets=1).thinned(0.3, rng).draws.log_weight)
    assert huge == pytest.approx(np.exp(20)) and 200 < len(rest) < 400
    assert sum(rest) == pytest.approx(np.exp(log_weight[1:]).sum(), rel=0.25)  # 4 errors


def test_the_seed_and_the_name_fix_the_draws():
    data = star()
    first, same, other = (quiet_fit(data, PAPER_PRIOR, seed=seed).draws for seed in (1, 1, 2))
    assert np.array_equal(first.period, same.period)
    assert not np.array_equal(first.period, other.period)


@pytest.mark.parametrize("method", ["importance", "metropolis"])
def test_each_row_has_its_own_log_likelihood(method):
    data = star(offset=[5e4, -3e4], jitter=[1, 9])
    fit = quiet_fit(data, PAPER_PRIOR, samples=777, method=method)
    assert fit.draws.period.shape == (777, 1) and fit.draws.jitter.shape == (777, 2)
    np.testing.assert_allclose(fit.log_likelihood, fit.draws.log_likelihood(data), atol=1e-6)
    assert covers(fit.draws.offset, [5e4, -3e4])


@settings(max_examples=5)
@given(st.floats(-3e6, 3e6), st.floats(-1e5, 1e5), st.sampled_from([-1, 1]))
def test_zero_points_and_sign_change_nothing(epoch, offset, sign):
    data = star(amplitude=12)
    moved = Velocities(data.time + epoch, sign * data.velocity + offset, data.error)
    one, other = quiet_fit(data, PAPER_PRIOR), quiet_fit(moved, PAPER_PRIOR)
    assert largest_gap(one.draws, other.draws) < 0.06
    assert one.log_evidence[1] == pytest.approx(other.log_evidence[1], abs=0.1)


def test_a_quadratic_trend_is_recovered():
    data = star(points=50, trend=[0.3, -2e-4], t_ref=500.0)
    draws = quiet_fit(data, replace(PAPER_PRIOR, trend=2)).draws
    assert covers(draws.trend, [0.3 - 4e-4 * (data.t_ref - 500), -2e-4])
    assert covers(draws.eccentricity, 0.3)


def test_the_evidence_counts_the_planets():
    fit = quiet_fit(star([11.0, 170.0], points=60), replace(PAPER_PRIOR, planets=3))
    assert fit.converged and fit.detected_planets == 2
    assert (np.diff(np.median(fit.draws.period, axis=0)) > 0).all()
    for period in (11.0, 170.0):  # Each keeps one column, wherever the third strays.
        assert np.mean(np.abs(fit.draws.period / period - 1) < 0.05, axis=0).max() > 0.99


def test_evidence_of_two_planets_that_the_data_cannot_see_is_zero():
    """With every amplitude far under the noise, Z is the same for any N if the prior sums to 1."""
    ranges = ((2, 50), (20, 300), (25, 26))
    for periods in ((), ranges):
        prior = Prior(period=(2, 300), amplitude=(0.001, 0.01), planets=3, planet_periods=periods)
        np.testing.assert_allclose(quiet_fit(star(amplitude=0), prior).log_evidence, 0, atol=0.1)


def test_narrow_period_ranges_rescale_the_evidence_and_keep_the_posterior():
    data = star([11.0, 170.0], points=60)
    ranges = ((160, 180), (10.98, 11.02))
    wide = quiet_fit(data, replace(PAPER_PRIOR, planets=2))
    narrow = quiet_fit(data, replace(PAPER_PRIOR, planets=2, planet_periods=ranges))
    gain = np.log(np.log(1000) ** 2 / 2 / np.diff(np.log(ranges)).prod())
    assert narrow.log_evidence[2] - wide.log_evidence[2] == pytest.approx(gain, abs=0.1)
    assert largest_gap(wide.draws, narrow.draws) < 0.06


@pytest.mark.parametrize(
    ("data", "prior", "kind", "message"),
    [
        (
            star([11.0, 170.0], [60, 25], points=60),
            {},
            "another signal",
            r"another signal, near 1[67]\d.* `Prior\(planets=2\)`",
        ),
        (
            star(points=60, trend=[0.06]),
            {},
            "another signal",
            r"longer than the baseline. Try `Prior\(trend=1\)`",
        ),
        (
            star([30.0, 60.1], [25, 100], 0, points=60),
            {},
            "two circular planets",
            "two circular planets",
        ),
        (star(), {"amplitude": (1, 36)}, "amplitude at its bound", "amplitude piles up"),
        (
            star(amplitude=0, jitter=30),
            {"jitter": (1, 20), "amplitude": (1, 5)},
            "jitter at its bound",
            "jitter piles up",
        ),
        (
            star(5000.0, 900),
            {"period": (2, 1e5)},
            "period beyond the baseline",
            "beyond the baseline",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::eccbook.base.EccbookWarning")
def test_warnings_are_raised_and_kept(data, prior, kind, message):
    with pytest.warns(EccbookWarning, match=message) as caught:
        fit = eccbook.fit(data, replace(PAPER_PRIOR, **prior))
    assert len(fit.warnings) == len(caught)
    assert has_kind(fit.warnings, kind)
    assert has_kind([warning.message.args[0] for warning in caught], kind)


def test_a_clear_eccentric_orbit_raises_no_warning():
    assert eccbook.fit(star(amplitude=200, eccentricity=0.6), PAPER_PRIOR).warnings == ()


def test_a_fit_that_runs_out_of_work_is_flagged():
    with pytest.warns(EccbookWarning, match="not converged.*`effort="):
        fit = eccbook.fit(star(amplitude=0), PAPER_PRIOR, min_ess=100_000, effort=0.002)
    assert not fit.converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eccbook.fit(star(points=1)), "at least 2"),
        (lambda: eccbook.fit([star()]), "one star's Velocities"),
        (lambda: eccbook.fit(star(), Prior(period=(1e-4, 10))), "limit of 1,000,000 cycles"),
        (lambda: eccbook.fit(star(), method="nuts"), "unknown method"),
        (lambda: eccbook.fit(star(), samples=10**9), "limit"),
        (lambda: eccbook.fit(star(), Prior(planets=2), method="metropolis"), "one planet"),
        (lambda: Prior(period=(10, 2)), "low < high"),
        (lambda: Prior(planets=2, planet_periods=((1, 2),)), "one each"),
        (lambda: Velocities([1, 2], [1, 2], [1, 0]), r"error\[1\] is 0"),
        (lambda: Velocities([1, 2], [1, np.nan], [1, 1]), r"velocity\[1\] is nan"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("amplitude", [3, 15, 300])
def test_annealing_beats_every_draw_and_a_local_optimiser_cannot_improve_it(amplitude):
    data = star(amplitude=amplitude)
    fit = quiet_fit(data, PAPER_PRIOR, best_fit=True)
    space = SamplingSpace(data, PAPER_PRIOR)
    best = fit.best_fit.log_likelihood(data)
    assert best > fit.maximum_a_posteriori.log_likelihood(data)

    def misfit(state):
        inside = np.isfinite(space.log_posterior(state))
        return -space.parameters(state).log_likelihood(data) if inside else 1e9

    polished = optimize.minimize(misfit, space.states(fit.best_fit), method="Nelder-Mead")
    assert -polished.fun < best + 0.1


def test_metropolis_with_no_data_returns_the_prior():
    prior = Prior(period=(2, 2000), amplitude=(1, 10), jitter=(0.1, 100))
    space = SamplingSpace(Velocities([], [], []), prior)
    start = Parameters(period=9, amplitude=3, phase=1, eccentricity=0.5, omega=1, jitter=1)
    chain = metropolis(space, start, 100_000, np.random.default_rng(0))
    assert chain.acceptance == pytest.approx(0.4, abs=0.05)
    exact = {
        name: stats.loguniform(*getattr(prior, name)) for name in ("period", "amplitude", "jitter")
    }
    exact |= {"eccentricity": stats.uniform(), "omega": stats.uniform(0, 2 * np.pi)}
    for name, distribution in exact.items():
        values = getattr(chain.draws, name)[:, 0]
        assert stats.kstest(values, distribution.cdf).statistic < 0.04, name
    # The control: without the Jacobian, e would have the density 2e.
    assert stats.kstest(chain.draws.eccentricity[:, 0], stats.beta(2, 1).cdf).statistic > 0.2


def test_metropolis_agrees_on_one_peak_and_is_flagged_on_many():
    chain = quiet_fit(star(), PAPER_PRIOR, samples=100_000, method="metropolis")
    assert chain.converged
    assert largest_gap(chain.draws, quiet_fit(star(), PAPER_PRIOR).draws) < 0.05
    data, prior, _ = trial("few points", 3)
    assert not quiet_fit(data, prior, method="metropolis").converged
