"""Stated limits on input, well above real use. Input past one is refused before work begins."""

from eccbook.base import InputError

MAX_FILE_BYTES = 2 * 10**9
"""Of one table, after decompression."""
MAX_ROWS = 50_000_000
MAX_COLUMNS = 10_000
MAX_VELOCITIES = 100_000
"""Of one star."""
MAX_SAMPLES = 10_000_000
"""Of one object."""


def check_velocities(count: int, where: object) -> None:
    check_limit(count, MAX_VELOCITIES, "velocities of one star", where, "bin them in time")


def check_samples(count: int, where: object) -> None:
    check_limit(count, MAX_SAMPLES, "samples of one object", where, "thin the chain")


def check_table(rows: int, columns: int, where: object) -> None:
    check_limit(rows, MAX_ROWS, "rows", where, "thin it or split it")
    check_limit(columns, MAX_COLUMNS, "columns", where, "keep fewer")


def check_limit(count: int, limit: int, what: str, where: object, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{where}: more than the limit of {limit:,} {what}; {remedy}")
