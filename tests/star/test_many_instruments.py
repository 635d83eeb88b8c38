"""Many jitters, each lopsided, against quadrature."""

import numpy as np
import pytest
from scipy.special import logsumexp

import eccbook
from eccbook.orbit import radial_velocity
from eccbook.star.batch import Batch
from eccbook.star.marginals import Marginals
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import ImportanceSample

INSTRUMENTS = 12
JITTERS = np.geomspace(0.1, 1000, 2000)  # evenly through the default prior


def star(amplitude):
    rng = np.random.default_rng(0)
    instrument = np.arange(8 * INSTRUMENTS) % INSTRUMENTS
    time = rng.uniform(0, 1000, len(instrument))
    orbit = {"period": 37.3, "eccentricity": 0.3, "phase": 1, "omega": 1}
    noise = rng.normal(0, np.hypot(2, rng.uniform(0, 4, INSTRUMENTS))[instrument])
    velocity = radial_velocity(time, amplitude=amplitude, **orbit) + noise
    return eccbook.Velocities(time, velocity, np.full(len(time), 2.0), instrument.astype(str))


def log_likelihoods(data):
    """Of each instrument at each jitter, with no planet, and its offset integrated out."""
    variance = 2.0**2 + JITTERS**2
    found = []
    for name in data.instruments:
        velocity = data.velocity[data.instrument == name]
        chi2 = len(velocity) * velocity.var() / variance
        log_norm = (len(velocity) - 1) * np.log(2 * np.pi * variance) + np.log(len(velocity))
        found.append(-0.5 * (chi2 + log_norm))
    return np.array(found)


def test_with_no_planet_the_evidence_and_jitters_are_products_of_single_integrals():
    data = star(amplitude=0)
    fit = eccbook.fit(data, eccbook.Prior(period=(20, 100), max_planets=1), samples=4000)
    each = log_likelihoods(data)
    log_integrals = logsumexp(each, axis=1)
    assert fit.converged
    exact = np.sum(log_integrals - np.log(len(JITTERS)))
    assert fit.log_evidence_of_none == pytest.approx(exact, abs=0.1)

    mean_log_jitter = np.exp(each - log_integrals[:, None]) @ np.log(JITTERS)
    drawn = np.log(fit.draws_by_planets[0].jitter).mean(axis=0)
    assert drawn == pytest.approx(mean_log_jitter, abs=0.15)


def test_a_planet_converges_on_a_tenth_of_the_usual_allowance():
    fit = eccbook.fit(star(amplitude=20), eccbook.Prior(period=(20, 100)), effort=0.1)
    assert fit.converged
    assert np.median(fit.draws.period) == pytest.approx(37.3, abs=0.05)


def test_the_marginals_draw_from_their_own_density():
    """Then the mean of p/q over those draws is 1, for any density p."""
    rng = np.random.default_rng(0)
    lopsided = np.vstack([rng.gamma(3, 0.5, (2, 2000)) - 1.5, rng.normal(0, 1.2, 2000)])
    roots = np.tile(np.eye(3), (8, 1, 1))
    peaks = StudentMixture(np.ones(8), lopsided[:, :8].T, roots, planets=0, freedom=4)
    marginals = Marginals.fitted(peaks, 3, lopsided, np.ones(2000))
    assert len(marginals.blocks) == 3
    draws = marginals.draw(100_000, rng)
    gaussian = np.exp(-2 * (draws**2).sum(axis=0)) * (2 / np.pi) ** 1.5
    assert np.mean(gaussian / marginals.density(draws)) == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(draws)[0, 1]) < 0.02


def test_tempering_reaches_the_size_asked_for_and_keeps_the_order():
    log_weight = np.random.default_rng(0).normal(0, 10, 1000)
    zeros = np.zeros((1, 1000))
    batch = Batch(ImportanceSample(zeros, zeros, zeros, log_weight, log_weight), 1000, planets=0)
    tempered = batch.tempered(100)
    assert batch.kish < 3 and 100 <= tempered.kish < 200
    assert (np.argsort(tempered.weight) == np.argsort(log_weight)).all()
