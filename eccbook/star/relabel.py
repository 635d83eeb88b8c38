"""Keep each detected planet in one column of the draws, when a fit has undetected ones too.

The sampler lists a draw's planets by period. An undetected planet can have any period, so it would
push a real one from column to column.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from eccbook.base import Floats
from eccbook.orbit import ELEMENTS, Parameters


def relabelled(draws: Parameters, detected: Parameters) -> Parameters:
    """The same draws, with the columns in order of their median periods.

    `detected` holds draws of fewer planets: those to be known again, by period and amplitude.
    """
    rows, planets = draws.period.shape
    known = detected.period.shape[1]
    if not 0 < known < planets:
        return draws

    # In each draw, the assignment of least cost. The planets left over stay in order of period.
    cost = _mismatch(draws, detected)  # (draw, known planet, planet)
    choices = np.array(list(permutations(range(planets), known)))
    totals = sum(cost[:, n, choices[:, n]] for n in range(known))
    orders = np.array([[*taken, *np.setdiff1d(range(planets), taken)] for taken in choices])
    order = orders[np.argmin(totals, axis=1)]

    each_row = np.arange(rows)[:, None]
    order = order[:, np.argsort(np.median(draws.period[each_row, order], axis=0))]
    elements = {name: getattr(draws, name)[each_row, order] for name in ELEMENTS}
    return replace(draws, t_ref=draws.t_ref, **elements)


def _mismatch(draws: Parameters, detected: Parameters) -> Floats:
    """−ln of a Cauchy density about each detected planet: a further one can move it far."""
    cost = np.zeros(1)
    for name in ("period", "amplitude"):
        low, median, high = np.percentile(np.log(getattr(detected, name)), [16, 50, 84], axis=0)
        width = (high - low) / 2 + 1e-12
        offset = np.log(getattr(draws, name))[:, None] - median[:, None]
        cost = cost + np.log1p((offset / width[:, None]) ** 2)
    return cost
