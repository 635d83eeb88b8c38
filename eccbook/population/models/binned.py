"""Step functions (equation 10) whose log-heights α have a Gaussian prior.

Each prior writes α as a linear map of standard normal z, and then normalises. The parameter
`probability` is exp α, the share of the population in each bin.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.core.distributions import bin_probabilities
from eccbook.population.models.axes import Bins, Columns
from eccbook.population.models.model import DIFFERENCE_STEP, POSITIVE, Draws, Model
from eccbook.samples.draws import DEFAULT_QUANTITY, SCALES
from eccbook.units import without_unit

MAX_BINS = 200


class Step(Model):
    """The paper's model. By equation 11, neighbouring α differ by Gaussians of variance 1/ε.

    `epsilon` is fixed at 2; give it a hyperprior, such as "log-normal:2,1.5", to infer it. With
    `log` the bins are even, and the steps flat, in ln x. That is the default for a period,
    amplitude, minimum mass or semi-major axis whose bounds differ thirtyfold.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"epsilon": POSITIVE}
    default_bins = 20

    def __init__(
        self,
        bounds: Bounds = (0.0, 1.0),
        quantity: str = DEFAULT_QUANTITY,
        *,
        bins: int | None = None,
        log: bool | None = None,
        **hyperpriors: Any,
    ) -> None:
        if (bins := self.default_bins if bins is None else bins) not in range(2, MAX_BINS + 1):
            raise InputError(f"the number of bins must be 2 to {MAX_BINS}, not {bins}")
        self.bins = int(bins)
        super().__init__(bounds, quantity, **hyperpriors)
        low, high = self.bounds
        self.log_bins = quantity in SCALES and 0 < 30 * low < high if log is None else log
        if self.log_bins and low <= 0:
            raise InputError(f"bins in the logarithm need a lower bound above zero, not {low:g}")

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"epsilon": 2.0}

    @cached_property
    def basis(self) -> Floats:
        """Each row raises all the bins above one edge."""
        return np.triu(np.ones((self.bins - 1, self.bins)), k=1)

    def scale(self, draws: Draws) -> Floats:
        """The prior standard deviation of each basis function's coefficient."""
        return draws["epsilon"][:, None] ** -0.5

    def _alpha(self, draws: Draws, z: Floats, transposed: bool = False) -> Floats:
        """The linear map from z to α, or its transpose."""
        if transposed:
            return self.scale(draws) * (z @ self.basis.T)
        return (self.scale(draws) * z) @ self.basis

    @cached_property
    def axis(self) -> Any:
        edges = (np.geomspace if self.log_bins else np.linspace)(*self.bounds, self.bins + 1)
        return Bins(self.quantity, tuple(edges.tolist()), log=self.log_bins)

    @property
    def dimension(self) -> int:
        return len(self.free) + len(self.basis)

    @property
    def coordinates(self) -> dict[str, int]:
        return {}  # Smoothing is this prior's purpose, so only its pull on the mean is checked.

    def parameters(self, z: Floats) -> dict[str, Floats]:
        draws = super().parameters(z)
        alpha = self._alpha(draws, z[:, len(self.free) :])
        return {**draws, "probability": bin_probabilities(alpha)}

    def allows(self, draws: Draws) -> Any:
        return super().allows(draws) & (draws["probability"] >= 0).all(axis=1)

    @cached_property
    def _sizes(self) -> Floats:
        axes: Any = self.axes
        widths = [np.diff(np.log(axis.edges) if axis.log else axis.edges) for axis in axes]
        return reduce(np.kron, widths[::-1])

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        with np.errstate(divide="ignore"):
            heights = np.log(draws["probability"] / self._sizes)
        axes: Any = self.axes
        index: Any = 0
        for axis in axes[::-1]:
            index = index * (len(axis.edges) - 1) + axis.index(columns[axis.variable])
        log_f = heights[:, index] if index.ndim == 1 else np.take_along_axis(heights, index, axis=1)
        return sum((-np.log(columns[axis.variable]) for axis in axes if axis.log), start=log_f)

    def vector_jacobian_product(self, z: Floats, slope: Floats, nodes: Columns) -> Floats:
        draws, free = self.parameters(z), len(self.free)
        slope = slope - draws["probability"] * slope.sum(axis=1, keepdims=True)
        gradient = np.empty_like(z)
        gradient[:, free:] = self._alpha(draws, slope, transposed=True)
        for column, nudge in enumerate(DIFFERENCE_STEP * np.eye(free)):
            nudged = self._alpha(super().parameters(z[:, :free] + nudge), slope, transposed=True)
            gradient[:, column] = ((nudged - gradient[:, free:]) * z[:, free:]).sum(
                axis=1
            ) / DIFFERENCE_STEP
        return gradient

    def options(self) -> dict[str, Any]:
        return {**super().options(), "bins": self.bins, "log": self.log_bins}


class GaussianProcess(Step):
    """100 bins whose α have the covariance height² exp(−Δ² / 2 length²).

    Δ and `length` are fractions of the range. The process is expanded in sines on a wider
    interval, each scaled by the root of the kernel's spectrum at its frequency.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"height": POSITIVE, "length": POSITIVE}
    default_bins = 100
    _MARGIN = 0.75

    def default_hyperpriors(self) -> dict[str, Any]:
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


class Surface(Step):
    """Bins in two quantities, whose log-densities are a Gaussian process.

    `edges` gives each quantity's. A quantity whose edges are positive is taken in its logarithm,
    unless `log` is false. Bins have the covariance height² exp(−Σ Δ² / 2 length²), with lengths
    such as `period_length` in that coordinate. In `probability` the first quantity varies fastest.
    """

    sampler = "hmc"

    def __init__(
        self, edges: Mapping[str, Sequence[float]], *, log: bool = True, **hyperpriors: Any
    ) -> None:
        self.edges = {q: tuple(map(float, without_unit(x, q)[0])) for q, x in edges.items()}
        if len(edges) != 2 or not all(
            len(x) > 2 and min(np.diff(x)) > 0 for x in self.edges.values()
        ):
            raise InputError("a surface needs three or more increasing edges of two quantities")
        self.log_bins = log
        self.modelled = {q: Bins(q, x, log=log and x[0] > 0) for q, x in self.edges.items()}
        self.axis, self.bins = self.modelled[next(iter(edges))], len(self._sizes)
        self._centres = {}
        for quantity, x in self.edges.items():
            scaled = np.log(x) if self.modelled[quantity].log else np.array(x)
            self._centres[f"{quantity}_length"] = (scaled[1:] + scaled[:-1]) / 2
        self.limits = dict.fromkeys(self.default_hyperpriors(), POSITIVE)  # type: ignore[misc]
        Model.__init__(self, self.axis.bounds, self.axis.variable, **hyperpriors)

    def default_hyperpriors(self) -> dict[str, Any]:
        spans = {name: np.ptp(x) for name, x in self._centres.items()}
        lengths = {
            name: f"log-uniform:{span / 10:.3g},{3 * span:.3g}" for name, span in spans.items()
        }
        return {"height": "log-normal:2,0.6", **lengths}

    @property
    def dimension(self) -> int:
        return len(self.free) + self.bins

    def _alpha(self, draws: Draws, z: Floats, transposed: bool = False) -> Floats:
        """The covariance is a Kronecker product, and so is its Cholesky factor."""
        roots = []
        for name, x in self._centres.items():
            kernel = np.exp(
                -0.5 * np.minimum(((x - x[:, None]) / draws[name][:, None, None]) ** 2, 99)
            )
            root = np.linalg.cholesky(kernel + 1e-6 * np.eye(len(x)))
            roots.append(root.mT if transposed else root)
        alpha = roots[1] @ z.reshape(len(z), roots[1].shape[1], -1) @ roots[0].mT
        return draws["height"][:, None] * alpha.reshape(len(z), -1) + (not transposed) * np.log(
            self._sizes
        )

    def options(self) -> dict[str, Any]:
        return {"edges": self.edges, "log": self.log_bins, **self.stated_hyperpriors()}
