"""The region that a survey's answer is about, and the cells into which the rest is divided.

A cell is a bin of eccentricity in a zone. A zone lies beyond one limit of the region, by less than
a factor `NEAR` or by more. The near zones set how many planets lie just across a limit, which
decides the side for those that straddle it.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import cast

import numpy as np

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.density import InterimPrior
from eccbook.population.models.model import Model
from eccbook.population.models.rates import SIDES, Occurrence
from eccbook.samples.draws import DEFAULT_QUANTITY, PHYSICAL_COUNTERPART, Host, Samples

NEAR = 2.5
INSIDE = -1  # in place of a zone or a cell


def survey_model(
    hosts: Sequence[Host], model: Model, within: Mapping[str, Bounds] | None
) -> Occurrence:
    """The model with its region, zones and greatest number of planets made definite."""
    if not isinstance(model, Occurrence):
        model = Occurrence(model, within)
    elif within:
        raise InputError("an Occurrence model has its region already: leave out `within`")
    asked = _stated_region(model)
    region = {}
    for quantity, bounds in asked.items():
        modelled = quantity in model.model.modelled
        region[quantity] = _covered_range(hosts, quantity, bounds, modelled)

    # Stars fitted under one prior share its draws, so each prior is looked at once.
    priors = {id(host.interim): host.interim for host in hosts}.values()
    zones = np.concatenate([np.unique(_zones(draws, region)) for draws in priors])
    options = model.options()
    options["within"] = region
    options["zones"] = np.unique(zones[zones != INSIDE]).tolist()
    caps = sorted({len(host.log_evidence) - 1 for host in hosts})
    options["most"] = caps[-1]
    options["lower_caps"] = caps[:-1]
    definite = Occurrence(**options)
    definite.asked = asked
    return definite


def _stated_region(model: Occurrence) -> dict[str, Bounds]:
    """Limits on an orbit's shape, size and timescale; infinite where the user gave none."""
    region = dict(model.within)
    for quantity, axis in model.model.modelled.items():
        if region.setdefault(quantity, axis.bounds) != axis.bounds:
            raise InputError(f"the model of {quantity} needs the bounds that `within` gives it")
    region.setdefault(DEFAULT_QUANTITY, (-np.inf, np.inf))
    for observed, physical in PHYSICAL_COUNTERPART.items():
        if observed in region and physical in region:
            raise InputError(
                f"{observed} and {physical} follow from each other: name the region by one"
            )
        if physical not in region:
            region.setdefault(observed, (-np.inf, np.inf))
    return region


def _covered_range(hosts: Sequence[Host], quantity: str, bounds: Bounds, modelled: bool) -> Bounds:
    """The part of the bounds that any star's prior reaches: beyond, no fit says anything."""
    for host in hosts:
        if quantity not in host.interim.values:
            raise InputError(
                f"{host.name} has no '{quantity}'. A region is in eccentricity, amplitude and "
                "period; or, from fits with `Prior(stellar_mass=...)`, in minimum_mass and "
                "semi_major_axis (name those in read_samples' `quantities`)"
            )
    ranges = np.array([prior_range(host.interim, quantity) for host in hosts])
    least = ranges[:, 0].min()
    greatest = ranges[:, 1].max()
    low = max(bounds[0], least)
    high = min(bounds[1], greatest)
    if low >= high or (modelled and (low, high) != bounds):
        raise InputError(
            f"the fits' priors cover {quantity} only from {least:g} to {greatest:g}: keep "
            "`within=...` and `bounds=...` inside that, or fit again"
        )
    return float(low), float(high)


def broad_density(bounds: Bounds) -> InterimPrior:
    """A density that fills the bounds: flat in the logarithm, unless they start at zero."""
    return InterimPrior("log-uniform" if bounds[0] > 0 else "uniform", support=bounds)


def prior_range(interim: Samples, quantity: str) -> Bounds:
    prior = interim.prior[quantity]
    if isinstance(prior, InterimPrior):
        return prior.range
    return interim[quantity].min(), interim[quantity].max()


def _zones(planet: Samples, region: Mapping[str, Bounds]) -> Ints:
    """Each sample's zone, by the first limit (in alphabetical order) that it passes."""
    zone = np.full(len(planet), INSIDE)
    for n, quantity in enumerate(sorted(region)):
        low, high = region[quantity]
        x = planet[quantity]
        above = x > high
        far = (x < low / NEAR) | (x > high * NEAR)
        newly_outside = (zone == INSIDE) & ((x < low) | above)
        zone = np.where(newly_outside, SIDES * n + 2 * above + far, zone)
    return zone


def cells_of(planet: Samples, model: Occurrence) -> Ints:
    """Each sample's cell, zone × bins + bin, or `INSIDE`. The interim prior fills bins equally."""
    zone = _zones(planet, model.within)
    zone_index = np.minimum(np.searchsorted(model.zones, zone), len(model.zones) - 1)
    bins = model.outside_bins
    prior = cast(InterimPrior, planet.prior[DEFAULT_QUANTITY])
    bin_index = np.searchsorted(prior.ppf(np.arange(1, bins) / bins), planet[DEFAULT_QUANTITY])
    inside = (zone == INSIDE) | (not model.zones)
    return np.where(inside, INSIDE, zone_index * bins + bin_index)


@lru_cache(maxsize=8)
def unreached_cells(interim: Samples, model: Occurrence) -> Ints:
    """The cells of the zones that only other stars' priors reach."""
    unreached = ~np.isin(model.zones, _zones(interim, model.within))
    return np.flatnonzero(np.repeat(unreached, model.outside_bins))


@lru_cache(maxsize=8)
def prior_coverage(interim: Samples, model: Occurrence) -> tuple[Floats, float]:
    """Each cell's interim probability, and how much of the region in its ranges it reaches."""
    cell = cells_of(interim, model)
    counts = np.bincount(cell[cell != INSIDE], minlength=model.outside_bins * len(model.zones))
    probability = np.maximum(counts, 0.5) / len(interim)  # never zero, since it divides

    if not set(model.within) & set(PHYSICAL_COUNTERPART.values()):
        return probability, 1.0
    # A box in amplitude and period is no box in mass and distance. Over draws from p₀, the mean
    # of q / p₀ is the part of a broad density q, which fills the region, that p₀ reaches.
    log_ratio = np.zeros(len(interim))
    for quantity, (low, high) in model.within.items():
        start, end = prior_range(interim, quantity)
        bounds = max(low, start), min(high, end)  # What lies beyond is left to `unseen.py`.
        if bounds[0] >= bounds[1]:
            return probability, 1.0
        log_q = broad_density(bounds).log_density(interim[quantity])
        log_ratio += log_q - interim.log_prior(quantity, bounds)
    return probability, float(np.exp(log_ratio).mean())
