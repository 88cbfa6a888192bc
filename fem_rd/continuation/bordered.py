"""Sparse matrices with a few dense rows and columns added."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_rd.arrays import Floats
from fem_rd.continuation.equations import Failure


class Bordered:
    """Solves [[A, columnsᵀ], [rows, corner]] x = b by block elimination, which keeps A's factors sparse.

    A itself must be regular, if only just.
    """

    def __init__(self, matrix: sparse.csr_array, columns: Floats, rows: Floats, corner: Floats | float = 0.0) -> None:
        try:
            # Pivots on the diagonal keep the fill low, and an absent species exactly absent. SuperLU is a fifth
            # faster with narrow panels, and again when it solves with the transpose of what it has factorised.
            options = {"SymmetricMode": True, "DiagPivotThresh": 1e-4}
            self._factor = splu(matrix.T.tocsc(), permc_spec="MMD_AT_PLUS_A", panel_size=4, options=options)
            self._size, self._rows = matrix.shape[0], rows
            self._responses = self._factor.solve(columns.T, "T")
            self._inverse = np.linalg.inv(corner - rows @ self._responses)
        except (RuntimeError, np.linalg.LinAlgError):
            raise Failure("the Jacobian is singular") from None

    def solve(self, right: Floats) -> Floats:
        """Entries that `right` lacks at its end are 0."""
        inner = self._factor.solve(right[: self._size], "T")
        if not len(self._rows):
            return inner
        rest = -(self._rows @ inner)
        rest[: len(right) - self._size] += right[self._size :]
        outer = self._inverse @ rest
        return np.append(inner - self._responses @ outer, outer)
