"""Prove the star sampler right: ranks, effective sample sizes, evidence and hard stars.

    python benchmarks/calibrate_stars.py [--jobs J] [--figure FILE] [--first N] [PART ...]

Exits with 1 if a check fails or a control passes. The tests run a quick part of each check.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed, parallel_config
from scipy import stats
from scipy.special import logsumexp
from trial_stars import in_region, trial

import eccbook
from eccbook.base import Floats
from eccbook.orbit import ELEMENTS, Parameters, radial_velocity
from eccbook.star.prior import PAPER_PRIOR

QUANTITIES = ("period", "amplitude", "eccentricity", "jitter")
# There are about 70 tests of uniformity, so a correct sampler fails one in 1 run of 100.
LEVEL = 0.01 / 70
WRONG_PRIOR = replace(PAPER_PRIOR, amplitude=(1, 10_000), jitter=(1, 100))
HARD = {
    "high e": 60,
    "spike": 100,
    "needle": 30,
    "long period": 40,
    "nightly": 50,
    "few points": 60,
}
LARGE = {"25 years": 12, "instruments": 60, "two planets": 80, "three planets": 30}


def quiet_fit(*args, **options) -> eccbook.StarFit:
    with warnings.catch_warnings(action="ignore", category=eccbook.EccbookWarning):
        return eccbook.fit(*args, **options)


def ranks(draws: Parameters, truth: Parameters) -> dict[str, Floats]:
    """The share of draws below the truth, for each planet or instrument."""
    draws = by_period(draws)
    return {name: (getattr(draws, name) < getattr(truth, name)).mean(axis=0) for name in QUANTITIES}


def by_period(draws: Parameters) -> Parameters:
    """Each draw's planets in order of period, as the truth's are."""
    order = np.argsort(draws.period)
    elements = {name: np.take_along_axis(getattr(draws, name), order, -1) for name in ELEMENTS}
    return replace(draws, **elements)


def largest_gap(one: Parameters, other: Parameters) -> float:
    """The greatest difference between two sets of draws in any marginal CDF."""
    pairs = ((getattr(one, name), getattr(other, name)) for name in QUANTITIES)
    return max(stats.ks_2samp(*pair, method="asymp").statistic.max() for pair in pairs)


def judge(kind: str, number: int, prior: eccbook.Prior | None = None) -> dict:
    """Fit one trial star blind, and only then compare it with its truth."""
    data, own_prior, truth = trial(kind, number)
    fit = quiet_fit(data, prior or own_prior)
    # A truth confined to a region is ranked among the draws in that region.
    inside, eccentric = in_region(kind, fit.draws), fit.draws.eccentricity[:, 0] > 0.8
    result = {
        "flagged": not fit.converged,
        "missed": truth.log_likelihood(data) > fit.log_likelihood.max() + 3,
        "ranks": ranks(fit.draws[inside], truth) if inside.any() else None,
        "strong": fit.log_evidence[-1] > 20,
        "seems eccentric": eccentric.mean() > 0.5,
    }
    if truth.eccentricity[0] > 0.8 and eccentric.any():
        result["eccentric ranks"] = ranks(fit.draws[eccentric], truth)
    if kind in HARD:
        again = quiet_fit(data, own_prior, seed=1)
        gap = largest_gap(fit.draws, again.draws)
        shift = abs(fit.log_evidence[-1] - again.log_evidence[-1])
        result["unstable"] = again.converged and (gap > 0.1 or shift > 0.2)
    return result


def pooled(found: Iterable[dict | None]) -> dict[str, Floats]:
    kept = [each for each in found if each]
    return {name: np.concatenate([each[name] for each in kept]) for name in QUANTITIES}


def p_values(found: dict[str, Floats]) -> Floats:
    """Kolmogorov-Smirnov tests of uniformity."""
    return np.array([stats.kstest(found[name], "uniform").pvalue for name in QUANTITIES])


def scatter_ratio(data: eccbook.Velocities, seeds: int) -> float:
    """The reported effective sample size of e, over that implied by the scatter between seeds."""
    fits = [quiet_fit(data, PAPER_PRIOR, seed=seed) for seed in range(seeds)]
    e = np.array([fit.draws.eccentricity[:, 0] for fit in fits])
    implied = e.var() / e.mean(axis=1).var(ddof=1)
    return float(np.median([fit.ess[0] for fit in fits]) / implied)


def brute_force_evidence(data: eccbook.Velocities, draws: int) -> tuple[float, float]:
    """ln Z against no planet and its error, from plain draws of the whole prior."""
    rng, size = np.random.default_rng(0), (20_000, 1)

    def log_flat(bounds: tuple[float, float]) -> Floats:
        return np.exp(rng.uniform(*np.log(bounds), size))

    def log_like(residuals: Floats, jitter: Floats) -> Floats:  # with the offset integrated out
        weight = 1 / (data.error**2 + jitter**2)
        total = weight.sum(axis=1)
        chi2 = (weight * residuals**2).sum(axis=1) - (weight * residuals).sum(axis=1) ** 2 / total
        return 0.5 * (np.log(weight).sum(axis=1) - np.log(total) - chi2)

    planet, none = [], []
    for _ in range(draws // size[0]):
        orbit = radial_velocity(
            data.time,
            period=log_flat(PAPER_PRIOR.period),
            amplitude=log_flat(PAPER_PRIOR.amplitude),
            phase=rng.uniform(0, 2 * np.pi, size),
            eccentricity=rng.random(size),
            omega=rng.uniform(0, 2 * np.pi, size),
        )
        jitter = log_flat(PAPER_PRIOR.jitter)
        planet.append(log_like(data.velocity - orbit, jitter))
        none.append(log_like(data.velocity, jitter))
    weight = np.exp(np.ravel(planet) - np.max(planet))
    error = weight.std() / weight.mean() / np.sqrt(len(weight))
    return float(logsumexp(planet) - logsumexp(none)), float(error)


def each(function: Callable, *columns: Iterable) -> list:
    return Parallel()(delayed(function)(*row) for row in zip(*columns, strict=False))


def report(label: str, found: dict[str, Floats]) -> bool:
    p = p_values(found)
    print(f"  {label}: {len(found['period'])} ranks; p for T, κ, e, S:", *(f"{x:.2g}" for x in p))
    return bool(p.min() > LEVEL)


def check_ranks(options: argparse.Namespace) -> bool:
    stars = each(judge, ["prior"] * 1000, itertools.count(options.first))
    wrong = each(judge, ["prior"] * 200, itertools.count(options.first), [WRONG_PRIOR] * 200)
    # Choosing stars by their data keeps ranks uniform; choosing by their truth alone would not.
    groups = {
        "all stars": pooled(s["ranks"] for s in stars),
        "strong: ln Z > 20": pooled(s["ranks"] for s in stars if s["strong"]),
        "median e > 0.8": pooled(s["ranks"] for s in stars if s["seems eccentric"]),
        "true e > 0.8": pooled(s.get("eccentric ranks") for s in stars),
        "control: wrong prior": pooled(s["ranks"] for s in wrong),
    }
    print(f"  flagged {sum(s['flagged'] for s in stars)}, missed {sum(s['missed'] for s in stars)}")
    *passed, control = [report(label, found) for label, found in groups.items()]
    if options.figure:
        plot_ranks(groups, options.figure)
    return all(passed) and not control


def plot_ranks(groups: dict[str, dict[str, Floats]], path: str) -> None:
    import matplotlib.pyplot as plt

    from eccbook.figures.style import STYLE

    plt.rcParams.update(STYLE)
    figure, axes = plt.subplots(len(groups), 4, figsize=(7.5, 7.5), sharex=True, sharey="row")
    for row, (label, found) in zip(axes, groups.items(), strict=True):
        row[0].set_ylabel(label, fontsize=9)
        for ax, name in zip(row, QUANTITIES, strict=True):
            ax.axhspan(*stats.binom.interval(0.99, len(found[name]), 0.1), color="0.85")
            ax.hist(found[name], 10, range=(0, 1), histtype="step", linewidth=1.5)
    for top, bottom, name in zip(axes[0], axes[-1], QUANTITIES, strict=True):
        top.set_title(name)
        bottom.set_xlabel("rank of the truth")
    figure.savefig(path, dpi=110)


def check_hard(options: argparse.Namespace) -> bool:
    passed = []
    for kind, count in (HARD | LARGE).items():
        stars = each(judge, [kind] * count, itertools.count(options.first))
        trusted = [s for s in stars if not s["flagged"]]
        wrong = [
            n
            for n, s in enumerate(stars, options.first)
            if not s["flagged"] and (s["missed"] or s.get("unstable"))
        ]
        print(f"  {kind}: {count} stars, {count - len(trusted)} flagged, silently wrong: {wrong}")
        passed += [report(kind, pooled(s["ranks"] for s in trusted)), not wrong]
    return all(passed)


def check_ess(_options: argparse.Namespace) -> bool:
    stars, _ = eccbook.simulate("st4", stars=8, seed=0)
    ratios = np.array(each(scatter_ratio, stars, [50] * len(stars)))
    print("  reported over implied, 50 seeds a star:", *(f"{ratio:.2f}" for ratio in ratios))
    return bool(np.all((ratios > 0.5) & (ratios < 2)))


def weak_stars(count: int) -> list[eccbook.Velocities]:
    """The first stars of a survey with a true amplitude under 8 m/s."""
    stars, truth = eccbook.simulate("st4", stars=200, seed=0)
    return [stars[n] for n in np.flatnonzero(truth.amplitude[:, 0] < 8)[:count]]


def check_evidence(_options: argparse.Namespace) -> bool:
    stars, gaps = weak_stars(10), []
    exact = each(brute_force_evidence, stars, [3_000_000] * len(stars))
    for data, (value, error) in zip(stars, exact, strict=True):
        gaps.append(quiet_fit(data, PAPER_PRIOR).log_evidence[1] - value)
        print(
            f"  {data.name}: brute force {value:.3f} ± {error:.3f}, sampler off by {gaps[-1]:.3f}"
        )
    return bool(np.abs(gaps).max() < 0.1)


PARTS = {"ranks": check_ranks, "ess": check_ess, "evidence": check_evidence, "hard": check_hard}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--figure", help="where to save the rank histograms")
    parser.add_argument("--first", type=int, default=0, help="the first trial star's number")
    options, failed = parser.parse_args(), []
    with parallel_config(n_jobs=options.jobs):
        for part in options.parts:
            print(part)
            failed += [] if PARTS[part](options) else [part]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
