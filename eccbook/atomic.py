"""Write a file whole or not at all, and know later whether it is still whole."""

import os
import secrets
import zlib
from collections.abc import Container
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old file or none.

    Build the content in memory first: HDF5 does not recover from a write that fails.
    """
    path = Path(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with open(partial, "xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as problem:
        raise OSError(problem.errno, problem.strerror, str(path)) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def remove_partial(folder: Path, names: Container[str]) -> None:
    """Remove what a killed process left of its writes to these files, and of no others."""
    for partial in folder.glob(".*.part"):
        if partial.name[1:].rsplit(".", 2)[0] in names:
            partial.unlink(missing_ok=True)


def sealed(content: bytes) -> bytes:
    """An HDF5 file with a checksum as its last line. HDF5 alone would miss a changed number."""
    return content + _seal(content)


def is_sealed(content: bytes) -> bool:
    cut = -len(_seal(b""))
    return content[cut:] == _seal(memoryview(content)[:cut])


def _seal(content: bytes | memoryview) -> bytes:
    return b"\neccbook crc32 %08x\n" % zlib.crc32(content)
