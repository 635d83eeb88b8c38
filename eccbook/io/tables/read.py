"""Recognise a table by its content, whatever its extension."""

import os
import re
from dataclasses import replace
from pathlib import Path

from eccbook import limits
from eccbook.base import InputError
from eccbook.io.tables.delimited import read_delimited
from eccbook.io.tables.described import read_json, read_typed
from eccbook.io.tables.files import read_bytes, to_utf8
from eccbook.io.tables.fixed_width import read_archive_text, read_vizier_text
from eccbook.io.tables.latex import read_latex
from eccbook.io.tables.spreadsheet import read_workbook
from eccbook.io.tables.table import Table

_WEB_PAGE = "a web page, not a table; download the raw file"
_PICKLE = "a Python pickle, which could run code and is never opened; save it as CSV"
# How a file that is no table begins, and what to say of it.
_REFUSED = {
    b"\x89HDF": "an HDF5 or netCDF file, not a table; posterior samples go to `eccbook infer`",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as xlsx or CSV",
    b"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
    b"<!doctype html": _WEB_PAGE,
    b"<html": _WEB_PAGE,
    b"\x80\x02": _PICKLE,
    b"\x80\x03": _PICKLE,
    b"\x80\x04": _PICKLE,
    b"\x80\x05": _PICKLE,
}
_ZIP_START = b"PK\x03\x04"
_FITS_START = b"SIMPLE  ="
_JSON_START = rb'\s*(\[\s*)?\{\s*"'
_IPAC_TYPES = rb"(?im)^\|[ -]*(double|real|float|int|long|char|[dric]) *\|"
_LATEX_ROW = rb"(?m)^[^#\n]*&.*\\\\|\\startdata"


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read delimited text, IPAC, CDS, VizieR, ECSV, FITS, VOTable, LaTeX, JSON or xlsx."""
    path = Path(path)
    data = read_bytes(path)
    opening = data[:100].lstrip().lower()
    for start, cause in _REFUSED.items():
        if opening.startswith(start.lower()):
            raise InputError(f"{path}: {cause}")
    if data.startswith(_ZIP_START):
        return read_workbook(data, path)
    if data.startswith(_FITS_START):
        return read_typed(data, path, "FITS")

    data, warnings = to_utf8(data, path)
    limits.check_limit(data.count(b"\n"), limits.MAX_ROWS, "rows", path, "thin it or split it")
    table = _read_text(data, path)
    return replace(table, warnings=warnings + table.warnings)


def _read_text(data: bytes, path: Path) -> Table:
    head = data[:100_000]
    if re.match(rb"\s*# %ECSV", head):
        return read_typed(data, path, "ECSV")
    if re.match(_JSON_START, head):
        return read_json(data, path)
    if b"<VOTABLE" in head[:2000]:
        return read_typed(data, path, "VOTable")
    if b"Byte-by-byte Description" in head:
        return read_archive_text(data.decode(), path, "CDS")
    if b"#---Details of Columns:" in head:
        return read_vizier_text(data.decode(), path)
    # In these two, a quick look spares most files the slower search.
    if b"\n|" in head and re.search(_IPAC_TYPES, head):
        return read_archive_text(data.decode(), path, "IPAC")
    if b"\\" in head and re.search(_LATEX_ROW, head):
        return read_latex(data.decode(), path)
    return read_delimited(data, path)
