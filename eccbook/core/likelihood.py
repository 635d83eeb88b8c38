"""The likelihood of a population (equations 6 to 9). This is the paper's idea.

We want the parameters α of the eccentricity distribution f_α(e). Stars are independent
(equation 6), and their own parameters ω_n are a nuisance, so we marginalize over them. The prior
of each is now the interim prior p₀, with f_α in the place of its factor for e (equation 7):

    L_α = Π_n ∫ dω_n  p(D_n | ω_n) p₀(ω_n)  f_α(e_n) / p₀(e_n)

Up to a constant, p(D_n | ω_n) p₀(ω_n) is the posterior that we have already sampled. And an
integral over a posterior is an average over its K samples (equation 8). So (equation 9):

    L_α ≈ Π_n (1/K) Σ_k f_α(e_nk) / p₀(e_nk)

The velocities have gone, and so have the other six parameters. Nothing here is about orbits: e
can be any quantity of which we have posterior samples.
"""

import numpy as np

from eccbook.core.rv import Floats


def population_log_likelihood(log_f: Floats, log_p0: Floats) -> Floats:
    """Equation 9, just as it is written: ln L = Σ_n ln[(1/K) Σ_k f(e_nk) / p₀(e_nk)].

    Parameters
    ----------
    log_f : (..., star, sample) array
        ln f_α at each sample. Leading axes run over values of α.
    log_p0 : (star, sample) array
        ln of the interim prior at each sample.

    Returns
    -------
    (...) array
    """
    ratio = np.exp(log_f - log_p0)
    each_star = ratio.mean(axis=-1)  # average, since only one sample can be the truth
    return np.log(each_star).sum(axis=-1)  # multiply, since every star must be explained


def monte_carlo_variance(log_f: Floats, log_p0: Floats) -> Floats:
    """The variance of that ln L which comes from having only K independent samples of each star.

        Var(ln L) = Σ_n Var_k(f / p₀) / (K Mean_k(f / p₀)²)

    It grows when f_α is narrow, or lies where a star has few samples. It should be below 1.
    The parameters are those of `population_log_likelihood`.
    """
    ratio = np.exp(log_f - log_p0)
    samples = ratio.shape[-1]
    each_star = ratio.var(axis=-1) / (samples * ratio.mean(axis=-1) ** 2)
    return each_star.sum(axis=-1)


def marginal_likelihood(log_f: Floats, weight: Floats, log_scale: float) -> tuple[Floats, Floats]:
    """One star's factor of equation 9, as the library sums it: L_n = Σ_k w_k f(e_k).

    With w_k = 1 / (K p₀(e_k)) this is the average above. Other weights let the same sum serve
    weighted samples and quadrature. It is safe however large or small f is.

    Parameters
    ----------
    log_f : (draw, sample) array
        ln f_α at each sample, for several draws of α.
    weight : (sample,) array
        The weights w.
    log_scale : float
        ln of any factor that was taken out of the weights.

    Returns
    -------
    log_likelihood : (draw,) array
        ln L_n.
    ratio : (draw, sample) array
        f / L_n. Times w, it is the probability that each sample is the truth.
    """
    log_f = np.maximum(log_f, -1e300)  # avoids ∞ − ∞ in the next lines
    peak = log_f.max(axis=1)
    f = np.exp(np.maximum(log_f - peak[:, None], -300))  # smaller numbers are slow to add
    total = f @ weight
    f /= total[:, None]
    with np.errstate(divide="ignore"):
        return log_scale + peak + np.log(total), f
