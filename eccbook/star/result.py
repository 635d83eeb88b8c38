"""What a fit of one star returns."""

from dataclasses import dataclass

import numpy as np

from eccbook.base import Floats
from eccbook.orbit import Parameters
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

# A planet counts as detected at odds of about 150 to 1.
DETECTION_LOG_ODDS = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class StarFit:
    """K equally weighted posterior draws, with what made them and how far to trust them.

    Planets are labelled by increasing period. Repeats of a draw stay adjacent, so a stride
    through the rows thins them well, and autocorrelation measures their worth correctly.
    """

    data: Velocities
    prior: Prior
    seed: int
    method: str
    draws: Parameters
    log_likelihood: Floats
    """Equation 4 at each draw."""
    ess: Floats
    """The effective sample size of each planet's e."""
    log_evidence: Floats
    """ln Z of 0, 1, … planets, less that of none."""
    log_evidence_error: Floats
    converged: bool
    warnings: tuple[str, ...] = ()
    best_fit: Parameters | None = None
    """The global maximum of the likelihood, if it was asked for."""

    @property
    def name(self) -> str:
        return self.data.name

    @property
    def detected_planets(self) -> int:
        """The fewest planets that no larger number beats by the detection odds."""
        adequate = self.log_evidence > self.log_evidence.max() - DETECTION_LOG_ODDS
        return int(np.argmax(adequate))

    @property
    def maximum_a_posteriori(self) -> Parameters:
        """The most probable draw. The prior is flat in ln T, ln κ and ln S, so ln L decides."""
        return self.draws[int(np.argmax(self.log_likelihood))]

    @property
    def typical_row(self) -> int:
        """The most likely draw of ordinary T and e. The very best can be a freak of high e."""
        stride = max(len(self.log_likelihood) // 5000, 1)
        values = np.hstack([self.draws.period[::stride], self.draws.eccentricity[::stride]])
        low, high = np.quantile(values, [0.16, 0.84], axis=0)
        unusual = ((values < low) | (values > high)).sum(axis=1)
        return stride * int(np.lexsort((-self.log_likelihood[::stride], unusual))[0])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "unconverged"
        return f"<StarFit of {self.name}: {len(self.log_likelihood)} draws, {state}>"
