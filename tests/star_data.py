"""A simulated star, and two ways to judge its fit, which several folders of tests share."""

import dataclasses

import numpy as np
from trial_stars import observe

from eccbook.orbit import Parameters


def star(period=37.0, amplitude=40.0, eccentricity=0.3, points=30, **others):
    """A planet for each period, observed at random times over 1000 days."""
    rng = np.random.default_rng(0)
    ones = np.ones(np.size(period))
    truth = Parameters(period, amplitude * ones, ones, eccentricity * ones, 2 * ones, **others)
    return observe(truth, rng.uniform(0, 1000, points), rng, "star")


def covers(draws, truth):
    """Whether each median lies within four standard deviations of the truth."""
    return np.all(np.abs(np.median(draws, axis=0) - truth) < 4 * draws.std(axis=0))


def assert_same(first, second):
    """Exact equality, through dataclasses and dictionaries down to their arrays."""
    assert type(first) is type(second)
    if dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    else:
        np.testing.assert_array_equal(first, second, strict=True)
