"""Tables that describe their own columns: IPAC, CDS, VizieR, ECSV, FITS, VOTable and JSON."""

import io
import json
import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables.arrays import from_arrays
from eccbook.io.tables.cells import key
from eccbook.io.tables.table import Table

ARCHIVE_FORMATS = ("IPAC", "CDS", "VizieR")
_VIZIER_COLUMN = re.compile(
    r"\s+(\S+)\s+(?:\((.*?)\)\s+)?\(\d*[AIFED][\d.]+\)\s*(.*)", re.IGNORECASE
)


def read_archive_text(text: str, path: Path, format: str) -> Table:
    """An IPAC or CDS table, laid out by astropy. Cells stay text, so a bad one can be named."""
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
            columns, count = reader.header.cols, len(reader.data.data_lines)
    except Exception as problem:  # astropy raises many kinds
        raise _damaged(path, format, problem) from None
    used = [row for row in used if not row[1].startswith(("\\", "|"))][-count:] if count else []
    table = _fixed_width(used, [(column.start, column.end) for column in columns], path, format)
    for cells, column in zip(table.columns, columns, strict=True):
        cells[cells == getattr(column, "null", "").strip()] = ""
    pairs = re.findall(r"""^\\(\w+)\s*=\s*["']?(.*?)["']?\s*$""", text, re.MULTILINE)
    return replace(
        table,
        names=[column.name for column in columns],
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
    spans = [run.span() for run in re.finditer("-+", lines[rules[0]][1])]
    body = lines[rules[1] + 1 : rules[2] if len(rules) > 2 else None]
    body = [(number, line) for number, line in body if line.strip() and line[0] != "#"]
    if len(details) != len(spans):
        raise _damaged(path, "VizieR", "the rows do not match the list of columns")
    return replace(
        _fixed_width(body, spans, path, "VizieR"),
        names=[name for name, _, _ in details],
        units={i: unit for i, (_, unit, _) in enumerate(details) if unit},
        descriptions={i: about for i, (_, _, about) in enumerate(details)},
    )


def _fixed_width(
    lines: list[tuple[int, str]], spans: list[tuple[int, int]], path: Path, format: str
) -> Table:
    """Cut the lines into cells. A shifted line would lose a sign or a digit, so it is caught."""
    if not lines:
        raise InputError(f"{path}: no rows of data; check that this is the right file")
    rows = [[line[start:end] for start, end in spans] for _, line in lines]
    covered = {at for start, end in spans for at in range(start, end)}
    gaps = set(range(max(covered, default=0) + 2)) - covered
    # Where two columns touch there is no gap to stray into, but the decimal point moves.
    points = {}
    for i, (start, end) in enumerate(spans):
        if {start - 1, end} & covered:
            found = Counter(row[i].index(".") for row in rows if re.search(r"^[ \d-]*\.", row[i]))
            for at, count in found.most_common(1):
                if count >= 0.75 * found.total():
                    points[i] = at
    notes = []
    for row, (number, line) in zip(rows, lines, strict=True):
        moved = [spans[i] for i, at in points.items() if row[i].find(".") not in (at, -1)]
        cut = any(re.fullmatch(r"\S\S", line[at - 1 : at + 1]) for span in moved for at in span)
        if cut or any(line[at : at + 1].strip(" |") for at in gaps):
            words = re.sub(r"(\.\d+)-", r"\1 -", line).split()
            if len(words) != len(spans) or any(len(r[1].split()) > len(spans) for r in lines[:60]):
                raise InputError(f"{path}, line {number}: not aligned with the header; realign it")
            row[:] = words
            notes.append(f"line {number} is out of line with the header, and was read word by word")
    grid = np.array([[cell.strip() for cell in row] for row in rows], dtype=object)
    numbers = np.array([number for number, _ in lines])
    return Table(
        path=path, format=format, names=[], columns=list(grid.T), lines=numbers, notes=(*notes[:5],)
    )


def read_json(data: bytes, path: Path) -> Table:
    """Columns or records, or the posterior of a bilby result."""
    try:
        content, meta = json.loads(data), {}
        if isinstance(content, list):
            names = {name: None for record in content for name in record}
            content = {name: [record.get(name) for record in content] for name in names}
        elif "posterior" in content:
            meta = {"priors": json.dumps(content.get("priors", {}))}
            content = content["posterior"].get("content", content["posterior"])
        # pandas writes a column as a mapping from the index.
        content = {k: list(v.values()) if isinstance(v, dict) else v for k, v in content.items()}
        arrays = {name: np.array(cells) for name, cells in content.items()}
    except (ValueError, TypeError, AttributeError, RecursionError) as problem:
        raise _damaged(path, "JSON", problem) from None
    return replace(from_arrays(path, "bilby result" if meta else "JSON", arrays), meta=meta)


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
    arrays = {name: _plain(column) for name, column in table.columns.items()}
    # orvara has a row for each walker, and the steps in each cell.
    walkers = all(array.ndim == 2 for array in arrays.values())
    flat = from_arrays(path, format, arrays, axes=1 + walkers)
    columns = [
        table.columns.get(name, table.columns.get(name.rpartition("[")[0])) for name in flat.names
    ]
    several = any("multiple tables" in str(warning.message).lower() for warning in caught)
    return replace(
        flat,
        units=_stated(columns, "unit"),
        descriptions=_stated(columns, "description"),
        meta={key(str(name)): str(value) for name, value in table.meta.items()},
        doubts=("the file holds several tables; the first was read",) * several,
    )


def _plain(column: Any) -> np.ndarray:
    values = column.jd if hasattr(column, "jd1") else getattr(column, "value", column)
    values = np.ma.array(getattr(values, "unmasked", values), mask=getattr(values, "mask", False))
    if values.shape[1:] == (2,) and values.dtype.kind == "f" and values[:, 0].min() > 2e6:
        return values.sum(axis=1)  # FITS keeps a Julian date as a day and a fraction.
    return values


def _stated(columns: list[Any], attribute: str) -> dict[int, str]:
    values = (getattr(column, attribute, None) for column in columns)
    return {i: str(value).strip() for i, value in enumerate(values) if value is not None}


def _damaged(path: Path, format: str, cause: object) -> InputError:
    cause = " ".join(str(cause).split())[:200]
    return InputError(f"{path}: not a valid {format} table ({cause}); repair it or save it as CSV")
