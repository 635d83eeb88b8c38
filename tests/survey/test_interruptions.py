"""Real processes, really stopped. Each run must end with the files of an unbroken one."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from click.testing import CliRunner

import eccbook
from eccbook.cli import main
from eccbook.survey import workers

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

STARS = 8
OPTIONS = ["--samples", "1000", "--min-ess", "200", "--period-range", "2", "2000", "--quiet"]
ECCBOOK = "from eccbook.cli import main; main()"
# Every result is larger than this, so its write stops part of the way through.
SMALL_DISK = (
    "import resource as r; r.setrlimit(r.RLIMIT_CORE, (0, 0)); "
    "r.setrlimit(r.RLIMIT_FSIZE, (40_000, 40_000)); "
)


@pytest.fixture(scope="module")
def rv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    CliRunner().invoke(main, ["simulate", "--stars", str(STARS), "--out", str(folder)])
    return folder / "rv"


@pytest.fixture(scope="module")
def unbroken(rv):
    finish(rv, rv.parent / "unbroken")
    files = contents(rv.parent / "unbroken")
    assert len(files) == STARS + 1
    return files


@pytest.fixture
def start():
    """Start Python in a process group of its own, as a shell does, and leave nothing running."""
    started = []

    def start(code, *arguments):
        # A shell's background job ignores Ctrl-C, and its children would inherit that.
        code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + code
        command = [sys.executable, "-B", "-c", code, *map(str, arguments)]
        started.append(
            subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
        )
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def fit(rv, out, *more):
    return ["fit", str(rv), "--out", str(out), *OPTIONS, *more]


def finish(rv, out):
    result = CliRunner().invoke(main, fit(rv, out, "--jobs", "1"))
    assert result.exit_code == 0, result.output
    return result


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def midway(start, rv, out, *more):
    process = start(ECCBOOK, *fit(rv, out, *more))
    wait_for(lambda: any(out.glob("*.nc")) or process.poll() is not None)
    return process


def assert_resumes(rv, out, unbroken):
    before = {path: path.stat().st_mtime_ns for path in out.glob("*.nc")}
    assert len(before) < STARS
    assert "damaged" not in finish(rv, out).stderr
    assert contents(out) == unbroken
    assert before == {path: path.stat().st_mtime_ns for path in before}


def workers_of(process):
    children = psutil.Process(process.pid).children()
    workers = []
    for child in children:
        with contextlib.suppress(psutil.NoSuchProcess):  # it may have just ended
            if "LokyProcess" in " ".join(child.cmdline()):
                workers.append(child)
    return workers


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c(start, rv, tmp_path, unbroken):
    process = midway(start, rv, tmp_path, "--jobs", "2")
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Interrupted" in errors
    assert "Traceback" not in errors
    assert_resumes(rv, tmp_path, unbroken)


def test_ctrl_c_while_the_workers_start(start, rv, tmp_path):
    process = start(ECCBOOK, *fit(rv, tmp_path, "--jobs", "2"))
    wait_for(lambda: len(found := workers_of(process)) == 2 and found[0].cpu_times().user > 0.1)
    for worker in workers_of(process):  # first, so that the parent cannot kill them unheard
        worker.send_signal(signal.SIGINT)
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode, errors.strip().partition(".")[0]) == (130, "Interrupted")


def test_ctrl_c_just_after_a_task_is_submitted(monkeypatch):
    def tasks():
        yield from [60, 60]
        raise KeyboardInterrupt

    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    for _ in range(50):  # it is a race with the pool's thread
        with pytest.raises(KeyboardInterrupt):
            list(workers.run_locally(time.sleep, tasks(), jobs=2))
    assert crashes == []


def test_kill_9(start, rv, tmp_path, unbroken):
    process = midway(start, rv, tmp_path, "--jobs", "2")
    orphans = workers_of(process)
    process.kill()
    assert len(orphans) == 2
    wait_for(lambda: all(map(gone, orphans)), seconds=15)
    assert_resumes(rv, tmp_path, unbroken)


def test_death_in_the_middle_of_a_write(start, rv, tmp_path, unbroken):
    for name in sorted(unbroken)[: STARS - 1]:
        (tmp_path / name).write_bytes(unbroken[name])
    fatal = "import signal as s; s.signal(s.SIGXFSZ, s.SIG_DFL); "
    process = start(SMALL_DISK + fatal + ECCBOOK, *fit(rv, tmp_path))
    assert process.wait(120) == -signal.SIGXFSZ
    assert 40_000 in [len(content) for content in contents(tmp_path).values()]
    assert_resumes(rv, tmp_path, unbroken)


def test_full_disk(start, rv, tmp_path, unbroken):
    earlier = {name: unbroken[name] for name in sorted(unbroken)[: STARS - 1]}
    for name, content in earlier.items():
        (tmp_path / name).write_bytes(content)
    replace_all = fit(rv, tmp_path, "--jobs", "1", "--seed", "1", "--overwrite")
    process = start(SMALL_DISK + ECCBOOK, *replace_all)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert "st4-00001.nc" in errors
    assert "free some space" in errors
    assert contents(tmp_path) == earlier
    assert_resumes(rv, tmp_path, unbroken)


def test_a_killed_worker(start, rv, tmp_path, unbroken):
    process = midway(start, rv, tmp_path, "--jobs", "2")
    workers_of(process)[0].kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert "a worker died" in errors
    assert contents(tmp_path) == unbroken


def test_a_task_that_always_kills_its_worker_fails_alone():
    with pytest.warns(eccbook.EccbookWarning, match="a worker died"):
        results = dict(workers.run_locally(lambda n: n or os._exit(1), iter(range(6)), jobs=2))
    assert results == {0: None, 1: 1, 2: 2, 3: 3, 4: 4, 5: 5}


def test_a_worker_that_dies_halfway_through_sending_does_not_hang_the_run(start):
    code = """
import os
from multiprocessing.connection import Connection
from eccbook.survey.workers import run_locally

def work(n):
    if not n:
        Connection._send = lambda pipe, data: (os.write(pipe.fileno(), data[:9]), os._exit(1))
    return n

assert dict(run_locally(work, iter(range(3)), jobs=2)) == {0: None, 1: 1, 2: 2}
"""
    process = start(code)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors


def test_tasks_are_read_only_as_workers_need_them():
    tasks = iter(range(1000))
    with contextlib.closing(workers.run_locally(abs, tasks, jobs=2)) as results:
        next(results)
    assert next(tasks, 1000) < 10


@pytest.fixture
def cluster(start, tmp_path_factory):
    """A scheduler and two workers, each a process, all on loopback."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    run = "import runpy; runpy.run_module('distributed.cli.dask_{}', run_name='__main__')".format
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", folder / "scheduler.json"]
    scheduler = start(run("scheduler"), *local, "--port", "0")
    plain = ["--nthreads", "1", "--no-nanny", "--local-directory", folder]
    processes = [start(run("worker"), *local, *plain) for _ in range(2)]
    with distributed.Client(scheduler_file=str(folder / "scheduler.json"), timeout=120) as client:
        client.wait_for_workers(2, timeout=120)
        yield client, scheduler, processes


def test_dask_with_a_worker_killed_midway(start, cluster, rv, tmp_path, unbroken):
    client, scheduler, processes = cluster
    address, pids = client.scheduler.address, client.run(os.getpid)
    process = midway(start, rv, tmp_path, "--scheduler", address)
    busy = max(client.processing().items(), key=lambda item: len(item[1]))
    assert busy[1]
    next(worker for worker in processes if worker.pid == pids[busy[0]]).kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert contents(tmp_path) == unbroken

    # Losing the scheduler itself ends the run with a message.
    impatient = "import eccbook.survey.cluster as c; c.CONNECTION_TIMEOUT = 2; "
    process = start(impatient + ECCBOOK, *fit(rv, tmp_path / "second", "--scheduler", address))
    wait_for(lambda: any(client.processing().values()))
    client.close()
    scheduler.kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert "lost the scheduler" in errors
    assert "Traceback" not in errors


def test_no_scheduler_at_the_address(rv, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("eccbook.survey.cluster.CONNECTION_TIMEOUT", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(eccbook.InputError, match="no Dask scheduler answers"):
            eccbook.fit_survey(rv, tmp_path, scheduler=address)
