"""Look for posterior that a proposal misses, which its own weights cannot reveal.

On a thin, curved ridge the weights can be even while a whole arm is never drawn. Short Markov
chains, the scouts, do not depend on the proposal, so they stray into such places. Draws around the
strays then measure how much probability is there.
"""

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import StudentMixture
from eccbook.star.peaks import distinct, laplace, walk
from eccbook.star.proposal import Proposal

LEGS = 12  # the steps take a new shape for each
STEPS = 20  # in each leg
STEP_VARIANCE = 0.3  # in units of the posterior's local shape
MOST_STRAYS = 64
DRAWS = 32_768  # around the strays
NEGLIGIBLE = 0.01  # of the posterior


def missed_posterior(
    proposal: Proposal, starts: Floats, log_evidence: float, tried: int, rng: np.random.Generator
) -> StudentMixture | None:
    """Components on what `tried` draws of the proposal would miss, unless that is negligible."""
    model = proposal.model
    # One draw this heavy would be more than a negligible fraction of them all.
    log_heavy = log_evidence + np.log(NEGLIGIBLE * tried)

    def log_posterior(points: Floats) -> Floats:
        prior = model.prior_density(points)
        log_marginal_likelihood = model.weigh(points, rng).log_weight
        return np.where(prior > 0, log_marginal_likelihood + np.log(prior), -np.inf)

    def log_weight(points: Floats, log_density: Floats) -> Floats:
        return log_density - np.log(proposal.density(points))

    # After each leg, note the chains that stand where a draw would be heavy.
    points = starts
    log_density = log_posterior(points)
    stray_points = []
    stray_log_densities = []
    for _ in range(LEGS):
        leg = walk(
            model, log_posterior, points, log_density, steps=STEPS, variance=STEP_VARIANCE, rng=rng
        )
        points, log_density = list(leg)[-1]
        heavy = log_weight(points, log_density) > log_heavy
        stray_points.append(points[:, heavy])
        stray_log_densities.append(log_density[heavy])
    merit = np.concatenate(stray_log_densities)
    if not len(merit):
        return None
    strays, _ = laplace(model, np.hstack(stray_points))
    strays = strays[distinct(strays, merit, MOST_STRAYS)].scaled(1)

    # Integrate the posterior over such places, with the strays as the proposal.
    draws = strays.draw(DRAWS, rng)
    draws = draws[:, model.prior_density(draws) > 0]
    log_density = log_posterior(draws)
    heavy = log_weight(draws, log_density) > log_heavy
    log_terms = log_density[heavy] - np.log(strays.density(draws[:, heavy]))
    missed_fraction = np.exp(log_terms - log_evidence).sum() / DRAWS
    return strays if missed_fraction > NEGLIGIBLE else None
