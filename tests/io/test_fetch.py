import hashlib
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from click.testing import CliRunner

from eccbook.cli import main
from eccbook.io import fetch

FILES = {"cls/rv/a+b.csv": b"1,2,3\n", "cls/list.csv": b"4,5,6\n"}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a stand-in for the data set `cls` on loopback, and lists what is asked of it."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    for name, content in FILES.items():
        (tmp_path / "served" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "served" / name).write_bytes(content)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served")
    ) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{http.server_port}"
        listed = [
            fetch.RemoteFile(n, hashlib.sha256(c).hexdigest(), f"{address}/{n}")
            for n, c in FILES.items()
        ]
        monkeypatch.setattr(fetch, "sources", lambda name: listed)
        monkeypatch.setenv("ECCBOOK_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("ECCBOOK_MIRROR", raising=False)
        yield address, asked
        http.shutdown()


def run(*arguments):
    return CliRunner().invoke(main, ["fetch", *arguments])


def test_only_missing_or_damaged_files_are_downloaded(server, tmp_path):
    _, asked = server
    assert fetch.local_copy("cls") is None
    assert run("cls").stdout.strip() == str(tmp_path / "cache/cls") == str(fetch.local_copy("cls"))
    (tmp_path / "cache/cls/list.csv").write_text("damaged")
    assert run("cls").exit_code == 0
    assert asked == ["/cls/rv/a+b.csv", "/cls/list.csv", "/cls/list.csv"]
    assert {name: (tmp_path / "cache" / name).read_bytes() for name in FILES} == FILES


def test_a_mirror_and_another_folder(server, tmp_path):
    address, asked = server
    (tmp_path / "served/cls").rename(tmp_path / "cls")
    (tmp_path / "served/copy").mkdir()
    (tmp_path / "cls").rename(tmp_path / "served/copy/cls")
    assert (
        run("cls", "--mirror", f"{address}/copy/", "--out", str(tmp_path / "mine")).exit_code == 0
    )
    assert asked[-1] == "/copy/cls/list.csv" and (tmp_path / "mine/cls/list.csv").is_file()


@pytest.mark.parametrize("cause", ["checksum is wrong", "404"])
def test_a_wrong_or_missing_file_is_named_and_not_kept(server, tmp_path, cause):
    served = tmp_path / "served/cls/list.csv"
    served.unlink() if cause == "404" else served.write_text("changed upstream")
    result = run("cls")
    assert result.exit_code == 2 and "cls/list.csv" in result.stderr and cause in result.stderr
    assert [file.name for file in (tmp_path / "cache").rglob("*") if file.is_file()] == ["a+b.csv"]


def test_the_names_are_listed_and_an_unknown_one_is_refused():
    assert "nasa-archive-rv" in run().stdout
    assert "choose from butler2006" in run("nonsense").stderr


def test_every_address_is_pinned_to_a_commit():
    for name in fetch.DATA_SETS:
        assert fetch.sources(name)
        for source in fetch.sources(name):
            assert re.match(r"https://.*/[0-9a-f]{40}/", source.address) and ".." not in source.file


def test_the_checksums_are_those_of_the_real_files(outside_data):
    for source in (source for name in fetch.DATA_SETS for source in fetch.sources(name)):
        assert (
            hashlib.sha256((outside_data / source.file).read_bytes()).hexdigest() == source.sha256
        )
