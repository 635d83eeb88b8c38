"""Where each parameter of a star's model can lie, and the check of a prior given for it."""

import math
from typing import Any

from eccbook.base import Bounds, InputError
from eccbook.density import InterimPrior
from eccbook.star.angles import TURN, checked_angle, wrapped
from eccbook.units import unmasked_numbers

# As the user gives it: bounds, a SciPy distribution, text such as "beta:0.867,3.03", or None.
GivenPrior = Any

POSITIVE = (0.0, math.inf)
FRACTION = (0.0, 1.0)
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
UNITS = {
    **dict.fromkeys(("period", "correlated_time"), "d"),
    **dict.fromkeys(("amplitude", "jitter", "correlated_amplitude", "offset"), "m/s"),
    **dict.fromkeys(("eccentricity", "outlier_share"), ""),
    **dict.fromkeys(("omega", "phase"), "rad"),
    "slope": "m/(s d)",
    "curvature": "m/(s d2)",
}
TAIL = 1e-6  # a scale's prior is cut at this quantile if it runs to 0 or ∞


def checked(name: str, given: GivenPrior) -> Bounds | InterimPrior | None:
    """None, bounds, or an `InterimPrior` cut to where the parameter can lie. An angle's wraps."""
    if given is None and name not in SCALES:
        return None
    if isinstance(given, str | InterimPrior) or hasattr(given, "ppf"):
        check = checked_angle if DOMAINS[name] == TURN else _cut_to_domain
        return check(name, InterimPrior.parse(given))
    bounds = _checked_bounds(name, given)
    if DOMAINS[name] == TURN:
        return checked_angle(name, InterimPrior("uniform", support=bounds)).range
    return bounds


def as_density(name: str, prior: Bounds | InterimPrior | None) -> InterimPrior:
    """The density that a result of `checked` stands for."""
    if not isinstance(prior, InterimPrior):
        kind = "log-uniform" if name in SCALES else "uniform"
        prior = InterimPrior(kind, support=prior or DOMAINS[name])
    return wrapped(prior) if DOMAINS[name] == TURN else prior


def _checked_bounds(name: str, given: GivenPrior) -> Bounds:
    ends = unmasked_numbers(given, UNITS[name], f"the {name} range")
    if ends.shape != (2,):
        raise InputError(
            f"the {name} range must be two numbers, or a continuous distribution, not {given!r}"
        )
    low, high = ends.tolist()
    least, most = UNBOUNDED if DOMAINS[name] == TURN else DOMAINS[name]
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

    if name in SCALES and low == 0:
        low = low_tail
    if name in SCALES and high == math.inf:
        high = high_tail
    return InterimPrior(prior.kind, prior.shape, (low, high))
