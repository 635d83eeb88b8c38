"""The stars' posteriors under other priors on κ, by re-weighting the draws that we have."""

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.chapters.surveys import FittedSurvey
from eccbook.core.experiment import MASS_RANGE
from eccbook.orbit import semi_amplitude
from eccbook.samples.draws import Samples
from eccbook.star.prior import PAPER_PRIOR


def with_lower_bound(survey: FittedSurvey, bound: float) -> list[Samples]:
    """Samples under a prior flat in ln κ from `bound` m/s."""
    low = PAPER_PRIOR.amplitude[0]
    if bound >= low:
        return _weighted(survey, np.where(survey.amplitude >= bound, 1.0, 0.0))
    # Far below the errors the likelihood is flat in κ, so the lowest octave stands for the rest.
    return _weighted(survey, np.where(survey.amplitude < 2 * low, np.log2(2 * low / bound), 1.0))


def with_true_prior(survey: FittedSurvey) -> list[Samples]:
    """Samples under the distribution of κ, given T and e, that made the survey."""
    jupiter = semi_amplitude(planet_mass=1, period=survey.period, eccentricity=_aligned(survey))
    return _weighted(survey, projected_mass_density(survey.amplitude / jupiter))


def projected_mass_density(projected: Floats) -> Floats:
    """The density of ln(m sin i), for m flat in its logarithm and isotropic orbits.

    It is the chance that sin i puts m within its bounds, and P(sin i > x) = √(1 − x²).
    """
    lightest, heaviest = MASS_RANGE

    def chance_lighter_than(mass: float) -> Floats:
        least_sine = np.minimum(projected / mass, 1)
        return np.sqrt(1 - least_sine**2)

    chance = chance_lighter_than(heaviest) - chance_lighter_than(lightest)
    return chance / np.log(heaviest / lightest)


def _aligned(survey: FittedSurvey) -> Floats:
    """The draws of e that belong to the fewer draws of T and κ."""
    stride = survey.eccentricity.shape[1] // survey.amplitude.shape[1]
    return survey.eccentricity[:, ::stride]


def _weighted(survey: FittedSurvey, weights: Floats) -> list[Samples]:
    """Equation 9 divides by the interim density, so a weight enters as its inverse."""
    found = []
    for n, (e, weight) in enumerate(zip(_aligned(survey), weights, strict=True), 1):
        kept = weight > 0
        if not kept.any():
            raise InputError(f"star {n} has no draws that the new prior allows; fit it again")
        found.append(Samples(e[kept], 1 / weight[kept], name=f"star {n}"))
    return found
