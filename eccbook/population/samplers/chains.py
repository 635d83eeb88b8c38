"""What a sampler returns, and whether its chains agree.

R̂ and the effective sample size follow Vehtari et al. (2021), as ArviZ does: chains are split in
two, values are replaced by the normal scores of their ranks, and the autocorrelations are summed
while successive pairs stay positive. R̂ is the larger of that and the same for the distances from
the median, which sees chains of different widths.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from eccbook.base import Floats

MAX_R_HAT = 1.05
MIN_ESS = 200
TINY = 1e-300  # keeps chains that never moved from giving 0/0


@dataclass(frozen=True, eq=False)
class Chains:
    """A sampler's draws.

    Attributes
    ----------
    z : (chain, draw, dimension) array
    iterations : int
        The moves that each chain or particle made.
    acceptance : float
        The fraction of proposals that were accepted.
    log_evidence, log_evidence_error : float
        NaN if the sampler does not give them.
    objects : (draw, object) array, optional
        The joint sampler's draws of each object's quantity.
    unthinned : (chain, iteration, dimension) array, optional
        The chains before thinning, if they are to be judged by that.
    """

    z: Floats
    iterations: int
    acceptance: float
    log_evidence: float = np.nan
    log_evidence_error: float = np.nan
    objects: Floats | None = field(default=None, repr=False)
    unthinned: Floats | None = field(default=None, repr=False)

    @property
    def total_draws(self) -> int:
        chains, draws, _ = self.z.shape
        return chains * draws

    @cached_property
    def diagnostics(self) -> tuple[float, float]:
        """The largest R̂ and the smallest effective sample size among the dimensions."""
        z = self.z if self.unthinned is None else self.unthinned
        half = z.shape[1] // 2
        split = np.concatenate([z[:, :half], z[:, -half:]])
        r_hat, ess = _r_hat_and_ess(_normal_scores(split))

        distances = np.abs(split - np.median(split, axis=(0, 1)))
        folded_r_hat, _ = _r_hat_and_ess(_normal_scores(distances))
        return max(r_hat, folded_r_hat), min(ess, self.total_draws)

    @property
    def converged(self) -> bool:
        r_hat, ess = self.diagnostics
        return r_hat < MAX_R_HAT and ess >= min(MIN_ESS, self.total_draws / 4)


def _normal_scores(chains: Floats) -> Floats:
    """Φ⁻¹((rank − 3/8) / (N + 1/4)), with the ranks taken over all chains together."""
    pooled = chains.reshape(-1, chains.shape[-1])
    ranks = rankdata(pooled, axis=0)
    return ndtri((ranks - 0.375) / (len(pooled) + 0.25)).reshape(chains.shape)


def _r_hat_and_ess(chains: Floats) -> tuple[float, float]:
    """R̂ = √(V/W) and ESS = N/τ, each for its worst dimension.

    W is the variance within a chain, and V that of all the chains together. With the
    autocovariance C_t at lag t:

        ρ_t = 1 − (W − C_t) / V
        τ = 2 Σ_t ρ_t − 1
    """
    count, length, dimension = chains.shape
    means = chains.mean(axis=1)
    # Padding to twice the length keeps the transform from wrapping around.
    spectrum = np.abs(np.fft.rfft(chains - means[:, None], 2 * length, axis=1)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=0), axis=0)[:length] / length

    within = autocovariance[0] * length / (length - 1) + TINY
    pooled = autocovariance[0] + means.var(axis=0, ddof=1) + TINY
    r_hat = np.sqrt(pooled / within)

    # Geyer's rule: the sums of successive pairs must be positive and falling. The rest is noise.
    rho = 1 - (within - autocovariance) / pooled
    even_length = length // 2 * 2
    pairs = rho[:even_length].reshape(-1, 2, dimension).sum(axis=1)
    pairs = np.minimum.accumulate(np.maximum(pairs, 0))
    tau = 2 * pairs.sum(axis=0) - 1
    return float(r_hat.max()), float(count * length / max(tau.max(), 1))
