"""One star's velocities, checked on entry."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccbook.base import Floats, InputError, Ints
from eccbook.units import in_unit

DEFAULT_INSTRUMENT = "rv"
CENTURY = 36_525.0  # d


@dataclass(frozen=True, eq=False, init=False)
class Velocities:
    """Times (d), velocities and errors (m/s), and each row's instrument, sorted by time.

    Astropy quantities are converted. `notes` say what a reader assumed or dropped. `covariance`
    is a fixed matrix in (m/s)², in the order of the rows given, that adds to the errors' variances.
    """

    time: Floats
    velocity: Floats
    error: Floats
    instrument: NDArray[np.str_]
    name: str
    notes: tuple[str, ...]
    covariance: Floats | None

    def __init__(
        self,
        time: ArrayLike,
        velocity: ArrayLike,
        error: ArrayLike,
        instrument: ArrayLike | None = None,
        *,
        name: str = "star",
        notes: tuple[str, ...] = (),
        covariance: ArrayLike | None = None,
    ) -> None:
        time = _numbers(time, "d", f"{name}: time")
        velocity = _numbers(velocity, "m/s", f"{name}: velocity")
        error = _numbers(error, "m/s", f"{name}: error")
        labels = np.asarray(DEFAULT_INSTRUMENT if instrument is None else instrument, dtype=str)
        labels = np.full(len(time), labels) if labels.ndim == 0 else labels
        columns = {"time": time, "velocity": velocity, "error": error, "instrument": labels}
        if len({len(column) for column in columns.values()}) > 1:
            lengths = ", ".join(f"{key} {len(column)}" for key, column in columns.items())
            raise InputError(f"{name}: the columns differ in length ({lengths})")
        if (bad := np.flatnonzero(error <= 0)).size:
            raise InputError(
                f"{name}: error[{bad[0]}] is {error[bad[0]]:g}; give a positive error "
                "or remove the row"
            )
        order = np.lexsort((error, velocity, labels, time))
        for key, column in columns.items():
            object.__setattr__(self, key, column[order])
            getattr(self, key).flags.writeable = False
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "notes", tuple(notes))
        if covariance is not None:
            covariance = _covariance(covariance, len(time), name)[np.ix_(order, order)]
        object.__setattr__(self, "covariance", covariance)

    def split_at(self, time: float, instrument: str | None = None) -> "Velocities":
        """The same, with a new instrument for the rows from `time` on: of one, or of each.

        An instrument whose rows are all on one side stays as it is.
        """
        self.check_epoch(time, "the split")
        late, labels = self.time >= time, self.instrument.astype(object)
        for name in self.instruments if instrument is None else [instrument]:
            own = self.instrument == name
            if (own & late).any() and (own & ~late).any():
                labels[own & late] = f"{name} from {time:.12g}"
        return replace(self, instrument=labels)

    def check_epoch(self, time: float, what: str) -> None:
        """Refuse a date that must have another zero point than the velocities' times."""
        if not abs(time - self.t_ref) < self.span + CENTURY:
            raise InputError(
                f"{self.name}: {what} at {time:.12g} is far from its times, which are near "
                f"{self.t_ref:.0f}; give both with the same zero point"
            )

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def instruments(self) -> tuple[str, ...]:
        """The instruments' names, sorted: the order of a fit's offsets and jitters."""
        return tuple(np.unique(self.instrument).tolist()) or (DEFAULT_INSTRUMENT,)

    @cached_property
    def instrument_index(self) -> Ints:
        """Each row's position in `instruments`."""
        return np.searchsorted(self.instruments, self.instrument).astype(np.int64)

    @property
    def span(self) -> float:
        """Days from the first observation to the last."""
        return float(np.ptp(self.time)) if len(self) else 0.0

    @property
    def t_ref(self) -> float:
        """The epoch of a fit's phases: the mean time, where phase and period correlate least."""
        return float(self.time.mean()) if len(self) else 0.0


def _numbers(values: ArrayLike, unit: str, what: str) -> Floats:
    try:
        values = in_unit(values, unit)
        array: Floats = np.ma.filled(np.ma.array(values, dtype=float), np.nan)
    except (TypeError, ValueError) as problem:
        raise InputError(f"{what} must be numbers in {unit}: {problem}") from None
    if array.ndim != 1:
        raise InputError(f"{what} must be one-dimensional, not of shape {array.shape}")
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(f"{what}[{bad[0]}] is {array[bad[0]]}; correct or remove the row")
    return array


def _covariance(given: ArrayLike, size: int, name: str) -> Floats:
    flat = np.ravel(given) if hasattr(given, "unit") else np.asarray(given, dtype=object).ravel()
    matrix = _numbers(flat, "m2/s2", f"{name}: covariance")
    if np.shape(given) != (size, size):
        raise InputError(f"{name}: the covariance must be {size} by {size}, not {np.shape(given)}")
    matrix = matrix.reshape(size, size)
    rounding = 1e-9 * np.abs(matrix).max(initial=0)
    if np.abs(matrix - matrix.T).max(initial=0) > rounding:
        raise InputError(f"{name}: the covariance is not symmetric; give the whole matrix")
    if (least := np.linalg.eigvalsh(matrix).min(initial=0)) < -rounding:
        raise InputError(
            f"{name}: the covariance is not positive definite: it has the eigenvalue {least:.3g}"
        )
    return matrix
