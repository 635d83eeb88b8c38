"""Record RadVel's posterior for HD 106252 under eccbook's default prior, for tests/test_radvel.py.

Run it where RadVel is installed; it does not import eccbook. RadVel starts at the published orbit.

    python benchmarks/record_radvel.py FOLDER_OF_HD106252_FILES tests/data/radvel.json
"""

import json
import sys
from pathlib import Path

import emcee
import numpy as np
import radvel

LEVELS = [0.16, 0.5, 0.84]
WALKERS, BURN_IN, STEPS = 40, 2000, 20_000


def main(folder, out):
    files = {
        path.stem.split("_")[1]: np.loadtxt(path).T
        for path in sorted(Path(folder).glob("HD106252_*"))
    }
    parameters = radvel.Parameters(1, basis="logper tc secosw sesinw logk")
    start = {
        "logper1": np.log(1531),
        "tc1": 2453590.0,
        "secosw1": 0.27,
        "sesinw1": -0.64,
        "logk1": np.log(139),
    }
    for name, value in start.items():
        parameters[name] = radvel.Parameter(value=value)
    for name in ("dvdt", "curv"):
        parameters[name] = radvel.Parameter(value=0.0, vary=False)
    for name, (_, velocity, _) in files.items():
        parameters[f"gamma_{name}"] = radvel.Parameter(value=velocity.mean())
        parameters[f"jit_{name}"] = radvel.Parameter(value=5.0)
    model = radvel.RVModel(parameters)
    parts = [
        radvel.likelihood.RVLikelihood(model, *rows, suffix=f"_{name}")
        for name, rows in files.items()
    ]
    posterior = radvel.posterior.Posterior(radvel.likelihood.CompositeLikelihood(parts))
    posterior.priors += [radvel.prior.EccentricityPrior(1)]
    posterior.priors += [radvel.prior.Jeffreys(f"jit_{name}", 0.1, 1000) for name in files]
    posterior = radvel.fitting.maxlike_fitting(posterior, verbose=False)

    names, centre = posterior.name_vary_params(), posterior.get_vary_params()
    rng = np.random.default_rng(0)
    walkers = centre + 1e-4 * rng.normal(size=(WALKERS, len(centre)))
    jitters = [names.index(f"jit_{name}") for name in files]
    walkers[:, jitters] = np.log(rng.uniform(1, 10, (WALKERS, len(files))))

    def log_posterior(point):  # The jitters span decades, so the walkers move in their logarithms.
        values = point.copy()
        values[jitters] = np.exp(point[jitters])
        return posterior.logprob_array(values) + point[jitters].sum()

    sampler = emcee.EnsembleSampler(WALKERS, len(centre), log_posterior, moves=emcee.moves.DEMove())
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(walkers, BURN_IN + STEPS)
    chain = dict(zip(names, np.moveaxis(sampler.get_chain(discard=BURN_IN), -1, 0), strict=True))
    draws = {
        "period": np.exp(chain["logper1"]),
        "amplitude": np.exp(chain["logk1"]),
        "eccentricity": chain["secosw1"] ** 2 + chain["sesinw1"] ** 2,
        "omega": np.arctan2(chain["sesinw1"], chain["secosw1"]) % (2 * np.pi),
    }
    draws |= {f"offset {name}": chain[f"gamma_{name}"] for name in files}
    draws |= {f"jitter {name}": np.exp(chain[f"jit_{name}"]) for name in files}
    ess = min(
        x.size / emcee.autocorr.integrated_time(x[..., None], tol=0)[0] for x in draws.values()
    )
    quantiles = {name: np.quantile(x, LEVELS).tolist() for name, x in draws.items()}
    record = {
        "radvel": radvel.__version__,
        "least_ess": round(ess),
        "levels": LEVELS,
        "quantiles": quantiles,
    }
    Path(out).write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
