"""Keeps the slow side of a comparison in .cache, so that only eccbook's side is run again."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / ".cache" / "kept"


def kept(function: Callable, source: str, **arguments):
    """`function(**arguments)`, all fit for JSON. It is run again if they or `source` change."""
    key = hashlib.sha256(json.dumps([source, arguments]).encode()).hexdigest()
    file = FOLDER / f"{key[:16]}.json"
    if not file.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(function(**arguments)))
    return json.loads(file.read_text())
