"""One star's velocities, checked on entry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccbook.base import Floats, InputError, Ints

DEFAULT_INSTRUMENT = "rv"


@dataclass(frozen=True, eq=False, init=False)
class Velocities:
    """Times (d), velocities and errors (m/s), and each row's instrument, sorted by time.

    Astropy quantities are converted. `notes` say what a reader assumed or dropped.
    """

    time: Floats
    velocity: Floats
    error: Floats
    instrument: NDArray[np.str_]
    name: str
    notes: tuple[str, ...]

    def __init__(
        self,
        time: ArrayLike,
        velocity: ArrayLike,
        error: ArrayLike,
        instrument: ArrayLike | None = None,
        *,
        name: str = "star",
        notes: tuple[str, ...] = (),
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
        if getattr(values, "unit", None) is not None:
            values = values.to(unit).value  # type: ignore[union-attr]
        array: Floats = np.ma.filled(np.ma.array(values, dtype=float), np.nan)
    except (TypeError, ValueError) as problem:
        raise InputError(f"{what} must be numbers in {unit}: {problem}") from None
    if array.ndim != 1:
        raise InputError(f"{what} must be one-dimensional, not of shape {array.shape}")
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(f"{what}[{bad[0]}] is {array[bad[0]]}; correct or remove the row")
    return array
