"""Record gwpopulation's ln L and variance, which tests/test_population_likelihood.py compares with.

Run it where gwpopulation is installed; it does not import eccbook:

    python benchmarks/record_gwpopulation.py tests/data/gwpopulation.json
"""

import json
import sys

import gwpopulation
import numpy as np
import pandas as pd
from gwpopulation.utils import beta_dist
from gwpopulation.vt import ResamplingVT
from scipy import stats

OBJECTS, SAMPLES, INJECTIONS = 8, 100, 600
PRIORS = {"uniform": (1, 1), "power:1": (2, 1), "beta:0.867,3.03": (0.867, 3.03)}
POINTS = [(0.867, 3.03), (1.5, 1.5), (4.0, 9.0)]


def model(dataset, a, b):
    return beta_dist(dataset["e"], a, b)


def main(path):
    rng = np.random.default_rng(2010)
    shapes = rng.uniform(2, 12, (OBJECTS, 2))
    samples = [rng.beta(*shape, SAMPLES).round(5) for shape in shapes]
    priors = [list(PRIORS)[n % 3] for n in range(OBJECTS)]
    frames = [
        pd.DataFrame({"e": e, "prior": stats.beta.pdf(e, *PRIORS[prior])})
        for e, prior in zip(samples, priors, strict=True)
    ]
    e = rng.beta(1.2, 1.6, INJECTIONS).round(5)
    density, found = stats.beta.pdf(e, 1.2, 1.6).round(5), rng.random(INJECTIONS) < 1 - 0.8 * e
    data = {
        "e": e[found],
        "prior": density[found],
        "total_generated": INJECTIONS,
        "analysis_time": 1,
    }
    selections = {
        "plain": {},
        "selected": {
            "selection_function": ResamplingVT(model, data, OBJECTS, enforce_convergence=False)
        },
    }
    values = []
    for kind, options in selections.items():
        likelihood = gwpopulation.hyperpe.HyperparameterLikelihood(frames, model, **options)
        for a, b in POINTS:
            log, variance = likelihood.ln_likelihood_and_variance({"a": a, "b": b})
            values.append(
                {"kind": kind, "a": a, "b": b, "log": float(log), "variance": float(variance)}
            )
    injections = {"eccentricity": e, "density": density, "found": found.astype(int)}
    record = {"gwpopulation": gwpopulation.__version__, "values": values, "priors": priors}
    with open(path, "w") as file:
        json.dump(
            record | {"samples": samples, "injections": injections}, file, default=np.ndarray.tolist
        )


if __name__ == "__main__":
    main(sys.argv[1])
