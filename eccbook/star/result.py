"""What a fit of one star returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from html import escape

import numpy as np
from scipy.special import softmax

from eccbook.base import Floats, InputError, random_stream
from eccbook.orbit import Parameters, minimum_mass
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

# A planet counts as detected at odds of about 150 to 1.
DETECTION_LOG_ODDS = 5.0


def detected(log_evidence: Floats) -> int:
    """The fewest planets that no larger number beats by the detection odds."""
    return int(np.argmax(log_evidence > log_evidence.max() - DETECTION_LOG_ODDS))


def estimate(median: float, low: float, high: float) -> str:
    """To two figures of the error, which is written once if both sides are alike."""
    below, above = median - low, high - median
    smaller = min(below, above)
    if not smaller > 0:
        return f"{median:.6g}"
    places = max(0, 1 - math.floor(math.log10(smaller)))
    if max(below, above) < 1.3 * smaller:
        return f"{median:.{places}f} ± {(high - low) / 2:.{places}f}"
    return f"{median:.{places}f} +{above:.{places}f} -{below:.{places}f}"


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
    """With `max_planets`, of the number detected, or of one planet if none is."""
    log_likelihood: Floats
    """Equation 4, or its like for other noise, at each draw."""
    ess: Floats
    """The effective sample size of each planet's e."""
    log_evidence: Floats
    """ln Z of 0, 1, … planets, less that of none."""
    log_evidence_error: Floats
    converged: bool
    warnings: tuple[str, ...] = ()
    best_fit: Parameters | None = None
    """The global maximum of the likelihood, if it was asked for."""
    draws_by_planets: Mapping[int, Parameters] = field(default_factory=dict)
    """The draws of each number of planets: with `max_planets`, of all from 0."""
    ess_by_planets: Floats | None = None
    """The effective sample size behind each of `log_evidence`."""
    log_evidence_of_none: float = np.nan
    """ln Z itself, for no planet. An offset or trend with no prior counts with a density of 1."""
    outlier_probability: Floats | None = None
    """For each velocity, if the model has outliers. It goes with `draws`."""

    def __post_init__(self) -> None:
        every = {**self.draws_by_planets, self.planets: self.draws}
        object.__setattr__(self, "draws_by_planets", dict(sorted(every.items())))

    @property
    def planets(self) -> int:
        """How many `draws` holds."""
        return self.draws.period.shape[-1]

    @property
    def planet_probability(self) -> Floats:
        """Of 0, 1, … planets, seen or not, if all were equally likely before."""
        return softmax(self.log_evidence)

    def minimum_mass(self, planets: int | None = None) -> Floats:
        """m sin i in Jupiter masses, for `draws` or those of so many planets."""
        return self._physical(planets)[0]

    def semi_major_axis(self, planets: int | None = None) -> Floats:
        """In au, of the planet's orbit about the star."""
        return self._physical(planets)[1]

    def _physical(self, planets: int | None) -> tuple[Floats, Floats]:
        if self.prior.stellar_mass is None:
            raise InputError(f"{self.name}: masses need the star's: fit with --stellar-mass")
        (mass, error), draws = (
            self.prior.stellar_mass,
            self.draws_by_planets[planets or self.planets],
        )
        # A log-normal of that mean and error, which stays positive.
        rng, variance = (
            random_stream(self.seed, f"mass of {self.name}"),
            np.log1p((error / mass) ** 2),
        )
        star = mass * rng.lognormal(-variance / 2, variance**0.5, (len(draws.period), 1))
        orbit = {name: getattr(draws, name) for name in ("amplitude", "period", "eccentricity")}
        return minimum_mass(**orbit, star_mass=star)

    def thin(self, count: int) -> "StarFit":
        """A copy with at most `count` evenly spaced draws of each number of planets."""

        def rows(size: int) -> np.ndarray:
            return np.linspace(0, size, min(count, size), endpoint=False).astype(int)

        every = {n: draws[rows(len(draws.period))] for n, draws in self.draws_by_planets.items()}
        return replace(
            self,
            draws=every[self.planets],
            draws_by_planets=every,
            log_likelihood=self.log_likelihood[rows(len(self.log_likelihood))],
            ess=np.minimum(self.ess, count),
        )

    @property
    def name(self) -> str:
        return self.data.name

    @property
    def detected_planets(self) -> int:
        """The fewest planets that no larger number beats by the detection odds."""
        return detected(self.log_evidence)

    @property
    def maximum_a_posteriori(self) -> Parameters:
        """The draw of greatest ln L: the most probable in ln T, ln κ and ln S under flat priors."""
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

    def _repr_html_(self) -> str:
        """For notebooks: each planet's medians and 68% intervals, the evidence, and the doubts."""
        names = {"period": "period (d)", "amplitude": "amplitude (m/s)", "eccentricity": "e"}
        rows = ["".join(f"<th>{name}</th>" for name in ("planet", *names.values(), "ESS"))]
        for n in range(self.planets):
            ends = (np.quantile(getattr(self.draws, x)[:, n], [0.5, 0.16, 0.84]) for x in names)
            cells = n + 1, *(estimate(*values) for values in ends), f"{self.ess[n]:.0f}"
            rows.append("".join(f"<td>{cell}</td>" for cell in cells))
        evidence = ", ".join(f"{value:.1f}" for value in self.log_evidence)
        return (
            f"<p><b>{escape(self.name)}</b>: {self.detected_planets} detected. "
            f"ln Z of 0 to {len(self.log_evidence) - 1} planets: {evidence}.</p>"
            f"<table class='table'>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
            + "".join(f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings)
        )
