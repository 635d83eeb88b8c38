"""A hash table of whole numbers, which finds one several times faster than a binary search does."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from eccbook.base import Ints
from eccbook.kernels.kepler import COMPILE

Table = NDArray[np.int32]

ABSENT = -1


@njit(inline="always", **COMPILE)
def _slot(table: Table, keys: Ints, key: int) -> int:
    """The slot that holds this key's index, or else the empty one that would."""
    last = len(table) - 1  # all ones in binary, so `& last` wraps around
    # A product with 2⁶⁴ over the golden ratio scatters neighbouring keys.
    scattered = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    slot = int(np.int64(scattered)) & last
    while table[slot] != ABSENT and keys[table[slot]] != key:
        slot = (slot + 1) & last
    return slot


@njit(cache=True, **COMPILE)
def table_of(keys: Ints) -> Table:
    """The table for these distinct keys. Most of its slots stay empty, so searches are short."""
    size = 1024
    while size < 4 * len(keys):
        size *= 2
    table = np.full(size, ABSENT, np.int32)
    for index in range(len(keys)):
        table[_slot(table, keys, keys[index])] = index
    return table


@njit(cache=True, **COMPILE)
def find(table: Table, keys: Ints, wanted: Ints) -> Ints:
    """The index among `keys` of each that is wanted, or `ABSENT`."""
    found = np.empty(len(wanted), np.int64)
    for n in range(len(wanted)):
        found[n] = table[_slot(table, keys, wanted[n])]
    return found
