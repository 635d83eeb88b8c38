"""Whether a detected signal follows an indicator of the star's activity that the model lacks."""

import json

import numpy as np
from scipy.special import stdtr

from eccbook.base import Floats
from eccbook.notes import Note
from eccbook.star.model import StarPosterior
from eccbook.star.result import StarFit
from eccbook.velocities.series import Velocities

LEAST_CORRELATION = 0.5
FALSE_ALARM = 1e-3
FEWEST_NIGHTS = 10


def activity_warnings(model: StarPosterior, fit: StarFit) -> list[Note]:
    """For each detected planet, the indicator that it follows best, if it follows any."""
    data = fit.data
    unmodelled = [name for name in data.indicators if name not in fit.prior.activity]
    if not unmodelled:
        return []
    draw = fit.draws[fit.typical_row]
    strongest = np.argsort(-np.percentile(fit.draws.amplitude, 16, axis=0))[: fit.detected_planets]
    curves = draw.planet_velocities(data.time)

    notes = []
    for planet in np.sort(strongest):
        correlations = {name: _correlation(model, curves[planet], name) for name in unmodelled}
        name = max(correlations, key=lambda name: abs(correlations[name]))
        if abs(correlations[name]) > LEAST_CORRELATION:
            text = (
                f"a signal follows an activity indicator: that near {draw.period[planet]:.5g} d "
                f"has a correlation of {correlations[name]:.2f} with {name}, so it may be the "
                f"star's own. See if it stays with `Prior(activity=[{json.dumps(name)}])`."
            )
            notes.append(Note("signal follows activity", text))
    return notes


def gap_warnings(data: Velocities, modelled: tuple[str, ...]) -> list[Note]:
    """Rows that lack an indicator go uncorrected, which matters if they are many."""
    notes = []
    for name in modelled:
        gaps = np.isnan(data.indicators[name]).sum()
        if gaps > len(data) / 4:
            text = (
                f"an activity indicator has many gaps: {gaps} of the {len(data)} rows lack {name}, "
                "and are not corrected for it. Fill them in, or use another indicator."
            )
            notes.append(Note("gaps in an indicator", text))
    return notes


def _correlation(model: StarPosterior, curve: Floats, name: str) -> float:
    """Between nightly means, less the offsets and trend. It is 0 if chance could have made it."""
    data = model.data
    known = np.isfinite(data.indicators[name])
    _, night, exposures = np.unique(data.night[known], return_inverse=True, return_counts=True)
    if len(exposures) < FEWEST_NIGHTS:
        return 0.0

    def nightly(values: Floats) -> Floats:
        return np.bincount(night, values[known]) / exposures

    # A few wild values, as of a flare or a failed extraction, must not decide it.
    indicator = data.activity_columns([name]).sum(axis=0)
    indicator = indicator.clip(*np.percentile(indicator[known], [3, 97]))
    pair = np.column_stack([nightly(curve), nightly(indicator)])
    fixed = np.column_stack([nightly(column) for column in model.fixed_columns])
    x, y = (pair - fixed @ np.linalg.lstsq(fixed, pair)[0]).T
    r = x @ y / np.sqrt((x @ x) * (y @ y) + 1e-300)

    # By chance alone, t = r √(ν / (1 − r²)) has Student's distribution with ν degrees of freedom.
    freedom = len(exposures) - fixed.shape[1] - 1
    t = abs(r) * np.sqrt(freedom / (1 - r**2))
    return float(r) if 2 * stdtr(freedom, -t) < FALSE_ALARM else 0.0
