"""How many samples of a chain are worth one independent draw."""

import numpy as np
from scipy.special import chdtri

from eccbook.base import Floats

FEWEST_SAMPLES = 32  # two for each batch of the coarsest test
BATCH_COUNTS = (1024, 256, 64, 16)
FALSE_ALARM = 1e-4  # the chance that independent draws fail one test of batch means


def autocorrelation_time(x: Floats) -> float:
    """τ, which is exactly 1 without evidence of more.

    Two signs count. A value repeated m times weighs as m², not m. And the means of batches of
    rows scatter τ times more, in variance, than they would if the rows were independent.
    """
    if len(x) < FEWEST_SAMPLES:
        return 1.0
    ordered = np.sort(x)
    ascending = np.array_equal(x, ordered)
    rounded = np.array_equal(x[:100], np.round(x[:100], 6))
    if rounded and ascending:
        return 1.0
    # Rounding makes different draws equal, so then only neighbours count as repeats.
    tau = _from_repeats(x if rounded else ordered)
    if ascending or np.array_equal(x[::-1], ordered):
        return tau  # Sorted by value: the order says nothing of the chain.
    # Clipping 5% at each end keeps the batch means near Gaussian.
    tail = len(x) // 20
    return _from_batch_means(np.clip(x, ordered[tail], ordered[-1 - tail]), tau)


def _from_repeats(x: Floats) -> float:
    """τ = Σ m² / Σ m, over the lengths m of the runs of equal values."""
    run_ends = np.flatnonzero(np.diff(x))
    lengths = np.diff(run_ends, prepend=-1)
    lengths = np.append(lengths, len(x) - lengths.sum())
    return float(lengths @ lengths / len(x))


def _from_batch_means(x: Floats, tau: float) -> float:
    """τ = length × Var(batch means) / Var(x), if a χ² test finds that above the given τ."""
    variance = x.var()
    if variance == 0:
        return tau
    for batches in BATCH_COUNTS:
        length = len(x) // batches
        if length < 2:
            continue
        means = x[: batches * length].reshape(batches, length).mean(axis=1)
        estimate = length * means.var(ddof=1) / variance
        freedom = batches - 1
        if estimate > tau * chdtri(freedom, FALSE_ALARM) / freedom:
            tau = float(estimate)
    return tau
