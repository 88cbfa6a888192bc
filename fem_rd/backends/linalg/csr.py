"""Sparse matrices in the CSR form that compiled code reads, and the right-hand side of a solve."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.backends.jit.intrinsics import not_inlined


class CSR(NamedTuple):
    """A CSR matrix as three arrays: SciPy's `indptr`, `indices` and `data`, with unsigned 32-bit indices."""

    starts: Ints
    indices: Ints
    data: Floats

    @staticmethod
    def of(matrix: sparse.csr_array) -> "CSR":
        if matrix.nnz >= 2**32:
            raise MemoryError("a matrix has more entries than 32 bits can count")
        return CSR(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float))


class RightSide(NamedTuple):
    """The unevaluated right-hand side A·x + load[order] + B·y, with its rows in the solver's order. B may be empty."""

    a: CSR
    x: Floats
    has_load: Bools  # one flag
    load: Floats
    order: Ints
    b: CSR
    y: Floats
    is_diagonal: bool  # whether A has exactly one entry in each row
    scales: Floats  # by which each row is multiplied in the end; or empty


@not_inlined
def evaluate_right_side(right: RightSide, first: int, last: int, total: Floats) -> None:
    """Write the rows from `first` to before `last` into `total`.

    A solve asks for a few rows at a time, just before it needs them, so that they are still in the cache.
    """
    (starts, indices, data), x, load, order = right.a, right.x, right.load, right.order
    if right.is_diagonal:
        for row in range(first, last):
            total[row] = data[row] * x[indices[row]]
    else:
        for row in range(first, last):
            value = 0.0
            for k in range(starts[row], starts[row + 1]):
                value += data[k] * x[indices[k]]
            total[row] = value
    if right.has_load[0]:
        for row in range(first, last):
            total[row] += load[order[row]]
    if len(right.b.data):
        starts, indices, data = right.b
        for row in range(first, last):
            for k in range(starts[row], starts[row + 1]):
                total[row] += data[k] * right.y[indices[k]]
    if len(right.scales):
        for row in range(first, last):
            total[row] *= right.scales[row]
