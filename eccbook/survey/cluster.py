"""Run tasks on a Dask cluster, a few at a time."""

import logging
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice

from eccbook.base import InputError
from eccbook.survey.messages import warn
from eccbook.survey.workers import QUEUED_PER_WORKER, Result, Task

CONNECTION_TIMEOUT = 10  # s


def run_on_dask(
    work: Callable[[Task], Result], tasks: Iterator[Task], address: str
) -> Generator[tuple[Task, Result | None]]:
    """As `run_locally`. The scheduler itself hands a dead worker's tasks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(
            f"no Dask scheduler answers at {address} ({problem}); start one with `dask scheduler`"
        ) from None
    running: dict[distributed.Future, Task] = {}
    with _dask_unlogged(), client:
        if not client.nthreads():
            warn("no workers", f"{address} has no workers yet; waiting")
        finished = distributed.as_completed(loop=client.loop)
        try:
            while True:
                threads = max(1, sum(client.nthreads().values()))  # workers may come and go
                room = QUEUED_PER_WORKER * threads - len(running)
                for task in islice(tasks, max(0, room)):
                    future = client.submit(work, task, pure=False)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                try:
                    result = future.result()
                except distributed.KilledWorker:
                    result = None
                except ImportError as problem:
                    raise InputError(f"install eccbook on every Dask worker: {problem}") from None
                yield running.pop(future), result
        except (CancelledError, OSError, RuntimeError) as problem:
            if "deserialization" in str(problem):  # Dask gives this no type of its own.
                raise InputError(
                    f"the scheduler at {address} cannot unpack the tasks; install the same "
                    "eccbook, Dask and Python there as here"
                ) from None
            raise InputError(
                f"lost the scheduler at {address} ({problem}); finished stars are kept, so start "
                "it again and repeat the command"
            ) from None


@contextmanager
def _dask_unlogged() -> Iterator[None]:
    """Dask logs a page of tracebacks for a lost connection, which one message here reports."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
