"""Scales the equations of linked species so that their matrix is symmetric, which halves its factors.

That is possible for an exchange that is linear and reversible: it is the condition of detailed balance.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from fem_rd.arrays import Floats

_ROUNDING = 1e-13


def symmetrising_scales(matrix: sparse.csr_array, size: int) -> Floats | None:
    """A positive factor for each row, the same for each species of `size` unknowns. None if there are none."""
    count = matrix.shape[0] // size
    entries, largest, scales = matrix.tocoo(), np.zeros((count, count)), np.zeros(count)
    np.maximum.at(largest, (entries.row // size, entries.col // size), abs(entries.data))
    if not np.array_equal(largest > 0, largest.T > 0):
        return None
    while not scales.all():
        order, parents = breadth_first_order(largest > 0, int(np.argmin(scales)), directed=False)
        scales[order[0]] = 1
        for i in order[1:]:
            scales[i] = scales[parents[i]] * largest[parents[i], i] / largest[i, parents[i]]
    scaled = sparse.diags_array(rows := np.repeat(scales, size)) @ matrix
    return rows if (abs(scaled - scaled.T) - _ROUNDING * abs(scaled)).max() <= 0 else None


def symmetric_part(matrix: sparse.csr_array) -> sparse.csr_array:
    return ((matrix + matrix.T) / 2).tocsr()
