"""One writer to a folder. The system holds the lock, and frees it when the writer dies."""

import errno
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eccbook.base import EccbookWarning, InputError
from eccbook.notes import Note

LOCK = ".eccbook.lock"  # Only a lock on this file counts. The file alone stops nobody.
_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES)
_open_locks: set[int] = set()  # file descriptors


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Keep other processes and threads from writing to `folder`, or raise `InputError`.

    The folder is made if need be, and removed again if nothing was put in it.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        descriptor = _acquire(folder / LOCK)
        try:
            yield
        finally:
            _release(descriptor, folder / LOCK)
    finally:
        for path in made:
            with suppress(OSError):  # It is not empty.
                path.rmdir()


def _acquire(path: Path) -> int:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _open(path)
        try:
            _lock(descriptor, path.parent)
        except BaseException:
            _close(descriptor)
            raise
        # The last writer may have removed the file just after we opened it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        _close(descriptor)


def _open(path: Path) -> int:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError as problem:
        if not path.exists():
            raise PermissionError(problem.errno, problem.strerror, str(path.parent)) from None
        descriptor = os.open(path, os.O_RDONLY)  # Another user's killed run left it.
    _open_locks.add(descriptor)
    return descriptor


def _lock(descriptor: int, folder: Path) -> None:
    """These locks belong to the open file, not the process, so they keep out threads as well."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as problem:
        if problem.errno in _HELD_BY_ANOTHER:
            raise InputError(
                f"{folder} is in use by another run of eccbook, so nothing was changed. Wait for "
                "that run to end, or name another folder with `out=...`"
            ) from None
        text = (
            f"{folder} is on a file system that gives no locks ({problem.strerror}); make sure "
            "that only one run at a time writes there"
        )
        warnings.warn(Note("no locks", text), EccbookWarning, stacklevel=2)


def _release(descriptor: int, path: Path) -> None:
    """Remove the file while it is locked, but on Windows, which removes no open file, after."""
    if sys.platform == "win32":
        _close(descriptor)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        _close(descriptor)


def _close(descriptor: int) -> None:
    _open_locks.discard(descriptor)
    os.close(descriptor)


def _close_inherited() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent's death."""
    for descriptor in list(_open_locks):
        _close(descriptor)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
