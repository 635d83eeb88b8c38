"""Downloads from an unreliable server on loopback."""

import hashlib
import os
import stat
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from eccbook import InputError
from eccbook.io import download, fetch

CONTENT = b"1,2,3\n"
FILES = ("cls/rv/a.csv", "cls/rv/b.csv", "cls/c.csv")


@pytest.fixture
def server(monkeypatch):
    """Answers with each of `faults` in turn, and then with the file. No wait takes any time."""
    seen = SimpleNamespace(faults=[], ports=[], waits=[])

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            seen.ports.append(self.client_address[1])
            fault, retry_after = seen.faults.pop(0) if seen.faults else (200, None)
            self.close_connection = fault in ("silence", "half")
            if fault == "silence":
                return
            self.send_response(200 if fault == "half" else fault)
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(CONTENT[:3] if fault == "half" else CONTENT)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{http.server_port}"
        checksum = hashlib.sha256(CONTENT).hexdigest()
        listed = [fetch.RemoteFile(file, checksum, f"{address}/{file}") for file in FILES]
        monkeypatch.setattr(fetch, "sources", lambda name: listed)
        monkeypatch.setattr(download, "time", SimpleNamespace(sleep=seen.waits.append))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield seen
        http.shutdown()


def test_one_connection_serves_every_file(server, tmp_path):
    fetch.fetch("cls", tmp_path)
    assert (len(server.ports), len(set(server.ports)), server.waits) == (3, 1, [])


@pytest.mark.parametrize(
    ("faults", "waits"),
    [
        ([(429, "7")], [7]),
        ([(503, "86400")], [60]),
        ([(500, None), (502, "soon")], [0.5, 1]),
        ([("silence", None), ("half", None)], [0.5, 1]),
    ],
)
def test_a_passing_fault_costs_only_a_wait(server, tmp_path, faults, waits):
    server.faults += faults
    fetch.fetch("cls", tmp_path)
    assert [(tmp_path / file).read_bytes() for file in FILES] == [CONTENT] * 3
    assert server.waits == waits


def test_retry_after_may_be_a_date(server, tmp_path):
    server.faults.append((503, formatdate(time.time() + 30, usegmt=True)))
    fetch.fetch("cls", tmp_path)
    assert 20 < server.waits[0] <= 30


@pytest.mark.parametrize(("status", "tries"), [(503, 6), (404, 1)])
def test_a_lasting_fault_ends_with_its_cause(server, tmp_path, status, tries):
    server.faults += [(status, None)] * 10
    with pytest.raises(InputError, match=rf"a\.csv.*\({status}"):
        fetch.fetch("cls", tmp_path)
    assert len(server.ports) == tries and not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs a umask")
@pytest.mark.parametrize("mask", [0o002, 0o022, 0o077])
def test_files_and_folders_follow_the_umask(server, tmp_path, mask):
    before = os.umask(mask)
    try:
        fetch.fetch("cls", tmp_path / "data")
    finally:
        os.umask(before)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o777 & ~mask), (False, 0o666 & ~mask)}
