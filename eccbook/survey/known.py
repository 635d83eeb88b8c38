"""What is known of a survey's stars beforehand: upgrades, transits and masses."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables.read import read_table
from eccbook.io.velocities.rows import UnreadStar
from eccbook.star.prior import Prior, Transit
from eccbook.survey.messages import one_per_line, warn
from eccbook.velocities.series import Velocities

Upgrades = Sequence[float] | Mapping[Any, Sequence[float]]  # dates, or dates by instrument
ByStar = Any  # a file, any table with named columns, or a mapping from each star's name


class Known:
    """See `fit_survey` for the arguments."""

    def __init__(self, prior: Prior, split_at: Upgrades, transits: ByStar, masses: ByStar) -> None:
        self.common = prior
        self.splits = _splits(split_at)
        self.unused_splits = set(self.splits)
        self.transits = _by_star(transits, Transit._fields)
        self.masses = _by_star(masses, ("mass", "mass_error"))

    def prior(self, data: Velocities) -> Prior:
        """The survey's prior, with this star's transits and mass."""
        transits = [*self.common.transits, *self.transits.get(data.name, ())]
        masses = self.masses.get(data.name, [self.common.stellar_mass])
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
        strangers = sorted(self.transits.keys() - set(names))
        if strangers:
            raise InputError(
                f"there are transits of stars that are not in the input:{one_per_line(strangers)}\n"
                f"Name them as the input does, as in {names[0]!r}, or remove their rows"
            )
        if self.common.transits and len(names) > 1:
            raise InputError(
                f"one ephemeris for {len(names)} stars: give a table with `transits=...`"
            )

        lacking = [name for name in names if name not in self.masses]
        if self.masses and lacking:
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
        splits = [(float(time), name) for name, times in named for time in np.ravel(times)]
    except (TypeError, ValueError):
        raise InputError(f"split_at takes dates, or dates by instrument, not {given!r}") from None
    return sorted(splits, key=lambda split: -split[0])


def _by_star(given: ByStar, columns: tuple[str, ...]) -> dict[str, list[tuple]]:
    """Each star's rows of numbers, from a file, a table, or a mapping from the star's name."""
    if given is None:
        return {}
    if isinstance(given, str | os.PathLike):
        table = read_table(given)
        given = {"star": table.text("star"), **{name: table.numbers(name) for name in columns}}

    rows: dict[str, list[tuple]] = {}
    try:
        keys = list(given.keys())
        if "star" in keys and columns[0] in keys:
            values = [given[name] for name in columns]
            for star, *row in zip(given["star"], *values, strict=True):
                rows.setdefault(str(star), []).append(tuple(row))
        else:
            for star, numbers in given.items():
                rows[star] = list(np.reshape(numbers, (-1, len(columns))))
    except (AttributeError, KeyError, ValueError):
        raise InputError(
            f"give a table with the columns star, {', '.join(columns)}, or those numbers by star"
        ) from None
    return rows
