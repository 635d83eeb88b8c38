"""A whole survey: every star enters, with the evidence Z_n and draws of each number n of planets.

    L = Σ_n Z_n · mean over draws of  P(k, m) / C(n, k) · Π_inside f/p₀ · Π_outside g/p₀

A draw has k planets inside the region and m = n − k outside. So this is equation 9 with a group
of rows for each n, and it needs no detection threshold and no injections.

Outside, g is the interim prior re-weighted cell by cell. A cell is a bin of eccentricity in a zone:
beyond one limit of the region, by less than a factor `NEAR` or by more. The near zones set how many
planets lie just across a limit, which decides the side for those that straddle it.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.density import InterimPrior
from eccbook.population.inputs.objects import values
from eccbook.population.inputs.rows import Group, WeightedPoints, autocorrelation_time
from eccbook.population.models.model import Model
from eccbook.population.models.rates import OUTSIDE, SIDES, Occurrence
from eccbook.samples.draws import DEFAULT_QUANTITY, SAME_THING, Host, Samples

NEAR = 2.5
INSIDE, ABSENT = -1, -2  # in place of a zone or a cell


def survey_model(
    hosts: Sequence[Host], model: Model, within: Mapping[str, Bounds] | None
) -> Occurrence:
    """The model with its region, zones and greatest number of planets made definite."""
    if not isinstance(model, Occurrence):
        model = Occurrence(model, within)
    elif within:
        raise InputError("an Occurrence model has its region already: leave out `within`")
    region = dict(model.within)
    for quantity, axis in model.model.modelled.items():
        if region.setdefault(quantity, axis.bounds) != axis.bounds:
            raise InputError(f"the model of {quantity} needs the bounds that `within` gives it")
    for one, other in SAME_THING.items():
        if one in region and other in region:
            raise InputError(f"{one} and {other} follow from each other: name the region by one")
    for quantity in (DEFAULT_QUANTITY, *SAME_THING):
        if SAME_THING.get(quantity) not in region:
            region.setdefault(quantity, (-np.inf, np.inf))
    for quantity, (low, high) in region.items():
        for host in (host for host in hosts if quantity not in host.interim.values):
            raise InputError(
                f"{host.name} has no '{quantity}'. A region is in eccentricity, amplitude and "
                "period; or, from fits with --stellar-mass, in minimum_mass and semi_major_axis "
                "(name those in read_samples' `quantities`)"
            )
        # Every star's prior must reach the whole region, or its likelihood there is unknown.
        ranges = np.array([_range(host.interim, quantity) for host in hosts])
        reach = max(low, ranges[:, 0].max()), min(high, ranges[:, 1].min())
        if reach[0] >= reach[1] or (reach != (low, high) and quantity in model.model.modelled):
            raise InputError(
                f"the fits' priors all cover {quantity} only from {ranges[:, 0].max():g} to "
                f"{ranges[:, 1].min():g}: keep --within and --bounds inside that, or fit again"
            )
        region[quantity] = float(reach[0]), float(reach[1])
    priors = {id(host.interim): host.interim for host in hosts}.values()
    found = np.concatenate([np.unique(_zones(draws, region)) for draws in priors])
    options: Any = dict(within=region, zones=np.unique(found[found >= 0]).tolist())
    return Occurrence(
        **model.options() | options | {"most": max(len(h.log_evidence) for h in hosts) - 1}
    )


def _range(interim: Samples, quantity: str) -> Bounds:
    prior, x = interim.prior[quantity], interim[quantity]
    return prior.range if isinstance(prior, InterimPrior) else (x.min(), x.max())


def _zones(planet: Samples, region: Mapping[str, Bounds]) -> Ints:
    """By the first limit that is passed, and by how far."""
    zone = np.full(len(planet), INSIDE)
    for n, (quantity, (low, high)) in reversed(list(enumerate(sorted(region.items())))):
        x = planet[quantity]
        side = 2 * (x > high) + ((x < low / NEAR) | (x > high * NEAR))
        zone = np.where((x < low) | (x > high), SIDES * n + side, zone)
    return zone


def _cells(planet: Samples, model: Occurrence) -> Ints:
    """Outside the region, zone × bins + bin. The bins are of equal share in the interim prior."""
    zone, bins = _zones(planet, model.within), model.outside_bins
    place = np.minimum(np.searchsorted(model.zones, zone), len(model.zones) - 1)
    prior: Any = planet.prior[DEFAULT_QUANTITY]
    e_bin = np.searchsorted(prior.ppf(np.arange(1, bins) / bins), planet[DEFAULT_QUANTITY])
    return np.where((zone < 0) | (place < 0), INSIDE, place * bins + e_bin)


@lru_cache(maxsize=8)
def _prior_mass(interim: Samples, model: Occurrence) -> tuple[Floats, float]:
    """Each cell's share of the interim prior, and how much of the region that prior reaches."""
    cells, region = model.outside_bins * len(model.zones), model.within.items()
    mass = np.bincount(_cells(interim, model) + 1, minlength=1 + cells)[1:]
    log_ratio = sum(
        InterimPrior("log-uniform" if low > 0 else "uniform").log_density(interim[q], (low, high))
        - interim.log_prior(q, (low, high))
        for q, (low, high) in region
    )
    reached = 1.0 if not set(model.within) & set(SAME_THING.values()) else np.exp(log_ratio).mean()
    return np.maximum(mass, 0.5) / len(interim), float(reached)


def host_rows(host: Host, model: Occurrence, limit: int | None) -> WeightedPoints:
    region, (mass, reached) = model.within.items(), _prior_mass(host.interim, model)
    fits = {n: [p.thin(limit or len(p)) for p in planets] for n, planets in host.samples.items()}
    numbers, sizes = [0, *fits], [1, *(len(planets[0]) for planets in fits.values())]
    starts, shape = np.cumsum([0, *sizes]), (max(fits, default=1), sum(sizes))
    columns = {axis.variable: np.full(shape, np.nan) for axis in model.axes}
    cell, log_prior, taus = np.full(shape, ABSENT), np.zeros(shape), [0.0]
    for planets, rows in zip(fits.values(), map(slice, starts[1:], starts[2:]), strict=True):
        taus.append(max(autocorrelation_time(planet[DEFAULT_QUANTITY]) for planet in planets))
        for slot, planet in enumerate(planets):
            cell[slot, rows] = _cells(planet, model)
            log_prior[slot, rows] = sum(planet.log_prior(q, bounds) for q, bounds in region)
            for axis in model.axes:
                known = planet if axis.variable in planet.values else host
                columns[axis.variable][slot, rows] = values(known, axis, len(planet))
    inside, outside = cell == INSIDE, cell >= 0
    log_prior[outside] = np.log(mass[cell[outside]])
    for quantity, (low, high) in region:  # A density may be infinite on a bound.
        columns[quantity] = columns[quantity].clip(
            *low + (high - low) * np.array([1e-12, 1 - 1e-12])
        )
    columns = {name: np.where(inside, x, np.nan) for name, x in columns.items()}
    # The product does not care which planet is in which cell, so sorted rows merge more often.
    cells = [
        np.sort(np.where(outside, x, np.nan), axis=0) for x in divmod(cell, model.outside_bins)
    ]
    columns |= {OUTSIDE + "zone": cells[0], OUTSIDE + "bin": cells[1]}
    columns["counts"] = np.full(shape, np.nan)
    columns["counts"][0] = model.counts.code(
        inside.sum(0), outside.sum(0), len(host.log_evidence) - 1
    )
    peak = float(host.log_evidence.max())
    share = np.repeat(np.exp(np.maximum(host.log_evidence[numbers] - peak, -200)) / sizes, sizes)
    weight, errors = share * np.exp(-log_prior.sum(axis=0)), host.log_evidence_error[numbers]
    mark = peak + sum(np.sqrt(own[0][DEFAULT_QUANTITY]).mean() for own in host.samples.values())
    doubt = f"its prior reaches only {reached:.0%} of the region; narrow --within, or fit again"
    # Rows with no planet inside are the same if their cells are.
    alike = np.nan_to_num(np.vstack(cells) + 1).T @ 24.0 ** np.arange(2 * shape[0])
    alike = np.where(inside.any(axis=0), -1.0 - np.arange(shape[1]), alike)
    return WeightedPoints(
        name=host.name,
        objects=(host.name,),
        columns=columns,
        weight=weight,
        probability=share / share.sum(),
        square=np.repeat(taus, sizes) * weight**2,
        groups=tuple(map(Group, starts.tolist(), -np.divide(taus, sizes), np.nan_to_num(errors))),
        log_scale=peak,
        fingerprint=(float(mark), 0.0),
        notes=host.notes,
        warnings=host.warnings + (doubt,) * (reached < 0.9),
    ).merged(np.repeat(numbers, sizes) * shape[1] + np.unique(alike, return_inverse=True)[1])
