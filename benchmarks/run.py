"""eccbook beside its peers: the same data, one core each, in turn, timed by CPU time.

    python benchmarks/run.py [kepler] [stars] [real] [population] [--stars N]

The peers are installed into .cache/peers on first use. The figures go to .cache/bench.json.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import json
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from scipy.special import betaln, ndtr, ndtri

import eccbook
from eccbook.orbit import true_anomaly
from eccbook.population import Likelihood
from eccbook.star.prior import PAPER_PRIOR
from eccbook.velocities.simulate import TRUTHS

HERE = Path(__file__).resolve().parent
CACHE = HERE.parent / ".cache"
SURVEY_SEED, SAMPLES, REPEATS = 2010, 100_000, 7
# By true amplitude in m/s. Errors are 3 to 10 m/s, and detection sets in at about 10.
GROUPS = {"weak": (0, 10), "middling": (10, 30), "strong": (30, np.inf)}


class Peers:
    """Calls a function of peers.py in the peers' own environment."""

    def __init__(self) -> None:
        folder, pins = CACHE / "peers" / "main", HERE / "requirements.txt"
        python, stamp = folder / "bin" / "python", folder / pins.name
        if not stamp.exists() or stamp.read_text() != pins.read_text():
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            subprocess.run([python, "-m", "pip", "install", "-q", "-r", pins], check=True)
            stamp.write_text(pins.read_text())
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        quiet = os.environ | {"MPLBACKEND": "Agg", "PYTHONWARNINGS": "ignore"}
        self.process = subprocess.Popen([python, HERE / "peers.py"], env=quiet, **pipes)

    def __call__(self, function: str, **arguments) -> dict:
        print(json.dumps([function, arguments]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline() or sys.exit(f"{function} failed"))


def timed(function, *args, **options):
    start = time.process_time()
    result = function(*args, **options)
    return time.process_time() - start, result


def report(what: str, values, target: float | None = None) -> None:
    """The median, and the range as its spread."""
    if len(values):
        low, middle, high = (f"{x:,.0f}" if x > 99 else f"{x:.3g}" for x in _spread(values))
        met = target and ("met" if np.median(values) >= target else "MISSED")
        verdict = f"  target {target}: {met}" if target else ""
        print(f"  {what:<52}{middle:>9}  ({low} to {high}, n = {len(values)}){verdict}", flush=True)


def _spread(values):
    return np.quantile(values, [0, 0.5, 1])


def exact_cos_f(angles: np.ndarray, e: float) -> np.ndarray:
    """By bisection in extended precision, which owes nothing to any of the solvers."""
    anomaly, step = angles.astype(np.longdouble), np.longdouble(0.5)
    for _ in range(64):
        anomaly -= step * np.sign(anomaly - e * np.sin(anomaly) - angles)
        step /= 2
    return _cos_f(anomaly, e)


def _cos_f(anomaly: np.ndarray, e: float) -> np.ndarray:
    cosine = np.cos(anomaly.astype(np.longdouble))
    return (cosine - e) / (1 - e * cosine)


def kepler(peers: Peers, _stars: int) -> dict:
    rng = np.random.default_rng(0)
    true_anomaly(rng.random(10), 0.5)
    seconds, errors, ratios = defaultdict(list), defaultdict(float), []
    for e in (0.01, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999):
        angles = rng.uniform(0, 2 * np.pi, 20_000)
        each_e, exact = np.full(len(angles), e), exact_cos_f(angles, e)
        answers = peers("kepler_solvers", angles=angles.tolist(), e=e)
        calls = [timed(true_anomaly, angles, each_e) for _ in range(REPEATS)]
        ours = {"seconds": min(call[0] for call in calls), "values": calls[0][1][0]}
        ratios.append(min(answer["seconds"] for answer in answers.values()) / ours["seconds"])
        for name, answer in {"eccbook": ours | {"kind": "cos f"}, **answers}.items():
            values = np.array(answer["values"])
            cos_f = {"cos f": values, "v": values - e, "E": _cos_f(values, e)}[answer["kind"]]
            errors[name] = max(errors[name], float(np.abs(cos_f - exact).max()))
            seconds[name].append(answer["seconds"] / len(angles))
    print("Kepler's equation: ns a solve, over nine eccentricities from 0.01 to 0.999")
    for name, times in seconds.items():
        report(f"{name} (worst cos f off by {errors[name]:.0e})", 1e9 * np.array(times))
    report("ratio to the fastest peer at each e", ratios, 6)
    if errors["eccbook"] > 1e-10:
        sys.exit("eccbook's solver is not accurate to 1e-10")
    return {"seconds": seconds, "errors": errors}


def stars(peers: Peers, count: int) -> dict:
    surveys = [eccbook.simulate(truth, seed=SURVEY_SEED) for truth in ("st4", "gaussian")]
    pool = [(data, truth[n]) for series, truth in surveys for n, data in enumerate(series)]
    eccbook.fit(pool[0][0], PAPER_PRIOR)  # compiled code is loaded once, as the peers' is
    rows, prior = [], PAPER_PRIOR.as_dict()
    for n in np.random.default_rng(0).permutation(len(pool))[:count]:
        data, truth = pool[n]
        orbit = {name: values.item() for name, values in truth.arrays().items() if values.size}
        group = next(name for name, (lo, hi) in GROUPS.items() if lo <= orbit["amplitude"] < hi)
        star = {name: getattr(data, name).tolist() for name in ("time", "velocity", "error")}
        seconds, fit = timed(eccbook.fit, data, PAPER_PRIOR, samples=SAMPLES)
        e = fit.draws.eccentricity
        row = {"star": data.name, "group": group, "sd": e.std()}
        row["eccbook"] = {"seconds": seconds, "ess": fit.ess[0], "mean": e.mean()}
        row["kima"] = peers("kima_star", star=star, prior=prior, seed=int(n) + 1)
        if group == "strong":
            row["RadVel"] = peers("radvel_star", star=star, prior=prior, orbit=orbit, seed=int(n))
        rows.append(row)
        print(f"star {len(rows)} of {count}", end="\r", file=sys.stderr)

    def rates(tool: str, group: str, measure: str = "ess") -> np.ndarray:
        runs = [row[tool] for row in rows if group in ("all", row["group"])]
        return np.array([run[measure] / run["seconds"] for run in runs])

    for group in ("all", *GROUPS):
        print(f"Effective samples of e a second: {group} stars")
        ours, target = rates("eccbook", group), 300 if group == "all" else 100
        report("eccbook", ours)
        for measure, words in (("ess", "its own count"), ("ess_of_mean", "with autocorrelation")):
            report(f"kima, {words}", rates("kima", group, measure))
            report("  ratio", ours / rates("kima", group, measure), target)
    report("RadVel, given the orbit", rates("RadVel", "strong"))
    report("  ratio", rates("eccbook", "strong") / rates("RadVel", "strong"), 30)
    print("Agreement: the gap between posterior means of e, in posterior standard deviations")
    for tool in ("kima", "RadVel"):
        both = [row for row in rows if tool in row]
        report(tool, [abs(r[tool]["mean"] - r["eccbook"]["mean"]) / r["sd"] for r in both])
    return {"rows": rows}


def real(peers: Peers, count: int) -> dict:
    """Random Keck stars with up to three planets. kima has no correlated noise in this model."""
    from keck import UPGRADE, catalogue

    paths, rows = catalogue(Path(os.environ["ECCBOOK_DATA"]))[0].path, []
    nearest = eccbook.Prior(period=(2, 20_000), trend=1, max_planets=3, outliers=True)
    priors = {"outliers": nearest, "correlated noise too": replace(nearest, correlated_noise=True)}
    for n, path in enumerate(np.random.default_rng(0).permutation(paths)[:count]):
        data = eccbook.read_velocities(path)[0].split_at(UPGRADE)
        star = {
            key: getattr(data, key).tolist() for key in ("time", "velocity", "error", "instrument")
        }
        row = {
            "star": data.name,
            "kima": peers("kima_star", star=star, prior=nearest.as_dict(), seed=n + 1),
        }
        for name, prior in priors.items():
            if not n:
                eccbook.fit(data, prior)  # compiled code is loaded once, as the peers' is
            seconds, fit = timed(eccbook.fit, data, prior)
            ess = 1 / np.sum(fit.planet_probability**2 / fit.ess_by_planets)
            row[name] = {"seconds": seconds, "ess": ess, "mean": fit.planet_probability @ range(4)}
        rows.append(row)
        print(row, file=sys.stderr)

    def rates(tool: str, measure: str = "ess") -> np.ndarray:
        return np.array([row[tool][measure] / row[tool]["seconds"] for row in rows])

    print("Effective samples a second, over all numbers of planets")
    report("kima, its own count", rates("kima"))
    report("kima, with autocorrelation", rates("kima", "ess_of_mean"))
    for name in priors:
        report(f"eccbook with {name}", rates(name))
        report("  ratio to kima's own count", rates(name) / rates("kima"), 100)
        report("  ratio with autocorrelation", rates(name) / rates("kima", "ess_of_mean"), 100)
    return {"rows": rows}


def direct_sum(draws: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Equation 9 for the beta model and a flat interim prior, at each (a, b), in plain NumPy."""
    total = -len(draws) * betaln(*points.T)
    for e in draws:
        total += np.log(np.exp((points - 1) @ [np.log(e), np.log1p(-e)]).mean(axis=1))
    return total


def posteriors(count: int) -> np.ndarray:
    """Draws of e under a flat prior, for ST4 planets measured as well or as badly as a survey's."""
    rng = np.random.default_rng(0)
    error = np.exp(rng.uniform(np.log(0.003), 0, count))
    measured = rng.normal(TRUTHS["st4"].ppf(rng.random(count)), error)
    low, high = ndtr(-measured / error), ndtr((1 - measured) / error)
    return (measured + error * ndtri(rng.uniform(low, high, (SAMPLES, count)))).T


def population(peers: Peers, _stars: int) -> dict:
    every_draw, figures, both = posteriors(300), {}, []
    thinned = every_draw[:, :: SAMPLES // 1000]
    posterior = eccbook.infer(list(thinned), "beta", interim_prior="uniform").parameters
    pairs = np.column_stack([posterior[name].draws for name in "ab"])
    # The posterior's range: its outermost draws, and a spread of the others.
    points = pairs[[*pairs.argmin(0), *pairs.argmax(0), *range(0, len(pairs), len(pairs) // 16)]]
    with tempfile.TemporaryDirectory() as folder:
        for draws in (thinned, every_draw):
            np.save(file := f"{folder}/{draws.shape[1]}.npy", draws)
            figures[draws.shape[1]], likelihood = _equation_9(peers, draws, file, points)
            both.append(likelihood)
    # In turn, so that a drift in the machine's speed cancels.
    few, many = np.transpose([[_cost(each, points) for each in both] for _ in range(REPEATS)])
    report(f"eccbook's cost a call at K = {SAMPLES:,} over 1000", many / few)
    return figures


def _cost(likelihood: Likelihood, points: np.ndarray) -> float:
    seconds, _ = timed(lambda: [likelihood(a=a, b=b) for _ in range(50) for a, b in points])
    return seconds / 50 / len(points)


def _equation_9(peers: Peers, draws: np.ndarray, file: str, points: np.ndarray) -> tuple:
    set_up, likelihood = timed(Likelihood, list(draws), "beta", interim_prior="uniform")
    exact, small = direct_sum(draws, points), draws.shape[1] <= 1000
    error = np.abs([likelihood(a=a, b=b) for a, b in points] - exact).max()
    ours, theirs, shared = [], [], points if small else points[:2]
    for _ in range(REPEATS if small else 3):
        answer = peers("gwpopulation_calls", file=file, points=shared.tolist())
        ours.append(_cost(likelihood, points))
        theirs.append(answer["seconds"])
    np.testing.assert_allclose(answer["values"], exact[: len(shared)], atol=1e-6)
    print(f"Equation 9, beta model, {len(draws)} objects of K = {draws.shape[1]:,}: µs a call")
    report(f"eccbook (ln L off by {error:.1e}; set-up {set_up:.2f} s)", 1e6 * np.array(ours))
    report("gwpopulation", 1e6 * np.array(theirs))
    report("  ratio", np.divide(theirs, ours), 100)
    if error > 0.02:
        sys.exit("eccbook's ln L is not within 0.02 of the direct sum")
    return {"eccbook": ours, "gwpopulation": theirs, "error": error, "set_up": set_up}, likelihood


PARTS = {part.__name__: part for part in (kepler, stars, real, population)}


@click.command(help=__doc__.splitlines()[0])
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--stars", default=30, help="How many stars to sample.")
def main(parts: tuple[str, ...], stars: int) -> None:
    warnings.simplefilter("ignore", eccbook.EccbookWarning)
    print(
        f"eccbook {eccbook.__version__}, Python {platform.python_version()}, {platform.machine()}"
    )
    print("Each line is a median, with its range.")
    peers, usual = Peers(), [name for name in PARTS if name != "real" or os.getenv("ECCBOOK_DATA")]
    with peers.process:
        figures = {name: PARTS[name](peers, stars) for name in parts or usual}
    (CACHE / "bench.json").write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
