"""A real star with four instruments against RadVel, recorded by benchmarks/record_radvel.py."""

import json
from pathlib import Path

import numpy as np
import pytest

import eccbook

RECORD = json.loads((Path(__file__).parents[1] / "data" / "radvel.json").read_text())


def largest_cdf_gap(data, prior):
    draws = eccbook.fit(data, prior, samples=40_000).draws
    ours = {
        name: getattr(draws, name)[:, 0]
        for name in ("period", "amplitude", "eccentricity", "omega")
    }
    for n, instrument in enumerate(data.instruments):
        name = instrument.split("_")[-1]
        ours |= {f"offset {name}": draws.offset[:, n], f"jitter {name}": draws.jitter[:, n]}
    below = [
        (ours[name][:, None] < values).mean(axis=0) for name, values in RECORD["quantiles"].items()
    ]
    return np.abs(np.array(below) - RECORD["levels"]).max()


@pytest.mark.filterwarnings("ignore::eccbook.base.EccbookWarning")
def test_every_marginal_agrees_with_radvel_under_the_same_prior(outside_data):
    files = sorted((outside_data / "formats-rv" / "kima").glob("HD106252_*"))
    (data,) = eccbook.read_velocities(files, join="HD 106252")
    assert largest_cdf_gap(data, eccbook.Prior()) < 0.05
    assert largest_cdf_gap(data, eccbook.Prior(jitter=(1, 1000))) > 0.05
