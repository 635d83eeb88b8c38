"""Compiled inner loops. Each is tested against a plain NumPy twin.

=============  ==============================================================
`kepler.py`    Kepler's equation
`noise.py`     the Kalman filter, for correlated noise and outliers
`linear.py`    one star's likelihood, with its linear parameters drawn
`folding.py`   the period scan
`lookup.py`    a hash table, for the scan's cells
`student.py`   the mixtures from which the default star sampler draws
`chain.py`     the paper's Metropolis chain
`products.py`  the population's likelihood on a grid
`lanes.py`     short vectors, for the kernels that numba cannot vectorise
=============  ==============================================================

They let the compiler fuse a product with a sum, so even regrouping terms can change seeded draws.
"""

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
        folder = tempfile.mkdtemp(prefix="eccbook-")
        os.environ["NUMBA_CACHE_DIR"] = folder
        numba.core.config.reload_config()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


_ensure_a_cache()
