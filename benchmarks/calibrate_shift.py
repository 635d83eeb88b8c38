"""How often does the warning "the estimates have not settled" catch an error, or cry wolf?

    python benchmarks/calibrate_shift.py [--surveys 8] [--first-seed 1000]

Each survey measures its objects with Gaussian errors, so quadrature gives the exact posterior. It
is then inferred from K samples of each object. The error is the largest difference between the two
in any estimate of the summary, in the standard deviations that the result from samples states.
The thresholds in eccbook were chosen on seeds below 1000.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import eccbook
from eccbook.notes import has_kind
from eccbook.population.result import Population, headline
from eccbook.samples.draws import GaussianLikelihood

COUNTS = (3, 10, 30, 100, 1000)
REAL_ERROR = 1.0  # in standard deviations
NO_ERROR = 0.3
DRAWS = 1000


class Case(NamedTuple):
    model: str
    shape: tuple[float, float]  # of the true beta distribution
    objects: int


BROAD = (2, 5)  # a standard deviation of 0.16, where the errors are 0.02 to 0.2
NARROW = (25, 58)  # and of 0.05
CASES = (
    Case("beta", BROAD, 30),
    Case("beta", BROAD, 300),
    Case("beta", NARROW, 100),
    Case("gaussian", NARROW, 30),
    Case("gaussian", NARROW, 300),
    Case("step", BROAD, 100),
    Case("step", NARROW, 100),
)


class Trial(NamedTuple):
    case: Case
    count: int
    error: float
    shift: float
    warned: bool
    noisy: bool  # whether Var(ln L) was warned of


def error_of(found: Population, exact: Population) -> float:
    truth = headline(exact)
    errors = []
    for name, estimate in headline(found).items():
        sd = (estimate.high - estimate.low) / 2
        errors.append(abs(estimate.median - truth[name].median) / sd)
    return max(errors)


def trials(case: Case, seed: int, counts: tuple[int, ...] = COUNTS) -> list[Trial]:
    """One survey, inferred with each number of samples."""
    rng = np.random.default_rng([seed, case.objects, *case.shape, len(case.model)])
    sd = np.exp(rng.uniform(np.log(0.02), np.log(0.2), case.objects))
    seen = rng.normal(rng.beta(*case.shape, case.objects), sd)
    measured = list(map(GaussianLikelihood, seen, sd))
    exact = eccbook.infer(measured, case.model, draws=DRAWS, seed=seed, checks=False)
    posterior = stats.truncnorm(-seen / sd, (1 - seen) / sd, seen, sd)

    done = []
    for count in counts:
        samples = list(posterior.ppf(rng.random((count, case.objects))).T)
        with warnings.catch_warnings(action="ignore", category=eccbook.EccbookWarning):
            found = eccbook.infer(
                samples, case.model, interim_prior="uniform", draws=DRAWS, seed=seed
            )
        warned = has_kind(found.warnings, "estimate not settled")
        noisy = has_kind(found.warnings, "noisy likelihood")
        done.append(Trial(case, count, error_of(found, exact), found.checks.shift, warned, noisy))
    return done


def row(label: str, some: list[Trial]) -> str:
    """Of the large, middling and small errors, how many were warned of."""
    large = [trial for trial in some if trial.error > REAL_ERROR]
    middling = [trial for trial in some if NO_ERROR <= trial.error <= REAL_ERROR]
    small = [trial for trial in some if trial.error < NO_ERROR]
    cells = [f"{sum(t.warned for t in kind)} of {len(kind)}" for kind in (large, middling, small)]
    return f"| {label} | {' | '.join(cells)} |"


def report(done: list[Trial]) -> None:
    print(f"| | Error over {REAL_ERROR:g} sd | Between | Under {NO_ERROR:g} sd |")
    print("| --- | --- | --- | --- |")
    for count in COUNTS:
        print(row(f"K = {count}", [trial for trial in done if trial.count == count]))
    for model in dict.fromkeys(case.model for case in CASES):
        print(row(model, [trial for trial in done if trial.case.model == model]))
    print(row("all", done))
    print(row("all, by Var(ln L) > 1", [trial._replace(warned=trial.noisy) for trial in done]))

    missed = [trial.error for trial in done if not trial.warned]
    print(f"\nLargest error without the warning: {max(missed):.2f} sd")
    skipped = [trial.error for trial in done if np.isnan(trial.shift)]
    print(
        f"Not measured in {len(skipped)}, whose largest error is {max(skipped, default=0):.2f} sd"
    )
    ratios = [trial.error / trial.shift for trial in done if trial.error > REAL_ERROR]
    median, most = np.nanpercentile(ratios, [50, 100])
    print(f"Error over shift, for large errors: median {median:.1f}, largest {most:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--surveys", type=int, default=8, help="for each case")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.surveys)
    report([trial for case in CASES for seed in seeds for trial in trials(case, seed)])


if __name__ == "__main__":
    main()
