"""Read files and folders of velocities."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables import read_table
from eccbook.io.tables.cells import key
from eccbook.io.tables.files import Paths, list_files, read_bytes, stem, to_utf8
from eccbook.io.velocities.join import join_velocities
from eccbook.io.velocities.options import ReadOptions
from eccbook.io.velocities.rows import StarTable, UnreadStar
from eccbook.io.velocities.units import parse_units
from eccbook.velocities.series import Velocities


def read_velocities(
    paths: Paths,
    *,
    units: str | Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    stars: str | Sequence[str] | None = None,
    join: str | None = None,
    **more: Any,
) -> list[Velocities]:
    """Every star in these files and folders, named by a star column or else after its file.

    `units` ("km/s", or "km/s,m/s" for velocity and error) serves files that state none; a mapping
    from file patterns overrules the files. `columns` maps time, velocity, error, instrument or
    star to a name or a position from 1. `stars` picks by name. `join` makes all the files one
    star of that name, with an offset each.

    Rarer options: `join_by`, a regular expression that finds the star's name in each file's;
    `time_zero`, what was taken off the Julian dates (a number, or a mapping like `units`);
    `drop_bad_rows`; `keep_repeats`. Dropped rows and doubts are raised as `EccbookWarning` and
    kept in each result's `notes`.
    """
    found = []
    for star in iter_velocities(
        paths, units=units, columns=columns, stars=stars, join=join, **more
    ):
        if isinstance(star, InputError):
            raise star
        found.append(star)
    return found


def iter_velocities(paths: Paths, **options: Any) -> Iterator[Velocities | UnreadStar]:
    """As `read_velocities`, but one star at a time, with an error in place of each bad one."""
    settings = ReadOptions(**options)
    given = settings.units
    for unit in given.values() if isinstance(given, Mapping) else [given] if given else []:
        parse_units(unit)
    names = [settings.stars] if isinstance(settings.stars, str) else settings.stars or []
    wanted = {_star_key(name): name for name in names}
    seen = set()
    for joined, files in _groups(list_files(paths), settings):
        if joined is None:
            stars = _read_file(files[0], settings, wanted)
        elif settings.join or not wanted or _star_key(joined) in wanted:
            stars = iter([_read_joined(joined, files, settings, wanted if settings.join else {})])
        else:
            continue
        for star in stars:
            seen.add(_star_key(star.name) if wanted else "")
            yield star
    for name in [] if settings.join else [wanted[k] for k in wanted if k not in seen]:
        yield UnreadStar(f"no star {name!r} in the files; `eccbook inspect` lists the names", name)


def _star_key(name: str) -> str:
    """Case and spacing aside; signs count, as in BD+10 and BD-10."""
    return re.sub(r"[\s_]+", "", name.casefold())


def _groups(files: list[Path], options: ReadOptions) -> list[tuple[str | None, list[Path]]]:
    """Files to read alone (under None) or to join (under the star's name)."""
    systems = {file: _listed_files(file) for file in files if file.suffix.lower() == ".sys"}
    listed = {member for members in systems.values() for member in members}
    files = [file for file in files if file not in listed]
    if options.join:
        return [(options.join, [m for file in files for m in systems.get(file) or [file]])]
    groups: list[tuple[str | None, list[Path]]] = []
    by_name: dict[str, list[Path]] = {}
    for file in files:
        if systems.get(file):
            groups.append((stem(file), systems[file]))
        elif options.join_by and (name := _name_in(file, options.join_by)):
            by_name.setdefault(name, []).append(file)
        else:
            groups.append((None, [file]))
    return [*groups, *by_name.items()]


def _name_in(file: Path, pattern: str) -> str | None:
    try:
        match = re.search(pattern, stem(file))
    except re.error as problem:
        raise InputError(f"--join-by {pattern!r} is no regular expression: {problem}") from None
    return match[match.lastindex or 0] if match else None


def _listed_files(system: Path) -> list[Path]:
    """The velocity files that a Systemic `.sys` file lists, which lie beside it."""
    try:
        text = to_utf8(read_bytes(system), system)[0].decode()
    except InputError:
        return []  # Reading it as a table reports the cause.
    names = re.findall(r"""(?m)^\s*RV\[\]\s+"?(.+?)"?\s*$""", text)
    return [system.parent / Path(name).name for name in names]


def _read_file(
    file: Path, options: ReadOptions, wanted: Mapping[str, str]
) -> Iterator[Velocities | UnreadStar]:
    try:
        table = StarTable(read_table(file), options)
    except InputError as problem:
        yield UnreadStar(str(problem), stem(file))
        return
    for name, rows in table.stars():
        if not wanted or _star_key(name) in wanted:
            try:
                yield table.star(name, rows)
            except InputError as problem:
                yield UnreadStar(str(problem), name or stem(file))


def _read_joined(
    name: str, files: list[Path], options: ReadOptions, wanted: Mapping[str, str]
) -> Velocities | UnreadStar:
    parts = {}
    try:
        tables = [StarTable(read_table(file), options) for file in files]
        _share_zero_point(tables)
        for file, table in zip(files, tables, strict=True):
            stars = dict(table.stars())
            if len(stars) > 1:
                picked = wanted or [_star_key(name)]
                stars = {star: rows for star, rows in stars.items() if _star_key(star) in picked}
            if len(stars) != 1:
                raise InputError(f"{file}: holds several stars; pick the one to join with --star")
            alike = sum(key(stem(other)) == key(stem(file)) for other in files)
            parts[stem(file) if alike == 1 else str(file)] = table.star(*stars.popitem())
        return join_velocities(parts, name, keep_repeats=options.keep_repeats)
    except InputError as problem:
        return UnreadStar(str(problem), name)


def _share_zero_point(tables: list[StarTable]) -> None:
    """Files whose times are shortened alike stay together when only some of them say how."""
    known = [table for table in tables if np.isfinite(table.time).any()]
    written = [np.nanmedian(table.time) - table.times.zero for table in known]
    zeros = {table.times.zero for table in known} - {0}
    # The half day between MJD and JD − 2400000 is too easily got wrong.
    if len(zeros) == 1 and not (zero := zeros.pop()) % 1 and np.ptp(written) < 4000:
        for table in known:
            if not table.times.zero:
                table.time = table.time + zero
                table.doubts.append(
                    f"states no zero point, so {zero:.10g} was added to its times, as to the "
                    "other files'; give --time-zero if that is wrong"
                )
