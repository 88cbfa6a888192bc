"""Bordered systems whose matrix has dense non-local parts, solved by iteration with the factors of the sparse rest."""

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.continuation.bordered_lu import BorderedLU
from fem_rd.fem.coupled_matrix import CoupledMatrix, solve_by_iteration


class CoupledSolver:
    """Solves as `BorderedLU` does."""

    def __init__(
        self,
        matrix: CoupledMatrix,
        border: tuple[Floats, Floats, Floats | float],
        *,
        damping: sparse.csr_array | None = None,
        units: Floats | None = None,
    ) -> None:
        """`border` is the columns, the rows and the corner, and `units` are those of each unknown.

        The local part less the `damping` is factorised. Alone it is singular wherever a state is steady because its
        growth per head, which the non-local terms set, balances its diffusion.
        """
        self._matrix, (self._columns, self._rows, corner) = matrix, border
        self._corner = np.broadcast_to(corner, (len(self._rows),) * 2)
        self._nearby = BorderedLU(matrix.local if damping is None else matrix.local - damping, *border)
        self._units = np.ones(matrix.shape[0] + len(self._rows))
        if units is not None:  # a force or a parameter counts by the change of the state that it makes
            responses = map(self._nearby.solve, np.eye(len(self._rows), len(self._units), len(units)))
            sizes = [abs(each[len(units) :]) / (abs(each[: len(units)] / units).max() or np.inf) for each in responses]
            self._units = np.append(units, np.where((largest := np.max(sizes, axis=0)) > 0, largest, 1))

    def solve(self, right: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return solve_by_iteration(self._product, self._nearby.solve, right, self._units)

    def _product(self, x: Floats) -> Floats:
        inner, outer = np.split(x, [self._matrix.shape[0]])
        return np.append(self._matrix @ inner + outer @ self._columns, self._rows @ inner + self._corner @ outer)
