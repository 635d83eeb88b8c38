"""Tables that describe their own columns: IPAC, CDS, VizieR, ECSV, FITS and VOTable."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.tables.cells import key
from eccbook.tables.table import Table

ARCHIVE_FORMATS = ("IPAC", "CDS", "VizieR")
_VIZIER_COLUMN = re.compile(r"\s+(\S+)\s+(?:\((.*?)\)\s+)?\([AIFED][\d.]+\)\s*(.*)")


def read_archive_text(text: str, path: Path, format: str) -> Table:
    """An IPAC or CDS table, cut up by astropy. Cells stay text, so that a bad one can be named."""
    from astropy.io import ascii

    lines = text.split("\n")
    used = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    reader = ascii.get_reader(reader_cls=ascii.Ipac if format == "IPAC" else ascii.Cds)
    reader.header.data = reader.data
    try:
        with warnings.catch_warnings(action="ignore"):
            kept = [line for _, line in used]
            reader.data.get_data_lines(kept)
            reader.header.get_cols(kept)
            columns = reader.data.splitter.cols = reader.header.cols
            rows = [[cell.strip() for cell in row] for row in reader.data.get_str_vals()]
    except Exception as problem:  # astropy raises many kinds
        raise _damaged(path, format, problem) from None
    if not rows:
        raise InputError(f"{path}: no rows of data; check that this is the right file")
    used = [row for row in used if not row[1].startswith(("\\", "|"))][-len(rows) :]
    for row, (number, line) in zip(rows, used, strict=True):
        if format == "IPAC" and " ".join(row).split() != line.split():
            # A value that strays under a bar would lose digits.
            if len(line.split()) != len(row):
                raise InputError(f"{path}, line {number}: not aligned with the header; realign it")
            row[:] = line.split()
    grid = np.array(rows, dtype=object)
    for cells, column in zip(grid.T, columns, strict=True):
        cells[cells == getattr(column, "null", "").strip()] = ""
    pairs = re.findall(r"""^\\(\w+)\s*=\s*["']?(.*?)["']?\s*$""", text, re.MULTILINE)
    return Table(
        path=path,
        format=format,
        names=[column.name for column in columns],
        columns=list(grid.T),
        lines=np.array([number for number, _ in used]),
        units=_stated(columns, "unit"),
        descriptions=_stated(columns, "description"),
        meta={key(name): value for name, value in pairs},
    )


def read_vizier_text(text: str, path: Path) -> Table:
    """VizieR's aligned text. Its titles may run vertically, so names come from the list above."""
    parts = text.split("#---Details of Columns:")
    if len(parts) > 2:
        raise InputError(f"{path}: holds {len(parts) - 1} VizieR tables; save the one wanted alone")
    lines = list(enumerate(parts[1].split("\n"), parts[0].count("\n") + 1))
    rules = [i for i, (_, line) in enumerate(lines) if re.fullmatch(r"-[- ]+", line)]
    if len(rules) < 2:
        raise _damaged(path, "VizieR", "no lines of dashes around the titles")
    details = [m.groups() for _, line in lines[: rules[0]] if (m := _VIZIER_COLUMN.match(line))]
    starts = [run.start() for run in re.finditer("-+", lines[rules[0]][1])]
    body = lines[rules[1] + 1 : rules[2] if len(rules) > 2 else None]
    body = [(number, line) for number, line in body if line.strip() and line[0] != "#"]
    if len(details) != len(starts) or not body:
        raise _damaged(path, "VizieR", "the rows do not match the list of columns")
    return Table(
        path=path,
        format="VizieR",
        names=[name for name, _, _ in details],
        columns=[
            np.array([line[start:end].strip() for _, line in body], dtype=object)
            for start, end in zip(starts, [*starts[1:], None], strict=True)
        ],
        lines=np.array([number for number, _ in body]),
        units={i: unit for i, (_, unit, _) in enumerate(details) if unit},
        descriptions={i: about for i, (_, _, about) in enumerate(details)},
    )


def read_typed(data: bytes, path: Path, format: str) -> Table:
    """An ECSV, FITS or VOTable file, through astropy."""
    from astropy.table import Table as AstropyTable

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if format == "ECSV":
                table = AstropyTable.read(data.decode().split("\n"), format="ascii.ecsv")
            else:
                table = AstropyTable.read(io.BytesIO(data), format=format.lower())
    except Exception as problem:  # astropy raises many kinds
        raise _damaged(path, format, problem) from None
    if not len(table):
        raise InputError(f"{path}: no rows of data; check that this is the right file")
    named = {name: _plain(table[name]) for name in table.colnames}
    named = {name: cells for name, cells in named.items() if cells.ndim == 1}
    columns = [table[name] for name in named]
    several = any("multiple tables" in str(warning.message).lower() for warning in caught)
    return Table(
        path=path,
        format=format,
        names=list(named),
        columns=list(named.values()),
        lines=np.arange(1, len(table) + 1),
        line_word="row",
        units=_stated(columns, "unit"),
        descriptions=_stated(columns, "description"),
        meta={key(str(name)): str(value) for name, value in table.meta.items()},
        notes=("the file holds several tables; the first was read",) if several else (),
    )


def _plain(column: Any) -> np.ndarray:
    if hasattr(column, "jd1"):
        return np.asarray(column.jd)
    values = np.ma.array(getattr(column, "value", column))
    if values.dtype.kind == "f":
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    if values.ndim == 2 and values.dtype.kind not in "SU":
        return np.asarray(values)
    cells = np.asarray(values).astype(int) if values.dtype.kind == "b" else np.asarray(values)
    cells = np.char.decode(cells, errors="replace") if cells.dtype.kind == "S" else cells
    return np.where(np.ma.getmaskarray(values), "", np.char.strip(cells.astype(str))).astype(object)


def _stated(columns: list[Any], attribute: str) -> dict[int, str]:
    values = (getattr(column, attribute, None) for column in columns)
    return {i: str(value).strip() for i, value in enumerate(values) if value is not None}


def _damaged(path: Path, format: str, cause: object) -> InputError:
    cause = " ".join(str(cause).split())[:200]
    return InputError(f"{path}: not a valid {format} table ({cause}); repair it or save it as CSV")
