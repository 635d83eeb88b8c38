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
from typing import Any

from eccbook import limits
from eccbook.base import InputError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_COMPRESSED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_DATA = re.compile(
    r"^(\.|~\$|readme|licen[cs]e|thumbs\.db|desktop\.ini)"
    r"|(~|\.(png|jpe?g|svg|pdf|eps|md|rst|html?|py|ipynb|sh|log|json|toml|ya?ml|bak|tmp|lock))$",
    re.IGNORECASE,
)


def list_files(paths: Paths) -> list[Path]:
    """Files as given, and each folder's own data files in order of name. None appears twice."""
    files: dict[str, Path] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        for file in _folder(path) if path.is_dir() else [path]:
            files.setdefault(os.path.abspath(file), file)
    if not files:
        raise InputError("no files were given; name a file or a folder")
    return list(files.values())


def _folder(path: Path) -> list[Path]:
    try:
        entries = sorted(entry for entry in path.iterdir() if not _NOT_DATA.search(entry.name))
    except OSError as problem:
        raise InputError(f"{path}: cannot be opened ({problem.strerror})") from None
    if files := [entry for entry in entries if not entry.is_dir()]:
        return files
    hint = f"name a folder inside it, such as {entries[0]}" if entries else "check the path"
    raise InputError(f"{path}: the folder holds no data files; {hint}")


def stem(path: Path) -> str:
    """The file's name less its extension, and less those of any compression."""
    return Path(re.sub(r"(?<=.)(\.tar)?\.(gz|bz2|xz)$", "", path.name, flags=re.IGNORECASE)).stem


def for_file(option: Any, path: Path) -> tuple[Any, bool]:
    """One file's value of an option that may map patterns to values, and whether one matched."""
    if not isinstance(option, Mapping):
        return option, False
    for pattern, value in option.items():
        names = (path.name, stem(path), str(path), str(path.parent), path.parent.name)
        if pattern != "*" and any(
            n == pattern or fnmatchcase(n, pattern.rstrip("/")) for n in names
        ):
            return value, True
    return option.get("*"), False


def is_binary(path: Path) -> bool:
    """An HDF5, netCDF-4 or NumPy file, which holds samples and no table."""
    try:
        # A pipe can be read only once, so it is left to the table reader.
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            return file.read(8).startswith((b"\x89HDF", b"\x93NUMPY")) or path.suffix == ".npz"
    except OSError:
        return False


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed. The content decides, since extensions mislead."""
    try:
        check_size(path.stat().st_size, path)
        with path.open("rb") as file:
            magic = file.peek(6)
            opener = next((o for m, o in _COMPRESSED.items() if magic.startswith(m)), None)
            source = opener(file) if opener else file  # type: ignore[operator]
            content = io.BytesIO()
            while chunk := source.read(2**22):
                content.write(chunk)
                check_size(content.tell(), path)
        data = content.getvalue()
        return _only_member(data, path) if data[257:263] in (b"ustar\0", b"ustar ") else data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file or folder; check the path") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise InputError(f"{path}: cannot be read ({cause}); check or replace the file") from None


def check_size(size: int, path: Path) -> None:
    limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes", path, "thin it or split it")


def _only_member(data: bytes, path: Path) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        members = [member for member in archive if member.isfile()]
        if len(members) != 1 or not (file := archive.extractfile(members[0])):
            raise InputError(f"{path}: an archive of {len(members)} files; unpack it first")
        check_size(members[0].size, path)
        return file.read()


def to_utf8(data: bytes, path: Path) -> tuple[bytes, tuple[str, ...]]:
    """Text in any usual encoding as UTF-8 with plain spaces and line ends, and what was assumed."""
    notes: tuple[str, ...] = ()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    for start, name in enumerate(("utf-16-be", "utf-16-le")):
        if not encoding and head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            encoding = name
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            # Digits are the same in every code page, so only a name can come out wrong.
            text = data.decode(encoding or "utf-8", errors="replace")
            notes = ("some bytes are not valid text, and were replaced; check the names",)
            if text.replace("\ufffd", "").isascii():
                text = data.decode("cp1252", errors="replace") if not encoding else text
                notes = ("not Unicode, so accented letters were read as Windows-1252",)
        text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))
        data = text.encode()
    data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        raise InputError(f"{path}: binary data, not a table of a known kind; save it as CSV")
    if b"\r" in data:
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data, notes
