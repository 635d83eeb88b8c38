"""Step functions (equation 10) whose log-heights α have a Gaussian prior.

    f(x) = exp α_m / (the size of bin m),  for x in bin m,  with Σ_m exp α_m = 1

Each prior writes α as a linear map of standard normal z, and then normalises. The parameter
`probability` is exp α, the fraction of the population in each bin. The columns of z are first
those of any free hyperparameters, such as ε, and then those of the map.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, ClassVar, cast

import numpy as np

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.core.distributions import bin_probabilities
from eccbook.population.models.axes import Bins, Columns
from eccbook.population.models.model import DIFFERENCE_STEP, POSITIVE, Allowed, Draws, Model
from eccbook.samples.draws import DEFAULT_QUANTITY, SCALES
from eccbook.units import without_unit

MAX_BINS = 200
WIDE_RATIO = 30  # A range whose ends differ by more than this factor is taken in the logarithm.


def is_wide(low: float, high: float) -> bool:
    """Whether a range is better divided evenly in ln x than in x."""
    return 0 < WIDE_RATIO * low < high


class Step(Model):
    """The paper's step function (equation 10), with its smoothness prior (equation 11).

    The log-heights α of neighbouring bins differ by independent Gaussians of variance 1/ε. The
    result's parameter `probability` is the fraction of the population in each bin.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    bins : int, default 20
        The number of equal bins, from 2 to 200: the paper's M.
    log : bool, optional
        Whether the bins are even, and the steps flat, in ln x. By default they are for a period,
        amplitude, minimum mass or semi-major axis whose bounds differ more than thirtyfold.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `epsilon`, by default fixed at the paper's 2. The larger it is, the smoother the steps.
          Give it a hyperprior, such as "log-normal:2,1.5", to infer it.

    Examples
    --------
    Three quarters of these eccentricities lie below 0.5:

    >>> import numpy as np
    >>> import eccbook
    >>> from eccbook.population import Step
    >>> from eccbook.samples.draws import GaussianLikelihood
    >>> measured = [*np.linspace(0.05, 0.45, 150), *np.linspace(0.55, 0.95, 50)]
    >>> objects = [GaussianLikelihood(e, 0.01) for e in measured]
    >>> population = eccbook.infer(objects, Step(bins=4), draws=400)
    >>> population.draws["probability"].mean(axis=0).round(1).tolist()
    [0.4, 0.4, 0.1, 0.1]

    Steps in the logarithm of the period, from 2 to 2000 days, whose smoothness is inferred:

    >>> Step((2, 2000), "period", bins=6, epsilon="log-normal:2,1.5")
    <step model of period on 2 to 2000>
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
        if bins is None:
            bins = self.default_bins
        if bins not in range(2, MAX_BINS + 1):
            raise InputError(f"the number of bins must be 2 to {MAX_BINS}, not {bins}")
        self.bins = int(bins)
        super().__init__(bounds, quantity, **hyperpriors)

        low, high = self.bounds
        if log is None:
            log = quantity in SCALES and is_wide(low, high)
        if log and low <= 0:
            raise InputError(f"bins in the logarithm need a lower bound above zero, not {low:g}")
        self.log_bins = log

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"epsilon": 2.0}

    def options(self) -> dict[str, Any]:
        return {**super().options(), "bins": self.bins, "log": self.log_bins}

    # The prior. Equation 11 says that α_m = α_(m−1) + z_m / √ε, which is α = (scale z) @ basis.

    @cached_property
    def basis(self) -> Floats:
        """Each row raises all the bins above one edge."""
        return np.triu(np.ones((self.bins - 1, self.bins)), k=1)

    def scale(self, draws: Draws) -> Floats:
        """The prior standard deviation of each basis function's coefficient."""
        return draws["epsilon"][:, None] ** -0.5

    def _alpha(self, draws: Draws, z: Floats) -> Floats:
        """α, before it is normalised."""
        return (self.scale(draws) * z) @ self.basis

    def _gradient_by_z(self, draws: Draws, by_alpha: Floats) -> Floats:
        """∂/∂z from ∂/∂α: the transpose of the map in `_alpha`."""
        return self.scale(draws) * (by_alpha @ self.basis.T)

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

    def allows(self, draws: Draws) -> Allowed:
        return super().allows(draws) & (draws["probability"] >= 0).all(axis=1)

    # The density. It is written for any number of binned axes, since `Surface` has two.

    @cached_property
    def axis(self) -> Bins:
        spaced = np.geomspace if self.log_bins else np.linspace
        edges = spaced(*self.bounds, self.bins + 1)
        return Bins(self.quantity, tuple(edges.tolist()), log=self.log_bins)

    @property
    def _binned_axes(self) -> tuple[Bins, ...]:
        return cast("tuple[Bins, ...]", self.axes)

    @cached_property
    def _sizes(self) -> Floats:
        """Each bin's width or area, in the coordinates in which the steps are flat."""
        widths = [np.diff(_flat_edges(axis)) for axis in self._binned_axes]
        return reduce(np.kron, widths[::-1])  # type: ignore[arg-type]

    def _bin_of(self, columns: Columns) -> Ints:
        """Each point's bin. The first axis varies fastest."""
        *others, last = self._binned_axes
        index = last.index(columns[last.variable])
        for axis in reversed(others):
            index = index * (len(axis.edges) - 1) + axis.index(columns[axis.variable])
        return index

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        with np.errstate(divide="ignore"):
            log_heights = np.log(draws["probability"] / self._sizes)
        index = self._bin_of(columns)
        if index.ndim == 1:
            log_f = log_heights[:, index]
        else:  # Each draw has its own points.
            log_f = np.take_along_axis(log_heights, index, axis=1)
        for axis in self._binned_axes:
            if axis.log:  # f(x) = f(ln x) / x
                log_f = log_f - np.log(columns[axis.variable])
        return log_f

    def vector_jacobian_product(self, z: Floats, slope: Floats, nodes: Columns) -> Floats:
        draws = self.parameters(z)
        free = len(self.free)
        # Through the normalisation: ∂ ln f_m/∂α_n = δ_mn − probability_n.
        by_alpha = slope - draws["probability"] * slope.sum(axis=1, keepdims=True)
        by_z = self._gradient_by_z(draws, by_alpha)

        gradient = np.empty_like(z)
        gradient[:, free:] = by_z
        # The hyperparameters change the map itself, so they take finite differences.
        for column, step in enumerate(DIFFERENCE_STEP * np.eye(free)):
            stepped = super().parameters(z[:, :free] + step)
            change = self._gradient_by_z(stepped, by_alpha) - by_z
            gradient[:, column] = (change * z[:, free:]).sum(axis=1) / DIFFERENCE_STEP
        return gradient


class GaussianProcess(Step):
    """A smooth distribution of any shape: fine steps whose log-heights are a Gaussian process.

    Two bins a distance Δ apart have the covariance height² exp(−Δ² / 2 length²), where Δ and
    `length` are fractions of the range.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    bins : int, default 100
        The number of equal bins, from 2 to 200.
    log : bool, optional
        Whether the bins are even in ln x. The default is as for `Step`.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `height`, default "log-normal:2,0.6": the standard deviation of ln f.
        - `length`, default "log-uniform:0.05,0.5": the correlation length. It must stay between
          0.01 and 0.6.

    Notes
    -----
    The process is expanded in sines on a wider interval, each scaled by the root of the kernel's
    spectrum at its frequency.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"height": POSITIVE, "length": POSITIVE}
    default_bins = 100
    _MARGIN = 0.75  # on each side of the range, because every sine is zero at the interval's ends

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"height": "log-normal:2,0.6", "length": "log-uniform:0.05,0.5"}

    @cached_property
    def _frequencies(self) -> Floats:
        """Up to 3/length, past which the spectrum holds 0.3% of the variance."""
        shortest, longest = self.hyperpriors["length"].from_normal(np.array([-3.0, 3.0]))
        if shortest < 0.01 or longest > 0.6:
            raise InputError("the Gaussian process's length must stay between 0.01 and 0.6")
        fundamental = np.pi / (1 + 2 * self._MARGIN)
        return np.arange(fundamental, 3 / shortest + fundamental, fundamental)

    @cached_property
    def basis(self) -> Floats:
        """Each row is one sine, normalised on the wider interval, at the bins' centres."""
        centres = (np.arange(self.bins) + 0.5) / self.bins + self._MARGIN
        return np.sin(self._frequencies[:, None] * centres) / np.sqrt(0.5 + self._MARGIN)

    def scale(self, draws: Draws) -> Floats:
        """The root of the spectrum, S(ω) = height² √(2π) length exp(−length² ω² / 2)."""
        height = draws["height"][:, None]
        length = draws["length"][:, None]
        exponent = -((length * self._frequencies / 2) ** 2)
        decay = np.exp(np.maximum(exponent, -50))  # avoids denormals
        return height * np.sqrt(np.sqrt(2 * np.pi) * length) * decay


class Surface(Step):
    """Bins in two quantities, whose log-densities are a Gaussian process.

    Two bins have the covariance height² exp(−Σ Δ² / 2 length²), summed over both quantities. In
    the result's parameter `probability`, the first quantity varies fastest.

    Parameters
    ----------
    edges : mapping of str to sequence of float
        For each of two quantities, three or more increasing edges, in the units of its samples.
    log : bool, default True
        Whether a quantity whose edges are all positive is taken in its logarithm.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `height`, default "log-normal:2,0.6": the standard deviation of ln f.
        - Each quantity's correlation length, such as `period_length`, in x or in ln x as its
          bins are. The default is log-uniform, from 0.1 to 3 times the distance between the
          centres of its first and last bins.

    Examples
    --------
    >>> from eccbook.population import Surface
    >>> model = Surface({"eccentricity": [0, 0.2, 0.5, 1], "period": [1, 10, 100, 1000]})
    >>> list(model.stated_hyperpriors())
    ['height', 'eccentricity_length', 'period_length']
    """

    sampler = "hmc"

    def __init__(
        self, edges: Mapping[str, Sequence[float]], *, log: bool = True, **hyperpriors: Any
    ) -> None:
        self.edges: dict[str, tuple[float, ...]] = {}
        for quantity, given in edges.items():
            numbers, unit = without_unit(given, quantity)
            self._units = {**self._units, quantity: unit}
            self.edges[quantity] = tuple(map(float, numbers))
        increasing = all(len(x) > 2 and min(np.diff(x)) > 0 for x in self.edges.values())
        if len(edges) != 2 or not increasing:
            raise InputError("a surface needs three or more increasing edges of two quantities")

        axes = [Bins(quantity, x, log=log and x[0] > 0) for quantity, x in self.edges.items()]
        self.log_bins = log
        self.modelled = {axis.variable: axis for axis in axes}
        self.axis = axes[0]
        self.bins = len(self._sizes)
        self._centres: dict[str, Floats] = {}  # by the name of their correlation length
        for axis in axes:
            x = _flat_edges(axis)
            self._centres[f"{axis.variable}_length"] = (x[1:] + x[:-1]) / 2
        self.limits = dict.fromkeys(self.default_hyperpriors(), POSITIVE)  # type: ignore[misc]
        # Step's own __init__ would make equal bins.
        Model.__init__(self, self.axis.bounds, self.axis.variable, **hyperpriors)

    def default_hyperpriors(self) -> dict[str, Any]:
        defaults = {"height": "log-normal:2,0.6"}
        for name, centres in self._centres.items():
            span = np.ptp(centres)
            defaults[name] = f"log-uniform:{span / 10:.3g},{3 * span:.3g}"
        return defaults

    def options(self) -> dict[str, Any]:
        return {"edges": self.edges, "log": self.log_bins, **self.stated_hyperpriors()}

    @property
    def dimension(self) -> int:
        return len(self.free) + self.bins

    def _cholesky_factors(self, draws: Draws) -> list[Floats]:
        """One for each quantity. The covariance is a Kronecker product, and so is its factor."""
        factors: list[np.ndarray] = []
        for name, centres in self._centres.items():
            distance = (centres - centres[:, None]) / draws[name][:, None, None]
            kernel = np.exp(-0.5 * np.minimum(distance**2, 99))  # avoids denormals
            nugget = 1e-6 * np.eye(len(centres))  # keeps it positive definite
            factors.append(np.linalg.cholesky(kernel + nugget))
        return factors

    def _alpha(self, draws: Draws, z: Floats) -> Floats:
        first, second = self._cholesky_factors(draws)
        log_density = draws["height"][:, None] * _kronecker_times(second, first, z)
        return log_density + np.log(self._sizes)

    def _gradient_by_z(self, draws: Draws, by_alpha: Floats) -> Floats:
        first, second = self._cholesky_factors(draws)
        return draws["height"][:, None] * _kronecker_times(second.mT, first.mT, by_alpha)


def _flat_edges(axis: Bins) -> Floats:
    """The edges in the coordinate in which the steps are flat."""
    return np.log(axis.edges) if axis.log else np.array(axis.edges)


def _kronecker_times(a: Floats, b: Floats, vectors: Floats) -> Floats:
    """(A ⊗ B) v for each draw, as A V Bᵀ, where V is v folded into a matrix."""
    draws = len(vectors)
    folded = vectors.reshape(draws, a.shape[1], -1)
    return (a @ folded @ b.mT).reshape(draws, -1)
