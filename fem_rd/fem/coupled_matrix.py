"""A Jacobian with non-local terms: a sparse matrix, plus dense parts that are applied and never stored."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.weighted_means import WeightedMean
from fem_rd.machine import require_memory
from fem_rd.newton import NotConverged

_FEW_ENTRIES = 100_000  # up to which the dense parts are better stored, and factorised with the rest
_FEW_COLUMNS = 100
_RESTART = 250
_TOLERANCE, _ATTAINABLE = 1e-13, 1e-10  # of the residual: beside the right side; and at worst, beside the solution


@dataclass(frozen=True, eq=False)
class Coupling:
    """left · (the product of the `links`) · right. A link is a weighted mean, or the entries of a diagonal matrix."""

    left: sparse.csr_array
    links: tuple[WeightedMean | Floats, ...]
    right: sparse.csr_array
    is_transposed: bool = False  # whether each weighted mean is

    def __matmul__(self, vector: Floats) -> Floats:
        found = self.right @ vector
        for link in reversed(self.links):
            if isinstance(link, WeightedMean):
                found = link.transposed(found) if self.is_transposed else link.linear(found)
            else:
                found = link * found
        return self.left @ found

    @property
    def entries(self) -> float:
        size = self.right.shape[0]
        widths = [link.entries / size for link in self.links if isinstance(link, WeightedMean)]
        return np.count_nonzero(np.diff(self.left.indptr)) * min(size, float(np.prod(widths)))

    def tocsr(self) -> sparse.csr_array:
        found = self.left
        for link in self.links:
            matrix = link.matrix if isinstance(link, WeightedMean) else sparse.diags_array(link)
            found = found @ (matrix.T if self.is_transposed else matrix)
        return sparse.csr_array(found @ self.right)


@dataclass(frozen=True, eq=False)
class CoupledMatrix:
    """`local` plus the `couplings`. It has a sparse array's sums, products and slices. `tocsr` makes it one."""

    local: sparse.csr_array
    couplings: tuple[Coupling, ...]
    __array_ufunc__ = None  # so that NumPy leaves `vector @ matrix` to this class

    @property
    def shape(self) -> tuple[int, int]:
        return self.local.shape

    @property
    def entries(self) -> float:
        """About how many the couplings would add to the sparse matrix."""
        return sum(each.entries for each in self.couplings)

    @property
    def T(self) -> "CoupledMatrix":
        return self._with(
            self.local.T, lambda c: Coupling(c.right.T.tocsr(), c.links[::-1], c.left.T.tocsr(), not c.is_transposed)
        )

    def tocsr(self) -> sparse.csr_array:
        remedy = "Use a coarser mesh or a narrower kernel."
        require_memory(60 * self.entries, f"the {self.entries:.2g} entries of this non-local Jacobian", remedy)
        return sum((each.tocsr() for each in self.couplings), self.local)

    def diagonal(self) -> Floats:
        """That of the local part. A weighted mean adds little to it."""
        return self.local.diagonal()

    def __add__(self, other: Any) -> "CoupledMatrix":
        if isinstance(other, CoupledMatrix):
            return CoupledMatrix(self.local + other.local, self.couplings + other.couplings)
        return replace(self, local=self.local + other)

    __radd__ = __add__

    def __mul__(self, number: float) -> "CoupledMatrix":
        return self._with(self.local * number, lambda c: replace(c, left=c.left * number))

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> "CoupledMatrix":
        return self * (1 / number)

    def __sub__(self, other: Any) -> "CoupledMatrix":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "CoupledMatrix":
        return self * -1.0 + other

    def __abs__(self) -> "CoupledMatrix":
        """A bound on the size of each entry, since the weights of a mean are not negative."""

        def sizes(c: Coupling) -> Coupling:
            links = tuple(link if isinstance(link, WeightedMean) else abs(link) for link in c.links)
            return replace(c, left=abs(c.left), links=links, right=abs(c.right))

        return self._with(abs(self.local), sizes)

    def __getitem__(self, index: Any) -> Any:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        return self._with(
            self.local[rows][:, columns], lambda c: replace(c, left=c.left[rows], right=c.right[:, columns])
        )

    def __matmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            if other.shape[1] <= _FEW_COLUMNS:
                return sparse.csr_array(self @ other.toarray())
            return self._with(self.local @ other, lambda c: replace(c, right=(c.right @ other).tocsr()))
        if other.ndim > 1:
            return np.array([self @ column for column in other.T]).reshape(-1, self.shape[0]).T
        return sum((each @ other for each in self.couplings), self.local @ other)

    def __rmatmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self._with(other @ self.local, lambda c: replace(c, left=(other @ c.left).tocsr()))
        return (self.T @ other.T).T

    def _with(self, local: sparse.sparray, change: Callable[[Coupling], Coupling]) -> Any:
        return coupled(local.tocsr(), map(change, self.couplings))


Matrix: TypeAlias = sparse.csr_array | CoupledMatrix


def coupled(local: sparse.csr_array, couplings: Iterable[Coupling]) -> Matrix:
    """The sparse matrix itself, if none of the couplings adds anything."""
    kept = tuple(each for each in couplings if each.left.data.any() and each.right.data.any())
    return CoupledMatrix(local, kept) if kept else local


def summed(local: sparse.csr_array, couplings: Iterable[Coupling]) -> Any:
    """As `coupled`, but a small matrix is stored whole."""
    matrix = coupled(local, couplings)
    return matrix.tocsr() if isinstance(matrix, CoupledMatrix) and matrix.entries <= _FEW_ENTRIES else matrix


def local_part(matrix: Matrix) -> sparse.csr_array:
    return matrix.local if isinstance(matrix, CoupledMatrix) else matrix


def stored_entries(matrix: Matrix) -> list[Floats]:
    """The arrays of all that is stored of it, which may be changed in place."""
    couplings = _couplings(matrix)
    links = [link for each in couplings for link in each.links if not isinstance(link, WeightedMean)]
    return [local_part(matrix).data, *links, *(side.data for each in couplings for side in (each.left, each.right))]


def used_columns(matrix: Matrix) -> Ints:
    rights = [each.right.indices for each in _couplings(matrix)]
    return np.unique(np.concatenate([local_part(matrix).indices, *rights]))


def repeated(weights: Floats, matrix: Matrix) -> Matrix:
    """Its multiples by these weights, side by side."""
    couplings = (replace(c, right=sparse.kron(weights[None], c.right, format="csr")) for c in _couplings(matrix))
    return coupled(sparse.kron(weights[None], local_part(matrix)), couplings)


def block_matrix(blocks: Sequence[Sequence[Any]]) -> Matrix:
    """As SciPy's `block_array`. Only the first row of blocks, which is full, may have couplings."""
    whole = sparse.block_array([[local_part(each) for each in row] for row in blocks], format="csr")
    couplings, first = [], 0
    for block in blocks[0]:
        rows = sparse.eye_array(whole.shape[0], block.shape[0], format="csr")
        columns = sparse.eye_array(block.shape[1], whole.shape[1], k=first, format="csr")
        couplings += [replace(c, left=rows @ c.left, right=c.right @ columns) for c in _couplings(block)]
        first += block.shape[1]
    return coupled(whole, couplings)


def _couplings(matrix: Matrix) -> tuple[Coupling, ...]:
    return matrix.couplings if isinstance(matrix, CoupledMatrix) else ()


def solve_by_iteration(
    product: Callable[[Floats], Floats], solve_nearby: Callable[[Floats], Floats], right: Floats, units: Floats
) -> Floats:
    """The x with `product`(x) = right, by GMRES, preconditioned with the solver of a sparse matrix.

    The two differ by a smoothing operator, so the number of iterations does not grow as the mesh is refined: Campbell,
    Ipsen, Kelley and Meyer (1996), BIT 36, 664–675. `units` are the scales of the unknowns.
    """
    operator = LinearOperator((len(units),) * 2, lambda x: solve_nearby(product(x * units)) / units, dtype=float)
    if not np.isfinite(first := solve_nearby(right) / units).all():
        raise NotConverged("the Jacobian is singular")
    found = None
    for _ in range(4):
        found = gmres(operator, first, found, rtol=_TOLERANCE, restart=_RESTART, maxiter=1)[0]
        if np.linalg.norm(operator @ found - first) <= _ATTAINABLE * max(map(np.linalg.norm, (found, first))):
            return found * units
    raise NotConverged("the iteration for the non-local terms does not converge")
