"""The noise of one star, for the sampler: its coordinates, and what it makes of residuals.

`parameters` is an array with a row for each jitter, then one for each parameter of `NOISE_TERMS`,
whether the model has that term or not. Each free parameter has a coordinate in which its prior is
a unit Gaussian; those are the last rows of a point. Other arrays are (epoch, draw).

`kernels/noise.py` gives the equations of the noise, and the meaning of C, τ, f and V.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from eccbook.base import Floats, InputError
from eccbook.kernels import noise
from eccbook.orbit import CORRELATED_NOISE, NOISE, NOISE_TERMS, Parameters
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

WHEN_ABSENT = np.array([value for term in NOISE_TERMS for value in term.when_absent])
PRIOR_WIDTH = 0.8  # the error that stands for a coordinate of which the data say nothing
TAIL = 3e-3  # `coordinates` keeps out of this much of the prior, at each end


class Prediction(NamedTuple):
    """Of the correlated noise at each epoch."""

    mean: Floats
    variance: Floats


class LeaveOneOutResiduals(NamedTuple):
    """Each residual against what all the others predict of it."""

    residual: Floats
    """The residual less that prediction."""
    precision: Floats
    """The inverse of that difference's variance."""
    robust_weight: Floats
    """What multiplies the precision in least squares: near 0 for an outlier."""
    outlier_probability: Floats


def smooth(past: Prediction, future: Prediction, process_variance: Floats) -> Prediction:
    """Predict each epoch's noise from all the others.

    Given the process now, past and future are independent. So

        1/P = 1/P₁ + 1/P₂ − 1/C²
        m = P (m₁/P₁ + m₂/P₂)

    Parameters
    ----------
    past, future : Prediction
        Those of the forward and the backward Kalman filter.
    process_variance : array
        C², the prior that both include.
    """
    prior_precision = 1 / process_variance
    precision = 1 / past.variance + 1 / future.variance - prior_precision
    variance = 1 / np.maximum(precision, prior_precision)
    weighted_sum = past.mean / past.variance + future.mean / future.variance
    return Prediction(variance * weighted_sum, variance)


class NoiseModel:
    """The errors, the jitters, and whichever noise terms the prior turns on.

    Attributes
    ----------
    terms : list of NoiseTerm
        Those that are on.
    jitters : int
        How many jitters there are.
    size : int
        How many parameters are free, with the jitters.
    row : dict
        Where each parameter of a term lies in `parameters`, by name.
    time, variance, jitter_index : (epoch,) array
        t − t_ref, σ², and which jitter applies.
    membership : (jitter, epoch) array
        1 where that jitter applies, so that a product with it sums over each instrument.
    rotation : (epoch, epoch) array
        The eigenvectors of a fixed covariance, in whose basis `variance` then is. Otherwise empty.
    """

    def __init__(self, data: Velocities, prior: Prior) -> None:
        self.terms = [term for term in NOISE_TERMS if getattr(prior, term.switch)]
        self.correlated = CORRELATED_NOISE in self.terms
        self.jitter_only = not self.terms

        self.time = data.time - data.t_ref
        self.variance = data.error**2
        self.jitters = len(data.instruments)
        self.jitter_index = data.instrument_index
        self.rotation = np.empty((0, 0))
        if data.covariance is not None:
            if self.terms:
                raise InputError(
                    f"{data.name}: a fixed covariance cannot be joined with outliers or "
                    "correlated_noise; leave out one or the other"
                )
            # In the eigenvectors' basis the noise is white, if all instruments share a jitter.
            self.variance, vectors = np.linalg.eigh(data.covariance + np.diag(self.variance))
            self.rotation = np.ascontiguousarray(vectors.T)
            self.jitters = 1
            self.jitter_index = np.zeros_like(self.jitter_index)
        self.membership = np.eye(self.jitters)[self.jitter_index].T

        self.row = {name: row for row, name in enumerate(NOISE, start=self.jitters)}
        self.jitter_prior = prior.density("jitter")
        # The prior of each other free parameter, by its row.
        names = [name for term in self.terms for name in term.parameters]
        self._term_priors = {self.row[name]: prior.density(name) for name in names}
        self.size = self.jitters + len(self._term_priors)

    def parameters(self, points: Floats) -> Floats:
        """The noise parameters at these points."""
        parameters = self._all_absent(points.shape[1])
        quantiles = ndtr(points[-self.size :])
        parameters[: self.jitters] = self.jitter_prior.ppf(quantiles[: self.jitters])
        of_terms = zip(self._term_priors.items(), quantiles[self.jitters :], strict=True)
        for (row, prior), quantile in of_terms:
            parameters[row] = prior.ppf(quantile)
        return parameters

    def coordinates(self, parameters: Floats) -> Floats:
        """The inverse of `parameters`, but for the prior's far tails."""
        of_jitters = self.jitter_prior.cdf(parameters[: self.jitters])
        of_terms = [prior.cdf(parameters[row]) for row, prior in self._term_priors.items()]
        return ndtri(np.array([*of_jitters, *of_terms]).clip(TAIL, 1 - TAIL))

    def prior_density(self, points: Floats) -> Floats:
        """That of the noise's coordinates: a unit Gaussian."""
        radius_squared = np.square(points[-self.size :]).sum(axis=0)
        return np.exp(-0.5 * (radius_squared + self.size * noise.LOG_2PI))

    def parameters_of(self, draws: Parameters) -> Floats:
        """The noise parameters of these draws."""
        parameters = self._all_absent(len(draws.jitter))
        parameters[: self.jitters] = draws.jitter.T[: self.jitters]
        for name, row in self.row.items():
            values = getattr(draws, name)
            if values.size:
                parameters[row] = values[:, 0]
        return parameters

    def as_keywords(self, parameters: Floats, instruments: int) -> dict[str, Floats]:
        """The inverse of `parameters_of`: the noise's keywords of `Parameters`."""
        by_draw = parameters.T
        jitter_rows = np.arange(instruments) % self.jitters  # they may all share one
        keywords = {"jitter": by_draw[:, jitter_rows]}
        for term in self.terms:
            for name in term.parameters:
                keywords[name] = by_draw[:, [self.row[name]]]
        return keywords

    def _all_absent(self, count: int) -> Floats:
        """Parameters for so many draws, with no term on, and the jitters yet to be filled."""
        parameters = np.empty((self.jitters + len(NOISE), count))
        parameters[self.jitters :] = WHEN_ABSENT[:, None]
        return parameters

    def _white_variance(self, parameters: Floats) -> Floats:
        """V = σ² + S²."""
        return self.variance[:, None] + parameters[self.jitter_index] ** 2

    def _process_variance(self, parameters: Floats) -> Floats:
        """C²."""
        return parameters[self.row["correlated_amplitude"]] ** 2

    def _correlations(self, time: Floats, parameters: Floats) -> Floats:
        return noise.correlations(time, parameters[self.row["correlated_time"]])

    def rotated(self, columns: Floats) -> Floats:
        """In the basis of a fixed covariance's eigenvectors, if there is one."""
        return self.rotation @ columns if self.rotation.size else columns

    def whiten(self, columns: Floats, parameters: Floats, robust_weight: Floats) -> Floats:
        """Columns of shape (column, epoch, draw), in which the noise is white, of variance 1."""
        white = np.empty_like(columns)
        noise.whiten(
            self.rotated(columns),
            self._white_variance(parameters),
            robust_weight,
            self._correlations(self.time, parameters) if self.correlated else np.empty((0, 0)),
            self._process_variance(parameters),
            white,
        )
        return white

    def kalman_filter(
        self, residuals: Floats, parameters: Floats, *, backwards: bool = False
    ) -> tuple[Floats, Prediction]:
        """ln L, and each epoch's prediction from those before it, or from those after."""
        order = slice(None, None, -1 if backwards else 1)
        correlation = self._correlations(np.ascontiguousarray(self.time[order]), parameters)
        unused_weight = np.empty_like(correlation)
        log_likelihood, mean, variance = noise.kalman_filter(
            np.ascontiguousarray(residuals[order]),
            np.ascontiguousarray(self._white_variance(parameters)[order]),
            correlation,
            self._process_variance(parameters),
            parameters[self.row["outlier_share"]],
            unused_weight,
        )
        return log_likelihood, Prediction(mean[order], variance[order])

    def leave_one_out(self, residuals: Floats, parameters: Floats) -> LeaveOneOutResiduals:
        """Judge each residual by all the others."""
        variance = self._white_variance(parameters)
        process_variance = self._process_variance(parameters)
        left_out = residuals  # in white noise, the others predict nothing
        precision = 1 / variance
        if self.rotation.size:
            # For the covariance Σ, the residual is (Σ⁻¹r)ⱼ / Σ⁻¹ⱼⱼ, and its precision is Σ⁻¹ⱼⱼ.
            solved = self.rotation.T @ (self.rotated(residuals) * precision)
            precision = self.rotation.T**2 @ precision
            left_out = solved / precision
        if self.correlated:
            _, past = self.kalman_filter(residuals, parameters)
            _, future = self.kalman_filter(residuals, parameters, backwards=True)
            process = smooth(past, future, process_variance)
            left_out = residuals - process.mean
            precision = 1 / (process.variance + variance)

        fraction = parameters[self.row["outlier_share"]]
        if not fraction.any():
            ones, zeros = np.ones_like(precision), np.zeros_like(precision)
            return LeaveOneOutResiduals(left_out, precision, ones, zeros)

        # The two terms of the density, f Cauchy and (1 − f) Normal, each times √2π.
        width_squared = noise.OUTLIER_WIDTH**2 * (variance + process_variance)
        lorentzian = 1 / (width_squared + residuals**2)
        outlier_density = fraction * np.sqrt(width_squared * 2 / np.pi) * lorentzian
        good_density = (1 - fraction) * precision**0.5 * np.exp(-0.5 * left_out**2 * precision)
        probability = outlier_density / (outlier_density + good_density)
        # In re-weighted least squares a Gaussian counts for 1, and a Cauchy for 2V/(width² + r²).
        robust_weight = 1 - probability + probability * 2 * variance * lorentzian
        return LeaveOneOutResiduals(left_out, precision, robust_weight, probability)

    def scoring_step(
        self, residuals: Floats, parameters: Floats, left_out: LeaveOneOutResiduals
    ) -> Floats:
        """Coordinates nearer the residuals' best jitters and C, by one step of Fisher scoring."""
        precision = left_out.precision
        solved = left_out.residual * precision  # α = Σ⁻¹r, for the noise's covariance Σ
        improved = parameters.copy()

        # The step in S² is the score over the information: Σ (α² − precision) / Σ precision².
        score = self.membership @ (left_out.robust_weight * solved**2 - precision)
        step = score / (self.membership @ precision**2)
        mean_variance = self.membership @ self.variance / self.membership.sum(axis=1)
        floor = 0.04 * mean_variance[:, None]  # a fifth of the errors, squared
        jitter_squared = parameters[: self.jitters] ** 2 + step
        improved[: self.jitters] = np.sqrt(np.maximum(jitter_squared, floor))

        if self.correlated:
            # With K the process's covariance, scale C² by αᵀKα over its expectation. Kα = r − Vα.
            variance = self._white_variance(parameters)
            good = 1 - left_out.outlier_probability
            seen = np.sum(good * solved * (residuals - variance * solved), axis=0)
            expected = np.sum(good * (1 - variance * precision), axis=0)
            ratio = np.clip(np.nan_to_num(seen / expected, nan=1), 0.1, 4)
            row = self.row["correlated_amplitude"]
            least = 0.5 * np.sqrt(np.median(self.variance))  # half of a typical error
            improved[row] = np.maximum(parameters[row] * np.sqrt(ratio), least)
        return self.coordinates(improved)

    def widths(self, points: Floats, precision: Floats) -> Floats:
        """Each coordinate's rough error. The information on ln S is 2 Σ (S² precision)²."""
        step = 1e-3  # of a finite difference
        coordinates = points[-self.size :][: self.jitters]
        jitter, moved = self.jitter_prior.ppf(ndtr([coordinates, coordinates + step]))
        derivative = np.log(moved / jitter) / step  # of ln S by its coordinate
        information = 2 * jitter**4 * (self.membership @ precision**2) * derivative**2
        if not self.jitter_only:
            information = information / 4  # the other terms can stand in for a jitter
        widths = np.full((self.size, points.shape[1]), PRIOR_WIDTH)
        widths[: self.jitters] = (information + PRIOR_WIDTH**-2) ** -0.5
        return widths
