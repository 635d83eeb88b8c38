"""From one table to each of its stars: units applied, every row used or accounted for."""

import re
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from eccbook import limits
from eccbook.base import EccbookWarning, Floats, InputError, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_null, key
from eccbook.io.tables.files import stem
from eccbook.io.tables.fixed_width import ARCHIVE_FORMATS
from eccbook.io.velocities import repeats, units, unused
from eccbook.io.velocities.columns import (
    DECLINED,
    NAME_THE_COLUMNS,
    SEVERAL_VELOCITIES,
    choose_columns,
    is_time,
    naming,
)
from eccbook.io.velocities.indicators import read_indicators
from eccbook.io.velocities.options import ReadOptions
from eccbook.io.velocities.times import Times, check_times, finer_times, read_times
from eccbook.notes import Note, about, has_kind
from eccbook.velocities.series import DEFAULT_INSTRUMENT, Velocities

# Catalogues write 99999, -999999 and so on for "no value".
_NINES = [10.0**digits - 1 for digits in range(5, 10)]
_FILLERS = _NINES + [-nines for nines in _NINES]
_UNNAMED = "unnamed"  # the instrument of a row that leaves it blank


class UnreadStar(InputError):
    """Why one file, or one star in it, could not be read."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class StarTable:
    """A table of velocities with its columns understood. One star's fault spares the others.

    Attributes
    ----------
    columns : dict
        The position of each role's column.
    time, velocity, error, instrument : arrays
        One value for each row of the table. Times are in days, and speeds are as written.
    units : SpeedUnits or None
        Those of the speeds, if anyone states them.
    faults : dict
        What is wrong with each row that has an unreadable cell.
    notes, warnings : lists
        Those that concern every star in the table.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.named_by_user = options.columns or {}
        chosen, column_warnings = choose_columns(table, self.named_by_user)
        self.columns = {role: column for role, column in chosen.items() if column != DECLINED}

        times = self._read_best_times()
        self.time = times.days
        self.time_zero = times.zero
        self.faults = times.faults
        self.velocity = self._read_speeds("velocity")
        self.error = self._read_speeds("error")
        self.instrument = self._read_instruments()
        asked = list(map(str, np.atleast_1d(options.indicators)))
        self.indicators = read_indicators(table, self._free_columns(), asked)
        self.units, units_note, units_warnings = units.choose_units(
            table, self.columns, self.error, options
        )

        roles = ", ".join(f"{role} from {table.label(i)}" for role, i in self.columns.items())
        self.notes = [
            Note("columns", f"{table.path.name}: {table.format}; {roles}"),
            *table.left_out(self.columns.values()),
            *_indicators_note(self.indicators),
            *table.notes,
            *times.notes,
            units_note,
        ]
        self.warnings = [*column_warnings, *table.warnings, *times.warnings]
        for role in ("instrument", "star"):
            if role in self.columns:
                self.warnings += table.lookalikes(self.columns[role])
        self.warnings += units_warnings
        self.warnings += self._check_for_other_velocity()

    def stars(self) -> Iterator[tuple[str, Ints]]:
        """Each star's name and rows, in the order of the file."""
        file_name = stem(self.table.path)
        if "star" not in self.columns:
            yield file_name, np.arange(len(self.table))
            return
        names = self.table.text(self.columns["star"])
        # orbitize! numbers the bodies of one system, and 0 is its star.
        companion = f"{file_name} body"
        if key(self._column_name("star")) == "object" and "0" in names:
            names[:] = [file_name if name == "0" else f"{companion} {name}" for name in names]
            text = "object 0 was taken for the star, and others for its companions, as in orbitize!"
            self.notes.append(Note("numbered bodies", text))
        rows_of: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows_of.setdefault(name, []).append(row)

        # Nameless rows and companions may hold no velocities, and are then no stars.
        empty = [name for name, rows in rows_of.items() if self._has_no_velocity(rows)]
        if len(empty) < len(rows_of):
            for name in empty:
                if not name or name.startswith(companion):
                    dropped = np.array(rows_of.pop(name))
                    self.warnings.append(self._dropped(dropped, "with no velocity"))
        for name, rows in rows_of.items():
            yield name, np.array(rows)

    def star(self, name: str, rows: Ints) -> Velocities:
        """One star's usable rows, in m/s. Warnings are raised, and also kept in its notes."""
        table = self.table
        if not name:
            raise InputError(f"{table.place(rows[0])}: the star has no name; fill it in")
        where = f"{table.path}, star {name}" if "star" in self.columns else str(table.path)
        limits.check_limit(
            len(rows), limits.MAX_VELOCITIES, "velocities of one star", where, "bin them in time"
        )
        rows, dropped = self._usable_rows(rows)
        if not len(rows):
            raise InputError(f"{where}: no usable rows ({'; '.join(dropped)}); check the columns")

        time = self.time[rows]
        velocity = self.velocity[rows]
        error = self.error[rows]
        messages = [*self.warnings, *dropped]
        messages += check_times(table, rows, time)
        if not any(table.names) and 2.3e6 < np.median(velocity) < 2.5e6:
            raise InputError(f"{where}: the velocities look like dates; {NAME_THE_COLUMNS}")

        if self.units is None:
            velocity_name = self._column_name("velocity")
            messages += units.check_unstated_units(velocity, error, velocity_name, where)
        else:
            velocity = self.units.velocity * velocity
            error = self.units.error * error
            if self.options.units is None:
                messages += units.check_stated_units(error, table.path)
        messages += _check_errors_against_scatter(velocity, error)
        messages += self._check_for_repeats(rows, velocity, error)
        messages += self._check_instruments(rows)
        messages += self._check_for_steps(rows, velocity, error)
        messages += unused.quality_flags(table, self._free_columns(), rows)

        for message in messages:
            warnings.warn(about(where, message), EccbookWarning, stacklevel=2)
        labels = self.instrument[rows].astype(str)
        notes = (*self.notes, *messages)
        indicators = {key: values[rows] for key, values in self.indicators.items()}
        return Velocities(
            time, velocity, error, labels, name=name, notes=notes, indicators=indicators
        )

    # Reading the columns.

    def _column_name(self, role: str) -> str:
        return self.table.names[self.columns[role]]

    def _free_columns(self) -> list[int]:
        """The columns that have no role."""
        return [i for i in range(len(self.table.names)) if i not in self.columns.values()]

    def _read_best_times(self) -> Times:
        """Whole days give way to a column with the time of day, if it too is named as a time."""
        table = self.table
        column = self.columns["time"]
        times = read_times(table, column, self.options)
        if "time" in self.named_by_user:
            return times
        finer = finer_times(table, times.days, self._free_columns())
        if finer is None:
            return times

        other, whole_days = finer
        if whole_days and is_time(table.names[other]):
            self.columns["time"] = other
            return read_times(table, other, self.options)
        is_barycentric = re.search(r"(?i)b[tk]?jd|bary", table.names[column])
        if whole_days or not is_barycentric:
            text = (
                f"took {table.label(column)} for the time, but {table.label(other)} looks "
                f"more exact; choose with {naming('time')}"
            )
            times.warnings.append(Note("several time columns", text))
        return times

    def _read_speeds(self, role: str) -> Floats:
        """The column with NaN for a filler. Each bad row keeps the first fault found in it."""
        values, faults = self.table.parse(self.columns[role])
        self.faults = faults | self.faults
        return np.where(np.isin(values, _FILLERS), np.nan, values)

    def _read_instruments(self) -> NDArray[np.object_]:
        if "instrument" not in self.columns:
            label = self.table.meta.get("instrument") or DEFAULT_INSTRUMENT
            return np.full(len(self.table), label, dtype=object)
        labels = self.table.text(self.columns["instrument"])
        # Python writes a label that it held as bytes in the form b'HARPS'.
        labels[:] = [re.sub(r"^b'(.*)'$", r"\1", label) or _UNNAMED for label in labels]
        return labels

    # Choosing the rows.

    def _has_no_velocity(self, rows: list[int]) -> bool:
        """Whether the velocities are all absent, and not merely unreadable."""
        all_nan = bool(np.isnan(self.velocity[rows]).all())
        return all_nan and self.faults.keys().isdisjoint(rows)

    def _usable_rows(self, rows: Ints) -> tuple[Ints, list[Note]]:
        """The rows to keep, and an account of the others."""
        rows, dropped = self._without_indicators(rows)
        values = np.column_stack([self.time[rows], self.velocity[rows], self.error[rows]])
        unreadable = np.array([row in self.faults for row in rows.tolist()], dtype=bool)
        empty = np.isnan(values).any(axis=1) & ~unreadable
        no_error = (self.error[rows] <= 0) & ~unreadable & ~empty
        causes = {
            "with no time, velocity or error": empty,
            "with a cell that is not a number": unreadable,
            "with an error of zero or less": no_error,
        }
        keep = ~(empty | unreadable | no_error)

        if self.options.drop_bad_rows:
            _, first_copies = np.unique(np.nan_to_num(values), axis=0, return_index=True)
            repeated = keep.copy()
            repeated[first_copies] = False
            causes["that repeated an earlier one"] = repeated
            keep &= ~repeated
        else:
            # An archive's file is not the user's to correct, and there a zero error is "unknown".
            from_archive = self.table.format in ARCHIVE_FORMATS
            refused = unreadable if from_archive else unreadable | no_error
            if refused.any():
                raise self._refusal(rows[refused], len(rows))

        dropped += [self._dropped(rows[mask], why) for why, mask in causes.items() if mask.any()]
        return rows[keep], dropped

    def _without_indicators(self, rows: Ints) -> tuple[Ints, list[Note]]:
        """Drop the rows whose instrument is an activity indicator."""
        if "instrument" not in self.columns:
            return rows, []
        labels = self.instrument[rows]
        indicators = sorted(label for label in set(labels) if unused.is_indicator(label))
        if not indicators:
            return rows, []
        is_indicator = np.isin(labels, indicators)
        why = f"of {' and '.join(indicators)}, which are not velocities"
        return rows[~is_indicator], [self._dropped(rows[is_indicator], why)]

    def _refusal(self, bad_rows: Ints, total: int) -> InputError:
        """The error that names the first bad row, among a star's `total`."""
        row = int(bad_rows[0])
        if row in self.faults:
            fault = self.faults[row]
        else:
            label = self.table.label(self.columns["error"])
            fault = f"{label} holds {self.error[row]:g}, but an error must be positive"
        remedy = "correct it, remove the row, or give `drop_bad_rows=True`"
        if len(bad_rows) > 1:
            fault += f" (the first of {len(bad_rows)} bad rows)"
            if len(bad_rows) > total / 4:  # So many suggest the wrong column.
                remedy += f"; or {NAME_THE_COLUMNS}"
        return InputError(f"{self.table.place(row)}: {fault}; {remedy}")

    def _dropped(self, rows: Ints, why: str) -> Note:
        noun = "rows" if len(rows) > 1 else "row"
        text = f"dropped {len(rows)} {noun} {why}: {self.table.lines_of(rows)}"
        return Note("dropped rows", text)

    # Warning of what may have been misread.

    def _check_for_other_velocity(self) -> list[Note]:
        table = self.table
        already_corrected = key(self._column_name("velocity")) in ("avc", "rvc")  # by SERVAL
        if already_corrected or "velocity" in self.named_by_user:
            return []
        if has_kind(self.warnings, SEVERAL_VELOCITIES) or not self._free_columns():
            return []
        other = unused.other_velocity(table, self.columns)
        if other is None:
            return []
        text = (
            f"took {table.label(self.columns['velocity'])} for the velocity, but "
            f"{table.label(other)} may be a corrected one; choose with {naming('velocity')}"
        )
        return [Note(SEVERAL_VELOCITIES, text)]

    def _check_for_repeats(self, rows: Ints, velocity: Floats, error: Floats) -> Iterator[Note]:
        """Rows at equal times are all kept. A user who expects them still hears of a conflict."""
        time = self.time[rows]
        labels = self.instrument[rows]
        expected = self.options.keep_repeats
        for note in repeats.twin_series(time, velocity, error, labels):
            if not expected or note.kind in repeats.CONFLICTS:
                yield note

        originals, again = repeats.repeated_rows(time, labels)
        if not len(again):
            return
        disagreement = repeats.pairs_of(velocity, error, originals, again).disagreement()
        twice = f"the same time and instrument appear twice ({self.table.lines_of(rows[again])})"
        if disagreement and (not expected or disagreement.kind in repeats.CONFLICTS):
            yield Note(
                disagreement.kind,
                f"{twice}, but their velocities {disagreement}; all were kept, so remove those "
                f"that are wrong, or tell two stars apart with {naming('star')}",
            )
        elif not expected:
            yield Note(
                "repeated times",
                f"{twice}; the rows were kept, "
                "so remove any duplicates (`drop_bad_rows=True` drops exact copies)",
            )

    def _check_instruments(self, rows: Ints) -> Iterator[Note]:
        labels = self.instrument[rows]
        if len(set(labels)) == 1:
            return
        is_blank = [label == _UNNAMED or is_null(label) for label in labels]
        if any(is_blank):
            lines = self.table.lines_of(rows[is_blank])
            text = f"rows with no instrument ({lines}) share an offset of their own"
            yield Note("no instrument", text)

    def _check_for_steps(self, rows: Ints, velocity: Floats, error: Floats) -> Iterator[Note]:
        """Warn of a free column that seems to tell instruments or stars apart."""
        if "instrument" in self.named_by_user:
            return
        time = self.time[rows]
        _, instrument = np.unique(self.instrument[rows], return_inverse=True)
        steps = {}
        for column in self._free_columns():
            cells = self.table.columns[column][rows]
            if size := unused.step(time, velocity, error, instrument, cells):
                steps[column] = size
        if not steps:
            return
        columns = list(steps)
        labels = " and ".join(self.table.label(column) for column in columns[:3])
        position = columns[0] + 1
        yield Note(
            "possible instrument column",
            f"the velocities step by {steps[columns[0]]:.0f} m/s with {labels}, which was not "
            f'used; if it tells instruments or stars apart, give `columns={{"instrument": '
            f'{position}}}` (or `columns={{"star": {position}}}`), and if not, '
            '`columns={"instrument": "none"}`',
        )


def _indicators_note(indicators: dict[str, Floats]) -> Iterator[Note]:
    if indicators:
        yield Note(
            "activity indicators", f"kept as indicators of activity: {', '.join(indicators)}"
        )


def _check_errors_against_scatter(velocity: Floats, error: Floats) -> Iterator[Note]:
    """Errors far larger than the scatter are the wrong column, or in another unit."""
    if len(error) <= 5:
        return
    typical_error = np.median(error)
    scatter = np.std(velocity)
    positive_like_errors = 0 < velocity.min() < np.median(velocity) < typical_error / 3
    if positive_like_errors and scatter < typical_error / 3:
        text = f"the velocities and the errors look swapped; {NAME_THE_COLUMNS}"
        yield Note("swapped columns", text)
    if typical_error > 5 * scatter:
        yield Note(
            units.SUSPECT_UNITS,
            f"the errors (median {typical_error:.3g} m/s) dwarf the scatter ({scatter:.2g} "
            'm/s); if velocities are in km/s and errors in m/s, give `units="km/s,m/s"`',
        )
