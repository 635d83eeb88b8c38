"""A star's fit as measurements for the population step, with the interim prior of each quantity."""

import zlib
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from eccbook.base import Floats
from eccbook.density import InterimPrior
from eccbook.notes import Note
from eccbook.samples.draws import DEFAULT_QUANTITY, PHYSICAL_COUNTERPART, Host, Samples

if TYPE_CHECKING:
    from eccbook.star.result import StarFit

HOST_DRAWS = 4000  # to keep of each number of planets
PRIOR_DRAWS = 2**14  # Sobol points are most even in powers of two.
NEGLIGIBLE = 25.0  # in ln Z: no population could make up for it
JUPITER_IN_SOLAR_MASSES = 9.546e-4
DAYS_PER_YEAR = 365.25

SHAPE_AND_SCALES = (DEFAULT_QUANTITY, "amplitude", "period")
ELEMENTS = (*SHAPE_AND_SCALES, "omega", "phase")

Priors = Mapping[str, InterimPrior | Floats]


def from_fit(
    fit: "StarFit", quantities: Iterable[str] | None = None, source: str = ""
) -> list[Samples] | list[Host]:
    """A `StarFit` as `Samples` of each planet, or as one `Host` if it tried every number."""
    wanted = list(quantities or ("eccentricity", "period", "amplitude", "omega"))
    warnings = list(fit.warnings)
    if not warnings and not fit.converged:
        warnings.append(Note("not converged", "its fit did not converge"))

    prior = fit.prior
    if prior.max_planets is not None and prior.exchangeable and not prior.transits:
        return [_host(fit, [*wanted, *SHAPE_AND_SCALES], source, tuple(warnings))]
    if prior.max_planets:
        text = "its planets have different priors, so only the detected ones were taken"
        warnings.append(Note("only detected planets", text))
    planets = _planets(fit, fit.planets, wanted)
    return [planet.replace(warnings=warnings, source=source) for planet in planets]


def _host(fit: "StarFit", wanted: list[str], source: str, warnings: tuple[str, ...]) -> Host:
    likely = fit.log_evidence > fit.log_evidence.max() - NEGLIGIBLE
    thinned = fit.thin(HOST_DRAWS)
    samples = {n: _planets(thinned, n, wanted) for n in np.flatnonzero(likely).tolist() if n > 0}

    interim = prior_draws(tuple(fit.prior.density(name) for name in SHAPE_AND_SCALES))
    if _any_physical(wanted) and fit.prior.stellar_mass:
        from eccbook.orbit import minimum_mass  # Only here does a population need orbits.

        mass, axis = minimum_mass(**interim.values, star_mass=fit.prior.stellar_mass[0])
        interim = Samples(*with_masses(interim.values, interim.prior, mass, axis, wanted))
    return Host(
        name=fit.name,
        log_evidence=fit.log_evidence,
        log_evidence_error=fit.log_evidence_error,
        samples=samples,
        interim=interim,
        detected=fit.detected_planets,
        source=source,
        warnings=warnings,
    )


def _planets(fit: "StarFit", count: int, wanted: list[str]) -> list[Samples]:
    """The wanted quantities, in that order, that the fit has; or its elements, for a message."""
    from eccbook.star.labels import period_priors  # Only those who have a fit need its code.

    draws = fit.draws_by_planets[count]
    shared_priors = {name: fit.prior.density(name) for name in ELEMENTS}
    of_periods = period_priors(fit.prior, draws.period)
    # If the main quantity needs a stellar mass and there is none, the fit's own error says so.
    physical = _any_physical(wanted if fit.prior.stellar_mass else wanted[:1])
    if physical:
        mass = fit.minimum_mass(count)
        axis = fit.semi_major_axis(count)
    # The detected planets are those whose amplitudes have the highest lower limits.
    lower_limit = np.percentile(draws.amplitude, 16, axis=0)
    rank = np.argsort(np.argsort(-lower_limit))
    # Stars may share a name, but not their draws.
    system = f"{fit.name} {zlib.crc32(draws.eccentricity.tobytes()):x}"

    planets = []
    for n in range(count):
        values = {name: getattr(draws, name)[:, n] for name in ELEMENTS}
        priors: Priors = {**shared_priors, "period": of_periods[n]}
        if physical:
            values, priors = with_masses(values, priors, mass[:, n], axis[:, n], wanted)
        kept = [name for name in wanted if name in values] or ELEMENTS
        planet = Samples(
            {name: values[name] for name in kept},
            {name: priors[name] for name in kept},
            name=fit.name if count == 1 else f"{fit.name} planet {n + 1}",
            system=system if count > 1 else None,
            detected=bool(rank[n] < fit.detected_planets),
        )
        planets.append(planet)
    return planets


def _any_physical(quantities: Iterable[str]) -> bool:
    return any(name in PHYSICAL_COUNTERPART.values() for name in quantities)


def with_masses(
    values: Mapping[str, Floats],
    priors: Priors,
    mass: Floats,
    axis: Floats,
    wanted: Collection[str],
) -> tuple[dict[str, Floats], Priors]:
    """Add m sin i and a. Given the other elements, their priors follow from those of κ and T.

        p(m) = κ p(κ) (d ln κ / d ln m) / m,    p(a) = T p(T) / (d ln a / d ln T) / a

    With s the planet's fraction of the total mass, d ln κ / d ln m = 1 − 2s/3. And d ln a / d ln T
    is 2/3 at a fixed m, or more by s / (9 − 6s) at a fixed κ.
    """
    # Kepler's third law: the total mass is a³ / T², in solar masses, au and years.
    years = values["period"] / DAYS_PER_YEAR
    fraction = JUPITER_IN_SOLAR_MASSES * mass * years**2 / axis**3

    def density_of_log(name: str) -> Floats:
        prior = priors[name]
        if isinstance(prior, InterimPrior):
            prior = np.exp(prior.log_density(values[name]))
        return prior * values[name]

    amplitude_slope = 1 - 2 / 3 * fraction
    axis_slope: Floats | float = 2 / 3
    if "minimum_mass" not in wanted:
        axis_slope = 2 / 3 + fraction / (9 - 6 * fraction)
    mass_prior = density_of_log("amplitude") * amplitude_slope / mass
    axis_prior = density_of_log("period") / axis_slope / axis
    return (
        {**values, "minimum_mass": mass, "semi_major_axis": axis},
        {**priors, "minimum_mass": mass_prior, "semi_major_axis": axis_prior},
    )


@lru_cache(maxsize=8)
def prior_draws(priors: tuple[InterimPrior, ...]) -> Samples:
    """Evenly spread draws from the priors of the eccentricity, the amplitude and the period."""
    from scipy.stats import qmc  # which loads slowly

    points = qmc.Sobol(len(priors), scramble=False).random(PRIOR_DRAWS)
    quantiles = points.T + 0.5 / PRIOR_DRAWS  # half a step keeps the first point off the bounds
    named = dict(zip(SHAPE_AND_SCALES, priors, strict=True))
    values = {name: named[name].ppf(u) for name, u in zip(named, quantiles, strict=True)}
    return Samples(values, named)
