"""From paths to bytes: folders, compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tarfile
import zlib
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

from eccbook import limits
from eccbook.base import InputError
from eccbook.notes import Note

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Value = TypeVar("Value")

_CHUNK_BYTES = 2**22
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, because one of its marks begins like UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_DATA = re.compile(
    r"^(\.|~\$|thumbs\.db$|desktop\.ini$)"
    r"|(~|\.(png|jpe?g|svg|pdf|eps|md|rst|html?|py|ipynb|sh|log|jsonl?|toml|ya?ml|bak|tmp|lock))$",
    re.IGNORECASE,
)
_LIKE_PROSE = re.compile(r"readme|licen[cs]e", re.IGNORECASE)
_NEVER_PROSE = (".csv", ".tsv", ".ecsv", ".rdb", ".vels", ".xlsx", ".fits", ".h5", ".npy", ".npz")


def list_files(paths: Paths) -> list[Path]:
    """Files as given, and each folder's own data files in order of name. None appears twice."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    files: dict[str, Path] = {}
    for path in map(Path, paths):
        found = _data_files_in(path) if path.is_dir() else [path]
        for file in found:
            files.setdefault(os.path.abspath(file), file)
    if not files:
        raise InputError("no files were given; name a file or a folder")
    return list(files.values())


def _data_files_in(folder: Path) -> list[Path]:
    try:
        entries = sorted(entry for entry in folder.iterdir() if _may_be_data(entry))
    except OSError as problem:
        raise InputError(f"{folder}: cannot be opened ({problem.strerror})") from None
    files = [entry for entry in entries if not entry.is_dir()]
    if not files:
        hint = f"name a folder inside it, such as {entries[0]}" if entries else "check the path"
        raise InputError(f"{folder}: the folder holds no data files; {hint}")
    return files


def _may_be_data(entry: Path) -> bool:
    """A star may have any name, such as README-1, so the start of a name does not decide alone."""
    if entry.suffix == ".nc":
        return not entry.name.startswith(".")  # A fit's name never hides it.
    if _NOT_DATA.search(entry.name):
        return False
    if _LIKE_PROSE.match(entry.name):
        return entry.suffix.lower() in _NEVER_PROSE or _is_mostly_digits(entry)
    return True


def _is_mostly_digits(path: Path) -> bool:
    try:
        text = read_bytes(path) if path.is_file() else b""
    except InputError:
        return False
    start = text[:_CHUNK_BYTES]
    return len(re.findall(rb"[0-9]", start)) > len(re.findall(rb"[A-Za-z]", start))


def stem(path: Path) -> str:
    """The file's name less its extension, and less those of any compression."""
    uncompressed = re.sub(r"(?i)(?<=.)(\.tar)?\.(gz|bz2|xz)$", "", path.name)
    return Path(uncompressed).stem


def for_file(option: Mapping[str, Value] | Value | None, path: Path) -> tuple[Value | None, bool]:
    """One file's value of an option that may map patterns to values, and whether one matched.

    A pattern may match the file or its folder. "*" gives the value for all the others, and does
    not count as a match.
    """
    if not isinstance(option, Mapping):
        return option, False
    names = (path.name, stem(path), str(path), str(path.parent), path.parent.name)
    for pattern, value in option.items():
        if pattern == "*":
            continue
        if any(name == pattern or fnmatchcase(name, pattern.rstrip("/")) for name in names):
            return value, True
    return option.get("*"), False


def is_binary(path: Path) -> bool:
    """An HDF5, netCDF-4 or NumPy file, which holds samples and no table."""
    start = b""
    try:
        if path.is_file():  # A pipe can be read only once, so it is left to the table reader.
            with path.open("rb") as file:
                start = file.read(8)
    except OSError:
        return False
    return start.startswith((b"\x89HDF", b"\x93NUMPY")) or path.suffix == ".npz"


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed. The content decides, since extensions mislead."""
    try:
        check_size(path.stat().st_size, path)
        content = io.BytesIO()
        with path.open("rb") as file:
            source = _decompressed(file)
            # In chunks, because a small file may unpack to more than the limit.
            while chunk := source.read(_CHUNK_BYTES):
                content.write(chunk)
                check_size(content.tell(), path)
        data = content.getvalue()
        is_tar = data[257:263] in (b"ustar\0", b"ustar ")
        return _only_member(data, path) if is_tar else data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file or folder; check the path") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise InputError(f"{path}: cannot be read ({cause}); check or replace the file") from None


def check_size(size: int, path: Path) -> None:
    """Refuse more bytes than one table may take."""
    limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes", path, "thin it or split it")


def _decompressed(file: io.BufferedReader) -> io.BufferedIOBase:
    start = file.peek(6)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if start.startswith(b"BZh"):
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    return file


def _only_member(data: bytes, path: Path) -> bytes:
    """The content of the one file in a tar archive."""
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        members = [member for member in archive if member.isfile()]
        file = archive.extractfile(members[0]) if len(members) == 1 else None
        if file is None:
            raise InputError(f"{path}: an archive of {len(members)} files; unpack it first")
        check_size(members[0].size, path)
        return file.read()


def to_utf8(data: bytes, path: Path) -> tuple[bytes, tuple[Note, ...]]:
    """Text in any usual encoding as UTF-8 with plain spaces and line ends, and any warning."""
    warnings: tuple[Note, ...] = ()
    encoding = _wide_encoding(data)
    if encoding or not data.isascii():
        text, warnings = _decode(data, encoding or "utf-8")
        text = re.sub("[\ufeff\u200b]", "", text)  # invisible marks
        text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", text)  # typographers' spaces
        data = text.encode()
    data = data.rstrip(b"\x1a\0")  # DOS's mark for the end of a file, and padding
    if b"\0" in data:
        raise InputError(f"{path}: binary data, not a table of a known kind; save it as CSV")
    if b"\r" in data:
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data, warnings


def _wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that the text is in, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: every other byte of a plain character is zero.
    head = data[:400]
    many = len(head) / 4
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if even_zeros > many > odd_zeros:
        return "utf-16-be"
    if odd_zeros > many > even_zeros:
        return "utf-16-le"
    return None


def _decode(data: bytes, encoding: str) -> tuple[str, tuple[Note, ...]]:
    """Digits are the same in every code page, so after a warning only a name can be wrong."""
    try:
        return data.decode(encoding), ()
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="replace")
    has_valid_unicode = not text.replace("\ufffd", "").isascii()
    if has_valid_unicode:
        warning = "some bytes are not valid text, and were replaced; check the names"
    else:
        warning = "not Unicode, so accented letters were read as Windows-1252"
        if encoding == "utf-8":
            text = data.decode("cp1252", errors="replace")
    return text, (Note("encoding", warning),)
