"""Priors as text, against quadrature and SciPy; samples with weights and units."""

import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import QTable
from scipy import integrate, stats

from eccbook import InputError, Samples
from eccbook.density import InterimPrior

NAMED = ["uniform", "log-uniform", "power:-2.5", "power:1", "modified-log-uniform:0.3"]
NAMED += ["beta:0.867,3.03", "normal:0.3,0.1", "normal:-2,0.2", "log-normal:0.2,1", "rayleigh:0.2"]
OTHERS = [stats.gamma(2, scale=1 / 3), stats.truncnorm(0, np.inf), stats.weibull_min(c=1.5)]
OTHERS += [
    stats.rv_histogram(([1, 3], [0, 0.5, 1])),
    InterimPrior.tabulated([0, 0.5, 2], [0, 2, 1]),
]


@pytest.mark.parametrize("given", NAMED + OTHERS)
def test_density_cdf_ppf_and_text_agree(given):
    prior, shares = InterimPrior.parse(given, (0.1 / 3, 0.9)), np.array([0.1, 0.6, 1])
    x = prior.ppf(shares)
    areas = [integrate.quad(lambda t: np.exp(prior.log_density(t)), 0.1 / 3, end)[0] for end in x]
    assert areas == pytest.approx(shares, abs=1e-6)
    assert prior.cdf(x) == pytest.approx(shares)
    assert prior.log_density([0.03, 0.95]).tolist() == [-np.inf] * 2
    assert InterimPrior.parse(str(prior)) == prior == pickle.loads(pickle.dumps(prior))


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("normal:3,2", stats.norm(3, 2)),
        ("log-normal:3,0.5", stats.lognorm(0.5, scale=3)),
        ("rayleigh:2", stats.rayleigh(scale=2)),
        ("uniform:-1,7", stats.uniform(-1, 8)),
        ("modified-log-uniform:1@0,99", stats.loguniform(1, 100, loc=-1)),
    ],
)
def test_names_mean_what_scipy_means(text, peer):
    x = np.array([0.5, 2, 6])
    for prior in map(InterimPrior.parse, (text, peer)):
        assert prior.log_density(x) == pytest.approx(peer.logpdf(x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: InterimPrior.parse("uniform").ppf(0.5), "give it a range"),
        (lambda: InterimPrior.parse("log-uniform@0,1").cdf(0.5), "pole"),
        (lambda: InterimPrior.parse("log-uniform").log_density(20), "give it a range"),
        (lambda: InterimPrior.parse("beta:1,2@2,3"), "no probability"),
        (lambda: InterimPrior.parse("normal:0,-1"), "positive"),
        (lambda: InterimPrior.parse("scipy.gamma:-1"), "unknown"),
        (lambda: InterimPrior.parse(stats.poisson(3)), "continuous"),
        (lambda: InterimPrior.tabulated([1, 0], [1, 1]), "increasing"),
        (lambda: Samples([0.1, 0.2], weights=[-1, -2]), "logarithms"),
        (lambda: Samples({"period": [1, 2] * u.m}), "unit 'm'"),
    ],
)
def test_what_cannot_be_used_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_units_are_converted_with_their_density():
    table = QTable({"period": [1, 2] * u.yr, "distance": [3, 4] * u.kpc})
    samples = Samples(table, [0.5, 0.5])
    assert samples["period"].tolist() == [365.25, 730.5]
    assert samples.prior["period"] == pytest.approx([0.5 / 365.25] * 2)
    assert samples.thin(1).units == {"period": "d", "distance": "kpc"}


def test_weights_follow_their_rows():
    e = np.linspace(0.01, 0.99, 1000)
    samples = Samples(pd.DataFrame({"eccentricity": e, "log_weight": np.log(e) - 900}))
    assert samples.take(slice(10)).weights == pytest.approx(e[:10] / 0.99)
    assert samples.thin(200)["eccentricity"].mean() == pytest.approx(e @ e / e.sum(), abs=1e-3)
