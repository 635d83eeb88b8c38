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
    whole: Floats | None = field(default=None, repr=False)
    """The chains before thinning, if they are to be judged by that."""

    @cached_property
    def diagnostics(self) -> tuple[float, float]:
        """The largest R̂ and the smallest effective sample size among the dimensions."""
        z = self.z if self.whole is None else self.whole
        half = z.shape[1] // 2
        split = np.concatenate([z[:, :half], z[:, -half:]])
        r_hat, ess = _of_ranks(split)
        folded, _ = _of_ranks(np.abs(split - np.median(split, axis=(0, 1))))
        return max(r_hat, folded), min(ess, self.z[..., 0].size)

    @property
    def converged(self) -> bool:
        r_hat, ess = self.diagnostics
        return r_hat < MAX_R_HAT and ess >= min(MIN_ESS, self.z[..., 0].size / 4)


def _of_ranks(split: Floats) -> tuple[float, float]:
    (_, half, size), total = split.shape, split[..., 0].size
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
