"""Download outside data into a cache. Nothing else in eccbook uses the network."""

import csv
import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import platformdirs
from tqdm import tqdm

from eccbook.atomic import write_atomically
from eccbook.base import InputError

DATA_SETS = {
    "butler2006": "velocities of 84 planet hosts (Butler et al. 2006)",
    "cls": "orbits and some velocities of the California Legacy Survey (Rosenthal et al. 2021)",
    "exopop": "Kepler planets, completeness (Petigura et al. 2013; Foreman-Mackey et al. 2014)",
    "farr2017": "the spins of four black-hole mergers, and models of them (Farr et al. 2017)",
    "formats-posterior": "chains from RadVel, The Joker and orbitize!",
    "formats-rv": "small velocity files in many formats",
    "imaged-companions": "orbit posteriors of 30 imaged companions (whereistheplanet)",
    "keck-hires": "velocities of 579 stars, with or without planets (Butler et al. 2017)",
    "nasa-archive-rv": "1071 velocity series and their orbits (NASA Exoplanet Archive)",
    "orbit-catalogues": "three catalogues of orbits",
}


class RemoteFile(NamedTuple):
    file: str
    sha256: str
    address: str


Source = RemoteFile  # the name that a release gave it


def sources(name: str) -> list[RemoteFile]:
    """A data set's files, each with its checksum and its original address."""
    if name not in DATA_SETS:
        raise InputError(f"no data set {name!r}; choose from {', '.join(DATA_SETS)} or all")
    lines = (resources.files("eccbook.data") / "sources.csv").read_text("utf-8").splitlines()
    return [RemoteFile(*row) for row in csv.reader(lines) if row[0].startswith(f"{name}/")]


def data_folder() -> Path:
    """ECCBOOK_DATA if it is set, or else the user's cache."""
    return Path(os.environ.get("ECCBOOK_DATA") or platformdirs.user_cache_path("eccbook") / "data")


def local_copy(name: str) -> Path | None:
    """The data set's folder if all its files are there. It never downloads."""
    folder = data_folder()
    is_whole = all((folder / source.file).is_file() for source in sources(name))
    return folder / name if is_whole else None


def fetch(
    name: str,
    folder: str | os.PathLike[str] | None = None,
    *,
    mirror: str | None = None,
    progress: bool = False,
) -> Path:
    """Download what is missing or damaged of a data set, and return its folder."""
    from eccbook.io.download import Downloader  # A notebook needs only `local_copy`.

    folder = Path(folder or data_folder())
    files = tqdm(sources(name), name, unit="file", disable=None if progress else True)
    with Downloader() as downloader, files:
        for source in files:
            target = folder / source.file
            if target.is_file() and _sha256(target.read_bytes()) == source.sha256:
                continue
            address = f"{mirror.rstrip('/')}/{quote(source.file)}" if mirror else source.address
            try:
                content = downloader.download(address)
            except (OSError, ValueError) as problem:
                raise _not_fetched(source, address, str(problem)[:200]) from None
            if _sha256(content) != source.sha256:
                raise _not_fetched(source, address, "its checksum is wrong")
            target.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(target, content)
    return folder / name


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _not_fetched(source: RemoteFile, address: str, cause: str) -> InputError:
    return InputError(
        f"{source.file}: could not be fetched from {address} ({cause}); check the connection "
        "and run the command again, which keeps what it has, or give `mirror=...`"
    )
