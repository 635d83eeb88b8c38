"""Samplers of α. All work in one space, z, where the hyperprior is standard normal.

Each of the first five files has a `sample(likelihood, rng, draws)` that returns `Chains`.

    metropolis.py  the paper's Metropolis-Hastings on equation 9
    joint.py       the paper's joint sampler (equations 17 to 20)
    ensemble.py    emcee
    smc.py         sequential Monte Carlo: the default, which also gives the evidence
    hmc.py         Hamiltonian Monte Carlo, for many parameters; `bridge.py` gives its evidence
    mcmc.py        what they share: the posterior in z, where chains start, and when they stop
    chains.py      the result, and its convergence diagnostics
"""
