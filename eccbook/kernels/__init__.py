"""Compiled inner loops. Each is tested against a plain NumPy twin."""

import atexit
import os
import shutil
import tempfile

import numba


def _ensure_a_cache() -> None:
    """numba refuses to run if it can write neither beside the package nor in the user's home."""
    try:
        numba.njit(cache=True)(_ensure_a_cache)  # finds the cache, and compiles nothing
    except RuntimeError:
        os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="eccbook-")
        numba.core.config.reload_config()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


_ensure_a_cache()
