"""The evidence for several planets, against a chain that shares no code with the sampler."""

from dataclasses import replace

import eprv3
import jump_chain
import numpy as np
from calibrate_stars import quiet_fit

import eccbook

TOLERANCE = 0.3  # in ln Z; a lost factor of 2! is 0.69


def test_the_evidence_for_two_planets():
    rng = np.random.default_rng(0)
    time, error = np.sort(rng.uniform(0, 100, 30)), np.ones(30)
    planets = 3 * np.sin(2 * np.pi * time / 7.3) + 2 * np.cos(2 * np.pi * time / 31)
    velocity = planets + rng.normal(0, error)

    star = jump_chain.prepare(time, velocity, np.diag(error**2))
    expected, _ = jump_chain.log_evidences(star, most=2, steps=600_000, seed=0)
    data = eccbook.Velocities(time, velocity, error, name="two planets")
    fit = quiet_fit(data, replace(eprv3.BROAD, max_planets=2), samples=1000)
    found = fit.log_evidence_of_none + fit.log_evidence

    assert expected[2] > expected[1] > expected[0]  # so both planets matter
    np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE)
    without_labellings = found[2] - np.log(2)
    assert abs(without_labellings - expected[2]) > TOLERANCE
