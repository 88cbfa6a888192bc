"""The solvers of M + implicit·K for the latest weights, in a table that compiled code looks them up in."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.general.workspace import Workspace, level
from fem_rd.backends.jit.intrinsics import doubles, flush_subnormals, restore_float_mode
from fem_rd.backends.jit.kernel import Call, Kernel
from fem_rd.backends.linalg.csr import RightSide
from fem_rd.backends.linalg.direct_solver import Factor, solve
from fem_rd.backends.linalg.iterative_solver import Iteration, iterate
from fem_rd.backends.step_matrices import StepMatrices, step_matrices
from fem_rd.problem import Problem

_KEPT, _KEPT_BYTES = 24, 1e9


class SolverTable(NamedTuple):
    keys: Floats  # NaN in a row that is empty
    calls: Ints  # the entry and the block of each, and when it was last used
    uses: Ints  # one number, the count of all uses


class _Stored(NamedTuple):
    """The solvers of one K, with their rows of the table."""

    stiffness: sparse.csr_array
    solvers: dict[int, tuple[StepMatrices, Call]]
    keys: Floats
    calls: Ints


def key_of(weight: float, is_single: bool) -> float:
    """A matrix that serves a single step has a solver of its own, so no step's rounding depends on earlier ones."""
    return -weight if is_single else weight


def find_solver(table: SolverTable, key: float) -> int:
    """Its row, or −1."""
    for row in range(len(table.keys)):
        if table.keys[row] == key:
            table.calls[row, 2] = table.uses[0] = table.uses[0] + 1
            return row
    return -1


class Solvers:
    """Each solves for the step that is being tried, with the right-hand side M·`part` + `right` and `fixed_values`.

    They outlast a change of parameters that leaves the stiffness as it is.
    """

    def __init__(self, problem: Problem, work: Workspace, *, keep_signs: bool) -> None:
        self.problem, self._work, self._keep_signs, size = problem, work, keep_signs, problem.layout.size
        # A fixed unknown reads the last entry of `right`, which stays 0.
        self.part, self.right = np.zeros(size), np.zeros(size + 1)
        self.fixed_values, self._has_load = np.zeros(len(problem.dirichlet.indices)), np.zeros(1, dtype=bool)
        self.table = SolverTable(np.full(_KEPT, np.nan), np.zeros((_KEPT, 3), np.int64), np.zeros(1, np.int64))
        self._kept: dict[int, tuple[StepMatrices, Call]] = {}
        self._stiffness: sparse.csr_array | None = None
        self._earlier: list[_Stored] = []

    @property
    def has_load(self) -> bool:
        """Whether `right` is read at all."""
        return bool(self._has_load[0])

    @has_load.setter
    def has_load(self, has_load: bool) -> None:
        self._has_load[0] = has_load

    def use(self, stiffness: sparse.csr_array) -> None:
        """Make this K."""
        if stiffness is self._stiffness:
            return
        table, found = self.table, None
        if self.problem.dilutes and self._stiffness is not None:
            # The run that estimates the error takes turns with this one, and each keeps its Jacobian for long.
            both = [_Stored(self._stiffness, self._kept, table.keys.copy(), table.calls.copy()), *self._earlier]
            found = next((each for each in both if not (each.stiffness != stiffness).nnz), None)
            self._earlier = [each for each in both if each is not found][:1]
        self._stiffness, self._kept = stiffness, found.solvers if found else {}
        table.keys[:], table.calls[:] = (found.keys, found.calls) if found else (np.nan, 0)

    def add(self, weight: float, *, is_single: bool = False) -> None:
        """Factorise, unless that has been done. Those that have not been used for longest make room."""
        table, kept, key = self.table, self._kept, key_of(weight, is_single)
        if key in table.keys:
            return
        while len(kept) >= _KEPT or sum(matrices.bytes for matrices, _ in kept.values()) > _KEPT_BYTES:
            row = min(kept, key=lambda row: table.calls[row, 2])
            table.keys[row] = np.nan
            del kept[row]
        assert self._stiffness is not None
        matrices = step_matrices(
            self.problem, self._stiffness, weight, keep_signs=self._keep_signs, is_single=is_single and weight > 0
        )
        right = RightSide(
            matrices.mass,
            self.part,
            self._has_load,
            self.right,
            matrices.load_order,
            matrices.lift,
            self.fixed_values,
            bool(np.all(np.diff(matrices.mass.starts) == 1)),
            matrices.scales,
        )
        kernel = _solve_directly if isinstance(matrices.solver, Factor) else _solve_by_iteration
        row, call = min(set(range(_KEPT)) - set(kept)), kernel.bind(self._work, matrices.solver, right)
        kept[row], table.keys[row] = (matrices, call), key
        table.calls[row] = call.entry, call.block, table.uses[0]


@Kernel
def _solve_directly(work: Workspace, factor: Factor, right: RightSide, control: int, rank: int) -> None:
    mode = flush_subnormals()
    solve(control, rank, factor, right, doubles(level(work, 1)))
    restore_float_mode(mode)


@Kernel
def _solve_by_iteration(work: Workspace, iteration: Iteration, right: RightSide, control: int, rank: int) -> None:
    mode = flush_subnormals()
    iterate(control, rank, iteration, right, doubles(level(work, 0), len(right.x)), doubles(level(work, 1)))
    restore_float_mode(mode)
