"""What the population step knows of one object: `Samples`, a `GaussianLikelihood` or a `Host`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccbook import limits
from eccbook.base import Bounds, Floats, InputError
from eccbook.density import CHOICES, InterimPrior, is_density, with_points_in
from eccbook.notes import Note
from eccbook.units import (
    UNITS,
    as_densities,
    as_numbers,
    has_mask,
    is_logarithmic,
    mask_of,
    standard_unit,
    unit_of,
    with_header_units,
    without_unit,
)

DEFAULT_QUANTITY = "eccentricity"
# An orbit's size and its timescale can each be told in two ways. All four span decades.
PHYSICAL_COUNTERPART = {"amplitude": "minimum_mass", "period": "semi_major_axis"}
SCALES = (*PHYSICAL_COUNTERPART, *PHYSICAL_COUNTERPART.values())
WEIGHT_COLUMNS = ("weight", "weights", "log_weight", "log_weights")

PriorLike = InterimPrior | str | ArrayLike | None
Mask = NDArray[np.bool_] | None


class MeasuredObject:
    """What every kind of measurement has. `infer` takes an instance of any subclass as it is."""

    name: str
    source: str
    covariates: Mapping[str, float | str]

    @property
    def where(self) -> str:
        """The file and the object, for messages."""
        return f"{self.source}, object {self.name}" if self.source else self.name


@dataclass(frozen=True, eq=False, init=False)
class Samples(MeasuredObject):
    """One object's posterior samples, with the interim prior under which they were drawn.

    `samples["period"]` is one quantity's array, and `len(samples)` the number of samples. Each
    parameter is also an attribute, which cannot be changed; `values` and `prior` are then mappings
    by quantity.

    Parameters
    ----------
    values : array, mapping of str to array, or table
        Eccentricities, or an array for each quantity, in the order in which they were drawn. An
        orbit's quantities are in days, m/s, radians, Jupiter masses and au, to which astropy
        quantities are converted. Any other keeps its unit. A row with a masked entry is left out.
    prior : str, distribution, array or mapping, optional
        The interim prior: text such as "beta:0.867,3.03", a scipy.stats distribution, a pair
        (x, density), the density at each sample, or those by quantity. A single one belongs to
        the first quantity. If it is left out, `infer` must be given it.
    name : str, default "object"
        What results and messages call the object.
    covariates : mapping of str to float or str, optional
        Values that are known exactly, such as the star's metallicity or a label.
    system : str, optional
        Objects that share a system (and a source) have joint samples, row by row.
    source : str, optional
        The file from which they came, for messages.
    notes : iterable of str, optional
        What a reader assumed.
    warnings : iterable of str, optional
        What is doubtful. `infer` passes both on.
    weights : array, optional
        For samples of unequal weight, on any scale. A further column of `values` named "weight"
        or "log_weight" does the same.
    units : mapping of str to str, optional
        The unit of each quantity. Astropy quantities fill this in. It converts nothing.
    detected : bool, default True
        False if a fit was made to have this object, but found no evidence of it.

    Raises
    ------
    InputError
        If a value is not a finite number, or the arrays differ in length.

    Examples
    --------
    >>> from eccbook import Samples
    >>> samples = Samples([0.12, 0.08, 0.15, 0.11], "uniform", name="HD 1 b")
    >>> samples
    <Samples of HD 1 b: 4 of eccentricity>
    >>> samples.thin(2)["eccentricity"].tolist()
    [0.08, 0.11]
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
        fields = vars(self)  # The class is frozen, so its fields are set through this.
        fields["name"] = str(name)
        fields["covariates"], covariate_units = _without_units(covariates or {})
        fields["system"] = system
        fields["source"] = str(source)
        fields["notes"] = tuple(notes)
        fields["warnings"] = tuple(warnings)
        fields["detected"] = detected

        columns = with_header_units(as_columns(values), self.where) or {DEFAULT_QUANTITY: values}
        weights = self._pop_weights(columns, weights)
        priors = dict(prior) if isinstance(prior, Mapping) else {next(iter(columns)): prior}
        masked = self._masked_rows([*columns.values(), *priors.values(), weights])

        fields["values"] = {}
        fields["units"] = {**(units or {}), **covariate_units}
        for quantity, column in columns.items():
            unit = standard_unit(column, quantity)
            if unit_of(column) is not None:
                fields["units"][quantity] = unit
            numbers = as_numbers(column, unit, f"{self.where}: {quantity}")
            fields["values"][quantity] = self._checked_column(numbers, quantity, masked)
        lengths = {len(column) for column in self.values.values()}
        if len(lengths) != 1 or 0 in lengths:
            raise InputError(f"{self.where}: give the same number of samples of each quantity")

        fields["prior"] = {}
        for quantity, given in priors.items():
            column = columns.get(quantity)
            if is_density(given):
                fields["prior"][quantity] = self._checked_prior(given, quantity, column)
            elif given is not None:
                fields["prior"][quantity] = self._checked_densities(given, quantity, column, masked)
        fields["weights"] = None if weights is None else self._checked_weights(weights, masked)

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

    def replace(self, **changes: Any) -> "Samples":
        """A copy with some fields changed.

        Parameters
        ----------
        **changes
            Any of the parameters of `Samples`, as in `replace(prior="uniform")`.

        Returns
        -------
        Samples
        """
        return replace(self, **changes)

    def take(self, rows: slice | NDArray[np.integer | np.bool_] | list[int]) -> "Samples":
        """A copy with only some rows, and their weights and prior densities.

        Parameters
        ----------
        rows : slice, array of int or array of bool
            Which to keep, as in `take(slice(1000, None))` to drop a burn-in.

        Returns
        -------
        Samples
        """
        values = {quantity: x[rows] for quantity, x in self.values.items()}
        priors = {
            quantity: prior if isinstance(prior, InterimPrior) else prior[rows]
            for quantity, prior in self.prior.items()
        }
        weights = None if self.weights is None else self.weights[rows]
        return self.replace(values=values, prior=priors, weights=weights)

    def thin(self, count: int) -> "Samples":
        """Fewer rows, evenly spaced. Weighted rows are resampled to equal weights.

        Parameters
        ----------
        count : int
            How many rows to keep.

        Returns
        -------
        Samples
            These same samples, if there are no more than `count`.
        """
        if count >= len(self):
            return self
        midpoints = np.arange(count) + 0.5
        if self.weights is None:
            return self.take((midpoints * len(self) / count).astype(int))
        # Systematic resampling: even steps through the cumulative weight.
        rows = np.searchsorted(np.cumsum(self.weights), midpoints * self.weights.sum() / count)
        return self.take(rows).replace(weights=None)

    def log_prior(self, quantity: str = DEFAULT_QUANTITY, bounds: Bounds = (0.0, 1.0)) -> Floats:
        """The logarithm of the interim prior's density, ln p₀, at each sample.

        Parameters
        ----------
        quantity : str, default "eccentricity"
            Whose prior it is.
        bounds : (float, float), default (0, 1)
            The range of a prior that states none of its own, such as "uniform".

        Returns
        -------
        (sample,) array

        Raises
        ------
        InputError
            If that quantity's prior is unknown.
        """
        if quantity not in self.prior:
            message = (
                f"{self.where}: the interim prior on {quantity} is unknown, and is never guessed. "
                f"Name the prior that the fit used with `interim_prior=...` ({CHOICES}), "
                "or add a column 'prior' with its density at each sample"
            )
            if self.notes:
                message += f". Read as: {'; '.join(self.notes)}"
            raise InputError(message)
        prior = self.prior[quantity]
        if isinstance(prior, InterimPrior):
            return prior.log_density(self[quantity], bounds)
        return np.log(prior)

    def _pop_weights(self, columns: dict[str, Any], weights: ArrayLike | None) -> ArrayLike | None:
        """Take any column of weights out of `columns`. A lone column is a quantity, by any name."""
        names = [name for name in columns if name in WEIGHT_COLUMNS] if len(columns) > 1 else []
        for name in names:
            if weights is not None:
                raise InputError(f"{self.where}: weights are given twice; drop the column '{name}'")
            weights = columns.pop(name)
            if name.startswith("log"):
                logs = as_numbers(weights, None, f"{self.where}: {name}")
                weights = np.ma.array(np.exp(logs - np.nanmax(logs)), mask=mask_of(weights))
        return weights

    def _masked_rows(self, columns: list[Any]) -> Mask:
        """The rows in which any column is masked, or None if there are none. They are left out."""
        masks = [mask_of(x) for x in columns if x is not None and not is_density(x) and has_mask(x)]
        if not masks:
            return None
        if len({mask.shape for mask in masks}) > 1:
            raise InputError(f"{self.where}: give the same number of samples of each quantity")
        masked = np.any(masks, axis=0)
        if masked.all():
            raise InputError(f"{self.where}: every sample is masked; leave the object out")
        if self.system is not None:
            raise InputError(
                f"{self.where}: sample {masked.argmax() + 1} is masked, but the objects of a "
                "system have joint samples; remove that row from each of them"
            )
        text = f"left out {masked.sum()} of {masked.size} samples, which are masked"
        vars(self)["notes"] += (Note("masked samples", text),)
        return masked

    def _checked_column(self, array: Floats, what: str, masked: Mask) -> Floats:
        """A read-only array of finite numbers, without the masked rows."""
        if array.ndim != 1:
            raise InputError(
                f"{self.where}: {what} must be a one-dimensional array of posterior samples, not "
                f"of shape {array.shape}. A point estimate is not enough: its error is lost"
            )
        limits.check_samples(len(array), self.where)
        unusable = ~np.isfinite(array)
        if masked is not None:
            if array.shape != masked.shape:
                raise InputError(f"{self.where}: {what} has {len(array)} rows, not {masked.size}")
            unusable &= ~masked
        bad = np.flatnonzero(unusable)
        if bad.size:
            raise InputError(
                f"{self.where}: sample {bad[0] + 1} of {what} is {array[bad[0]]}; "
                "correct or remove it"
            )
        if masked is not None:
            array = array[~masked]
        # A read-only array cannot change under us, so large surveys need not be copied.
        if array.flags.writeable:
            array = array.copy()
            array.flags.writeable = False
        return array

    def _checked_weights(self, given: ArrayLike, masked: Mask) -> Floats:
        numbers = as_numbers(given, None, f"{self.where}: the weights")
        weights = self._checked_column(numbers, "the weights", masked)
        if len(weights) != len(self):
            raise InputError(f"{self.where}: {len(weights)} weights for {len(self)} samples")
        if weights.min() < 0 or weights.max() == 0:
            raise InputError(
                f"{self.where}: the weights must be zero or more, and not all zero. Give the "
                "weights, not their logarithms"
            )
        return weights

    def _checked_prior(self, given: Any, quantity: str, column: Any) -> InterimPrior:
        """A prior that is given as a function. `column` is the quantity's samples, as given."""
        unit = UNITS.get(quantity, self.units.get(quantity))
        has_own_unit = isinstance(given, tuple) and unit_of(given[0]) is not None
        given = with_points_in(given, unit, f"{self.where}: the prior on {quantity}")
        prior = given if isinstance(given, InterimPrior) else InterimPrior.parse(given)

        before = unit_of(column)
        converted = before is not None and before != unit
        has_scale = prior.support or (prior.shape and prior.kind != "power")
        if converted and not has_own_unit and (has_scale or is_logarithmic(before)):
            text = f"{quantity} was converted to {unit}, and its prior {prior} read in {unit}"
            vars(self)["warnings"] += (Note(f"unit of the prior on {quantity}", text),)
        return prior

    def _checked_densities(self, given: Any, quantity: str, column: Any, masked: Mask) -> Floats:
        """An interim prior that is given as its density at each sample."""
        what = f"the interim density of {quantity}"
        numbers = as_densities(given, {quantity: column}, f"{self.where}: {what}")
        density = self._checked_column(numbers, what, masked)
        if len(density) != len(self):
            raise InputError(f"{self.where}: {len(density)} prior values for {len(self)} samples")
        bad = np.flatnonzero(density <= 0)
        if bad.size:
            raise InputError(
                f"{self.where}: the interim density at sample {bad[0] + 1} is {density[bad[0]]:g}; "
                "it must be positive. Give the density, not its logarithm"
            )
        return density


@dataclass(frozen=True)
class GaussianLikelihood(MeasuredObject):
    """A measurement whose likelihood, not posterior, is Gaussian. It has no interim prior.

    Parameters
    ----------
    mean, sd : float or astropy quantity
        The measured value, which may lie outside the model's bounds, and its standard deviation.
        The units are as for `Samples`.
    name : str, default "object"
        What results and messages call the object.
    quantity : str, default "eccentricity"
        What was measured.
    covariates : mapping of str to float or str, optional
        Values that are known exactly.
    source : str, optional
        The file from which it came, for messages.
    units : mapping of str to str, optional
        The unit, by quantity. Astropy quantities fill this in.

    Raises
    ------
    InputError
        Unless the mean is finite and the standard deviation positive.
    """

    mean: float
    sd: float
    name: str = "object"
    quantity: str = DEFAULT_QUANTITY
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    source: str = ""
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = (self.mean, self.sd)
        if self.quantity in UNITS and any(is_logarithmic(unit_of(x)) for x in given):
            raise InputError(
                f"{self.where}: a Gaussian in the logarithm of {self.quantity} is no Gaussian in "
                f"{self.quantity}; give samples of it"
            )
        (mean, sd), unit = without_unit(given, self.quantity)
        covariates, units = _without_units(self.covariates or {})
        if unit:
            units[self.quantity] = unit
        vars(self).update(mean=mean, sd=sd, covariates=covariates, units={**self.units, **units})
        if not (np.isfinite(self.mean) and 0 < self.sd < np.inf):
            raise InputError(
                f"{self.where}: a Gaussian likelihood needs a finite mean and a positive sd, "
                f"not {self.mean:g} and {self.sd:g}"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Host(MeasuredObject):
    """A star that may have any number of planets, from a fit with `max_planets`.

    `read_samples` and `infer` make these from such fits.

    Attributes
    ----------
    name : str
        The star's name.
    log_evidence, log_evidence_error : (max_planets + 1,) array
        ln Z of 0, 1, … planets, over all their labellings, and its Monte Carlo error.
    samples : mapping of int to list of Samples
        The planets' joint samples, for each number from 1 whose evidence is not negligible.
    interim : Samples
        Evenly spread draws of one planet from the interim prior, which all planets share.
    detected : int
        How many planets the fit detected.
    covariates : mapping of str to float or str
        The star's values that are known exactly.
    source : str
        The file from which it came, for messages.
    notes, warnings : tuple of str
        What a reader assumed, and what is doubtful in the fit.
    """

    name: str
    log_evidence: Floats
    log_evidence_error: Floats
    samples: Mapping[int, list[Samples]]
    interim: Samples
    detected: int = 0
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    source: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        vars(self)["covariates"], _ = _without_units(self.covariates)

    @property
    def planets(self) -> list[Samples]:
        """The `Samples` of each detected planet, or of one undetected, as in `StarFit.draws`."""
        planets = self.samples.get(max(self.detected, 1), [])
        return [
            planet.replace(source=self.source, warnings=self.warnings, covariates=self.covariates)
            for planet in planets
        ]


Measurement = Samples | GaussianLikelihood | Host  # the kinds that the readers make


def as_columns(table: Any) -> dict[str, Any]:
    """The columns of a mapping, a pandas or astropy table or a record array; none of an array."""
    is_series = getattr(table, "ndim", 2) == 1  # A pandas Series has keys too.
    if hasattr(table, "keys") and not is_series:
        return {str(name): table[name] for name in list(table.keys())}
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    return {}


def _without_units(covariates: Mapping[str, Any]) -> tuple[dict[str, float | str], dict[str, str]]:
    """The plain values, and the units of those that had one."""
    values = {}
    units = {}
    for name, given in covariates.items():
        values[name], unit = without_unit(given, name)
        if unit is not None:
            units[name] = unit
    return values, units
