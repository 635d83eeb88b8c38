"""Star fits, tables and arrays in memory as measurements. Files of fits come the same way."""

import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.density import InterimPrior, is_density
from eccbook.samples.draws import (
    DEFAULT_QUANTITY,
    SAME_THING,
    WEIGHT_COLUMNS,
    Host,
    Measurement,
    Samples,
    as_columns,
    without_unit,
)

HOST_DRAWS, PRIOR_DRAWS = 4000, 2**14
NEGLIGIBLE = 25.0  # in ln Z: no population could make up for it


def from_fit(fit: Any, quantities: Iterable[str] | None = None, source: str = "") -> list[Any]:
    """A `StarFit` as `Samples` of each planet, or as one `Host` if it tried every number."""
    wanted = list(quantities or ("eccentricity", "period", "amplitude", "omega"))
    doubts = tuple(fit.warnings) or ("its fit did not converge",) * (not fit.converged)
    if fit.prior.max_planets is None or not fit.prior.exchangeable or fit.prior.transits:
        if fit.prior.max_planets:
            doubts += ("its planets have different priors, so only the detected ones were taken",)
        return [
            p.replace(warnings=doubts, source=source) for p in _planets(fit, fit.planets, wanted)
        ]
    wanted = [*wanted, DEFAULT_QUANTITY, *SAME_THING]
    likely = np.flatnonzero(fit.log_evidence > fit.log_evidence.max() - NEGLIGIBLE).tolist()
    thinned = fit.thin(HOST_DRAWS)
    samples = {n: _planets(thinned, n, wanted) for n in likely if n}
    priors = tuple(fit.prior.density(name) for name in (DEFAULT_QUANTITY, *SAME_THING))
    interim, physical = prior_draws(priors), set(wanted) & set(SAME_THING.values())
    if physical and fit.prior.stellar_mass:
        from eccbook.orbit import minimum_mass

        found = minimum_mass(**interim.values, star_mass=fit.prior.stellar_mass[0])
        interim = Samples(*_with_masses(interim.values, interim.prior, *found, wanted))
    evidence = dict(log_evidence=fit.log_evidence, log_evidence_error=fit.log_evidence_error)
    return [
        Host(
            name=fit.name,
            samples=samples,
            interim=interim,
            detected=fit.detected_planets,
            source=source,
            warnings=doubts,
            **evidence,
        )
    ]


def _planets(fit: Any, count: int, wanted: list[str]) -> list[Samples]:
    """The wanted quantities, in that order, that the fit has; or e, for a message to name."""
    draws, elements = fit.draws_by_planets[count], (DEFAULT_QUANTITY, *SAME_THING, "omega", "phase")
    physical = set(wanted) & set(SAME_THING.values())
    if physical and (fit.prior.stellar_mass or wanted[0] in physical):
        mass, axis = fit.minimum_mass(count), fit.semi_major_axis(count)
    else:
        physical = set()
    strength = np.argsort(np.argsort(-np.percentile(draws.amplitude, 16, axis=0)))
    # Stars may share a name, but not their draws.
    system = f"{fit.name} {zlib.crc32(draws.eccentricity.tobytes()):x}"
    planets = []
    for n in range(count):
        values: Any = {name: getattr(draws, name)[:, n] for name in elements}
        priors: Any = {name: fit.prior.density(name, n) for name in elements}
        if physical:
            values, priors = _with_masses(values, priors, mass[:, n], axis[:, n], wanted)
        kept = [name for name in wanted if name in values] or elements
        planets.append(
            Samples(
                {name: values[name] for name in kept},
                {name: priors[name] for name in kept},
                name=fit.name if count == 1 else f"{fit.name} planet {n + 1}",
                system=system if count > 1 else None,
                detected=bool(strength[n] < fit.detected_planets),
            )
        )
    return planets


def _with_masses(values: Any, priors: Any, mass: Floats, axis: Floats, wanted: Any) -> Any:
    """Add m sin i and a. Given the other elements, their priors are those of κ and of T.

    With s the planet's share of the total mass, d ln κ / d ln m = 1 − 2s/3. And d ln a / d ln T
    is 2/3 at a fixed m, or more by s / (9 − 6s) at a fixed κ.
    """
    share = 9.546e-4 * mass * (values["period"] / 365.25) ** 2 / axis**3
    by_kappa, by_period = (np.exp(priors[q].log_density(values[q])) * values[q] for q in SAME_THING)
    slope = 2 / 3 + share / (9 - 6 * share) * ("minimum_mass" not in wanted)
    densities = by_kappa * (1 - 2 / 3 * share) / mass, by_period / slope / axis
    return (
        {**values, **dict(zip(SAME_THING.values(), (mass, axis), strict=True))},
        {**priors, **dict(zip(SAME_THING.values(), densities, strict=True))},
    )


@lru_cache(maxsize=8)
def prior_draws(priors: tuple[InterimPrior, ...]) -> Samples:
    from scipy.stats import qmc

    shares = qmc.Sobol(len(priors), scramble=False).random(PRIOR_DRAWS).T + 0.5 / PRIOR_DRAWS
    named = dict(zip((DEFAULT_QUANTITY, *SAME_THING), priors, strict=True))
    return Samples({q: p.ppf(u) for (q, p), u in zip(named.items(), shares, strict=True)}, named)


def as_measurements(
    objects: Any, quantities: Iterable[str], interim_prior: Any = None
) -> Iterator[Measurement]:
    """Fits, tables and arrays as measurements. `interim_prior` fills what is unknown."""
    quantities = list(quantities)
    by_quantity = (
        interim_prior if isinstance(interim_prior, Mapping) else {quantities[0]: interim_prior}
    )
    stated = {q: prior for q, prior in by_quantity.items() if prior is not None}
    unused = set(stated)
    for item in _items(objects, quantities):
        if isinstance(item, Samples) and stated:
            fills = {q: p for q, p in stated.items() if q in item.values and q not in item.prior}
            item = item.replace(prior={**item.prior, **fills}) if fills else item
            unused -= fills.keys()
        own = getattr(getattr(item, "interim", item), "prior", {})
        for q in [
            q for q in unused if isinstance(own.get(q), InterimPrior) and is_density(stated[q])
        ]:
            if InterimPrior.parse(stated[q], own[q].support) == own[q]:
                unused.remove(q)
        yield item
    for q in sorted(unused):
        warnings.warn(
            f"the interim prior given for {q} was not used, because no object lacks one of its "
            "own; to overrule theirs, use `samples.replace(prior=...)`",
            EccbookWarning,
            stacklevel=2,
        )


def _items(objects: Any, quantities: list[str]) -> Iterator[Measurement]:
    """A table with a column `object` holds many. In any other, each column is an object."""
    if hasattr(objects, "draws") or isinstance(objects, Measurement):
        objects = [objects]
    columns = as_columns(objects)
    if "object" in columns and np.ndim(columns["object"]) == 1 and len(columns) > 1:
        names, first, owner = np.unique(np.asarray(columns.pop("object"), str), True, True)
        groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        columns = {k: x if hasattr(x, "unit") else np.asarray(x) for k, x in columns.items()}
        columns = {
            names[n]: {k: x[groups[n]] for k, x in columns.items()} for n in np.argsort(first)
        }
    elif quantities[0] in columns:
        raise InputError("a table of several objects needs a column 'object'; put one in a list")
    for name, item in columns.items() or ((f"object {n}", x) for n, x in enumerate(objects, 1)):
        if hasattr(item, "draws"):
            yield from from_fit(item, quantities)
        elif isinstance(item, Measurement):
            yield item
        elif "object" in (table := as_columns(item)):
            yield from _items(table, quantities)
        else:
            yield _from_columns(table or {quantities[0]: item}, name, quantities)


def _from_columns(columns: dict[str, Any], name: str, quantities: list[str]) -> Samples:
    """`prior` is of the table's first modelled column, and such as `period_prior` of its own."""
    priors = {
        k.removesuffix("_prior"): columns.pop(k) for k in list(columns) if k.endswith("_prior")
    }
    priors = {q: prior for q, prior in priors.items() if q in columns}
    if "prior" in columns:
        lacking = [q for q in columns if q in quantities and q not in priors]
        priors[lacking[0] if lacking else quantities[0]] = columns.pop("prior")
    known = {}
    for key, column in list(columns.items()):
        if key not in (quantities[0], *WEIGHT_COLUMNS, *priors):
            cells = np.atleast_1d(np.asarray(column))
            if (cells == cells[0]).all():
                known[key] = without_unit(columns.pop(key), key)[0]
                known[key] = np.atleast_1d(known[key]).tolist()[0]
            elif cells.dtype.kind not in "fiub" or (
                key not in quantities and np.isnan(cells).any()
            ):
                del columns[key]
    system = known.pop("system", None)
    system = str(system) if system and system == system else None
    return Samples(columns, priors, name=name, covariates=known, system=system)
