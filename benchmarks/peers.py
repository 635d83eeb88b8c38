"""The peers' side of each benchmark. It runs in their environment, which has no eccbook.

Each line of input names a function and its arguments, in JSON; each line of output is its answer.
"""

import contextlib
import json
import os
import sys
import tempfile
import time
from functools import cache

import emcee
import numpy as np

KIMA_SAVES, KIMA_STEPS_A_SAVE = 3000, 500  # the interval of kima's own examples
WALKERS, BURN_IN, KEPT_STEPS = 32, 700, 2800


def kepler_solvers(angles: list[float], e: float) -> dict:
    """Each solver's least CPU time of seven calls, and what it returned."""
    import exoplanet_core
    import kepler
    import kima.kepler
    import radvel._kepler

    array, each_e = np.array(angles), np.full(len(angles), e)
    solvers = {
        # One planet of unit amplitude with ϖ = 0 has the velocity cos f + e.
        "kima": ("v", lambda: kima.kepler.keplerian(angles, 2 * np.pi, 1.0, e, 0.0, 0.0, 0.0)),
        "kima, E alone": ("E", lambda: kima.kepler.brandt_solver(array, e)),
        "exoplanet-core": ("cos f", lambda: exoplanet_core.kepler(array, each_e)[1]),
        "kepler.py, E alone": ("E", lambda: kepler.solve(array, each_e)),
        "RadVel, E alone": ("E", lambda: radvel._kepler.kepler_array(array, e)),
    }
    if e > 0.99:  # RadVel's model stops there; beyond, its solver can end the process
        del solvers["RadVel, E alone"]
    answers = {}
    for name, (kind, solve) in solvers.items():
        times = []
        for _ in range(7):
            start = time.process_time()
            values = solve()
            times.append(time.process_time() - start)
        answers[name] = {"seconds": min(times), "kind": kind, "values": list(map(float, values))}
    return answers


def kima_star(star: dict, prior: dict, seed: int, flat: bool = False) -> dict:
    """A blind run on one thread. Post-processing is not charged.

    With `max_planets` the number is free, and "mean" is of that number. With `outliers` the noise
    is Student's t. With `flat` the priors on the jitters and the slope are uniform.
    """
    import kima
    from kima.distributions import LogUniform, Uniform
    from kima.pykima.classic import postprocess

    columns, free = [star[key] for key in ("time", "velocity", "error")], prior["max_planets"]
    if len(names := sorted(set(star.get("instrument", ())))) > 1:
        rows = [np.array(star["instrument"]) == name for name in names]
        columns = [[np.array(column)[own].tolist() for own in rows] for column in columns]
        data = kima.RVData(*columns, units="ms", instruments=names)
    else:
        data = kima.RVData(*columns, units="ms", instrument="rv")
    model = kima.RVmodel(fix=not free, npmax=free or 1, data=data)
    model.studentt = prior["outliers"]
    model.trend, model.degree = bool(prior["trend"]), prior["trend"]
    model.conditional.Pprior = LogUniform(*prior["period"])
    model.conditional.Kprior = LogUniform(*prior["amplitude"])
    model.conditional.eprior = Uniform(0, 1)
    model.Jprior = LogUniform(*prior["jitter"])
    if flat:
        steepest = np.ptp(star["velocity"]) / np.ptp(star["time"])
        model.Jprior, model.slope_prior = Uniform(*prior["jitter"]), Uniform(-steepest, steepest)
    # The offset keeps kima's own prior, flat across the velocities: ours is flat everywhere.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        start = time.process_time()
        kima.run(model, steps=KIMA_SAVES, save_interval=KIMA_STEPS_A_SAVE, seed=seed)
        seconds = time.process_time() - start
        log_evidence, _, _, weights = postprocess(plot=False, verbose=False, save=False)
        weights = weights[:, 0]
        with open("sample.txt") as file:
            column = file.readline()[1:].split().index("Np" if free else "ecc1")
        e = np.loadtxt("sample.txt", usecols=column)
    mean = weights @ e
    variance = weights @ (e - mean) ** 2
    terms = weights * (e - mean)
    correlation = emcee.autocorr.integrated_time(terms, tol=0)[0]
    return {
        "seconds": seconds,
        "ess": float(np.exp(-weights @ np.log(weights + 1e-300))),  # what kima itself reports
        "ess_of_mean": float(variance / (terms @ terms) / max(1.0, correlation)),
        "mean": float(mean),
        "log_evidence": float(log_evidence),
        "planet_probability": [float(weights @ (e == n)) for n in range(free + 1)] if free else [],
    }


def kima_jitter_prior(bounds: list[float]) -> dict:
    """The quartiles of the jitter that kima samples if asked for a prior flat in its logarithm.

    With only one level, the data play no part.
    """
    import kima
    from kima.distributions import LogUniform

    columns = [0.0, 40.0, 300.0, 1000.0], [0.0, 9.0, -7.0, 3.0], [1.0] * 4
    data = kima.RVData(*columns, units="ms", instrument="rv")
    model = kima.RVmodel(fix=True, npmax=0, data=data)
    model.Jprior = LogUniform(*bounds)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        kima.run(model, steps=KIMA_SAVES, save_interval=100, max_num_levels=1, seed=1)
        jitter = np.loadtxt("sample.txt", usecols=0)
    return {"quartiles": np.quantile(jitter, [0.25, 0.5, 0.75]).tolist()}


def radvel_star(star: dict, prior: dict, orbit: dict, seed: int) -> dict:
    """RadVel's posterior under emcee, as `radvel mcmc` runs it, started at the true orbit.

    Neither its optimiser nor the burn-in is charged.
    """
    import radvel

    t, velocity, error = (np.array(star[key]) for key in ("time", "velocity", "error"))
    period, e, omega = orbit["period"], orbit["eccentricity"], orbit["omega"]
    periastron = -period * orbit["phase"] / (2 * np.pi)
    conjunction = radvel.orbit.timeperi_to_timetrans(periastron, period, e, omega)
    conjunction += period * np.rint((t.mean() - conjunction) / period)
    parameters = radvel.Parameters(1, basis="logper tc secosw sesinw logk")
    start = {
        "logper1": np.log(period),
        "tc1": conjunction,
        "secosw1": np.sqrt(e) * np.cos(omega),
        "sesinw1": np.sqrt(e) * np.sin(omega),
        "logk1": np.log(orbit["amplitude"]),
    }
    for name, value in (start | {"gamma": 0.0, "jit": 1.0}).items():
        parameters[name] = radvel.Parameter(value=value)
    for name in ("dvdt", "curv"):
        parameters[name] = radvel.Parameter(value=0.0, vary=False)
    likelihood = radvel.likelihood.RVLikelihood(radvel.RVModel(parameters), t, velocity, error)
    posterior = radvel.posterior.Posterior(likelihood)
    posterior.priors += [
        radvel.prior.EccentricityPrior(1),
        radvel.prior.HardBounds("logper1", *np.log(prior["period"])),
        radvel.prior.HardBounds("logk1", *np.log(prior["amplitude"])),
        radvel.prior.Jeffreys("jit", *prior["jitter"]),
    ]
    names, centre = posterior.name_vary_params(), posterior.get_vary_params()
    walkers = centre + 1e-5 * np.random.default_rng(seed).normal(size=(WALKERS, len(centre)))
    sampler = emcee.EnsembleSampler(WALKERS, len(centre), posterior.logprob_array)
    sampler.random_state = np.random.RandomState(seed).get_state()
    state = sampler.run_mcmc(walkers, BURN_IN, store=False)
    begun = time.process_time()
    sampler.run_mcmc(state, KEPT_STEPS)
    seconds = time.process_time() - begun
    chain = sampler.get_chain()
    draws = chain[..., names.index("secosw1")] ** 2 + chain[..., names.index("sesinw1")] ** 2
    correlation = emcee.autocorr.integrated_time(draws[..., None], tol=0)[0]
    return {"seconds": seconds, "ess": float(draws.size / correlation), "mean": float(draws.mean())}


@cache
def _hyperparameter_likelihood(file: str):
    import pandas as pd
    from gwpopulation.hyperpe import HyperparameterLikelihood
    from gwpopulation.utils import beta_dist, ln_beta_dist

    def beta(dataset, a, b):
        return beta_dist(dataset["e"], a, b)

    beta.ln_prob = lambda dataset, a, b: ln_beta_dist(dataset["e"], a, b)
    posteriors = [pd.DataFrame({"e": row, "prior": 1.0}) for row in np.load(file)]
    return HyperparameterLikelihood(posteriors, beta)


def gwpopulation_calls(file: str, points: list[list[float]]) -> dict:
    """ln L of the beta model at each (a, b), and the CPU time of one call. Set-up is free."""
    likelihood = _hyperparameter_likelihood(file)
    start = time.process_time()
    values = [float(likelihood.log_likelihood_ratio({"a": a, "b": b})) for a, b in points]
    return {"seconds": (time.process_time() - start) / len(points), "values": values}


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # kima's C++ prints its progress
    for line in sys.stdin:
        function, arguments = json.loads(line)
        print(json.dumps(globals()[function](**arguments)), file=answers, flush=True)
