"""Where each parameter of a star's model can lie, and the check of a prior given for it."""

import math
from typing import Any

import numpy as np

from eccbook.base import Bounds, InputError
from eccbook.density import InterimPrior

# As the user gives it: bounds, a SciPy distribution, text such as "beta:0.867,3.03", or None.
GivenPrior = Any

POSITIVE = (0.0, math.inf)
FRACTION = (0.0, 1.0)
TURN = (0.0, 2 * math.pi)
UNBOUNDED = (-math.inf, math.inf)

# Between a pair of bounds, the prior of a scale is flat in its logarithm.
SCALES = {
    "period": POSITIVE,
    "amplitude": POSITIVE,
    "jitter": POSITIVE,
    "correlated_amplitude": POSITIVE,
    "correlated_time": POSITIVE,
    "outlier_share": FRACTION,
}
DOMAINS = {
    **SCALES,
    "eccentricity": FRACTION,
    "omega": TURN,
    "phase": TURN,
    "offset": UNBOUNDED,
    "slope": UNBOUNDED,
    "curvature": UNBOUNDED,
}
TAIL = 1e-6  # a scale's prior is cut at this quantile if it runs to 0 or ∞


def checked(name: str, given: GivenPrior) -> Bounds | InterimPrior | None:
    """None, bounds, or an `InterimPrior` cut to where the parameter can lie."""
    if isinstance(given, str | InterimPrior) or hasattr(given, "ppf"):
        return _cut_to_domain(name, InterimPrior.parse(given))
    if given is None and name not in SCALES:
        return None
    return _checked_bounds(name, given)


def as_density(name: str, prior: Bounds | InterimPrior | None) -> InterimPrior:
    """The density that a result of `checked` stands for."""
    if isinstance(prior, InterimPrior):
        return prior
    kind = "log-uniform" if name in SCALES else "uniform"
    return InterimPrior(kind, support=prior or DOMAINS[name])


def _checked_bounds(name: str, given: GivenPrior) -> Bounds:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise InputError(
            f"the {name} range must be two numbers, or a continuous distribution, not {given!r}"
        ) from None
    least, most = DOMAINS[name]
    low_fits = least < low if name in SCALES else least <= low  # 0 has no logarithm
    if low_fits and low < high <= most and high - low < math.inf:
        return low, high
    lower_limit = f"{least:g} <" if name in SCALES else f"{least:g} ≤"
    upper_limit = "< ∞" if most == math.inf else f"≤ {most:g}"
    raise InputError(
        f"the {name} range needs {lower_limit} low < high {upper_limit}, not {low:g} to {high:g}"
    )


def _cut_to_domain(name: str, prior: InterimPrior) -> InterimPrior:
    least, most = DOMAINS[name]
    low = max(prior.range[0], least)
    high = min(prior.range[1], most)
    if low >= high:
        raise InputError(f"the prior {prior} on {name} has no support from {least:g} to {most:g}")
    try:
        cut = InterimPrior(prior.kind, prior.shape, (low, high))
        low_tail, high_tail = cut.ppf([TAIL, 1 - TAIL])
    except InputError as problem:
        raise InputError(f"{name}: {problem}") from None

    # An angle's prior does not wrap around, so nearly all of it must lie within one turn.
    if DOMAINS[name] == TURN and prior.kind != "uniform" and np.ptp(prior.cdf(TURN)) < 0.99:
        raise InputError(f"the prior {prior} on {name} must lie from 0 to 2π, in radians")
    if name in SCALES and low == 0:
        low = low_tail
    if name in SCALES and high == math.inf:
        high = high_tail
    return InterimPrior(prior.kind, prior.shape, (low, high))
