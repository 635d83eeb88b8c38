"""An object that is given by a table of its likelihood, and perhaps of its own selection."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.samples.draws import DEFAULT_QUANTITY, MeasuredObject, _without_units
from eccbook.units import as_numbers, standard_unit, unit_of


@dataclass(frozen=True, eq=False)
class TabulatedLikelihood(MeasuredObject):
    """A measurement whose likelihood, not posterior, is tabulated. It has no interim prior.

    Its term in a population's likelihood is ∫ L(x) f(x) dx. With a detection probability, that is
    divided by ∫ p(x) f(x) dx, and f describes all objects, whether they were found or not.

    Parameters
    ----------
    x : array
        Increasing values of the quantity. The units are as for `Samples`.
    likelihood : array
        L at each, on any scale. It is taken as linear between them, and as zero beyond.
    detection_probability : array, optional
        The probability p that this object would have been found, had it each value, on any
        scale. With it, `x` must span the model's bounds.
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
    notes, warnings : tuple of str, optional
        What a reader assumed, and what is doubtful. `infer` passes both on.

    Raises
    ------
    InputError
        If the arrays differ in length, `x` does not increase, or a value is negative or not finite.

    Examples
    --------
    Under a uniform f, this object's term is (1/6) / (1/2):

    >>> import numpy as np
    >>> from eccbook.population import Likelihood, TabulatedLikelihood
    >>> e = np.linspace(0, 1, 201)
    >>> planet = TabulatedLikelihood(e, e * (1 - e), detection_probability=1 - e)
    >>> print(np.exp(Likelihood([planet], "beta")(a=1, b=1)).round(3))
    0.333
    """

    x: Floats
    likelihood: Floats
    detection_probability: Floats | None = None
    name: str = "object"
    quantity: str = DEFAULT_QUANTITY
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    source: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fields = vars(self)  # The class is frozen, so its fields are set through this.
        fields["covariates"], units = _without_units(self.covariates or {})
        unit = standard_unit(self.x, self.quantity)
        if unit and unit_of(self.x) is not None:
            units[self.quantity] = unit
        fields["units"] = {**self.units, **units}

        x = np.array(as_numbers(self.x, unit, f"{self.where}: x"))
        if x.ndim != 1 or len(x) < 2 or not np.isfinite(x).all() or (np.diff(x) <= 0).any():
            raise InputError(f"{self.where}: x must be two or more finite numbers that increase")
        fields["x"] = x
        fields["likelihood"] = self._checked(self.likelihood, "the likelihood")
        if self.detection_probability is not None:
            chance = self._checked(self.detection_probability, "the detection probability")
            fields["detection_probability"] = chance

    def __repr__(self) -> str:
        return f"<TabulatedLikelihood of {self.name}: {len(self.x)} values of {self.quantity}>"

    def _checked(self, given: Floats, what: str) -> Floats:
        values = np.array(as_numbers(given, None, f"{self.where}: {what}"))
        if values.shape != self.x.shape:
            raise InputError(f"{self.where}: give {what} at each of the {len(self.x)} values of x")
        if not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
            raise InputError(
                f"{self.where}: {what} must be finite, zero or more, and not all zero. Give it "
                "as it is, not its logarithm"
            )
        return values
