"""Whether the chains or walkers of one fit agree, before their samples are pooled.

The share of the pooled samples in each mode is the share of the chains that happened to start
there, and says nothing of its probability. R̂ alone is a poor alarm for that. It is large for the
short walkers of a healthy ensemble, and small if one walker of many is lost. So each chain's mean
is compared with the others', against the error that the chains' own wandering gives it.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from eccbook.base import Floats, Ints
from eccbook.notes import Note
from eccbook.samples.draws import Samples

FEWEST_STEPS = 8  # two for each batch
_BATCHES = 4
_FALSE_ALARM = 1e-4  # for long chains; short ones raise more
_LEAST_SHIFT = 0.5  # in sd; chains that are closer than this may be pooled without harm
_ANGLES = ("omega", "phase")  # Chains that are a whole turn apart agree.
_CHAIN_COLUMN = re.compile(r"[in]?(chain|walker)(id|idx|index|no|num|number)?")


def names_chains(name: str) -> bool:
    """Whether a column of this name tells which chain or walker each row is from."""
    return bool(_CHAIN_COLUMN.fullmatch(re.sub(r"[\W_]", "", str(name).lower())))


def rows_of_chains(labels: np.ndarray) -> list[Ints]:
    """Each chain's rows, in their order."""
    _, owner = np.unique(labels, return_inverse=True)
    ends = np.cumsum(np.bincount(owner))
    return np.split(np.argsort(owner, kind="stable"), ends[:-1])


def with_chains_compared(
    item: Samples, quantities: Sequence[str], labels: np.ndarray | None = None
) -> Samples:
    """The same samples, with a warning if their chains disagree on any of the quantities.

    `labels` has each row's chain. By default it is the samples' own column of chains, if any.
    """
    if labels is None:
        labels = next((x for name, x in item.values.items() if names_chains(name)), None)
    if labels is None:
        return item
    chains = rows_of_chains(labels)
    for quantity in quantities:
        if quantity in _ANGLES or quantity not in item.values:
            continue
        by_chain = {f"chain {n}": item[quantity][rows] for n, rows in enumerate(chains, 1)}
        difference = disagreement(by_chain)
        if difference:
            text = (
                f"its {len(chains)} chains or walkers disagree on {quantity} ({difference}), so "
                "the pooled samples are not a posterior; run the fit until it converges, or leave "
                "out chains that are stuck"
            )
            return item.replace(warnings=(*item.warnings, Note("chains disagree", text)))
    return item


def disagreement(chains: Mapping[str, Floats]) -> str | None:
    """The two most different of the named chains, in words, or None if they all agree."""
    chains = {name: x for name, x in chains.items() if len(x) >= FEWEST_STEPS}
    if len(chains) < 2:
        return None
    pooled = np.concatenate(list(chains.values()))
    starts = np.cumsum([len(x) for x in chains.values()])[:-1]
    distances = np.abs(pooled - np.median(pooled))

    # Values show how far apart two modes are; ranks are steadier where there is a long tail; and
    # distances from the median show chains of different widths.
    for values in (pooled, _normal_scores(pooled), _normal_scores(distances)):
        scores = np.split(values, starts)
        if _means_differ(scores):
            means = [x.mean() for x in scores]
            names = [list(chains)[i] for i in (np.argmin(means), np.argmax(means))]
            return ", but ".join(
                f"{np.median(chains[name]):.4g} ± {chains[name].std():.2g} in {name}"
                for name in names
            )
    return None


def _normal_scores(x: Floats) -> Floats:
    """Φ⁻¹((rank − ½) / N), which is Gaussian whatever the posterior. Ties share a rank."""
    _, position, counts = np.unique(x, return_inverse=True, return_counts=True)
    middle_ranks = np.cumsum(counts) - counts / 2
    return ndtri(middle_ranks / len(x))[position]


def _means_differ(chains: list[Floats]) -> bool:
    """Whether any chain's mean is far from the others', both in sd and in its own error.

    A mean of n steps has the variance σ² τ / n. The scatter of batches within each chain gives
    σ² τ, and is blind to any difference between chains.
    """
    count = len(chains)
    lengths = np.array([len(x) for x in chains])
    means = np.array([x.mean() for x in chains])
    batch_means = np.array([[b.mean() for b in np.array_split(x, _BATCHES)] for x in chains])
    variance = np.mean([x.var() for x in chains])
    each = batch_means.var(axis=1, ddof=1) * lengths / _BATCHES
    # A chain that made one long excursion has a larger error than the rest.
    variance_times_tau = np.maximum(each, each.mean())

    other_lengths = lengths.sum() - lengths
    other_means = (lengths @ means - lengths * means) / other_lengths
    shifts = np.abs(means - other_means)
    errors = np.sqrt(variance_times_tau * (1 / lengths + 1 / other_lengths))

    # Student's t, with the false alarms shared among the chains and the two tails.
    critical = -stdtrit(count * (_BATCHES - 1), _FALSE_ALARM / (2 * count))
    least = _LEAST_SHIFT * np.sqrt(variance)
    return bool(np.any(shifts > np.maximum(critical * errors, least)))
