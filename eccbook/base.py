"""What every stage shares: array types, the error and warning classes, and random streams."""

import hashlib
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bounds = tuple[float, float]


class InputError(ValueError):
    """Input or options that cannot be used. The message names the cause and the remedy.

    It is a `ValueError`. The command line prints the message, and exits with status 2.
    """


class EccbookWarning(UserWarning):
    """A result that may not be trustworthy. The message says what to do.

    The result keeps the same text in its `warnings`. To make every one an error, call
    `warnings.simplefilter("error", eccbook.EccbookWarning)`.
    """


def random_stream(seed: int, name: str) -> np.random.Generator:
    """A generator fixed by the seed and the name, whatever the order of work or the machine."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])
