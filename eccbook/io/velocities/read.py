"""Read files and folders of velocities."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables import read_table
from eccbook.io.tables.cells import key
from eccbook.io.tables.files import Paths, for_file, list_files, read_bytes, stem, to_utf8
from eccbook.io.velocities.join import join_velocities
from eccbook.io.velocities.options import ReadOptions, quoted
from eccbook.io.velocities.rows import StarTable, UnreadStar
from eccbook.io.velocities.units import parse_units
from eccbook.notes import Note
from eccbook.velocities.series import Velocities, error_limit

_SHORTENED_ALIKE = 4000  # d, the most by which such files' median times differ


def read_velocities(
    paths: Paths,
    *,
    units: str | Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    stars: str | Sequence[str] | None = None,
    join: str | None = None,
    **more: Any,
) -> list[Velocities]:
    """Read the radial velocities of every star in these files and folders.

    A file may be delimited text, IPAC, CDS, VizieR, ECSV, FITS, VOTable, LaTeX, JSON or xlsx,
    and may be compressed. Its columns are recognised by their names. With no header they are
    the time, velocity and error, in that order.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, or folders of them. Folders inside a folder are not read.
    units : str or mapping, optional
        The units of the files that state none: "km/s", or "km/s,m/s" for the velocity and the
        error. The default is m/s. A mapping from patterns for file names, such as
        ``{"FEROS*": "km/s"}``, overrules what the matching files state.
    columns : mapping, optional
        Maps any of "time", "velocity", "error", "instrument" and "star" to a column's name, or to
        its position counted from 1. "none" declines a column for the instrument or the star.
    stars : str or sequence of str, optional
        Read only these stars; case, spaces and underscores do not matter. The default is all.
    join : str, optional
        Make all the files one star of this name, with a velocity offset for each file.
    **more
        The rarer keywords below.

    Other Parameters
    ----------------
    join_by : str, optional
        A regular expression that finds the star's name in each file's name, less its extension.
        The name is the match or, if the expression has groups, the last to match. Files of one
        star are joined as by `join`, and a file that does not match is read alone.
    time_zero : float or mapping, optional
        What was taken off the Julian dates, in days, such as 2450000. It is added to shortened
        times whose file states no zero point. A mapping from patterns overrules, as for `units`.
    drop_bad_rows : bool, default False
        Drop, with a warning, rows that have an unreadable cell or an error of zero or less, which
        are otherwise refused. Exact copies of an earlier row are dropped too.
    keep_repeats : bool, default False
        Keep an observation that is in two joined files, and do not warn of repeated times. By
        default, if the velocities agree up to an offset, only the longer file's copy is kept.
    max_error : float, optional
        Leave out the rows whose error, in m/s, is greater. Each star's `notes` count them.
    indicators : str or sequence of str, optional
        Columns to keep as indicators of activity, by name or by position from 1. Those with a
        usual name, such as "fwhm" or "s_index", are kept in any case.

    Returns
    -------
    list of Velocities
        One for each star, in days and m/s, named by a star column or else after its file. Its
        `notes` say how the file was understood, and repeat the warnings.

    Raises
    ------
    InputError
        If a file or a star cannot be read, or is ambiguous. The message gives the place and a
        remedy.

    Warns
    -----
    EccbookWarning
        If rows were dropped, or a column, a unit or a zero point may have been misread.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from eccbook import read_velocities
    >>> text = '''BJD-2450000, RV (km/s), e_RV (km/s)
    ... 5000.5, 0.012, 0.002
    ... 5010.5, -0.007, 0.003'''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "HD1.csv").write_text(text)
    ...     (star,) = read_velocities(folder)
    >>> star.name
    'HD1'
    >>> star.time.tolist()
    [2455000.5, 2455010.5]
    >>> star.velocity.round(1).tolist()
    [12.0, -7.0]
    """
    options = {"units": units, "columns": columns, "stars": stars, "join": join, **more}
    found = []
    for star in iter_velocities(paths, **options):
        if isinstance(star, UnreadStar):
            raise star
        found.append(star)
    return found


def iter_velocities(paths: Paths, **keywords: Any) -> Iterator[Velocities | UnreadStar]:
    """As `read_velocities`, but one star at a time, with an error in place of each bad one."""
    options = ReadOptions(**keywords)
    _check_units(options)
    if options.max_error is None:
        yield from _read_stars(paths, options)
        return
    max_error = error_limit(options.max_error)  # A bad one is refused once, not for every star.
    for star in _read_stars(paths, options):
        yield star if isinstance(star, UnreadStar) else _cut(star, max_error)


def _cut(star: Velocities, max_error: float) -> Velocities | UnreadStar:
    try:
        return star.without_errors_above(max_error)
    except InputError as problem:
        return UnreadStar(str(problem), star.name)


def _read_stars(paths: Paths, options: ReadOptions) -> Iterator[Velocities | UnreadStar]:
    names = [options.stars] if isinstance(options.stars, str) else options.stars
    wanted = {_star_key(name): name for name in names or []}
    groups = _group_files(list_files(paths), options)
    if options.join:
        # The star has its name already, so `stars` only picks within each file.
        yield _read_joined(options.join, groups[0].files, options, wanted)
        return

    not_found = dict(wanted)
    for group in groups:
        for star in _read_group(group, options, wanted):
            not_found.pop(_star_key(star.name), None)
            yield star
    for name in not_found.values():
        yield UnreadStar(f"no star {name!r} in the files; `eccbook inspect` lists the names", name)


def _check_units(options: ReadOptions) -> None:
    """Refuse an unknown unit once, before it can fail every file."""
    if isinstance(options.units, Mapping):
        for units in options.units.values():
            parse_units(units)
    elif options.units:
        parse_units(options.units)


def _star_key(name: str) -> str:
    """Case and spacing aside; signs count, as in BD+10 and BD-10."""
    return re.sub(r"[\s_]+", "", name.casefold())


def _is_wanted(name: str, wanted: Collection[str]) -> bool:
    """`wanted` holds the keys of the stars asked for. If it is empty, all are."""
    return not wanted or _star_key(name) in wanted


class FileGroup(NamedTuple):
    """Files to join under a star's name or, with no name, one file to read alone."""

    name: str | None
    files: list[Path]


def _group_files(files: list[Path], options: ReadOptions) -> list[FileGroup]:
    # A Systemic `.sys` file stands for the files that it lists.
    systems = {file: _listed_files(file) for file in files if file.suffix.lower() == ".sys"}
    listed: set[Path] = set()
    for members in systems.values():
        listed.update(members)
    files = [file for file in files if file not in listed]

    if options.join:
        all_files = []
        for file in files:
            all_files += systems.get(file) or [file]
        return [FileGroup(options.join, all_files)]

    groups = []
    by_name: dict[str, list[Path]] = {}
    for file in files:
        if systems.get(file):
            groups.append(FileGroup(stem(file), systems[file]))
            continue
        name = _star_name_in(file, options.join_by) if options.join_by else None
        if name:
            by_name.setdefault(name, []).append(file)
        else:
            groups.append(FileGroup(None, [file]))
    return groups + [FileGroup(name, members) for name, members in by_name.items()]


def _star_name_in(file: Path, pattern: str) -> str | None:
    try:
        match = re.search(pattern, stem(file))
    except re.error as problem:
        option = f"`join_by={quoted(pattern)}`"
        raise InputError(f"{option} is no regular expression: {problem}") from None
    if match is None:
        return None
    return match[match.lastindex or 0]  # the last group, or else the whole match


def _listed_files(system: Path) -> list[Path]:
    """The velocity files that a Systemic `.sys` file lists, which lie beside it."""
    try:
        data, _ = to_utf8(read_bytes(system), system)
    except InputError:
        return []  # Reading it as a table reports the cause.
    names = re.findall(r"""(?m)^\s*RV\[\]\s+"?(.+?)"?\s*$""", data.decode())
    return [system.parent / Path(name).name for name in names]


def _read_group(
    group: FileGroup, options: ReadOptions, wanted: Collection[str]
) -> Iterator[Velocities | UnreadStar]:
    if group.name is None:
        yield from _read_file(group.files[0], options, wanted)
    elif _is_wanted(group.name, wanted):
        yield _read_joined(group.name, group.files, options, wanted=())


def _read_file(
    file: Path, options: ReadOptions, wanted: Collection[str]
) -> Iterator[Velocities | UnreadStar]:
    try:
        table = StarTable(read_table(file), options)
    except InputError as problem:
        yield UnreadStar(str(problem), stem(file))
        return
    for name, rows in table.stars():
        if not _is_wanted(name, wanted):
            continue
        try:
            yield table.star(name, rows)
        except InputError as problem:
            yield UnreadStar(str(problem), name or stem(file))


def _read_joined(
    name: str, files: list[Path], options: ReadOptions, wanted: Collection[str]
) -> Velocities | UnreadStar:
    """One star from all the files. A file of several gives the one wanted, or the one so named."""
    picked = wanted or [_star_key(name)]
    parts = {}
    try:
        tables = [StarTable(read_table(file), options) for file in files]
        _share_zero_point(tables)
        for file, table in zip(files, tables, strict=True):
            stars = list(table.stars())
            if len(stars) > 1:
                stars = [(star, rows) for star, rows in stars if _star_key(star) in picked]
            if len(stars) != 1:
                raise InputError(
                    f"{file}: holds several stars; pick the one to join with `stars=...`"
                )
            star, rows = stars[0]
            parts[_label(file, files)] = table.star(star, rows)
        return join_velocities(parts, name, keep_repeats=options.keep_repeats)
    except InputError as problem:
        return UnreadStar(str(problem), name)


def _label(file: Path, files: list[Path]) -> str:
    """The file's name, or its whole path if another of the files has a like name."""
    namesakes = sum(key(stem(other)) == key(stem(file)) for other in files)
    return stem(file) if namesakes == 1 else str(file)


def _share_zero_point(tables: list[StarTable]) -> None:
    """Files whose times are shortened alike stay together when only some of them say how."""
    tables = [table for table in tables if np.isfinite(table.time).any()]
    zeros = {table.time_zero for table in tables if table.time_zero}
    if len(zeros) != 1:
        return
    (zero,) = zeros
    if zero % 1:  # The half day between MJD and JD − 2400000 is too easily got wrong.
        return
    times_as_written = [np.nanmedian(table.time) - table.time_zero for table in tables]
    if np.ptp(times_as_written) >= _SHORTENED_ALIKE:
        return

    text = (
        f"states no zero point, so {zero:.10g} was added to its times, as to the "
        "other files'; give `time_zero=...` if that is wrong"
    )
    for table in tables:
        given, _ = for_file(table.options.time_zero, table.table.path)
        if not table.time_zero and given is None:  # The user may have said that there is none.
            table.time = table.time + zero
            table.warnings.append(Note("zero point assumed", text))
