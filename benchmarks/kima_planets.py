"""The number of planets of quiet Keck stars, by kima and by eccbook under the same model.

    ECCBOOK_DATA=DIR python benchmarks/kima_planets.py [--stars N]

The stars are the first of `run.py real` with no signal in the California Legacy Survey. The rows go
from eccbook's model there to kima's, one change at a time. eccbook has neither kima's priors on the
offsets nor Student's t, so its draws are re-weighted to them. kima's runs are kept in .cache.

kima 6.4.1 samples the square of the prior density that it is given for a jitter, the slope or
Student's degrees of freedom. So the two should agree if eccbook squares them too, or if they are
flat, and not otherwise. Exits with 1 if any of those checks fails.
"""

import argparse
import inspect
import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers
from calibrate_stars import quiet_fit
from keck import UPGRADE, catalogue
from kept import kept
from run import HERE, Peers
from scipy import stats
from scipy.special import log_softmax, logsumexp, softmax

import eccbook
from eccbook.base import Floats
from eccbook.orbit import Parameters

OUTLIERS = eccbook.Prior(period=(2, 20_000), trend=1, max_planets=3, outliers=True)
GAUSSIAN = replace(OUTLIERS, outliers=False)
SQUARED_JITTER = stats.truncpareto(1, 1000 / 0.1, scale=0.1)  # ∝ 1/S², from 0.1 to 1000 m/s
FLAT_JITTER = (0.1, 20.0)
# Nodes for Student's degrees of freedom, whose prior in kima is flat in ln from 2 to 1000.
FREEDOMS = 2 * 500 ** ((np.arange(16) + 0.5) / 16)
ALLOWED_GAP = 0.2  # in the mean number of planets, averaged over the stars


def quiet_stars(count: int) -> dict[int, eccbook.Velocities]:
    """By the seed that `run.py real` gives kima."""
    stars, signals = catalogue(Path(os.environ["ECCBOOK_DATA"]))
    paths = enumerate(np.random.default_rng(0).permutation(stars.path), 1)
    with_signal = set(signals.path)
    quiet = [(seed, path) for seed, path in paths if path not in with_signal][:count]
    return {seed: eccbook.read_velocities(path)[0].split_at(UPGRADE) for seed, path in quiet}


# Each change of model below returns ln of a weight for each draw. eccbook's own priors on the
# offsets and the slope have a density of 1.


def offsets(data: eccbook.Velocities, draws: Parameters) -> Floats:
    """kima's prior: the last offset, at the middle time, lies within the range of the velocities.

    The others differ from it by less than that range.
    """
    spread, middle = np.ptp(data.velocity), (data.time.min() + data.time.max()) / 2
    systemic = draws.offset[:, -1] + draws.trend[:, 0] * (middle - draws.t_ref)
    relative = draws.offset[:, :-1] - draws.offset[:, -1:]
    of_relative = stats.uniform.logpdf(relative, -spread, 2 * spread).sum(axis=1)
    return stats.uniform.logpdf(systemic, data.velocity.min(), spread) + of_relative


def slope(data: eccbook.Velocities, draws: Parameters, power: int = 1) -> Floats:
    """kima's prior, to this power: a Gaussian whose width is a power of ten."""
    width = 10 ** np.round(np.log10(np.ptp(data.velocity) / np.ptp(data.time)))
    return stats.norm.logpdf(draws.trend[:, 0], 0, width / np.sqrt(power))


def flat_slope(data: eccbook.Velocities, draws: Parameters) -> Floats:
    steepest = np.ptp(data.velocity) / np.ptp(data.time)
    return stats.uniform.logpdf(draws.trend[:, 0], -steepest, 2 * steepest)


def student(data: eccbook.Velocities, draws: Parameters, power: int = 1) -> Floats:
    """Student's likelihood in place of the fit's, with the prior on its freedom to this power."""
    scale = np.hypot(data.error, draws.jitter[:, data.instrument_index])
    residual = draws.residuals(data)
    logs = [stats.t.logpdf(residual, freedom, scale=scale).sum(axis=1) for freedom in FREEDOMS]
    log_prior = log_softmax((1 - power) * np.log(FREEDOMS))
    return logsumexp(logs + log_prior[:, None], axis=0) - draws.log_likelihood(data)


class Row(NamedTuple):
    prior: eccbook.Prior
    changes: tuple = ()
    kima: str | None = None  # the run to set beside it
    should_agree: bool | None = False  # None is shown but not judged


ROWS = {
    "Outliers": Row(OUTLIERS),
    "kima's priors on offsets and slope": Row(OUTLIERS, (offsets, slope)),
    "Student's t": Row(OUTLIERS, (offsets, slope, student), "student"),
    "Gaussian noise": Row(GAUSSIAN, (offsets, slope), "gaussian"),
    "Gaussian, the jitter's prior squared": Row(
        replace(GAUSSIAN, jitter=SQUARED_JITTER), (offsets, slope)
    ),
    "Gaussian, the slope's too": Row(
        replace(GAUSSIAN, jitter=SQUARED_JITTER),
        (offsets, partial(slope, power=2)),
        "gaussian",
        should_agree=True,
    ),
    "Student's t, all three squared": Row(
        replace(OUTLIERS, jitter=SQUARED_JITTER),
        (offsets, partial(slope, power=2), partial(student, power=2)),
        "student",
        should_agree=None,  # re-weighting to such heavy tails leaves few effective draws
    ),
    "Gaussian, flat priors on jitter and slope": Row(
        replace(GAUSSIAN, jitter="uniform@{},{}".format(*FLAT_JITTER)),
        (offsets, flat_slope),
        "flat",
        should_agree=True,
    ),
}
KIMA_RUNS = {
    "student": OUTLIERS,
    "gaussian": GAUSSIAN,
    "flat": replace(GAUSSIAN, jitter=FLAT_JITTER),
}


def by_eccbook(fit: eccbook.StarFit, changes: tuple) -> dict:
    """Z of the changed model is that of the fit, times the mean weight of its draws."""
    log_z, ess = fit.log_evidence_of_none + fit.log_evidence, []
    for planets, draws in fit.draws_by_planets.items():
        logs = sum((change(fit.data, draws) for change in changes), np.zeros(len(draws.jitter)))
        log_z[planets] += logsumexp(logs) - np.log(len(logs))
        ess.append(min(fit.ess_by_planets[planets], 1 / np.sum(softmax(logs) ** 2)))
    return {
        "planet_probability": softmax(log_z),
        "log_evidence": logsumexp(log_z) - np.log(len(log_z)),
        "ess_of_mean": min(ess),
    }


def by_kima(ask: Peers, data: eccbook.Velocities, run: str, seed: int) -> dict:
    star = {key: getattr(data, key).tolist() for key in ("time", "velocity", "error", "instrument")}
    used = ("period", "amplitude", "jitter", "trend", "max_planets", "outliers")
    prior = {name: getattr(KIMA_RUNS[run], name) for name in used}
    source = inspect.getsource(peers.kima_star) + (HERE / "requirements.txt").read_text()
    source += str((peers.KIMA_SAVES, peers.KIMA_STEPS_A_SAVE))
    arguments = {"star": star, "prior": prior, "seed": seed, "flat": run == "flat"}
    return kept(partial(ask, "kima_star"), source, **arguments)


def report(label: str, results: list[dict]) -> float:
    """Prints a row of the table. Returns the mean number of planets, averaged over the stars."""
    chances = np.array([result["planet_probability"] for result in results])
    means = chances @ np.arange(chances.shape[1])
    cells = (
        ", ".join(f"{mean:.2f}" for mean in means),
        f"{means.mean():.2f}",
        ", ".join(f"{chance:.2f}" for chance in chances.mean(axis=0)),
        ", ".join(f"{result['log_evidence']:.1f}" for result in results),
        f"{min(result['ess_of_mean'] for result in results):.0f}",
    )
    print("|", " | ".join([label, *cells]), "|", flush=True)
    return means.mean()


def compare(ask: Peers, stars: dict[int, eccbook.Velocities]) -> bool:
    print("Stars:", *(data.name for data in stars.values()))
    print("| Model | Mean number | Their mean | Chance of 0 to 3 | ln Z | Least ESS |")
    print("| --- " * 6 + "|")
    fits, passed = {}, True
    for label, row in ROWS.items():
        if row.prior not in fits:
            fits[row.prior] = [quiet_fit(data, row.prior) for data in stars.values()]
        ours = report(label, [by_eccbook(fit, row.changes) for fit in fits[row.prior]])
        if row.kima:
            runs = [by_kima(ask, data, row.kima, seed) for seed, data in stars.items()]
            agrees = abs(report("  kima", runs) - ours) < ALLOWED_GAP
            if row.should_agree not in (agrees, None):
                print(f"FAILED: they should {'agree' if row.should_agree else 'differ'}")
                passed = False
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=4)
    stars, ask = quiet_stars(parser.parse_args().stars), Peers()
    with ask.process:
        quartiles = {
            "asked of kima": OUTLIERS.density("jitter").ppf([0.25, 0.5, 0.75]),
            "sampled by kima": ask("kima_jitter_prior", bounds=OUTLIERS.jitter)["quartiles"],
            "of 1/S²": SQUARED_JITTER.ppf([0.25, 0.5, 0.75]),
        }
        for name, values in quartiles.items():
            print(f"Quartiles of the jitter's prior, {name}:", np.round(values, 3))
        passed = compare(ask, stars)
    sys.exit(not passed)
