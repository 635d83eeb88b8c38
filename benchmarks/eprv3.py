"""The EPRV3 evidence challenge (Nelson et al. 2020, arXiv:1806.04683), with five seeds.

    ECCBOOK_DATA=DIR python benchmarks/eprv3.py [--jobs J] [--seeds S] [DATA_SET ...]

Prints log10 Z beside the published values, as a Markdown table. Exits with 1 if a check fails.
"""

import argparse
import os
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from calibrate_stars import each, quiet_fit
from joblib import parallel_config
from scipy import stats

import eccbook
from eccbook.base import Floats
from eccbook.orbit import true_anomaly

BROAD = eccbook.Prior(
    period=(1.25, 10_000),
    amplitude="modified-log-uniform:1@0,999",
    jitter="modified-log-uniform:1@0,99",
    eccentricity=stats.rayleigh(scale=0.2),
    offset=(-1000, 1000),
)


def challenge(folder: Path, number: int) -> tuple[eccbook.Velocities, list[tuple[float, float]]]:
    """The velocities with the challenge's fixed covariance, and the narrow ranges of period."""
    time, velocity, error = np.loadtxt(folder / f"rvs_{number:04d}.txt").T
    lag = time[:, None] - time
    covariance = 3 * np.exp(-(np.sin(np.pi * lag / 20) ** 2 / 0.5**2 + lag**2 / 50**2) / 2)
    ranges = np.loadtxt(folder / f"prior_bounds_{number:04d}.txt", delimiter=",", usecols=(2, 3))
    data = eccbook.Velocities(time, velocity, error, name=f"set {number}", covariance=covariance)
    return data, [(low, high) for low, high in ranges]


def evidences(folder: Path, number: int, kind: str, seed: int, most: int = 3) -> Floats:
    """log10 Z of 0, 1, … planets, its error, and whether the fit converged: a row each."""
    data, ranges = challenge(folder, number)
    found = []
    for n in range(1, most + 1):
        prior = replace(BROAD, planets=n, planet_periods=ranges[:n] if kind == "narrow" else ())
        fit = quiet_fit(data, prior, samples=1000, min_ess=400, seed=seed)
        none = fit.log_evidence_of_none, fit.ess_by_planets[0] ** -0.5, True
        found.append((none[0] + fit.log_evidence[n], fit.log_evidence_error[n], fit.converged))
    return np.transpose([none, *found]) / [[np.log(10)], [np.log(10)], [1]]


def integrand(data: eccbook.Velocities, shares: Floats, rng: np.random.Generator) -> Floats:
    """ln of one planet's likelihood under the broad prior, at these quantiles of T and the jitter.

    The phase and e come from the prior. The model is linear in the offset, κ cos ϖ and κ sin ϖ,
    which are drawn from their Gaussian likelihood and weighted by their prior.
    """
    variance, vectors = np.linalg.eigh(data.covariance + np.diag(data.error**2))
    period, jitter = 1.25 * 8000 ** shares[0, :, None], 100 ** shares[1, :, None] - 1
    e = 0.2 * np.sqrt(-2 * np.log1p(np.expm1(-12.5) * rng.random(period.shape)))
    cos, sin = true_anomaly(2 * np.pi * (data.time / period + rng.random(period.shape)), e)
    velocity, weight = data.velocity @ vectors, 1 / (variance + jitter**2)
    level = np.broadcast_to(vectors.sum(axis=0), cos.shape)
    design = np.stack([(cos + e) @ vectors, sin @ vectors, level], axis=1)
    root = np.linalg.cholesky((design * weight[:, None]) @ design.mT)
    fitted = np.linalg.solve(root, design @ (weight * velocity)[..., None])
    a, b, offset = np.linalg.solve(root.mT, fitted + rng.normal(size=fitted.shape))[..., 0].T
    chi2, kappa = weight @ velocity**2 - (fitted**2).sum(axis=(1, 2)), np.hypot(a, b)
    log_like = (np.log(weight).sum(axis=1) - chi2 - (len(data) - 3) * np.log(2 * np.pi)) / 2
    log_like -= np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    log_prior = -np.log(2000 * 2 * np.pi * kappa * (1 + kappa) * np.log(1000))
    return np.where((kappa < 999) & (abs(offset) < 1000), log_like + log_prior, -np.inf)


def plain_integral(data: eccbook.Velocities) -> tuple[float, float]:
    """log10 Z and its error, with none of the sampler. Each round learns two histograms."""
    rng, chances = np.random.default_rng(0), [np.full(n, 1 / n) for n in (3000, 50)]
    for draws in (100_000, 300_000, 300_000, 1_000_000):
        bins = [rng.choice(len(p), draws, p=p) for p in chances]
        shares = [(at + rng.random(draws)) / len(p) for at, p in zip(bins, chances, strict=True)]
        logs = np.hstack([integrand(data, x, rng) for x in np.hsplit(np.array(shares), 250)])
        logs -= sum(np.log(len(p) * p[at]) for at, p in zip(bins, chances, strict=True))
        weights = np.exp(logs - logs.max())
        for at, p in zip(bins, chances, strict=True):
            root = np.sqrt(np.convolve(np.bincount(at, weights, len(p)), np.ones(3), "same"))
            p[:] = 0.2 / len(p) + 0.8 * root / root.sum()
    error = weights.std() / weights.mean() / np.sqrt(draws)
    return (logs.max() + np.log(weights.mean())) / np.log(10), error / np.log(10)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=int, default=range(1, 7))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--seeds", type=int, default=5)
    options, folder, passed = parser.parse_args(), Path(os.environ["ECCBOOK_DATA"]) / "eprv3", True
    published = pd.read_csv(folder / "medians.csv", index_col=["dataset", "prior", "n_planets"])
    print("| Set | Prior | Planets | eccbook | Error | Range of seeds | `vb_long` | Median |")
    print("| --- " * 8 + "|")
    for number, kind in product(options.sets, ("narrow", "broad")):
        with parallel_config(n_jobs=options.jobs):
            runs = [(folder, number, kind, seed) for seed in range(options.seeds)]
            values, errors, converged = np.transpose(
                each(evidences, *zip(*runs, strict=True)), (1, 2, 0)
            )
        for n, (own, error) in enumerate(zip(values, errors, strict=True)):
            row, mean = published.loc[number, kind, n], own.mean()
            chance = stats.chi2.sf(np.sum(((own - mean) / error) ** 2), len(own) - 1)
            off, remark = n < 2 and np.abs(own - row.vb_long_log10Z).max() > 0.05, ""
            if off and (kind, n) == ("broad", 1):  # Either may be wrong, so ask a third.
                third, spread = plain_integral(challenge(folder, number)[0])
                off = spread > 0.02 or abs(mean - third) > 3 * np.hypot(spread, error.mean())
                remark = f"a plain integral gives {third:.3f} ± {spread:.3f}"
            faults = {
                "off": off,
                "scattered": np.ptp(own) > 0.3 or chance < 0.001,
                "unconverged": not converged[n].all(),
            }
            passed &= not any(faults.values())
            print(
                f"| {number} | {kind} | {n} | {mean:.3f} | {error.mean():.3f} | {np.ptp(own):.3f} "
                f"| {row.vb_long_log10Z:.3f} | {row.median_log10Z:.3f} |",
                remark,
                *(name for name, fault in faults.items() if fault),
                flush=True,
            )
    sys.exit(not passed)
