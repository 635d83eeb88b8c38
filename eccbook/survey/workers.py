"""Run tasks here, on local processes or on Dask, a few at a time, and outlive a dead worker."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing import connection, resource_tracker
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from eccbook.base import EccbookWarning, InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

QUEUED_PER_WORKER = 2  # enough to keep workers busy; the rest wait unread, so memory stays flat
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
CONNECTION_TIMEOUT = 10  # s


def worker_count(jobs: int | None) -> int:
    """By default, the cores that this process may use, which a container or SLURM may limit."""
    if jobs is not None and jobs < 1:
        raise InputError(f"the number of jobs must be 1 or more, not {jobs}")
    return jobs or cpu_count()


def run_locally(
    work: Callable[[Task], Result], tasks: Iterator[Task], jobs: int
) -> Generator[tuple[Task, Result | None]]:
    """Yield each task with its result as it ends, or with None if it kills its worker twice."""
    if jobs == 1:
        yield from ((task, work(task)) for task in tasks)
        return
    while lost := (yield from _until_a_worker_dies(work, tasks, jobs, QUEUED_PER_WORKER * jobs)):
        warnings.warn("a worker died; its stars are fitted again", EccbookWarning, stacklevel=2)
        # One at a time, so that a task at fault cannot take others with it.
        suspects = iter(lost)
        while guilty := (yield from _until_a_worker_dies(work, suspects, jobs=1, queued=1)):
            yield guilty[0], None


def _until_a_worker_dies(
    work: Callable[[Task], Result], tasks: Iterator[Task], jobs: int, queued: int
) -> Generator[tuple[Task, Result], None, list[Task]]:
    """Returns the tasks that were lost with it."""
    pool = ProcessPoolExecutor(
        jobs, initializer=_end_with_parent, initargs=(os.getpid(),), env=ONE_THREAD
    )
    running: dict[Future[Result], Task] = {}
    lost: list[Task] = []
    try:
        while not lost:
            for task in islice(tasks, queued - len(running)):
                try:
                    with _interrupts_held():
                        running[pool.submit(work, task)] = task
                except BrokenProcessPool:
                    lost.append(task)
            if not running:
                break
            while not (done := wait(running, 2, FIRST_COMPLETED).done):
                _break_if_stuck(pool)
            for future in done:
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(running.pop(future))
                else:
                    yield running.pop(future), future.result()
        return [*lost, *running.values()]
    finally:
        # loky's thread dies of a KeyError if told to kill before it has taken up every task.
        while not all(future.running() or future.done() for future in running):
            time.sleep(0.001)
        pool.shutdown(kill_workers=bool(running))


def _break_if_stuck(pool: Any) -> None:
    """If a worker dies while it sends a result, loky waits for the rest until the pipe closes."""
    workers = list(pool._processes.values())
    if connection.wait([worker.sentinel for worker in workers], 0):
        for worker in workers:
            worker.terminate()
        pool._result_queue._writer.close()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started here inherit the mask, so that Ctrl-C reaches the parent alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # it lifts the mask when it starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with_parent(parent: int) -> None:
    """After `kill -9` nobody is left to stop the workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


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
    running: dict[Any, Task] = {}
    with _dask_unlogged(), client:
        if not client.nthreads():
            warnings.warn(f"{address} has no workers yet; waiting", EccbookWarning, stacklevel=2)
        finished = distributed.as_completed(loop=client.loop)
        try:
            while True:
                room = QUEUED_PER_WORKER * max(1, sum(client.nthreads().values())) - len(running)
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
