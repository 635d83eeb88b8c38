"""What a fit of one star returns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from html import escape

import numpy as np
from scipy.special import softmax

from eccbook.base import Floats, InputError, Ints, random_stream
from eccbook.orbit import Parameters, minimum_mass
from eccbook.star.prior import Prior
from eccbook.star.relabel import over_numbers_of_planets
from eccbook.velocities.series import Velocities

# A planet counts as detected at odds of about 150 to 1.
DETECTION_LOG_ODDS = 5.0


def detected(log_evidence: Floats, log_odds: float = DETECTION_LOG_ODDS) -> int:
    """The fewest planets that no larger number beats by these odds."""
    unbeaten = log_evidence > log_evidence.max() - log_odds
    return int(np.argmax(unbeaten))


def estimate(median: float, low: float, high: float) -> str:
    """To two figures of the error, which is written once if both sides are alike."""
    below = median - low
    above = high - median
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

    `fit` and `load_fit` return one. Planets are labelled by increasing period, but a detected one
    keeps its label wherever an undetected one strays. Repeats of a draw stay adjacent, so a stride
    through the rows thins them well, and autocorrelation measures their worth correctly.

    Attributes
    ----------
    data : Velocities
        What was fitted.
    prior : Prior
        The model, and the interim prior of the draws.
    seed : int
        As given to `fit`.
    method : str
        "importance" or "metropolis".
    draws : Parameters
        The K draws: `draws.eccentricity`, say, has the shape (K, planet). With `max_planets` they
        are of the number detected, or of one planet if none is.
    log_likelihood : (K,) ndarray
        Equation 4, or its like for other noise, at each draw.
    ess : (planet,) ndarray
        The effective sample size of each planet's e.
    log_evidence : ndarray
        ln Z of 0, 1, … planets, less that of none.
    log_evidence_error : ndarray
        The Monte Carlo error of each.
    converged : bool
        Whether the sampler reached `min_ess`, and found no sign of having missed a region.
    warnings : tuple of str
        Reasons to doubt the result. Each says what to do.
    best_fit : Parameters or None
        The global maximum of the likelihood, if it was asked for.
    draws_by_planets : mapping of int to Parameters
        The draws of each number of planets: with `max_planets`, of all from 0.
    ess_by_planets : ndarray or None
        The effective sample size behind each of `log_evidence`.
    log_evidence_of_none : float
        ln Z itself, for no planet. An offset or trend with no prior counts with a density of 1.
    outlier_probability : (time,) ndarray or None
        For each velocity, if the model has outliers. It goes with `draws`.
    """

    data: Velocities
    prior: Prior
    seed: int
    method: str
    draws: Parameters
    log_likelihood: Floats
    ess: Floats
    log_evidence: Floats
    log_evidence_error: Floats
    converged: bool
    warnings: tuple[str, ...] = ()
    best_fit: Parameters | None = None
    draws_by_planets: Mapping[int, Parameters] = field(default_factory=dict)
    ess_by_planets: Floats | None = None
    log_evidence_of_none: float = np.nan
    outlier_probability: Floats | None = None

    def __post_init__(self) -> None:
        by_planets = {**self.draws_by_planets, self.planets: self.draws}
        object.__setattr__(self, "draws_by_planets", dict(sorted(by_planets.items())))

    @property
    def name(self) -> str:
        """The star's name."""
        return self.data.name

    @property
    def planets(self) -> int:
        """How many planets `draws` holds."""
        return self.draws.period.shape[-1]

    @property
    def detected_planets(self) -> int:
        """The fewest planets that no larger number beats by 5 in ln Z: odds of about 150 to 1."""
        return detected(self.log_evidence)

    @property
    def planet_probability(self) -> Floats:
        """The probability of 0, 1, … planets, seen or not, if all were equally likely before."""
        return softmax(self.log_evidence)

    @property
    def marginalized_draws(self) -> Parameters:
        """The planets of `draws`, marginalized over any further ones that `max_planets` allows.

        `draws` takes it that there are no more, so its credible intervals can be too narrow.
        """
        return over_numbers_of_planets(self.draws_by_planets, self.planet_probability, self.planets)

    @property
    def maximum_a_posteriori(self) -> Parameters:
        """The draw of greatest ln L: the most probable in ln T, ln κ and ln S under flat priors."""
        return self.draws[int(np.argmax(self.log_likelihood))]

    @property
    def typical_row(self) -> int:
        """The index of the most likely draw of ordinary T and e.

        The very best draw can be a freak of high e.
        """
        stride = max(len(self.log_likelihood) // 5000, 1)  # that many draws are plenty
        values = np.hstack([self.draws.period[::stride], self.draws.eccentricity[::stride]])
        low, high = np.quantile(values, [0.16, 0.84], axis=0)
        unusual_values = ((values < low) | (values > high)).sum(axis=1)
        # By the fewest unusual values, and then by the greatest likelihood.
        ordinary = np.flatnonzero(unusual_values == unusual_values.min())
        return stride * int(ordinary[self.log_likelihood[::stride][ordinary].argmax()])

    def minimum_mass(self, planets: int | None = None) -> Floats:
        """Each planet's m sin i, with the error of the star's mass included.

        Parameters
        ----------
        planets : int, optional
            Use `draws_by_planets[planets]`, in place of `draws`.

        Returns
        -------
        (draw, planet) ndarray
            In Jupiter masses.

        Raises
        ------
        InputError
            If the prior has no `stellar_mass`.
        """
        mass, _ = self._mass_and_axis(planets)
        return mass

    def semi_major_axis(self, planets: int | None = None) -> Floats:
        """The size of each planet's orbit about the star.

        Parameters
        ----------
        planets : int, optional
            Use `draws_by_planets[planets]`, in place of `draws`.

        Returns
        -------
        (draw, planet) ndarray
            In au.

        Raises
        ------
        InputError
            If the prior has no `stellar_mass`.
        """
        _, axis = self._mass_and_axis(planets)
        return axis

    def _mass_and_axis(self, planets: int | None) -> tuple[Floats, Floats]:
        if self.prior.stellar_mass is None:
            raise InputError(
                f"{self.name}: masses need the star's: fit with `Prior(stellar_mass=...)`"
            )
        mass, error = self.prior.stellar_mass
        draws = self.draws_by_planets[planets or self.planets]

        # The star's mass is drawn from a log-normal of that mean and error, which stays positive.
        rng = random_stream(self.seed, f"mass of {self.name}")
        variance = np.log1p((error / mass) ** 2)
        star_mass = mass * rng.lognormal(-variance / 2, variance**0.5, (len(draws.period), 1))
        return minimum_mass(
            amplitude=draws.amplitude,
            period=draws.period,
            eccentricity=draws.eccentricity,
            star_mass=star_mass,
        )

    def thin(self, count: int) -> "StarFit":
        """A copy with fewer draws, evenly spaced.

        Parameters
        ----------
        count : int
            The most to keep, of each number of planets.

        Returns
        -------
        StarFit
            Its `ess` is at most `count`.
        """
        by_planets = {
            planets: draws[_evenly_spaced(len(draws.period), count)]
            for planets, draws in self.draws_by_planets.items()
        }
        return replace(
            self,
            draws=by_planets[self.planets],
            draws_by_planets=by_planets,
            log_likelihood=self.log_likelihood[_evenly_spaced(len(self.log_likelihood), count)],
            ess=np.minimum(self.ess, count),
        )

    def __repr__(self) -> str:
        state = "converged" if self.converged else "unconverged"
        return f"<StarFit of {self.name}: {len(self.log_likelihood)} draws, {state}>"

    def _repr_html_(self) -> str:
        """For notebooks: the evidence, each planet's medians and 68% intervals, and warnings."""
        evidence = ", ".join(f"{value:.1f}" for value in self.log_evidence)
        title = (
            f"<p><b>{escape(self.name)}</b>: {self.detected_planets} detected. "
            f"ln Z of 0 to {len(self.log_evidence) - 1} planets: {evidence}.</p>"
        )
        rows = _html_row("th", ["planet", "period (d)", "amplitude (m/s)", "e", "ESS"])
        for n in range(self.planets):
            cells = [str(n + 1)]
            for values in (self.draws.period, self.draws.amplitude, self.draws.eccentricity):
                median, low, high = np.quantile(values[:, n], [0.5, 0.16, 0.84])
                cells.append(estimate(median, low, high))
            cells.append(f"{self.ess[n]:.0f}")
            rows += _html_row("td", cells)
        warnings = "".join(f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings)
        return f"{title}<table class='table'>{rows}</table>{warnings}"


def _evenly_spaced(size: int, most: int) -> Ints:
    """The indices of at most `most` of `size` rows."""
    return np.linspace(0, size, min(most, size), endpoint=False).astype(int)


def _html_row(tag: str, cells: Iterable[str]) -> str:
    tagged = "".join(f"<{tag}>{cell}</{tag}>" for cell in cells)
    return f"<tr>{tagged}</tr>"
