"""harv's rejection sampler on simulated stars. It needs Python 3.12 and `pip install harv==0.0.1`.

    eccbook simulate --truth st4 --stars 10 --seed 2010 --out sim
    python benchmarks/time_harv.py sim/rv/*.csv

harv fits one planet, with its own priors and here no jitter. Compiling is not charged.
"""

import sys
import time

import harv
import jax
import numpy as np
from unxt import Q

jax.config.update("jax_enable_x64", True)
prior = harv.models.StandardRV().default_prior(
    period_min=Q(2.0, "day"),
    period_max=Q(2000.0, "day"),
    sigma_K0=Q(100.0, "m/s"),
    sigma_v0=Q(100.0, "m/s"),
)
sampler = harv.RejectionSampler(prior, harv.RVModel())
for n, path in enumerate([sys.argv[1], *sys.argv[1:]]):
    t, velocity, error = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
    data = harv.RVData(time=Q(t, "day"), rv=Q(velocity, "m/s"), rv_err=Q(error, "m/s"))
    start = time.process_time()
    kept = sampler.run(data, n_prior_samples=500_000, seed=n).n_samples
    seconds = time.process_time() - start
    if n:
        print(f"{path}: {kept} samples in {seconds:.1f} s of CPU, {kept / seconds:.3g} a second")
