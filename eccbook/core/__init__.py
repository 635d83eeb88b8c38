"""The paper, in NumPy and SciPy: Hogg, Myers & Bovy 2010, arXiv:1008.4146.

Read these files in order, with the paper open. Each equation stands above its code, under the
paper's number. Then run `python -m eccbook.core.experiment`, which takes about a minute.

================  =========  =============================================================
file              equations  what it holds
================  =========  =============================================================
rv.py             1-4, 14    one star's velocities, and their likelihood
priors.py         5, 16      the interim prior, in the space where the chains walk
metropolis.py                the sampler, for stars and for populations alike
likelihood.py     6-9        the likelihood of a population, from each star's samples
distributions.py  10-12      two forms for the distribution: steps, and the beta
reweight.py       13         the marginalized distribution, and each star in its light
experiment.py     15         all of it in use: simulate, sample, infer and compare
================  =========  =============================================================

The rest of eccbook calls these functions wherever speed allows:

- `velocity_curve`, `mean_anomaly`, `gaussian_log_likelihood` and `semi_amplitude`, in `orbit.py`
- `to_sampling_space` and `from_sampling_space`, in `star/metropolis.py`
- `marginal_likelihood`, `bin_probabilities`, `log_beta`, `marginal_density` and `reweight`, in
  `population/`
- `st4_density` and `st4_cdf`, in `velocities/simulate.py`

The hot loops bypass them. Each has its plain twin here, and `tests/core/` holds the two together:

==========================================  ===============================================
twin                                        fast path
==========================================  ===============================================
`rv.true_anomaly`                           `kernels/kepler.py`
`rv.log_likelihood`                         `kernels/linear.py`, which the default `fit` uses
`priors.log_posterior`, `metropolis.walk`   `kernels/chain.py`
`likelihood.population_log_likelihood`      `population/grid.py`, which `infer` samples on
`distributions.log_smoothness_prior`        `population/models/binned.py`
==========================================  ===============================================

By default `infer` also checks its grid against `marginal_likelihood`, on every run. The joint
sampler of equations 17 to 20 is in `population/samplers/`.
"""
