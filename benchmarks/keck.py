"""The 579 Keck stars with 20 or more velocities, blind, beside the California Legacy Survey.

    ECCBOOK_DATA=DIR python benchmarks/keck.py [--jobs J] [--out DIR] [fit] [compare] [inject]

"fit" runs one `eccbook fit` command, and "compare" reads its results. "inject" adds a planet to
each of many stars with no CLS signal, and counts those that each noise model finds.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from calibrate_noise import recovery
from calibrate_stars import each, quiet_fit
from joblib import parallel_config
from trial_stars import UNTIDY_E

import eccbook
from eccbook.base import random_stream
from eccbook.chapters.keck import UPGRADE
from eccbook.orbit import radial_velocity

FLAGS = f"--period-range 2 20000 --trend --split-at {UPGRADE} --samples 4000"
MODEL = "--max-planets 3 --outliers --correlated-noise"
PERIODS, AMPLITUDES = ((2, 20), (20, 200), (200, 3000)), ((3, 6), (6, 10), (10, 20), (20, 50))


def catalogue(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stars, by the name of their file; and every CLS signal of theirs."""
    stars = pd.read_csv(folder / "keck-hires/cls_match.csv", dtype={"cls_name": str})
    stars = stars[stars.n_velocities >= 20].assign(star=lambda t: t.file.str.removesuffix(".vels"))
    stars["path"] = [str(folder / "keck-hires/vels" / file) for file in stars.file]
    signals = pd.read_csv(folder / "cls/planet_list.csv", dtype={"hostname": str})
    return stars, signals.merge(stars, left_on="hostname", right_on="cls_name")


def fit(folder: Path, options: argparse.Namespace) -> bool:
    stars, start = catalogue(folder)[0], time.perf_counter()
    masses = pd.read_csv(folder / "keck-hires/cls_stellar_parameters.csv", dtype={"name": str})
    masses = masses[["name", "mass_c", "mass_err_c"]].merge(
        stars, left_on="name", right_on="cls_name"
    )
    masses = masses.assign(mass=masses.mass_c, mass_error=masses.mass_err_c)
    options.out.mkdir(parents=True, exist_ok=True)
    table = options.out.with_name(f"{options.out.name}-masses.csv")
    masses[["star", "mass", "mass_error"]].dropna().to_csv(table, index=False)
    flags = f"{FLAGS} {options.model} --jobs {options.jobs} --quiet".split()
    command = [sys.executable, "-m", "eccbook", "fit", *stars.path, *flags, "--out", options.out]
    failed = subprocess.run([*command, "--stellar-masses", table], check=False).returncode
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"  {(time.perf_counter() - start) / 60:.1f} min, {used.ru_utime / 60:.1f} min of CPU, "
        f"{used.ru_maxrss / 1e6:.2f} GB in the largest process"
    )
    return not failed


def compare(folder: Path, options: argparse.Namespace) -> bool:
    stars, signals = catalogue(folder)
    ours = pd.read_csv(options.out / "summary.csv").query("star in @stars.star")
    unconverged = ours.star[ours.status != "ok"].unique()
    print(f"  unconverged: {len(unconverged)} of {len(stars)}:", *unconverged)

    wanted = signals.query("status in ('K', 'C') and k_med > 10 and 2 < per_med < 3000")
    tensions = []
    for planet in wanted.itertuples():
        own = ours[ours.star == planet.star]
        near = own[own.detected & (np.abs(np.log(own.period / planet.per_med)) < 0.1)]
        if len(near):
            error = np.hypot(near.eccentricity_sd.iloc[0], (planet.e_plus - planet.e_minus) / 2)
            tensions.append((near.eccentricity.iloc[0] - planet.e_med) / error)
            if abs(tensions[-1]) < 3:
                continue
        print(
            f"  {f'{tensions[-1]:+.1f} errors off' if len(near) else 'missed'}: {planet.star}, "
            f"{planet.per_med:.1f} d, {planet.k_med:.1f} m/s, e {planet.e_med:.2f}; "
            f"{planet.n_velocities} velocities, {own.detected_planets.iloc[0]} detected, ln Z",
            own.filter(regex=r"log_evidence_\d$").iloc[0].round(1).tolist(),
            own[["period", "amplitude", "eccentricity"]].round(2).to_numpy().tolist(),
        )
    within = [np.mean(np.abs(tensions) < errors) for errors in (1, 2, 3)]
    print(f"  recovered {len(tensions)} of {len(wanted)}; e within 1, 2, 3 joint errors:", end=" ")
    print(*(f"{share:.0%}" for share in within), f"(mean offset {np.mean(tensions):+.2f})")

    new = ours[ours.detected & ~ours.star.isin(signals.star)]
    print(
        f"  detections in {new.star.nunique()} of the {sum(~stars.star.isin(signals.star))}",
        end=" ",
    )
    print("stars with no CLS signal:")
    print(new[["star", "period", "amplitude", "eccentricity", "velocities"]].round(2).to_string())
    wild = new.star[new.eccentricity > 0.8].nunique()
    print(f"  of those, with e over 0.8: {wild}")
    return len(tensions) >= 0.9 * len(wanted) and wild <= 2 and len(unconverged) < 0.02 * len(stars)


def injected(path: str, periods: tuple, amplitudes: tuple) -> list[bool]:
    """Whether one added planet is found with white noise, with outliers, and with both."""
    data = eccbook.read_velocities(path)[0].split_at(UPGRADE)
    rng = random_stream(0, f"inject {data.name} {periods} {amplitudes}")
    period, amplitude = (np.exp(rng.uniform(*np.log(ends))) for ends in (periods, amplitudes))
    phase, omega = rng.uniform(0, 2 * np.pi, 2)
    shape = {"phase": phase, "omega": omega, "eccentricity": UNTIDY_E.ppf(rng.random())}
    added = radial_velocity(data.time, period=period, amplitude=amplitude, **shape)
    data, found = replace(data, velocity=data.velocity + added), []
    for outliers, red in ((False, False), (True, False), (True, True)):
        prior = eccbook.Prior(period=(2, 20_000), trend=1, outliers=outliers, correlated_noise=red)
        found.append(recovery(quiet_fit(data, prior, samples=400, min_ess=100), period, 0)[0])
    return found


def inject(folder: Path, options: argparse.Namespace) -> bool:
    stars, signals = catalogue(folder)
    quiet, rng = stars.path[~stars.star.isin(signals.star)], np.random.default_rng(0)
    print("  % found with white noise, with outliers, and with correlated noise too")
    for amplitudes, periods in product(AMPLITUDES, PERIODS):
        paths, count = rng.choice(quiet, options.each, replace=False), options.each
        found = np.mean(each(injected, paths, [periods] * count, [amplitudes] * count), axis=0)
        print(f"  {amplitudes} m/s, {periods} d:", *(100 * found).round(), flush=True)
    return True


PARTS = {"fit": fit, "compare": compare, "inject": inject}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path(".cache/keck"))
    parser.add_argument("--model", default=MODEL, help="the flags that choose the model")
    parser.add_argument("--each", type=int, default=40, help="injections in each bin")
    options, folder = parser.parse_args(), Path(os.environ["ECCBOOK_DATA"])
    with parallel_config(n_jobs=options.jobs):
        failed = [part for part in options.parts if not PARTS[part](folder, options)]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
