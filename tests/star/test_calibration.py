"""The star sampler against independent answers. `make calibrate` runs these checks in full."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from calibrate_stars import (
    WRONG_PRIOR,
    brute_force_evidence,
    judge,
    largest_gap,
    p_values,
    pooled,
    quiet_fit,
    scatter_ratio,
    weak_stars,
)
from trial_stars import trial

import eccbook
from eccbook.star.prior import PAPER_PRIOR

REFERENCE = Path(__file__).parents[1] / "reference-posteriors"


def distance_from_reference(name, prior):
    (data,) = eccbook.read_velocities(REFERENCE / "rv" / f"{name}.csv")
    draws = quiet_fit(data, prior).draws
    rows = pd.read_csv(REFERENCE / "cdf.csv").query("star == @name")
    assert len(rows) == 120
    return max(
        abs(np.mean(getattr(draws, r.quantity) <= r.value) - r.cdf) for r in rows.itertuples()
    )


@pytest.mark.parametrize("number", range(1, 17))
def test_reference_posteriors(number):
    assert distance_from_reference(f"ref-{number:02d}", PAPER_PRIOR) < 0.05


def test_reference_posteriors_reject_another_prior():
    assert distance_from_reference("ref-01", WRONG_PRIOR) > 0.05


def test_ranks_are_uniform_and_a_wrong_prior_shows():
    stars = [judge("prior", number) for number in range(100)]
    assert not any(star["flagged"] or star["missed"] for star in stars)
    assert p_values(pooled(star["ranks"] for star in stars)).min() > 0.001
    wrong = [judge("prior", number, WRONG_PRIOR) for number in range(60)]
    assert p_values(pooled(star["ranks"] for star in wrong)).min() < 0.001


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        ("high e", 4),
        ("needle", 2),
        ("long period", 3),
        ("nightly", 3),
        ("few points", 6),
        ("25 years", 1),
        ("instruments", 3),
        ("two planets", 3),
        ("three planets", 1),
    ],
)
def test_hard_stars_converge_on_the_truth(kind, count):
    for number in range(count):
        star = judge(kind, number)
        assert not star["flagged"], number
        assert not star["missed"], number
        assert not star.get("unstable"), number


@pytest.mark.parametrize("number", [34, 555], ids=["slow to learn", "one arm is easy"])
def test_thin_curved_ridges_are_followed_to_their_ends(number):
    # Two velocities at periastron make two ridges. Without scouts, ln Z varies by 0.2 to 0.9.
    data, prior, truth = trial("spike", number)
    fits = [quiet_fit(data, prior, seed=seed) for seed in range(3)]
    assert all(fit.converged for fit in fits)
    assert np.ptp([fit.log_evidence[1] for fit in fits]) < 0.1
    assert all(largest_gap(fits[0].draws, fit.draws) < 0.1 for fit in fits[1:])
    assert all(truth.log_likelihood(data) < fit.log_likelihood.max() + 3 for fit in fits)


def test_one_velocity_at_periastron_does_not_hide_the_period():
    star = judge("prior", 135)  # e = 0.98, and one velocity 7 km/s from the rest
    assert not (star["flagged"] or star["missed"])


def test_effective_sample_size_matches_the_scatter_between_seeds():
    # Three stars of 20 seeds measure the mean ratio to 19%.
    stars, _ = eccbook.simulate("st4", stars=3, seed=0)
    assert 0.5 < np.mean([scatter_ratio(data, 20) for data in stars]) < 2


def test_evidence_matches_brute_force():
    for data in weak_stars(3):
        exact, _ = brute_force_evidence(data, 400_000)
        assert quiet_fit(data, PAPER_PRIOR).log_evidence[1] == pytest.approx(exact, abs=0.1)
        assert quiet_fit(data, WRONG_PRIOR).log_evidence[1] != pytest.approx(exact, abs=0.1)


def test_scouts_find_the_long_arm_of_an_unfinished_orbit():
    """A fifth of this posterior lies on a ridge to long periods, which even weights can miss."""
    data, prior, _ = trial("long period", 9)
    for seed in range(3):
        periods = quiet_fit(data, prior, seed=seed).draws.period
        assert np.mean(periods > 6000) == pytest.approx(0.165, abs=0.04)
