"""What the population step knows of one object: posterior samples, or a Gaussian likelihood."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, Floats, InputError
from eccbook.density import CHOICES, InterimPrior, is_density

DEFAULT_QUANTITY = "eccentricity"
PriorLike = InterimPrior | str | ArrayLike | None
UNITS = {"eccentricity": "", "period": "d", "amplitude": "m/s", "jitter": "m/s", "omega": "rad"}
UNITS |= {"phase": "rad", "minimum_mass": "jupiterMass", "semi_major_axis": "AU"}
# An orbit's size and its timescale can each be told in two ways. All four span decades.
SAME_THING = {"amplitude": "minimum_mass", "period": "semi_major_axis"}
SCALES = (*SAME_THING, *SAME_THING.values())
WEIGHT_COLUMNS = ("weight", "weights", "log_weight", "log_weights")


@dataclass(frozen=True, eq=False, init=False)
class Samples:
    """One object's posterior samples, in the order in which they were drawn.

    `values` is an array of eccentricities, or arrays by quantity. `prior` is the interim prior:
    text such as "beta:0.867,3.03", a scipy.stats distribution, a pair (x, density), the density
    at each sample, or those by quantity. A single one belongs to the first quantity. `weights`, or
    a further column `weight` or `log_weight`, are for samples of unequal weight. `covariates` are
    known exactly. Objects that share a `system` have row-aligned joint samples. `notes` say what a
    reader assumed; `warnings` what is doubtful. `detected` is false if a fit found no such object.

    Astropy quantities are converted to days, m/s, radians, Jupiter masses and au if they are an
    orbit's. Any other keeps its unit, in `units`.
    """

    values: Mapping[str, Floats]
    prior: Mapping[str, InterimPrior | Floats]
    name: str
    covariates: Mapping[str, float | str]
    system: str | None
    source: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    weights: Floats | None
    units: Mapping[str, str]
    detected: bool

    def __init__(
        self,
        values: ArrayLike | Mapping[str, ArrayLike],
        prior: PriorLike | Mapping[str, PriorLike] = None,
        *,
        name: str = "object",
        covariates: Mapping[str, float | str] | None = None,
        system: str | None = None,
        source: str = "",
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        weights: ArrayLike | None = None,
        units: Mapping[str, str] | None = None,
        detected: bool = True,
    ) -> None:
        store = vars(self)
        store.update(
            name=str(name), covariates=_plain(covariates), system=system, detected=detected
        )
        store.update(source=str(source), notes=tuple(notes), warnings=tuple(warnings))
        columns = as_columns(values) or {DEFAULT_QUANTITY: values}
        for key in [key for key in columns if key in WEIGHT_COLUMNS and len(columns) > 1]:
            if weights is not None:
                raise InputError(f"{self.where}: weights are given twice; drop the column '{key}'")
            weights = np.asarray(columns.pop(key), dtype=float)
            weights = np.exp(weights - weights.max()) if key.startswith("log") else weights
        store.update(values={}, units=dict(units or {}))
        factors = dict.fromkeys(columns, 1.0)
        for key, column in columns.items():
            if (unit := getattr(column, "unit", None)) is not None:
                store["units"][key] = UNITS.get(key, str(unit))
                factors[key] = unit_factor(unit, self.units[key], f"{self.where}: {key}")
                column = column.value * factors[key]
            store["values"][key] = self._column(column, key)
        if len({len(column) for column in self.values.values()}) != 1 or not len(self):
            raise InputError(f"{self.where}: give the same number of samples of each quantity")
        priors = prior if isinstance(prior, Mapping) else {next(iter(columns)): prior}
        store["prior"] = {
            k: self._prior(p, k, factors.get(k, 1.0)) for k, p in priors.items() if p is not None
        }
        store["weights"] = None if weights is None else self._weights(weights)

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def __getitem__(self, quantity: str) -> Floats:
        if quantity not in self.values:
            raise InputError(
                f"{self.where} has no samples of '{quantity}', only of {', '.join(self.values)}"
            )
        return self.values[quantity]

    def __repr__(self) -> str:
        return f"<Samples of {self.name}: {len(self)} of {', '.join(self.values)}>"

    @property
    def where(self) -> str:
        """The file and the object, for messages."""
        return f"{self.source}, object {self.name}" if self.source else self.name

    def replace(self, **changes: Any) -> "Samples":
        """A copy with some fields changed."""
        return replace(self, **changes)

    def take(self, rows: Any) -> "Samples":
        """A copy with only some rows: a slice or an array of indices."""
        prior = {k: p if isinstance(p, InterimPrior) else p[rows] for k, p in self.prior.items()}
        weights = None if self.weights is None else self.weights[rows]
        values = {k: x[rows] for k, x in self.values.items()}
        return self.replace(values=values, prior=prior, weights=weights)

    def thin(self, count: int) -> "Samples":
        """At most `count` rows, evenly spaced. Weighted rows are resampled to equal weights."""
        if count >= len(self):
            return self
        if self.weights is None:
            return self.take(((np.arange(count) + 0.5) * len(self) / count).astype(int))
        comb = (np.arange(count) + 0.5) * self.weights.sum() / count
        return self.take(np.searchsorted(np.cumsum(self.weights), comb)).replace(weights=None)

    def log_prior(self, quantity: str = DEFAULT_QUANTITY, bounds: Bounds = (0.0, 1.0)) -> Floats:
        """ln p₀ at each sample."""
        if quantity not in self.prior:
            raise InputError(
                f"{self.where}: the interim prior on {quantity} is unknown, and is never guessed. "
                f"Name the prior that the fit used with --interim-prior ({CHOICES}; in Python, "
                "`interim_prior=`), or add a column 'prior' with its density at each sample"
                + f". Read as: {'; '.join(self.notes)}"
                * bool(self.notes)
            )
        prior = self.prior[quantity]
        if isinstance(prior, InterimPrior):
            return prior.log_density(self[quantity], bounds)
        return np.log(prior)

    def _column(self, values: Any, what: str) -> Floats:
        try:
            array: Floats = np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
        except (TypeError, ValueError) as problem:
            raise InputError(f"{self.where}: {what} must be numbers: {problem}") from None
        if array.ndim != 1:
            raise InputError(
                f"{self.where}: {what} must be a one-dimensional array of posterior samples, not "
                f"of shape {array.shape}. A point estimate is not enough: its error is lost"
            )
        if (bad := np.flatnonzero(~np.isfinite(array))).size:
            raise InputError(
                f"{self.where}: sample {bad[0] + 1} of {what} is {array[bad[0]]}; "
                "correct or remove it"
            )
        # A read-only array cannot change under us, so large surveys need not be copied.
        array = array.copy() if array.flags.writeable else array
        array.flags.writeable = False
        return array

    def _weights(self, given: Any) -> Floats:
        weights = self._column(given, "the weights")
        if len(weights) != len(self):
            raise InputError(f"{self.where}: {len(weights)} weights for {len(self)} samples")
        if weights.min() < 0 or weights.max() == 0:
            raise InputError(
                f"{self.where}: the weights must be zero or more, and not all zero. Give the "
                "weights, not their logarithms"
            )
        return weights

    def _prior(self, prior: Any, quantity: str, factor: float) -> InterimPrior | Floats:
        """`factor` is what the quantity's values were multiplied by, to change their unit."""
        if is_density(prior):
            named = prior if isinstance(prior, InterimPrior) else InterimPrior.parse(prior)
            if factor != 1 and (named.support or (named.shape and named.kind != "power")):
                unit = self.units[quantity]
                doubt = f"{quantity} was converted to {unit}, and its prior {named} read in {unit}"
                vars(self)["warnings"] += (doubt,)
            return named
        if hasattr(prior, "unit") and quantity in self.units:
            what = f"{self.where}: the inverse of the interim density"
            factor = unit_factor(prior.unit**-1, self.units[quantity], what)
        prior = np.divide(getattr(prior, "value", prior), factor) if factor != 1 else prior
        density = self._column(prior, f"the interim density of {quantity}")
        if len(density) != len(self):
            raise InputError(f"{self.where}: {len(density)} prior values for {len(self)} samples")
        if (bad := np.flatnonzero(density <= 0)).size:
            raise InputError(
                f"{self.where}: the interim density at sample {bad[0] + 1} is {density[bad[0]]:g}; "
                "it must be positive. Give the density, not its logarithm"
            )
        return density


def as_columns(table: Any) -> dict[str, Any]:
    """The columns of a mapping, a pandas or astropy table or a record array; none of an array."""
    if hasattr(table, "keys") and getattr(table, "ndim", 2) != 1:
        return {str(name): table[name] for name in list(table.keys())}
    names = table.dtype.names if isinstance(table, np.ndarray) else None
    return {name: table[name] for name in names or ()}


def without_unit(value: Any, quantity: str) -> tuple[Any, str | None]:
    """Numbers in the library's unit for this quantity, or else in their own; and that unit."""
    if isinstance(value, list | tuple) and any(hasattr(x, "unit") for x in value):
        from astropy.units import Quantity

        unit = next(x.unit for x in value if hasattr(x, "unit"))
        value = Quantity([x if hasattr(x, "unit") else x * unit for x in value])
    if getattr(value, "unit", None) is None:
        return value, None
    unit = UNITS.get(quantity, str(value.unit))
    return value.value * unit_factor(value.unit, unit, quantity), unit


def _plain(covariates: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: without_unit(value, name)[0] for name, value in (covariates or {}).items()}


def unit_factor(unit: Any, wanted: Any, what: str) -> float:
    """What to multiply by to go from one astropy unit to another."""
    from astropy import units

    try:
        return float(units.Unit(unit).to(wanted))
    except ValueError:
        raise InputError(
            f"{what} has the unit '{unit}', which cannot be converted to '{wanted}'"
        ) from None


@dataclass(frozen=True)
class GaussianLikelihood:
    """A measurement whose likelihood, not posterior, is Gaussian. It has no interim prior."""

    mean: float
    sd: float
    name: str = "object"
    quantity: str = DEFAULT_QUANTITY
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    source: str = ""
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        (mean, sd), unit = without_unit((self.mean, self.sd), self.quantity)
        units = {self.quantity: unit} if unit else self.units
        vars(self).update(mean=mean, sd=sd, units=units, covariates=_plain(self.covariates))
        if not (np.isfinite(self.mean) and 0 < self.sd < np.inf):
            raise InputError(
                f"{self.where}: a Gaussian likelihood needs a finite mean and a positive sd, "
                f"not {self.mean:g} and {self.sd:g}"
            )

    @property
    def where(self) -> str:
        """The file and the object, for messages."""
        return f"{self.source}, object {self.name}" if self.source else self.name


@dataclass(frozen=True, eq=False, kw_only=True)
class Host:
    """A star that may have any number of planets, from a fit with `max_planets`."""

    name: str
    log_evidence: Floats
    """ln Z of 0, 1, … planets, over all their labellings."""
    log_evidence_error: Floats
    samples: Mapping[int, list[Samples]]
    """The planets' joint samples, for each number from 1 whose evidence is not negligible."""
    interim: Samples
    """Evenly spread draws of one planet from the interim prior, which all planets share."""
    detected: int = 0
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    source: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def planets(self) -> list[Samples]:
        """Those that the fit detected, or one undetected planet, as in `StarFit.draws`."""
        found = self.samples.get(max(self.detected, 1), [])
        return [
            p.replace(source=self.source, warnings=self.warnings, covariates=self.covariates)
            for p in found
        ]


Measurement = Samples | GaussianLikelihood | Host
