"""One star's velocities, checked on entry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccbook import limits
from eccbook.base import Floats, InputError, Ints
from eccbook.notes import Note
from eccbook.units import as_errors, as_number, as_numbers, has_mask, mask_of

DEFAULT_INSTRUMENT = "rv"
CENTURY = 36_525.0  # d
DAYTIME = 0.3  # d: a longer gap ends a night


@dataclass(frozen=True, eq=False, init=False)
class Velocities:
    """One star's radial velocities, sorted by time.

    Each argument becomes a read-only attribute of the same name. Astropy quantities are converted
    to the units below, and a `Time` to Julian dates. A row with a masked entry is left out, with a
    note. To read a file, use `read_velocities`.

    Parameters
    ----------
    time : (row,) array_like
        In days, from any zero point.
    velocity : (row,) array_like
        In m/s.
    error : (row,) array_like
        The standard error of each velocity, in m/s. It must be positive.
    instrument : str or (row,) array_like of str, optional
        Each instrument gets its own offset and jitter in a fit. By default there is one, "rv".
    name : str, default "star"
        It leads every message about the star. With the seed, it fixes a fit's random numbers.
    notes : tuple of str, default ()
        What a reader assumed or dropped.
    covariance : (row, row) array_like, optional
        A fixed matrix in (m/s)², in the order of the rows given, that adds to the errors'
        variances.
    indicators : mapping of str to (row,) array_like, optional
        Measures of the star's activity, by name and in any unit, with NaN or a mask for a gap.
        `Prior(activity=...)` says which of them a fit corrects for.

    Raises
    ------
    InputError
        If a number is not finite, an error is not positive, the columns differ in length,
        `covariance` is not a covariance matrix, or there are more than 100,000 rows.

    Examples
    --------
    >>> from eccbook import Velocities
    >>> star = Velocities(
    ...     time=[30.0, 10.0, 20.0],
    ...     velocity=[4.1, -2.5, 0.3],
    ...     error=[1.0, 1.2, 2.0],
    ...     instrument=["keck", "keck", "harps"],
    ...     name="HD 1",
    ... )
    >>> star.velocity.tolist()
    [-2.5, 0.3, 4.1]
    >>> len(star), star.span, star.instruments
    (3, 20.0, ('harps', 'keck'))
    """

    time: Floats
    velocity: Floats
    error: Floats
    instrument: NDArray[np.str_]
    name: str
    notes: tuple[str, ...]
    covariance: Floats | None
    indicators: Mapping[str, Floats]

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
        indicators: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        given = (time, velocity, error, instrument)
        # The errors come first, since they may take their unit from the velocities.
        error = as_errors(error, velocity, "m/s", f"{name}: error")
        velocity = as_numbers(velocity, "m/s", f"{name}: velocity")
        time = as_numbers(time, "d", f"{name}: time")
        labels = _labels(instrument, time.size)
        columns: dict[str, np.ndarray] = {
            "time": time,
            "velocity": velocity,
            "error": error,
            "instrument": labels,
        }
        activity = {
            str(key): as_numbers(values, None, f"{name}: {key}")
            for key, values in (indicators or {}).items()
        }
        _check_shapes(activity | columns, name)
        limits.check_velocities(len(time), name)

        masked = np.zeros(len(time), dtype=bool)
        for column in filter(has_mask, given):
            masked |= mask_of(column)
        if masked.any():
            text = f"left out {masked.sum()} of {len(masked)} rows, which are masked"
            notes = (*notes, Note("masked rows", text))
        _check_values(columns, masked, name)

        # By time, with ties broken by the other columns, so that the order given has no effect.
        order = np.lexsort((error, velocity, labels, time))
        order = order[~masked[order]]
        for key, column in columns.items():
            in_order = column[order]
            in_order.flags.writeable = False
            object.__setattr__(self, key, in_order)
        if covariance is not None:
            covariance = _covariance(covariance, len(time), order, name)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "notes", tuple(notes))
        object.__setattr__(self, "covariance", covariance)
        object.__setattr__(self, "indicators", {key: x[order] for key, x in activity.items()})

    def split_at(self, time: float, instrument: str | None = None) -> "Velocities":
        """Treat an instrument as a new one from some date on, as after an upgrade.

        An instrument whose rows are all on one side of the date stays as it is.

        Parameters
        ----------
        time : float
            The date, in days, with the zero point of the velocities' times.
        instrument : str, optional
            The one to split. By default, each is split.

        Returns
        -------
        Velocities
            A copy, in which the later rows have an instrument such as "keck from 2453236".

        Raises
        ------
        InputError
            If `time` must have another zero point.
        """
        time = as_number(time, "d", f"{self.name}: the split")
        self.check_epoch(time, "the split")
        late = self.time >= time
        labels = self.instrument.astype(object)  # so that a longer name fits
        to_split = self.instruments if instrument is None else [instrument]
        for name in to_split:
            rows = self.instrument == name
            if (rows & late).any() and (rows & ~late).any():
                labels[rows & late] = f"{name} from {time:.12g}"
        return replace(self, instrument=labels)

    def without_errors_above(self, max_error: float) -> "Velocities":
        """Leave out the rows with the largest errors, such as those of spoilt nights.

        Parameters
        ----------
        max_error : float
            The greatest error to keep, in m/s.

        Returns
        -------
        Velocities
            A copy, whose `notes` count the rows left out.

        Raises
        ------
        InputError
            If `max_error` is not positive, or leaves no more than a row for each instrument.
        """
        limit = error_limit(max_error)
        keep = self.error <= limit * (1 + 1e-12)  # A conversion from km/s may have rounded up.
        if keep.all():
            return self
        if keep.sum() <= len(set(self.instrument[keep])):
            raise InputError(
                f"{self.name}: `max_error={limit:g}` leaves {keep.sum()} of its {len(self)} rows, "
                f"too few to fit; raise it (the median error is {np.median(self.error):.3g} m/s)"
            )
        text = f"left out {(~keep).sum()} of the {len(self)} rows, with errors over {limit:g} m/s"
        return replace(self.take(keep), notes=(*self.notes, Note("large errors left out", text)))

    def take(self, rows: NDArray[np.bool_]) -> "Velocities":
        """A copy with only some rows.

        Parameters
        ----------
        rows : (row,) array of bool
            Which to keep, as in `star.take(star.time > 2453236)`.

        Returns
        -------
        Velocities
        """
        names = ("time", "velocity", "error", "instrument")
        columns = {name: getattr(self, name)[rows] for name in names}
        covariance = None if self.covariance is None else self.covariance[np.ix_(rows, rows)]
        indicators = {name: values[rows] for name, values in self.indicators.items()}
        return replace(self, **columns, covariance=covariance, indicators=indicators)

    def activity_columns(self, names: Sequence[str]) -> Floats:
        """Each indicator less its median, for each instrument apart. Elsewhere and in gaps, 0.

        Parameters
        ----------
        names : sequence of str
            Among `indicators`.

        Returns
        -------
        (indicator × instrument, row) ndarray
            The instruments vary fastest.

        Raises
        ------
        InputError
            If the star lacks one of them.
        """
        columns = np.zeros((len(names), len(self.instruments), len(self)))
        for name, of_indicator in zip(names, columns, strict=True):
            if name not in self.indicators:
                raise InputError(
                    f"{self.name} has no activity indicator {name!r}, only "
                    f"{', '.join(self.indicators) or 'velocities'}; name a column of its file, by "
                    "its header or its position from 1, and read it with `indicators=...`"
                )
            values = self.indicators[name]
            for index in np.unique(self.instrument_index[np.isfinite(values)]):
                rows = (self.instrument_index == index) & np.isfinite(values)
                of_indicator[index, rows] = values[rows] - np.median(values[rows])
        return columns.reshape(len(names) * len(self.instruments), len(self))

    def check_epoch(self, time: float, what: str) -> None:
        """Refuse a date that must have another zero point than the velocities' times.

        Parameters
        ----------
        time : float
            The date, in days.
        what : str
            What the message calls it, such as "the transit".

        Raises
        ------
        InputError
            If it is further from `t_ref` than `span` and a century.
        """
        time = as_number(time, "d", f"{self.name}: {what}")
        near = abs(time - self.t_ref) < self.span + CENTURY
        if not near:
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

    @cached_property
    def night(self) -> Ints:
        """Each row's night, counted from 0."""
        return np.cumsum(np.diff(self.time, prepend=self.time[:1]) > DAYTIME)

    @property
    def span(self) -> float:
        """Days from the first observation to the last."""
        return float(np.ptp(self.time)) if len(self) else 0.0

    @property
    def t_ref(self) -> float:
        """The epoch of a fit's phases: the mean time, where phase and period correlate least."""
        return float(self.time.mean()) if len(self) else 0.0


def error_limit(max_error: float) -> float:
    """A limit on the errors as a positive number of m/s."""
    limit = as_number(max_error, "m/s", "`max_error=...`")
    if not limit > 0:
        raise InputError(f"`max_error=...` must be a positive speed in m/s, not {max_error}")
    return limit


def _labels(instrument: ArrayLike | None, rows: int) -> NDArray[np.str_]:
    """Each row's instrument. A single name stands for every row."""
    if instrument is None:
        instrument = DEFAULT_INSTRUMENT
    labels = np.asarray(instrument, dtype=str)
    return np.full(rows, labels) if labels.ndim == 0 else labels


def _check_shapes(columns: dict[str, np.ndarray], name: str) -> None:
    for key, column in columns.items():
        if column.ndim != 1:
            raise InputError(f"{name}: {key} must be one-dimensional, not of shape {column.shape}")
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{key} {len(column)}" for key, column in columns.items())
        raise InputError(f"{name}: the columns differ in length ({lengths})")


def _check_values(columns: dict[str, np.ndarray], masked: NDArray[np.bool_], name: str) -> None:
    if masked.size and masked.all():
        raise InputError(f"{name}: every row is masked; unmask some, or leave the star out")
    for key in ("time", "velocity", "error"):
        bad_rows = np.flatnonzero(~np.isfinite(columns[key]) & ~masked)
        if bad_rows.size:
            row = bad_rows[0]
            raise InputError(
                f"{name}: {key}[{row}] is {columns[key][row]}; correct or remove the row"
            )
    error = columns["error"]
    bad_rows = np.flatnonzero((error <= 0) & ~masked)
    if bad_rows.size:
        row = bad_rows[0]
        raise InputError(
            f"{name}: error[{row}] is {error[row]:g}; give a positive error or remove the row"
        )


def _covariance(given: ArrayLike, size: int, rows: Ints, name: str) -> Floats:
    """The matrix of these rows in (m/s)², if it is symmetric and has no negative eigenvalue."""
    whole = as_numbers(given, "m2/s2", f"{name}: covariance")
    if whole.shape != (size, size):
        raise InputError(f"{name}: the covariance must be {size} by {size}, not {whole.shape}")
    matrix = whole[np.ix_(rows, rows)]
    if not np.isfinite(matrix).all():
        i, j = rows[np.argwhere(~np.isfinite(matrix))[0]]
        raise InputError(f"{name}: covariance[{i}, {j}] is {whole[i, j]} or masked; correct it")

    rounding = 1e-9 * np.abs(matrix).max(initial=0)
    if np.abs(matrix - matrix.T).max(initial=0) > rounding:
        raise InputError(f"{name}: the covariance is not symmetric; give the whole matrix")
    least = np.linalg.eigvalsh(matrix).min(initial=0)
    if least < -rounding:
        raise InputError(
            f"{name}: the covariance is not positive definite: it has the eigenvalue {least:.3g}"
        )
    return matrix
