"""Look for posterior that a proposal misses, which its own weights cannot reveal.

On a thin, curved ridge the weights can be even while a whole arm is never drawn. Short Markov
chains do not depend on the proposal, so they stray into such places. Draws around the strays then
measure how much probability is there.
"""

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import Mixture
from eccbook.star.peaks import distinct, laplace, walk
from eccbook.star.proposal import Proposal

LEGS, STEPS = 12, 20  # the steps take a new shape for each leg
MOST_STRAYS, DRAWS = 64, 32_768
NEGLIGIBLE = 0.01  # of the posterior


def unseen(
    proposal: Proposal, starts: Floats, log_evidence: float, tried: int, rng: np.random.Generator
) -> Mixture | None:
    """Components on what `tried` draws of the proposal would miss, unless that is negligible."""
    # One draw this heavy would be more than a negligible share of them all.
    log_heavy = log_evidence + np.log(NEGLIGIBLE * tried)
    model, points, visited = proposal.model, starts, []

    def log_posterior(points: Floats) -> Floats:
        prior = model.prior_density(points)
        return np.where(prior > 0, model.weigh(points, rng).log_weight + np.log(prior), -np.inf)

    heights = log_posterior(points)
    for _ in range(LEGS):
        *_, (points, heights) = walk(model, log_posterior, points, heights, 0.3, STEPS, rng)
        heavy = heights - np.log(proposal.density(points)) > log_heavy
        visited.append(np.vstack([points, heights])[:, heavy])
    found = np.hstack(visited)
    if not found.size:
        return None
    strays = laplace(model, found[:-1])[0]
    strays = strays[np.array(distinct(strays, found[-1], MOST_STRAYS))].scaled(1)
    draws = strays.draw(DRAWS, rng)
    draws = draws[:, model.prior_density(draws) > 0]
    heights = log_posterior(draws)
    heavy = heights - np.log(proposal.density(draws)) > log_heavy
    log_weight = heights[heavy] - np.log(strays.density(draws[:, heavy]))
    return strays if np.exp(log_weight - log_evidence).sum() / DRAWS > NEGLIGIBLE else None
