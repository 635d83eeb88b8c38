"""This checkout beside another, such as the last release: the same stars, in turn, by CPU time.

    ECCBOOK_DATA=DIR python benchmarks/beside_release.py CHECKOUT [paper] [keck] [--stars N]

Each checkout runs in a process of its own, which fits whichever star it is sent.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve()
UPGRADE = 2453236


def serve(part: str) -> None:
    """Answer each number on standard input with that star's time and effective sample size."""
    import eccbook

    warnings.simplefilter("ignore", eccbook.EccbookWarning)
    if part == "paper":
        surveys = [eccbook.simulate(truth, seed=2010) for truth in ("st4", "gaussian")]
        stars = [star for survey in surveys for star in survey.stars]
        prior = eccbook.Prior(period=(2, 2000), amplitude=(0.1, 10_000), jitter=(0.1, 100))
        samples = 100_000
    else:
        files = sorted(Path(os.environ["ECCBOOK_DATA"]).glob("keck-hires/vels/*.vels"))
        long_enough = [file for file in files if len(file.read_text().splitlines()) >= 20]
        stars = [star.split_at(UPGRADE) for star in eccbook.read_velocities(long_enough)]
        noise = {"outliers": True, "correlated_noise": True}
        prior = eccbook.Prior(period=(2, 20_000), trend=1, max_planets=3, **noise)
        samples = 4000
    order = np.random.default_rng(0).permutation(len(stars))
    for line in sys.stdin:
        start = time.process_time()
        fit = eccbook.fit(stars[order[int(line)]], prior, samples=samples)
        print(json.dumps([time.process_time() - start, float(fit.ess.min())]), flush=True)


def compare(part: str, checkout: Path, stars: int) -> None:
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen(
            [sys.executable, HERE, path, part, "--serve"],
            env=os.environ | one_thread | {"PYTHONPATH": str(path)},
            **pipes,
        )
        for path in (HERE.parents[1], checkout)
    ]

    def ask(server: subprocess.Popen, number: int) -> list[float]:
        print(number, file=server.stdin, flush=True)
        return json.loads(server.stdout.readline())

    # The first star loads the compiled code, and is not counted.
    answers = [[ask(server, number) for server in servers] for number in range(stars + 1)]
    for server in servers:
        server.communicate()
    seconds, ess = np.transpose(answers[1:], (2, 1, 0))  # each is (checkout, star)
    rates = ess / seconds
    print(f"{part}, {stars} stars: this checkout, the other, and their ratio")
    for label, (ours, theirs) in {
        "CPU time (s)": seconds.sum(axis=1),
        "median effective sample size": np.median(ess, axis=1),
        "median effective samples a second": np.median(rates, axis=1),
    }.items():
        print(f"  {label:<36}{ours:>10,.1f}{theirs:>12,.1f}{ours / theirs:>7.2f}")
    quartiles = np.quantile(rates[0] / rates[1], [0.25, 0.5, 0.75])
    print("  quartiles of that ratio, star by star:", *quartiles.round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("parts", nargs="*", default=["paper", "keck"])
    parser.add_argument("--stars", type=int, default=40)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    for name in options.parts:
        if options.serve:
            serve(name)
        else:
            compare(name, options.checkout, options.stars)
