"""From one table to each of its stars: units applied, every row used or accounted for."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from eccbook import limits
from eccbook.base import EccbookWarning, Floats, InputError, Ints
from eccbook.tables import Table
from eccbook.tables.cells import is_date, julian_date, key
from eccbook.tables.described import ARCHIVE_FORMATS
from eccbook.tables.files import for_file, stem
from eccbook.velocities import units
from eccbook.velocities.columns import REQUIRED, choose_columns
from eccbook.velocities.options import ReadOptions
from eccbook.velocities.series import DEFAULT_INSTRUMENT, Velocities

# No spectrograph's typical error is below 0.1 m/s, and most are below 0.1 km/s.
_SMALLEST_ERROR = 0.1
_FILLERS = [sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(5, 10)]


class UnreadStar(InputError):
    """Why one file, or one star in it, could not be read."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class StarTable:
    """A table of velocities with its columns understood. One star's fault spares the others."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.columns, self.doubts = choose_columns(table, options.columns or {})
        roles = ", ".join(f"{role} from {table.label(i)}" for role, i in self.columns.items())
        self.notes = [f"{table.path.name}: {table.format}; {roles}"]
        self.doubts += [note for note in table.notes if not note.endswith("title")]
        self.notes += [note for note in table.notes if note.endswith("title")]

        for role in self.columns.keys() - REQUIRED:
            self.doubts += table.lookalikes(self.columns[role])

        self.time, self.faults = self._times()
        self.velocity, self.error = map(self._speeds, ("velocity", "error"))
        self.scales = self._scales()
        labels = np.full(len(table), table.meta.get("instrument") or DEFAULT_INSTRUMENT, object)
        if "instrument" in self.columns:
            labels = table.text(self.columns["instrument"])
            labels[:] = [re.sub(r"^b'(.*)'$", r"\1", label) or "unnamed" for label in labels]
        self.instrument = labels

    def stars(self) -> Iterator[tuple[str, Ints]]:
        """Each star's name and rows, in the order of the file."""
        own = stem(self.table.path)
        if "star" not in self.columns:
            yield own, np.arange(len(self.table))
            return
        names = self.table.text(self.columns["star"])
        # orbitize! numbers the bodies of one system, and 0 is its star.
        if key(self.table.names[self.columns["star"]]) == "object" and "0" in names:
            names[:] = [own if name == "0" else f"{own} body {name}" for name in names]
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows.setdefault(name, []).append(row)
        empty = [name for name in rows if self._has_no_velocity(rows[name])]
        if len(empty) < len(rows):
            for name in [name for name in empty if not name or name.startswith(f"{own} body")]:
                self.doubts.append(self._dropped(np.array(rows.pop(name)), "with no velocity"))
        yield from ((name, np.array(own_rows)) for name, own_rows in rows.items())

    def star(self, name: str, rows: Ints) -> Velocities:
        table, path = self.table, self.table.path
        if not name:
            raise InputError(f"{table.place(rows[0])}: the star has no name; fill it in")
        where = f"{path}, star {name}" if "star" in self.columns else str(path)
        limits.check_limit(
            len(rows), limits.MAX_VELOCITIES, "velocities of one star", where, "bin them in time"
        )
        rows, doubts = self._usable(rows)
        if not len(rows):
            raise InputError(f"{where}: no usable rows ({'; '.join(doubts)}); check the columns")
        time = self.time[rows]
        self._check_times(rows)
        velocity, error = np.array(self.scales or (1, 1))[:, None] * (
            self.velocity[rows],
            self.error[rows],
        )
        if (typical := np.median(error)) < _SMALLEST_ERROR:
            looks = f"the errors (median {typical:.2g}) look like km/s"
            if not self.scales:
                raise InputError(
                    f"{where}: no unit is stated and {looks}; give --units km/s "
                    "(or --units m/s if they are)"
                )
            if self.options.units is None:
                doubts.append(f"{looks}, not m/s; if so, give --units '{path.name}=km/s'")
        if len(rows) > 5 and 5 * np.std(velocity) < typical:
            doubts.append(
                f"the errors (median {typical:.3g} m/s) dwarf the scatter ({np.std(velocity):.2g} "
                "m/s); if velocities are in km/s and errors in m/s, give --units km/s,m/s"
            )
        doubts = self.doubts + doubts
        for doubt in doubts:
            warnings.warn(f"{where}: {doubt}", EccbookWarning, stacklevel=2)
        labels = self.instrument[rows].astype(str)
        return Velocities(time, velocity, error, labels, name=name, notes=(*self.notes, *doubts))

    def _has_no_velocity(self, rows: list[int]) -> bool:
        return bool(np.isnan(self.velocity[rows]).all()) and not self.faults.keys() & set(rows)

    def _times(self) -> tuple[Floats, dict[int, str]]:
        table, column = self.table, self.columns["time"]
        time, faults = table.parse(column)
        dates = [row for row in faults if is_date(str(table.columns[column][row]))]
        for row in dates:
            try:
                time[row] = julian_date(table.columns[column][row])
                del faults[row]
            except ValueError:
                faults[row] = (
                    f"{table.label(column)} holds the ambiguous or impossible date "
                    f"{table.columns[column][row]!r} (write it as 2024-01-31T23:59:00)"
                )
        if dates:
            self.notes.append("calendar dates became Julian dates, with no barycentric correction")
            return time, faults
        if (days := units.stated_days(table, column)) != 1:
            self.notes.append(f"times were multiplied by {days:.6g} to give days")
        time *= days
        zero, singled_out = for_file(self.options.time_zero, table.path)
        if not singled_out:
            zero = units.stated_zero(table, column) or zero
        if zero and days == 1 and (singled_out or not np.any(time > units.FULL_JULIAN_DATE)):
            self.notes.append(f"{zero:.10g} was added to the times")
            time += zero
        return time, faults

    def _speeds(self, role: str) -> Floats:
        values, faults = self.table.parse(self.columns[role])
        self.faults = faults | self.faults
        return np.where(np.isin(values, _FILLERS), np.nan, values)

    def _scales(self) -> tuple[float, float] | None:
        """The units of velocity and error in m/s, or None if nobody states them."""
        given, singled_out = for_file(self.options.units, self.table.path)
        asked = parse_units(given) if given else None
        scales, source = asked, "as asked"
        if not singled_out:
            velocity, error = (
                units.stated_speed(self.table, self.columns[r]) for r in REQUIRED[1:]
            )
            if either := velocity or error:
                fallback = asked if asked and asked[0] != asked[1] else (either, either)
                scales, source = (velocity or fallback[0], error or fallback[1]), "as stated"
            if asked and scales != asked:
                self.doubts.append(
                    f"the units that the file states were used, not {given}; "
                    f"overrule them with --units '{self.table.path.name}={given}'"
                )
        names = [{1: "m/s", 1000: "km/s"}.get(s, f"{s:g} m/s") for s in scales or ()]  # type: ignore[call-overload]
        self.notes.append(
            f"velocities in {names[0]} and errors in {names[1]}, {source}"
            if scales
            else "no unit is stated: m/s assumed (--units km/s if not)"
        )
        return scales

    def _usable(self, rows: Ints) -> tuple[Ints, list[str]]:
        """The rows to keep, and an account of the others."""
        table = self.table
        values = np.column_stack([self.time[rows], self.velocity[rows], self.error[rows]])
        unreadable = np.array([row in self.faults for row in rows.tolist()])
        empty = np.isnan(values).any(axis=1) & ~unreadable
        no_error = (values[:, 2] <= 0) & ~unreadable & ~empty
        # An archive's file is not the user's to correct, and there a zero error means "unknown".
        refused = unreadable | (no_error & (table.format not in ARCHIVE_FORMATS))
        if refused.any() and not self.options.drop_bad_rows:
            row = int(rows[refused][0])
            fault = self.faults.get(row) or (
                f"{table.label(self.columns['error'])} holds {self.error[row]:g}, "
                "but an error must be positive"
            )
            more = f" (the first of {refused.sum()} bad rows)" if refused.sum() > 1 else ""
            raise InputError(
                f"{table.place(row)}: {fault}{more}; correct it, remove the row, "
                "or give --drop-bad-rows"
            )
        repeated = ~(unreadable | empty | no_error)
        repeated[np.unique(np.nan_to_num(values), axis=0, return_index=True)[1]] = False
        causes = {
            "with no time, velocity or error": empty,
            "with a cell that is not a number": unreadable,
            "with an error of zero or less": no_error,
            "that repeated an earlier one": repeated & self.options.drop_bad_rows,
        }
        doubts = [self._dropped(rows[mask], why) for why, mask in causes.items() if mask.any()]
        rows = rows[~np.any(list(causes.values()), axis=0)]
        stamps = zip(self.time[rows].tolist(), self.instrument[rows], strict=True)
        first: dict[tuple[float, str], int] = {}
        again = [
            r for r, stamp in zip(rows, stamps, strict=True) if first.setdefault(stamp, r) != r
        ]
        if again and not self.options.keep_repeats:
            doubts.append(
                f"the same time and instrument appear twice ({self._lines(np.array(again))}); the "
                "rows were kept, so remove any duplicates (--drop-bad-rows drops exact copies)"
            )
        return rows, doubts

    def _dropped(self, rows: Ints, why: str) -> str:
        return f"dropped {len(rows)} row{'s' * (len(rows) > 1)} {why}: {self._lines(rows)}"

    def _lines(self, rows: Ints) -> str:
        lines = ", ".join(map(str, self.table.lines[rows[:5]])) + (", …" if len(rows) > 5 else "")
        return f"{self.table.line_word}{'s' * (len(rows) > 1)} {lines}"

    def _check_times(self, rows: Ints) -> None:
        rows = rows[np.argsort(self.time[rows])]
        time = self.time[rows]
        if (late := zero_point_jump(time)) is not None:
            raise InputError(
                f"{self.table.place(rows[late - 1])}: the time is {time[late - 1]:.10g}, but on "
                f"{self.table.line_word} {self.table.lines[rows[late]]} it is {time[late]:.10g}; "
                "the zero points disagree, so put all times on one"
            )
        if time[-1] > 5e6:
            raise InputError(
                f"{self.table.place(rows[-1])}: the time {time[-1]:.10g} cannot be in days; give "
                "Julian dates or ISO dates, or state the unit in the header, as in 'time (s)'"
            )


def zero_point_jump(time: Floats) -> int | None:
    """Where sorted times leap by over 50 years and double, as from JD − 2450000 to MJD or JD."""
    leaps = np.flatnonzero((np.diff(time) > 20_000) & (time[1:] > 2 * time[:-1]))
    return int(leaps[0]) + 1 if leaps.size else None


def parse_units(text: str) -> tuple[float, float]:
    """`km/s` for both columns, or `km/s,m/s` for the velocity and its error."""
    sizes = [units.speed_in_metres(unit) for unit in str(text).split(",")]
    if len(sizes) > 2 or not sizes[0] or not sizes[-1]:
        raise InputError(f"{text!r} is not a unit of speed; give m/s, km/s or km/s,m/s")
    return sizes[0], sizes[-1]
