"""Watches a row for negative and non-finite values, at one instruction for each vector.

Read as unsigned integers, the finite non-negative floats are exactly those below infinity. So the loop
keeps only the largest, and the row is looked at again in the rare case that this is not enough.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from numba import njit

from fem_rd.compiled.instructions import INNER, bits_of, inlined, inner

NOTHING_SEEN = np.uint64(0)

# Multiplications and additions may fuse. Nothing is reordered.
row_loop: Callable[[Callable[..., Any]], Any] = njit(fastmath={"contract"}, forceinline=True, **INNER)


@inlined
def seen(watch: np.uint64, value: float) -> np.uint64:
    return max(watch, np.uint64(bits_of(value)))


@inlined
def is_plain(watch: np.uint64) -> bool:
    return bool(watch < np.uint64(bits_of(inf)))


@inner
def all_within(row: Any, count: int, floor: float) -> bool:
    sound = True
    for i in range(count):
        sound &= (row[i] >= floor) & (row[i] < inf)
    return sound
