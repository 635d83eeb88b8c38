"""What the population says in return: its own shape, and each star's eccentricity (equation 13).

Once the distribution is known, it is a better prior for each star than p₀ was. No star need be
sampled again: its samples only change their weights. This is the paper's figure 6.
"""

import numpy as np

from eccbook.core.rv import Floats


def marginal_density(f: Floats) -> Floats:
    """Equation 13: ⟨f(e)⟩ = (1/J) Σ_j f_j(e), the mean over J posterior draws of α.

    Parameters
    ----------
    f : (draw, ...) array
        Each draw's density, at the same eccentricities.
    """
    return f.mean(axis=0)


def reweight(log_f: Floats, weight: Floats) -> Floats:
    """The probability of each of a star's samples, with ⟨f⟩ as prior: p_k ∝ ⟨f(e_k)⟩ / p₀(e_k).

    The star helped to make ⟨f⟩, so it counts twice. That matters little among hundreds of stars,
    and the joint sampler of equations 17 to 20 avoids it.

    Parameters
    ----------
    log_f : (draw, sample) array
        ln f_α at each sample, for posterior draws of α.
    weight : (sample,) array
        1 / p₀ at each sample, times any constant.

    Returns
    -------
    (sample,) array
        Probabilities, which add up to 1.
    """
    f = np.exp(log_f - log_f.max())  # the constant cancels, and exp cannot overflow
    probability = weight * marginal_density(f)
    return probability / probability.sum()
