"""Run tasks here or on local processes, a few at a time, and outlive a dead worker."""

import os
import signal
import threading
import time
from collections.abc import Callable, Collection, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing import connection, resource_tracker
from typing import TypeVar

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from eccbook.base import InputError
from eccbook.survey.messages import warn

Task = TypeVar("Task")
Result = TypeVar("Result")

QUEUED_PER_WORKER = 2  # enough to keep workers busy; the rest wait unread, so memory stays flat
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
    while True:
        lost = yield from _until_a_worker_dies(work, tasks, jobs, QUEUED_PER_WORKER * jobs)
        if not lost:
            return
        warn("worker died", "a worker died; its stars are fitted again")
        yield from _one_at_a_time(work, iter(lost))


def _one_at_a_time(
    work: Callable[[Task], Result], suspects: Iterator[Task]
) -> Generator[tuple[Task, Result | None]]:
    """So that a task at fault cannot take others with it."""
    while True:
        guilty = yield from _until_a_worker_dies(work, suspects, jobs=1, queued=1)
        if not guilty:
            return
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
            for future in _next_finished(running, pool):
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


def _next_finished(futures: Collection[Future], pool: ProcessPoolExecutor) -> set[Future]:
    while True:
        finished = wait(futures, timeout=2, return_when=FIRST_COMPLETED).done
        if finished:
            return finished
        _break_if_stuck(pool)


def _break_if_stuck(pool: ProcessPoolExecutor) -> None:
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
