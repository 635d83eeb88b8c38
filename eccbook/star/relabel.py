"""Know each detected planet again, in draws that have undetected ones too.

The sampler lists a draw's planets by period. An undetected planet can have any period, so it would
push a real one from column to column.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.orbit import ELEMENTS, Parameters


def relabelled(draws: Parameters, detected: Parameters) -> Parameters:
    """The same draws, with the columns in order of their median periods.

    `detected` holds draws of fewer planets: those to be known again, by period and amplitude.
    """
    if not 0 < detected.period.shape[1] < draws.period.shape[1]:
        return draws
    order = detected_first(draws, detected)
    periods = np.take_along_axis(draws.period, order, axis=1)
    return _with_columns(draws, order[:, np.argsort(np.median(periods, axis=0))])


def over_numbers_of_planets(
    draws_by_planets: Mapping[int, Parameters], probability: Floats, planets: int
) -> Parameters:
    """Draws of so many planets, from every number that is as great, in proportion to its odds.

    p(orbit | data) = Σ_n p(n | data) p(orbit | n, data)
    """
    detected = draws_by_planets[planets]
    numbers = [n for n in draws_by_planets if n >= planets]
    shares = probability[numbers] / probability[numbers].sum()
    parts = []
    for number, share in zip(numbers, shares, strict=True):
        draws = draws_by_planets[number]
        count = round(share * len(detected.period))
        rows = np.linspace(0, len(draws.period), count, endpoint=False).astype(int)
        order = detected_first(draws, detected)[rows, :planets]
        parts.append(_with_columns(draws[rows], order).arrays())
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return replace(detected, t_ref=detected.t_ref, indicators=detected.indicators, **joined)


def detected_first(draws: Parameters, detected: Parameters) -> Ints:
    """For each draw, its columns in the order of least cost. Those left over keep their order."""
    planets = draws.period.shape[1]
    known = detected.period.shape[1]
    if known == planets:
        return np.broadcast_to(np.arange(planets), draws.period.shape)
    cost = _mismatch(draws, detected)  # (draw, known planet, planet)
    choices = np.array(list(permutations(range(planets), known)))
    totals = sum(cost[:, n, choices[:, n]] for n in range(known))
    orders = np.array([[*taken, *np.setdiff1d(range(planets), taken)] for taken in choices])
    return orders[np.argmin(totals, axis=1)]


def _with_columns(draws: Parameters, columns: Ints) -> Parameters:
    elements = {name: np.take_along_axis(getattr(draws, name), columns, 1) for name in ELEMENTS}
    return replace(draws, t_ref=draws.t_ref, indicators=draws.indicators, **elements)


def _mismatch(draws: Parameters, detected: Parameters) -> Floats:
    """−ln of a Cauchy density about each detected planet: a further one can move it far."""
    cost = np.zeros(1)
    for name in ("period", "amplitude"):
        low, median, high = np.percentile(np.log(getattr(detected, name)), [16, 50, 84], axis=0)
        width = (high - low) / 2 + 1e-12
        offset = np.log(getattr(draws, name))[:, None] - median[:, None]
        cost = cost + np.log1p((offset / width[:, None]) ** 2)
    return cost
