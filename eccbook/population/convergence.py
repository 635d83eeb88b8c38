"""What a sampler returns, and whether its chains agree.

R̂ and the effective sample size follow Vehtari et al. (2021), as ArviZ does: chains are split in
two, values are replaced by the normal scores of their ranks, and the autocorrelations are summed
while successive pairs stay positive.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from eccbook.base import Floats

MAX_R_HAT, MIN_ESS = 1.05, 200


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws of z with shape (chain, draw, dimension)."""

    z: Floats
    links: int
    """The moves that each chain or particle made."""
    acceptance: float
    log_evidence: float = np.nan
    log_evidence_error: float = np.nan
    objects: Floats | None = field(default=None, repr=False)
    """The joint sampler's draws of each object's quantity, with shape (draw, object)."""

    @cached_property
    def diagnostics(self) -> tuple[float, float]:
        """The largest R̂ and the smallest effective sample size among the dimensions."""
        half, size = self.z.shape[1] // 2, self.z.shape[2]
        split = np.concatenate([self.z[:, :half], self.z[:, -half:]])
        total = len(split) * half
        ranks = rankdata(split.reshape(total, size), axis=0)
        scores = ndtri((ranks - 0.375) / (total + 0.25)).reshape(split.shape)
        means = scores.mean(axis=1)
        power = np.abs(np.fft.rfft(scores - means[:, None], 2 * half, axis=1)) ** 2
        covariance = np.fft.irfft(power.mean(axis=0), axis=0)[:half] / half
        within = covariance[0] * half / (half - 1) + 1e-300
        pooled = covariance[0] + means.var(axis=0, ddof=1) + 1e-300
        rho = 1 - (within - covariance) / pooled
        pairs = rho[: half // 2 * 2].reshape(-1, 2, size).sum(axis=1)
        tau = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1
        return float(np.sqrt(pooled / within).max()), float(total / max(tau.max(), 1))

    @property
    def converged(self) -> bool:
        r_hat, ess = self.diagnostics
        return r_hat < MAX_R_HAT and ess >= min(MIN_ESS, self.z[..., 0].size / 4)
