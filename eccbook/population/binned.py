"""Step functions (equation 10) whose log-heights α have a Gaussian prior.

Both priors write α = (scale × z) · basis with z standard normal, and then normalise. The
parameter `probability` is exp α, the share of the population in each bin.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.axes import Cells, Points
from eccbook.population.model import POSITIVE, Draws, Model
from eccbook.samples.draws import DEFAULT_QUANTITY

MAX_BINS = 200


class Step(Model):
    """The paper's model. By equation 11, neighbouring α differ by Gaussians of variance 1/ε.

    `epsilon` is fixed at 2; give it a hyperprior, such as "log-normal:2,1.5", to infer it.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"epsilon": POSITIVE}
    default_bins = 20
    has_gradient = True

    def __init__(
        self,
        bounds: Bounds = (0.0, 1.0),
        quantity: str = DEFAULT_QUANTITY,
        *,
        bins: int | None = None,
        **hyperpriors: str | float,
    ) -> None:
        self.bins = self.default_bins if bins is None else bins
        if self.bins not in range(2, MAX_BINS + 1):
            raise InputError(f"the number of bins must be 2 to {MAX_BINS}, not {bins}")
        super().__init__(bounds, quantity, **hyperpriors)

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"epsilon": 2.0}

    @cached_property
    def basis(self) -> Floats:
        """Each row raises all the bins above one edge."""
        return np.triu(np.ones((self.bins - 1, self.bins)), k=1)

    def scale(self, draws: Draws) -> Floats:
        """The prior standard deviation of each basis function's coefficient."""
        return draws["epsilon"][:, None] ** -0.5

    @cached_property
    def axis(self) -> Cells:
        return Cells(self.quantity, tuple(np.linspace(*self.bounds, self.bins + 1).tolist()))

    @property
    def dimension(self) -> int:
        return len(self.free) + len(self.basis)

    @property
    def coordinates(self) -> dict[str, int]:
        return {}  # Smoothing is this prior's purpose, so only its pull on the mean is checked.

    def parameters(self, z: Floats) -> dict[str, Floats]:
        draws = super().parameters(z)
        alpha = (self.scale(draws) * z[:, len(self.free) :]) @ self.basis
        heights = np.exp(np.maximum(alpha - alpha.max(axis=1, keepdims=True), -300))
        return {**draws, "probability": heights / heights.sum(axis=1, keepdims=True)}

    def evaluate(self, points: Points, draws: Draws) -> Floats:
        with np.errstate(divide="ignore"):
            heights = np.log(draws["probability"] * (self.bins / (self.bounds[1] - self.bounds[0])))
        index = self.axis.index(points[self.axis])
        return heights[:, index] if index.ndim == 1 else np.take_along_axis(heights, index, axis=1)

    def pull_back(self, z: Floats, slope: Floats) -> Floats:
        draws, count = self.parameters(z), len(self.free)
        by_coefficient = (slope - draws["probability"] * slope.sum(axis=1)[:, None]) @ self.basis.T
        scale, gradient = self.scale(draws), np.empty_like(z)
        gradient[:, count:] = by_coefficient * scale
        for column, nudge in enumerate(1e-6 * np.eye(count)):
            change = (self.scale(super().parameters(z[:, :count] + nudge)) - scale) / 1e-6
            gradient[:, column] = (by_coefficient * change * z[:, count:]).sum(axis=1)
        return gradient

    def options(self) -> dict[str, Any]:
        return {**super().options(), "bins": self.bins}


class GaussianProcess(Step):
    """100 bins whose α have the covariance height² exp(−Δ² / 2 length²).

    Δ and `length` are fractions of the range. The process is expanded in sines on a wider
    interval, each scaled by the root of the kernel's spectrum at its frequency.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"height": POSITIVE, "length": POSITIVE}
    default_bins = 100
    _MARGIN = 0.75

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"height": "log-normal:2,0.6", "length": "log-uniform:0.05,0.5"}

    @cached_property
    def _frequencies(self) -> Floats:
        """Up to 3/length, past which the spectrum holds 0.3% of the variance."""
        shortest, longest = self.hyperpriors["length"].from_normal(np.array([-3.0, 3.0]))
        if shortest < 0.01 or longest > 0.6:
            raise InputError("the Gaussian process's length must stay between 0.01 and 0.6")
        step = np.pi / (1 + 2 * self._MARGIN)
        return np.arange(step, 3 / shortest + step, step)

    @cached_property
    def basis(self) -> Floats:
        centres = (np.arange(self.bins) + 0.5) / self.bins + self._MARGIN
        return np.sin(self._frequencies[:, None] * centres) / np.sqrt(0.5 + self._MARGIN)

    def scale(self, draws: Draws) -> Floats:
        height, length = draws["height"][:, None], draws["length"][:, None]
        decay = np.exp(np.maximum(-((length * self._frequencies / 2) ** 2), -50))
        return height * np.sqrt(np.sqrt(2 * np.pi) * length) * decay
