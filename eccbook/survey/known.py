"""What is known of a survey's stars beforehand: upgrades, transits and masses."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.io.star_names import ListedNames
from eccbook.io.tables.cells import key
from eccbook.io.tables.measured import measured, side_table
from eccbook.io.velocities.rows import UnreadStar
from eccbook.samples.draws import as_columns
from eccbook.star.prior import Prior
from eccbook.survey.messages import one_per_line, warn
from eccbook.units import as_errors, as_number, as_numbers, has_mask, unit_of
from eccbook.velocities.series import Velocities

Upgrades = Sequence[float] | Mapping[Any, Sequence[float]]  # dates, or dates by instrument
ByStar = Any  # a file, any table with named columns, or a mapping from each star's name
NamedRow = tuple[str, tuple[float, ...]]

# The columns of each table, with their units. Each has its error beside it, as NAME_error.
TRANSIT_COLUMNS = {"period": "d", "conjunction": "d"}
MASS_COLUMNS = {"mass": "solMass"}


class Known:
    """See `fit_survey` for the arguments."""

    def __init__(self, prior: Prior, split_at: Upgrades, transits: ByStar, masses: ByStar) -> None:
        self.common = prior
        self.splits = _splits(split_at)
        self.unused_splits = set(self.splits)
        self.transits = StarRows(transits, TRANSIT_COLUMNS, "the transits")
        self.masses = StarRows(masses, MASS_COLUMNS, "the stellar masses")

    def prior(self, data: Velocities) -> Prior:
        """The survey's prior, with this star's transits and mass."""
        transits = [*self.common.transits, *self.transits.of(data.name)]
        masses = self.masses.of(data.name) or [self.common.stellar_mass]
        try:
            if len(masses) > 1:
                raise InputError("it has more than one stellar mass; keep one")
            return replace(self.common, transits=tuple(transits), stellar_mass=masses[0])
        except InputError as problem:
            raise InputError(f"{data.name}: {problem}") from None

    def applied(
        self, stars: Iterator[Velocities | UnreadStar]
    ) -> Iterator[Velocities | UnreadStar]:
        """The stars, split at their upgrades. What cannot be used is refused on the first pass."""
        for star in stars:
            if isinstance(star, Velocities):
                for transit in self.prior(star).transits:
                    star.check_epoch(transit.conjunction, "the transit")
                for time, instrument in self.splits:
                    before = len(star.instruments)
                    star = star.split_at(time, instrument)
                    if len(star.instruments) > before:
                        self.unused_splits.discard((time, instrument))
            yield star

    def check(self, names: list[str]) -> None:
        """Once all the stars have been seen, find what was said of none of them."""
        strangers = self.transits.strangers(names)
        if strangers:
            raise InputError(
                f"there are transits of stars that are not in the input:{one_per_line(strangers)}\n"
                f"Name them as the input does, as in {names[0]!r}, or remove their rows"
            )
        if self.common.transits and len(names) > 1:
            raise InputError(
                f"one ephemeris for {len(names)} stars: give a table with `transits=...`"
            )

        lacking = [name for name in names if not self.masses.of(name)]
        if self.masses.rows and lacking:
            if len(lacking) == len(names):
                raise InputError(f"no stellar mass is of a star in the input, such as {names[0]!r}")
            message = f"the table of masses lacks {len(lacking)} of the stars:"
            warn("no stellar mass", message + one_per_line(lacking))

        for time, instrument in sorted(self.unused_splits, key=str):
            warn(
                "unused split",
                f"the split at {time:.12g} changes nothing: no star has velocities from "
                f"{instrument or 'one instrument'} on both sides. "
                "Check the name and the zero point",
            )


def _splits(given: Upgrades) -> list[tuple[float, str | None]]:
    """(date, instrument or None for all), the last first: early rows keep the instrument's name."""
    named = given.items() if isinstance(given, Mapping) else [(None, given)]
    try:
        splits = [
            (as_number(x, "d", "split_at"), name) for name, times in named for x in _entries(times)
        ]
    except (TypeError, ValueError):
        raise InputError(f"split_at takes dates, or dates by instrument, not {given!r}") from None
    return sorted(splits, key=lambda split: -split[0])


class StarRows:
    """Each star's rows of numbers, from a file, a table, or a mapping from the star's name."""

    def __init__(self, given: ByStar, columns: Mapping[str, str], what: str) -> None:
        self.rows: dict[str, list[tuple]] = {}
        if given is not None:
            read = _rows_of_table if _is_table(given, columns) else _rows_of_mapping
            for star, row in read(given, columns, what):
                self.rows.setdefault(star, []).append(row)
        self._listed = ListedNames(self.rows, what)

    def of(self, star: str) -> list[Any]:
        name = self._listed.find(star)
        return [] if name is None else self.rows[name]

    def strangers(self, stars: list[str]) -> list[str]:
        """The names that are of none of these stars."""
        found = {self._listed.find(star) for star in stars}
        return sorted(name for name in self.rows if name not in found)


def _is_table(given: ByStar, columns: Mapping[str, str]) -> bool:
    if isinstance(given, str | os.PathLike):
        return True
    headers = {key(name) for name in as_columns(given)}
    return {"star", next(iter(columns))} <= headers


def _rows_of_table(given: ByStar, columns: Mapping[str, str], what: str) -> Iterator[NamedRow]:
    if not any(map(len, as_columns(given).values())) and not isinstance(given, str | os.PathLike):
        return  # A table in memory may have no rows.
    table = side_table(given, what)
    stars = table.text("star")
    numbers = []
    for name, unit in columns.items():
        values = measured(table, name, unit)
        errors = measured(table, f"{name}_error", unit)
        numbers.append(as_numbers(values, unit, f"{table.path}: {name}"))
        numbers.append(as_errors(errors, values, unit, f"{table.path}: {name}_error"))
    for row, star in enumerate(stars):
        if not star:
            raise InputError(
                f"{table.place(row)}: the star has no name; fill it in or remove the row"
            )
        yield star, tuple(float(column[row]) for column in numbers)


def _rows_of_mapping(given: ByStar, columns: Mapping[str, str], what: str) -> Iterator[NamedRow]:
    """A star has the numbers of one row, or of several."""
    headers = ", ".join(f"{name}, {name}_error" for name in columns)
    advice = f"give a table with the columns star, {headers}, or those numbers by star"
    if not isinstance(given, Mapping) and getattr(given, "ndim", None) != 1:  # or a pandas Series
        raise InputError(advice)

    for star, numbers in given.items():
        entries = _entries(numbers)
        if len(entries) % (2 * len(columns)):
            raise InputError(advice)
        if has_mask(entries):
            raise InputError(f"{what}: a number of {star} is masked; fill it in or remove the star")
        while entries:
            row = []
            for name, unit in columns.items():
                value, error, *entries = entries
                row.append(as_number(value, unit, f"{what}: {name} of {star}"))
                row.append(float(as_errors(error, value, unit, f"{what}: {name}_error of {star}")))
            yield str(star), tuple(row)


def _entries(given: Any) -> list[Any]:
    """The single numbers in any nest of lists and arrays, each with its unit or its mask."""
    if isinstance(given, list | tuple):
        return [entry for part in given for entry in _entries(part)]
    if np.ndim(given) == 0:
        return [given]
    unit = unit_of(given)
    if unit is None or has_mask(given):
        return _entries(list(given))
    return [number * unit for number in as_numbers(given, None, "an entry").ravel()]
