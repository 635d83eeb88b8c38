"""From one table to each of its stars: units applied, every row used or accounted for."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from eccbook import limits
from eccbook.base import EccbookWarning, Floats, InputError, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_null, key
from eccbook.io.tables.described import ARCHIVE_FORMATS
from eccbook.io.tables.files import for_file, stem
from eccbook.io.velocities import units, unused
from eccbook.io.velocities.columns import REQUIRED, choose_columns, is_time
from eccbook.io.velocities.options import ReadOptions
from eccbook.io.velocities.times import Times, check_times, finer_times, read_times
from eccbook.velocities.series import DEFAULT_INSTRUMENT, Velocities

# No spectrograph's typical error is below 0.1 m/s, and most are below 0.1 km/s.
_SMALLEST_ERROR = 0.1
_OTHER_COLUMNS = "name the columns, as in --column time=2 --column velocity=3 --column error=1"
_FILLERS = [sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(5, 10)]


class UnreadStar(InputError):
    """Why one file, or one star in it, could not be read."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class StarTable:
    """A table of velocities with its columns understood. One star's fault spares the others."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options, self.named = table, options, options.columns or {}
        chosen, self.doubts = choose_columns(table, self.named)
        self.columns = {role: column for role, column in chosen.items() if column >= 0}
        self.times = self._times()
        self.time, self.faults = self.times.days, self.times.faults
        roles = ", ".join(f"{role} from {table.label(i)}" for role, i in self.columns.items())
        self.notes = [f"{table.path.name}: {table.format}; {roles}"]
        self.notes += [*table.left_out(self.columns.values()), *table.notes, *self.times.notes]
        self.doubts += [*table.doubts, *self.times.doubts]
        for role in self.columns.keys() - REQUIRED:
            self.doubts += table.lookalikes(self.columns[role])

        self.velocity, self.error = map(self._speeds, ("velocity", "error"))
        self.scales = self._scales()
        self._doubt_the_velocity()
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
        doubts += check_times(table, rows, time)
        if not any(table.names) and 2.3e6 < np.median(self.velocity[rows]) < 2.5e6:
            raise InputError(f"{where}: the velocities look like dates; {_OTHER_COLUMNS}")
        velocity, error = np.array(self.scales or (1, 1))[:, None] * (
            self.velocity[rows],
            self.error[rows],
        )
        doubts += self._doubt_the_units(velocity, error, where)
        doubts += self._doubt_the_instruments(rows, velocity, error)
        doubts += unused.quality_flags(table, self._free(), rows)
        doubts = self.doubts + doubts
        for doubt in doubts:
            warnings.warn(f"{where}: {doubt}", EccbookWarning, stacklevel=2)
        labels = self.instrument[rows].astype(str)
        return Velocities(time, velocity, error, labels, name=name, notes=(*self.notes, *doubts))

    def _free(self) -> list[int]:
        return [i for i in range(len(self.table.names)) if i not in self.columns.values()]

    def _times(self) -> Times:
        table, column = self.table, self.columns["time"]
        times = read_times(table, column, self.options)
        if "time" not in self.named and (found := finer_times(table, times.days, self._free())):
            other, whole_days = found
            if whole_days and is_time(table.names[other]):
                self.columns["time"] = other
                return read_times(table, other, self.options)
            if whole_days or not re.search(r"(?i)b[tk]?jd|bary", table.names[column]):
                times.doubts.append(
                    f"took {table.label(column)} for the time, but {table.label(other)} looks "
                    "more exact; choose with --column time=NAME"
                )
        return times

    def _doubt_the_velocity(self) -> None:
        table, column = self.table, self.columns["velocity"]
        settled = "velocity" in self.named or key(table.names[column]) in ("avc", "rvc")
        if settled or not self._free() or any("velocity=NAME" in doubt for doubt in self.doubts):
            return
        if others := unused.other_velocities(table, self.columns):
            self.doubts.append(
                f"took {table.label(column)} for the velocity, but {table.label(others[0])} may "
                "be a corrected one; choose with --column velocity=NAME"
            )

    def _doubt_the_units(self, velocity: Floats, error: Floats, where: str) -> Iterator[str]:
        typical, scatter = np.median(error), np.std(velocity)
        if typical < _SMALLEST_ERROR:
            looks = f"the errors (median {typical:.2g}) look like km/s"
            if not self.scales:
                raise InputError(
                    f"{where}: no unit is stated and {looks}; give --units km/s "
                    "(or --units m/s if they are)"
                )
            if self.options.units is None:
                yield f"{looks}, not m/s; if so, give --units '{self.table.path.name}=km/s'"
        # Pipelines write absolute velocities in km/s under these names, and no star tops 1000.
        name, centre = key(self.table.names[self.columns["velocity"]]), np.median(velocity)
        if (
            not self.scales
            and re.match("v(rad|hel|bary)", name)
            and 3 * scatter < abs(centre) < 1e3
        ):
            yield (
                f"no unit is stated, and velocities of about {centre:.3g} look like km/s; m/s was "
                "assumed, so give --units km/s, or --units m/s"
            )
        if len(error) > 5 and 0 < velocity.min() < np.median(velocity) < typical / 3 > scatter:
            yield f"the velocities and the errors look swapped; {_OTHER_COLUMNS}"
        if len(error) > 5 and 5 * scatter < typical:
            yield (
                f"the errors (median {typical:.3g} m/s) dwarf the scatter ({scatter:.2g} "
                "m/s); if velocities are in km/s and errors in m/s, give --units km/s,m/s"
            )

    def _doubt_the_instruments(self, rows: Ints, velocity: Floats, error: Floats) -> Iterator[str]:
        table, time, labels = self.table, self.time[rows], self.instrument[rows]
        if not self.options.keep_repeats:
            yield from unused.twin_series(time, velocity, labels)
        if (
            len(set(labels)) > 1
            and (blank := rows[[x == "unnamed" or is_null(x) for x in labels]]).size
        ):
            yield f"rows with no instrument ({table.lines_of(blank)}) share an offset of their own"
        known = np.unique(labels, return_inverse=True)[1]
        free = [] if "instrument" in self.named else self._free()
        sizes = {i: unused.step(time, velocity, error, known, table.columns[i][rows]) for i in free}
        if found := [i for i in free if sizes[i]]:
            yield (
                f"the velocities step by {sizes[found[0]]:.0f} m/s with "
                f"{' and '.join(map(table.label, found[:3]))}, which was not used; if it tells "
                f"instruments or stars apart, give --column instrument={found[0] + 1} (or star=), "
                "and if not, instrument=none"
            )

    def _has_no_velocity(self, rows: list[int]) -> bool:
        return bool(np.isnan(self.velocity[rows]).all()) and not self.faults.keys() & set(rows)

    def _speeds(self, role: str) -> Floats:
        values, faults = self.table.parse(self.columns[role])
        self.faults = faults | self.faults
        return np.where(np.isin(values, _FILLERS), np.nan, values)

    def _scales(self) -> tuple[float, float] | None:
        """The units of velocity and error in m/s, or None if nobody states them."""
        given, singled_out = for_file(self.options.units, self.table.path)
        asked = units.parse_units(given) if given else None
        scales, source = asked, "as asked"
        if not singled_out:
            velocity, error = (
                units.stated_speed(self.table, self.columns[r]) for r in REQUIRED[1:]
            )
            if either := velocity or error:
                fallback = asked if asked and asked[0] != asked[1] else (either, either)
                scales, source = (velocity or fallback[0], error or fallback[1]), "as stated"
            elif not asked and self._is_neid():
                scales, source = (1000.0, 1000.0), "as NEID's pipeline writes them"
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

    def _is_neid(self) -> bool:
        name = key(self.table.names[self.columns["velocity"]])
        return name in ("ccfrvmod", "ccfrvsum") and bool(np.median(self.error < _SMALLEST_ERROR))

    def _usable(self, rows: Ints) -> tuple[Ints, list[str]]:
        """The rows to keep, and an account of the others."""
        table, doubts = self.table, []
        labels = set(self.instrument[rows]) if "instrument" in self.columns else set()
        if indicators := sorted(filter(unused.is_indicator, labels)):
            other = np.isin(self.instrument[rows], indicators)
            why = f"of {' and '.join(indicators)}, which are not velocities"
            doubts, rows = [self._dropped(rows[other], why)], rows[~other]
        values = np.column_stack([self.time[rows], self.velocity[rows], self.error[rows]])
        unreadable = np.array([row in self.faults for row in rows.tolist()], dtype=bool)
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
                + f"; or {_OTHER_COLUMNS}"
                * bool(more and 4 * refused.sum() > len(rows))
            )
        repeated = ~(unreadable | empty | no_error)
        repeated[np.unique(np.nan_to_num(values), axis=0, return_index=True)[1]] = False
        causes = {
            "with no time, velocity or error": empty,
            "with a cell that is not a number": unreadable,
            "with an error of zero or less": no_error,
            "that repeated an earlier one": repeated & self.options.drop_bad_rows,
        }
        doubts += [self._dropped(rows[mask], why) for why, mask in causes.items() if mask.any()]
        rows = rows[~np.any(list(causes.values()), axis=0)]
        stamps = zip(self.time[rows].tolist(), self.instrument[rows], strict=True)
        first: dict[tuple[float, str], int] = {}
        again = [
            r for r, stamp in zip(rows, stamps, strict=True) if first.setdefault(stamp, r) != r
        ]
        if again and not self.options.keep_repeats:
            doubts.append(
                f"the same time and instrument appear twice ({table.lines_of(np.array(again))}); "
                "the rows were kept, so remove any duplicates (--drop-bad-rows drops exact copies)"
            )
        return rows, doubts

    def _dropped(self, rows: Ints, why: str) -> str:
        return f"dropped {len(rows)} row{'s' * (len(rows) > 1)} {why}: {self.table.lines_of(rows)}"
