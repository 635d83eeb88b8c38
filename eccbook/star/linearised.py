"""The model to first order about some points: its residuals, and its derivative by each parameter.

Each planet adds g = A (cos f + e) − B sin f, where the true anomaly f depends on e and on the mean
anomaly M = 2π (t/T + phase). A planet's arrays are (planet, epoch, point).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eccbook.base import Floats
from eccbook.orbit import true_anomaly
from eccbook.star.model import ImportanceSample, StarPosterior
from eccbook.star.noise import LeaveOneOutResiduals

STEP = 1e-10  # of a finite difference


@dataclass(frozen=True)
class Linearised:
    """The model about some points, with its linear parameters at their best.

    Attributes
    ----------
    columns : (column, epoch, point) array
        The derivatives by the offsets and trend, by each planet's A and B, and by each planet's
        three coordinates. The last column holds the residuals.
    amplitudes : (planet, point) array
    log_likelihood : (point,) array
    noise_parameters : (row, point) array
    leave_one_out : LeaveOneOutResiduals
    """

    columns: Floats
    amplitudes: Floats
    log_likelihood: Floats
    noise_parameters: Floats
    leave_one_out: LeaveOneOutResiduals

    @property
    def residuals(self) -> Floats:
        return self.columns[-1]

    def columns_without(self, planet: int) -> Floats:
        """The derivatives, less this planet's two linear ones and its three others."""
        planets = len(self.amplitudes)
        first_coordinate = len(self.columns) - 1 - 3 * planets
        first_linear = first_coordinate - 2 * planets
        linear = first_linear + 2 * planet + np.arange(2)
        coordinates = first_coordinate + 3 * planet + np.arange(3)
        return np.delete(self.columns[:-1], [*linear, *coordinates], axis=0)


def linearise(model: StarPosterior, points: Floats) -> Linearised:
    return linearise_at(model, model.best_linear(points))


def linearise_at(model: StarPosterior, best: ImportanceSample) -> Linearised:
    """The same, for points whose best linear parameters are known."""
    points = best.points
    orbits = model.orbits(points)
    fixed = len(model.fixed_columns)
    a = best.linear[fixed::2, None]
    b = best.linear[fixed + 1 :: 2, None]
    amplitudes = np.hypot(a, b)
    e = expit(orbits[:, 2:])
    turns = model.time[:, None] * np.exp(-orbits[:, :1])
    cos_f, sin_f = true_anomaly(2 * np.pi * (turns + best.phase[:, None]), e)

    by_a = cos_f + e
    by_b = -sin_f
    curves = a * by_a + b * by_b
    residuals = model.velocity[:, None] - model.fixed_columns.T @ best.linear[:fixed]
    residuals -= curves.sum(axis=0)

    # ∂f/∂M = (1 + e cos f)²/(1 − e²)^(3/2),  ∂f/∂e = sin f (2 + e cos f)/(1 − e²),
    # and ∂e/∂ logit e = e (1 − e).
    by_anomaly = -a * sin_f - b * cos_f
    nearness = 1 + e * cos_f
    by_phase = by_anomaly * nearness**2 * (2 * np.pi * (1 - e * e) ** -1.5)
    by_logit_e = by_anomaly * sin_f * (1 + nearness) * (e / (1 + e)) + a * e * (1 - e)
    by_coordinate = [-turns * by_phase, by_phase, by_logit_e]

    if model.prior.transits:
        # A transiting planet's second coordinate is ϖ/2π, and its phase follows from all three.
        transiting = model.orbit_priors.which_transit(orbits[:, :1]) >= 0
        by_omega = 2 * np.pi * (a * by_b - b * by_a)
        by_coordinate[1] = np.where(transiting, by_omega, by_phase)
        for k, change in enumerate(_phase_changes(model, orbits, best.phase)):
            by_coordinate[k] = by_coordinate[k] + transiting * by_phase * change[:, None] / STEP
        # Its only linear parameter is κ, which takes the column of A.
        by_a = np.where(transiting, curves / (amplitudes + 1e-300), by_a)
        by_b = by_b * ~transiting

    columns = _stacked(model, by_a, by_b, by_coordinate, residuals)
    noise_parameters = model.noise.parameters(points)
    leave_one_out = model.noise.leave_one_out(residuals, noise_parameters)
    return Linearised(
        columns, amplitudes[:, 0], best.log_likelihood, noise_parameters, leave_one_out
    )


def _phase_changes(model: StarPosterior, orbits: Floats, phase: Floats) -> list[Floats]:
    """How far each planet's phase moves when each of its three coordinates grows by `STEP`."""
    changes = []
    for step in STEP * np.eye(3):
        moved, _ = model.orbit_priors.angles(orbits + step[:, None], None)
        change = moved - phase
        changes.append(change - np.rint(change))  # less any whole turn
    return changes


def _stacked(
    model: StarPosterior, by_a: Floats, by_b: Floats, by_coordinate: list[Floats], residuals: Floats
) -> Floats:
    """In the order of `Linearised.columns`."""
    planets = len(by_a)
    fixed = len(model.fixed_columns)
    linear = fixed + 2 * planets
    columns = np.empty((linear + 3 * planets + 1, *residuals.shape))
    columns[:fixed] = model.fixed_columns[..., None]
    columns[fixed:linear:2] = by_a
    columns[fixed + 1 : linear : 2] = by_b
    for k, derivative in enumerate(by_coordinate):
        columns[linear + k : -1 : 3] = derivative
    columns[-1] = residuals
    return columns
