"""EPRV3's evidences under the broad prior: eccbook beside a chain that shares none of its code.

    ECCBOOK_DATA=DIR python benchmarks/independent_evidence.py [DATA_SET ...]

Prints log10 Z as a Markdown table. Exits with 1 if a check fails. The chain's runs are kept in
.cache until jump_chain.py changes; eccbook's are made afresh.
"""

import argparse
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import eprv3
import jump_chain
import numpy as np
import pandas as pd
from calibrate_stars import quiet_fit
from kept import kept
from scipy.special import factorial

MOST, REPLICATES, STEPS = 3, 8, 300_000
# A gap may be so many joint errors. Eight replicates give the tails of Student's t.
ERRORS_ALLOWED = 4
GREATEST_ERROR = 0.05  # in log10 Z: a vaguer chain would agree with anything


def commonest_share(log_periods: np.ndarray, span: float) -> float:
    """The greatest share of the states that have all their planets on the same peaks."""
    cycles = np.sort(span * np.exp(-log_periods), axis=1)
    centres = cycles[:: max(1, len(cycles) // 200), None]
    return (np.abs(cycles - centres) < 1).all(axis=2).mean(axis=1).max()


def replicate(table: list, seed: int, steps: int) -> list:
    """ln Z and `commonest_share` for each number of planets, from a data set's rows."""
    times, velocity, error = np.transpose(table)
    lag = times[:, None] - times
    activity = 3 * np.exp(-2 * np.sin(np.pi * lag / 20) ** 2 - lag**2 / (2 * 50**2))
    star = jump_chain.prepare(times, velocity, activity + np.diag(error**2))
    log_z, states = jump_chain.log_evidences(star, MOST, steps, seed)
    planets = np.isfinite(states).sum(axis=1)
    shares = [commonest_share(states[planets == n, :n], np.ptp(times)) for n in range(MOST + 1)]
    return [log_z.tolist(), shares]


def by_chain(folder: Path, number: int) -> tuple[np.ndarray, ...]:
    """log10 of the replicates' mean Z, its standard error, and their mean `commonest_share`."""
    table = np.loadtxt(folder / f"rvs_{number:04d}.txt").tolist()
    source = Path(jump_chain.__file__).read_text()
    seeds = range(100 * number, 100 * number + REPLICATES)
    runs = [kept(replicate, source, table=table, seed=seed, steps=STEPS) for seed in seeds]
    log_z, shares = np.transpose(runs, (1, 0, 2))
    z = np.exp(log_z - log_z[0])
    error = z.std(axis=0, ddof=1) / z.mean(axis=0) / np.sqrt(REPLICATES)
    return (log_z[0] + np.log(z.mean(axis=0))) / np.log(10), error / np.log(10), shares.mean(axis=0)


def by_eccbook(folder: Path, number: int) -> tuple[np.ndarray, np.ndarray]:
    """log10 Z and its error, from one blind fit."""
    data = eprv3.challenge(folder, number)[0]
    fit = quiet_fit(data, replace(eprv3.BROAD, max_planets=MOST), samples=1000, min_ess=400)
    log_z = fit.log_evidence_of_none + fit.log_evidence
    return log_z / np.log(10), fit.ess_by_planets**-0.5 / np.log(10)


def compare(folder: Path, number: int, published: pd.DataFrame) -> bool:
    start = time.process_time()
    chain, chain_error, shares = by_chain(folder, number)
    middle = time.process_time()
    ours, our_error = by_eccbook(folder, number)
    seconds = f"chain {middle - start:.0f} s, eccbook {time.process_time() - middle:.0f} s"
    print(f"set {number}: {seconds}", file=sys.stderr)

    planets = np.arange(MOST + 1)
    joint = np.hypot(chain_error, our_error)
    tension = (ours - chain) / joint
    control = tension - np.log10(factorial(planets)) / joint  # eccbook without its n! labellings
    passed = True
    for n in planets:
        row = published.loc[number, "broad", n]
        faults = {
            "off": abs(tension[n]) > ERRORS_ALLOWED,
            "vague": not chain_error[n] < GREATEST_ERROR,
            "chain off vb_long": n < 2 and abs(chain[n] - row.vb_long_log10Z) > GREATEST_ERROR,
            "control passed": n > 1 and abs(control[n]) < ERRORS_ALLOWED,
        }
        passed &= not any(faults.values())
        print(
            f"| {number} | {n} | {chain[n]:.3f} ± {chain_error[n]:.3f} "
            f"| {ours[n] - chain[n]:+.3f} ± {joint[n]:.3f} | {control[n]:+.1f} "
            f"| {row.vb_long_log10Z - chain[n]:+.2f} | {row.median_log10Z - chain[n]:+.2f} "
            f"| {shares[n]:.0%} |",
            *(name for name, fault in faults.items() if fault),
            flush=True,
        )
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=int, default=range(1, 7))
    options, folder = parser.parse_args(), Path(os.environ["ECCBOOK_DATA"]) / "eprv3"
    published = pd.read_csv(folder / "medians.csv", index_col=["dataset", "prior", "n_planets"])
    print(
        "| Set | Planets | Chain | eccbook, less that | Without n!, in errors "
        "| `vb_long`, less chain | Median, less chain | Commonest peaks |"
    )
    print("| --- " * 8 + "|")
    results = [compare(folder, number, published) for number in options.sets]
    sys.exit(not all(results))
