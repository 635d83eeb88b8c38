"""The noise of one star, for the sampler: its coordinates, and what it makes of residuals.

`levels` has a row for each jitter, then for C, τ and f of `kernels/noise.py`. Each free level has a
coordinate in which its prior is a unit Gaussian. Other arrays are (epoch, draw).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from eccbook.base import Floats, InputError
from eccbook.kernels import noise
from eccbook.orbit import NOISE, Parameters
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

ABSENT = (1e-9, 1.0, 0.0)  # the levels of a part that the model lacks


class LeaveOneOutResiduals(NamedTuple):
    """Each residual against what all the others predict of it."""

    residual: Floats
    """The residual less that prediction."""
    precision: Floats
    """The inverse of the surprise's variance."""
    robust_weight: Floats
    """What multiplies that weight in least squares."""
    outlier_probability: Floats
    """The probability that it is one."""


class NoiseModel:
    def __init__(self, data: Velocities, prior: Prior) -> None:
        self.time, self.correlated = data.time - data.t_ref, bool(prior.correlated_noise)
        self.variance, self.jitter_index = data.error**2, data.instrument_index
        self.jitters, self.rotation = len(data.instruments), np.empty((0, 0))
        if data.covariance is not None:
            if prior.outliers or prior.correlated_noise:
                raise InputError(
                    f"{data.name}: a fixed covariance cannot be joined with outliers or "
                    "correlated_noise; leave out one or the other"
                )
            # In the eigenvectors' basis the noise is white, if all instruments share a jitter.
            self.variance, vectors = np.linalg.eigh(data.covariance + np.diag(self.variance))
            self.rotation = np.ascontiguousarray(vectors.T)
            self.jitters, self.jitter_index = 1, np.zeros_like(self.jitter_index)
        self.membership = np.eye(self.jitters)[self.jitter_index].T
        used = (prior.correlated_noise, prior.correlated_noise, prior.outliers)
        names = ["jitter"] * self.jitters + list(NOISE)
        self.rows = np.flatnonzero([True] * self.jitters + list(used))
        self.laws = [prior.density(names[row]) for row in self.rows]
        self.jitter_prior = self.laws[0]
        self.size, self.jitter_only = len(self.rows), not any(used)

    def parameters(self, points: Floats) -> Floats:
        levels = np.empty((self.jitters + 3, points.shape[1]))
        levels[-3:] = np.array(ABSENT)[:, None]
        for row, law, place in zip(self.rows, self.laws, ndtr(points[-self.size :]), strict=True):
            levels[row] = law.ppf(place)
        return levels

    def prior_density(self, points: Floats) -> Floats:
        square = np.square(points[-self.size :]).sum(axis=0)
        return np.exp(-0.5 * (square + self.size * noise.LOG_2PI))

    def parameters_of(self, draws: Parameters) -> Floats:
        """The levels of these draws."""
        parts = [getattr(draws, name) for name in NOISE]
        rest = [
            x[:, 0] if x.size else np.full(len(x), y) for x, y in zip(parts, ABSENT, strict=True)
        ]
        return np.vstack([draws.jitter.T[: self.jitters], *rest])

    def coordinates(self, levels: Floats) -> Floats:
        places = [law.cdf(levels[row]) for row, law in zip(self.rows, self.laws, strict=True)]
        return ndtri(np.clip(places, 3e-3, 1 - 3e-3))

    def rotated(self, columns: Floats) -> Floats:
        return self.rotation @ columns if self.rotation.size else columns

    def _white(self, levels: Floats) -> Floats:
        return self.variance[:, None] + levels[self.jitter_index] ** 2

    def whiten(self, columns: Floats, levels: Floats, trust: Floats) -> Floats:
        """Columns of shape (column, epoch, draw), in which the noise is white, of variance 1."""
        kept = noise.correlations(self.time, levels[-2]) if self.correlated else np.empty((0, 0))
        columns, white = self.rotated(columns), np.empty_like(columns)
        noise.whiten(columns, self._white(levels), trust, kept, levels[-3] ** 2, white)
        return white

    def kalman_filter(self, residuals: Floats, levels: Floats, step: int = 1) -> list[Floats]:
        """ln L, and the filter's mean and variance at each epoch. It runs backwards for −1."""
        time, residuals, variance = (
            np.ascontiguousarray(values[::step])
            for values in (self.time, residuals, self._white(levels))
        )
        kept, power = noise.correlations(time, levels[-2]), levels[-3] ** 2
        found = noise.kalman_filter(
            residuals, variance, kept, power, levels[-1], np.empty_like(kept)
        )
        return [found[0], found[1][::step], found[2][::step]]

    def leave_one_out(self, residuals: Floats, levels: Floats) -> LeaveOneOutResiduals:
        variance, power, share = self._white(levels), levels[-3] ** 2, levels[-1]
        surprise, weight = residuals, 1 / variance
        if self.rotation.size:
            pull = self.rotation.T @ (self.rotated(residuals) * weight)
            weight = self.rotation.T**2 @ weight
            surprise = pull / weight
        if self.correlated:  # Given the process now, past and future are independent.
            (_, m1, p1), (_, m2, p2) = (
                self.kalman_filter(residuals, levels, step) for step in (1, -1)
            )
            spread = 1 / np.maximum(1 / p1 + 1 / p2 - 1 / power, 1 / power)
            surprise, weight = residuals - spread * (m1 / p1 + m2 / p2), 1 / (spread + variance)
        if not share.any():
            return LeaveOneOutResiduals(
                surprise, weight, np.ones_like(weight), np.zeros_like(weight)
            )
        square = noise.OUTLIER_WIDTH**2 * (variance + power)
        closeness = 1 / (square + residuals**2)
        wild = share * np.sqrt(square * 2 / np.pi) * closeness
        outlier = wild / (wild + (1 - share) * weight**0.5 * np.exp(-0.5 * surprise**2 * weight))
        return LeaveOneOutResiduals(
            surprise, weight, 1 - outlier + outlier * 2 * variance * closeness, outlier
        )

    def scoring_step(self, residuals: Floats, levels: Floats) -> Floats:
        """Coordinates nearer the residuals' best jitters and C, by one step of Fisher scoring."""
        surprise, weight, trust, outlier = self.leave_one_out(residuals, levels)
        pull, levels, jitters = surprise * weight, levels.copy(), slice(self.jitters)
        step = self.membership @ (trust * pull**2 - weight) / (self.membership @ weight**2)
        if self.correlated:  # With K the process's covariance: pullᵀ K pull over its expectation.
            white, good = self._white(levels), 1 - outlier
            seen = np.sum(good * pull * (residuals - white * pull), axis=0)
            expected = np.sum(good * (1 - white * weight), axis=0)
            levels[-3] *= np.sqrt(np.clip(np.nan_to_num(seen / expected, nan=1), 0.1, 4))
            levels[-3] = np.maximum(levels[-3], 0.5 * np.sqrt(np.median(self.variance)))
        floor = 0.04 * (self.membership @ self.variance / self.membership.sum(axis=1))[:, None]
        levels[jitters] = np.sqrt(np.maximum(levels[jitters] ** 2 + step, floor))
        return self.coordinates(levels)

    def widths(self, points: Floats, weight: Floats) -> Floats:
        """Each coordinate's rough error. The information on ln S is 2 Σ (S² weight)²."""
        jitter, nudged = (self.parameters(x)[: self.jitters] for x in (points, points + 1e-3))
        stretch = np.log(nudged / jitter) / 1e-3
        information = 2 * jitter**4 * (self.membership @ weight**2) * stretch**2
        widths = np.full((self.size, points.shape[1]), 0.8)  # where the data say nothing
        widths[: self.jitters] = (information / (1 if self.jitter_only else 4) + 0.8**-2) ** -0.5
        return widths
