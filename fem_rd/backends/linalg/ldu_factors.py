"""The LDU factors of one sparse matrix, without their negligible entries.

They are computed by SuperLU: Demmel, Eisenstat, Gilbert, Li and Liu (1999), SIAM J. Matrix Anal. Appl. 20, 720–755.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_rd.arrays import Floats, Ints

# The factor of M + step·K decays fast away from the diagonal. Entries below rounding change no digit
# of the largest values, and are most of the factor.
NEGLIGIBLE = 1e-16


@dataclass(frozen=True)
class LDUFactors:
    """The factors A[rows][:, columns] = (I + lowerᵀ) diag(pivots) (I + upper).

    Both matrices are strictly upper triangular. If A is symmetric, `lower` is `upper`.
    """

    rows: Ints
    columns: Ints
    lower: sparse.csr_array
    upper: sparse.csr_array
    pivots: Floats


def ldu_factors(matrix: sparse.csr_array, kinds: Ints | None) -> LDUFactors:
    """Factorise a matrix, or raise RuntimeError if it is singular.

    With `kinds`, entries that are below rounding are dropped. That compares entries, and so is done only among unknowns
    of one kind, which must share one scale.
    """
    size, diagonal = matrix.shape[0], matrix.diagonal()
    if matrix.count_nonzero() == np.count_nonzero(diagonal) == size:
        empty = sparse.csr_array((size, size))
        return LDUFactors(np.arange(size), np.arange(size), empty, empty, diagonal)
    # Pivots on the diagonal keep the fill low, the signs of an M-matrix, and exact zeros exact.
    lu = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    if not _is_backward_stable(lu, matrix):
        lu, kinds = splu(matrix.tocsc()), None
    symmetric = (matrix != matrix.T).nnz == 0 and bool((lu.perm_r == lu.perm_c).all())
    rows, columns, lower, upper = np.argsort(lu.perm_r), np.argsort(lu.perm_c), lu.L, lu.U
    del lu  # half of the memory
    pivots, kinds = upper.diagonal(), None if kinds is None else kinds[columns]
    upper = None if symmetric else _strict_triangle(sparse.diags_array(1 / pivots) @ upper.tocsr(), pivots, kinds)
    lower = _strict_triangle(sparse.csr_array(lower.T), pivots, kinds)
    return LDUFactors(rows, columns, lower, lower if upper is None else upper, pivots)


def _is_backward_stable(lu: Any, matrix: sparse.csr_array) -> bool:
    """Whether a trial solve's componentwise backward error is near rounding.

    The measure is that of Oettli and Prager (1964), Numer. Math. 6, 405–409.
    """
    right_side = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    solution = lu.solve(right_side)
    return bool(np.all(np.abs(matrix @ solution - right_side) <= 1e-10 * (abs(matrix) @ np.abs(solution))))


def _strict_triangle(triangle: sparse.csr_array, pivots: Floats, kinds: Ints | None) -> sparse.csr_array:
    """A triangular factor without its diagonal, and without entries that are negligible in their row and column."""
    sizes, floor = np.abs(pivots), 0.0 if kinds is None else NEGLIGIBLE
    is_mixed = kinds is not None and np.ptp(kinds) > 0
    candidates = np.flatnonzero(np.abs(triangle.data) > (not is_mixed) * floor * sizes.min() / sizes.max())
    rows = np.repeat(np.arange(len(sizes), dtype=np.int32), np.diff(np.searchsorted(candidates, triangle.indptr)))
    data, columns = triangle.data[candidates], triangle.indices[candidates]
    floors = floor * (kinds[rows] == kinds[columns]) if kinds is not None and is_mixed else floor
    keep = (np.abs(data) * np.maximum(1, sizes[rows] / sizes[columns]) > floors) & (columns != rows)
    starts = np.concatenate([[0], np.cumsum(np.bincount(rows[keep], minlength=len(sizes)))])
    return sparse.csr_array((data[keep], columns[keep], starts), triangle.shape)
