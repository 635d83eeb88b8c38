"""The paper's two forms for the distribution f_α(e) (equations 10 to 12).

The step function can take nearly any shape, and needs a prior to keep it smooth. The beta
distribution has two parameters, and one peak at most.
"""

import numpy as np
from scipy.special import betaln

from eccbook.core.rv import Floats

BINS = 20  # the paper's M
SMOOTHNESS = 2.0  # the paper's ε


def bin_probabilities(alpha: Floats) -> Floats:
    """exp α_m, the fraction of the population in each bin, scaled so that Σ_m exp α_m = 1.

    That is the last line of equation 10. Adding a constant to every α_m changes nothing.

    Parameters
    ----------
    alpha : (draw, bin) array
    """
    relative = alpha - alpha.max(axis=1, keepdims=True)  # so that exp cannot overflow
    heights = np.exp(np.maximum(relative, -300))  # and no bin is quite empty
    return heights / heights.sum(axis=1, keepdims=True)


def log_step(e: Floats, alpha: Floats) -> Floats:
    """Equation 10: f(e) = M exp α_m, where e lies in the m-th of M equal bins on (0, 1).

    Parameters
    ----------
    e : array
        Eccentricities, of any shape.
    alpha : (draw, bin) array
        ln of each bin's height, up to a constant.

    Returns
    -------
    (draw, ...) array
        ln f.
    """
    bins = alpha.shape[1]
    log_heights = np.log(bins * bin_probabilities(alpha))
    index = np.minimum(e * bins, bins - 1).astype(int)
    return log_heights[:, index]


def log_smoothness_prior(alpha: Floats, epsilon: float = SMOOTHNESS) -> Floats:
    """Equation 11, up to a constant: ln p(α) = −½ ε Σ_m (α_m − α_(m−1))².

    The equation's delta function only fixes the constant that `bin_probabilities` removes. What
    is left says that the M − 1 differences are independent Gaussians of variance 1/ε.

    Parameters
    ----------
    alpha : (draw, bin) array
    epsilon : float
        The larger it is, the smoother the distribution.
    """
    differences = np.diff(alpha, axis=1)
    return -0.5 * epsilon * (differences**2).sum(axis=1)


def log_beta(x: Floats, a: Floats, b: Floats, bounds: tuple[float, float] = (0, 1)) -> Floats:
    """Equation 12: f = y^(a−1) (1 − y)^(b−1) / B(a, b), whose mean is a / (a + b).

    Parameters
    ----------
    x : array
        Values of the quantity. For an eccentricity, y is x itself.
    a, b : array
        The two shapes, both positive. They broadcast with x.
    bounds : (low, high)
        The range of x, over which y runs from 0 to 1.

    Returns
    -------
    array
        ln f, as a density in x.
    """
    low, high = bounds
    width = high - low
    log_y = np.log((x - low) / width)
    log_complement = np.log((high - x) / width)
    log_norm = betaln(a, b) + np.log(width)
    return (a - 1) * log_y + (b - 1) * log_complement - log_norm
