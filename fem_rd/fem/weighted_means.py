"""The linear maps that convolve, mean and integral stand for, on the unknowns of a space."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.fem.kernel_weights import end_corrections, kernel_table
from fem_rd.fem.lattice import Lattice
from fem_rd.fem.lattice_sums import Transform, expected_entries, matrix_of_sums, padded_lengths, summed_directly
from fem_rd.fem.space import Space
from fem_rd.machine import require_memory
from fem_rd.model.non_local import GAUSSIAN, TOPHAT, kernel_transform
from fem_rd.model.reductions import Total
from fem_rd.scenario import AUTO, SUM

ROUNDING = 4e-15  # of the largest sum: what a transform gives below this may be nothing but its own error
# What one evaluation costs, in nanoseconds or about so: for each entry of a matrix, for each term of a direct sum, for
# each point of a transform, and for each call of a library.
_ENTRY, _TERM, _POINT, _CALL = 1.0, 0.3, 15.0, 2e4
_AFFORDABLE = 5e6  # the cost of an exact sum that is taken wherever rounding could matter
_MOST_PAIRS = 4e7  # of the lattice's points, from which a matrix is made


class WeightedMean(ABC):
    """`linear` is the map itself. Calling it does the same, with more care for rounding."""

    is_exact = True  # whether each result is accurate beside its own size
    entries: float  # about how many its `matrix` has

    @abstractmethod
    def __call__(self, values: Floats) -> Floats: ...

    def loses_tail(self, values: Floats, found: Floats) -> bool:
        """Whether, among what was `found` for these values, a result that is due to them is lost in rounding."""
        return False

    def linear(self, values: Floats) -> Floats:
        return self(values)

    @abstractmethod
    def transposed(self, values: Floats) -> Floats: ...

    @property
    @abstractmethod
    def matrix(self) -> sparse.csr_array: ...

    @abstractmethod
    def factor(self, wavenumbers: Floats) -> Floats:
        """What it multiplies a wave by, beside what it multiplies a constant by."""


class HabitatMean(WeightedMean):
    """The mean over the space, or its integral, at every unknown."""

    def __init__(self, space: Space, *, is_integral: bool) -> None:
        self._weights, self._scale = space.unknown_weights / space.measure, space.measure if is_integral else 1.0
        self.entries = float(space.size) * np.count_nonzero(self._weights)

    def __call__(self, values: Floats) -> Floats:
        level = _nearest_to_zero(values[self._weights != 0])
        return np.full(len(values), self._scale * (level + Total.of(values - level, self._weights)))

    def transposed(self, values: Floats) -> Floats:
        return self._scale * values.sum() * self._weights

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(np.full((len(self._weights), 1), self._scale)) @ sparse.csr_array(self._weights[None])

    def factor(self, wavenumbers: Floats) -> Floats:
        return 1.0 * (wavenumbers == 0)


class Convolution(WeightedMean):
    """∫ k(|x − y|) f(y) dy / ∫ k(|x − y|) dy, with both integrals over the space. It is 0 outside a compartment.

    With the `method` auto it takes the quickest way, or an exact one that is not slow if it `feeds` a species.
    """

    def __init__(self, space: Space, lattice: Lattice, kernel: tuple[str, float], *, method: str, feeds: bool) -> None:
        self.space, self.lattice, (self.kind, self.size) = space, lattice, kernel
        self._inside = slice(None) if space.is_inside.all() else space.is_inside
        self._masses = lattice.scatter.diagonal() if lattice.is_grid else None
        require_memory(24.0 * math.prod(lattice.shape), "the sums of this kernel", "Use a coarser spacing.")
        self._table = kernel_table(self.kind, self.size, lattice.axes)
        self.entries, pairs = expected_entries(self._table, lattice)
        points = math.prod(padded_lengths(self._table, lattice.axes))
        by_transform = _POINT * points + 2 * _CALL * self._table.ndim
        by_matrix, by_terms = _ENTRY * self.entries if pairs < _MOST_PAIRS else math.inf, self._cost_of_terms()
        exact = min(by_matrix, by_terms)
        self.is_exact = exact <= max(by_transform, _AFFORDABLE * feeds) if method == AUTO else method == SUM
        self._uses_matrix = self.is_exact and by_matrix <= by_terms
        if not self.is_exact:
            require_memory(48.0 * points, "the transforms of this kernel", "Use a coarser spacing.")
            self._transform = Transform(self._table, lattice.axes)
        totals = self._sums(np.ones(space.size))
        self._scales = np.divide(1, totals, out=np.zeros(space.size), where=space.is_inside)

    def __call__(self, values: Floats) -> Floats:
        """A constant comes back exactly. Where a transform cannot tell the result from its rounding, it gives none."""
        least, greatest = values[self._inside].min(), values[self._inside].max()
        level = _nearest_to_zero(np.array([least, greatest]))
        if least == greatest:
            return np.where(self.space.is_inside, level, 0.0)
        found = self._sums(values - level if level else values)
        if not self.is_exact:
            sizes = abs(found)
            found[sizes < ROUNDING * sizes.max()] = 0
        found *= self._scales
        found[self._inside] += level
        return found

    def loses_tail(self, values: Floats, found: Floats) -> bool:
        if self.is_exact:
            return False
        is_lost = (abs(found) < 10 * ROUNDING * abs(found[self._inside]).max()) & self.space.is_inside
        is_reached = self.kind != TOPHAT or (self(1.0 * (values != 0))[is_lost] > 0).any()
        return bool(is_lost.any() and is_reached and (values.min() >= 0 or is_lost.mean() > 0.1))

    def linear(self, values: Floats) -> Floats:
        return self._scales * self._sums(values)

    def transposed(self, values: Floats) -> Floats:
        lattice, scaled = self.lattice, self._scales * values
        if self._uses_matrix:
            return self._matrix_of_sums.T @ scaled
        found = lattice.scatter.T @ self._on_lattice(lattice.gather.T @ scaled)
        return found if self._ends is None else found + self._ends.T @ scaled

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.diags_array(self._scales, format="csr") @ self._matrix_of_sums

    def factor(self, wavenumbers: Floats) -> Floats:
        return kernel_transform(self.kind, self.size, wavenumbers, max(self.space.mesh.dimension, 1))

    def _sums(self, values: Floats) -> Floats:
        if self._uses_matrix:
            return self._matrix_of_sums @ values
        if self._masses is None:
            return self.lattice.gather @ self._on_lattice(self.lattice.scatter @ values)
        found = self._on_lattice(self._masses * values)
        return found if self._ends is None else found + self._ends @ values

    def _on_lattice(self, masses: Floats) -> Floats:
        masses = masses.reshape(self.lattice.shape)
        if not self.is_exact:
            return self._transform(masses).ravel()
        return summed_directly(masses, self._table, self.lattice.axes, is_product=self.kind == GAUSSIAN).ravel()

    @cached_property
    def _matrix_of_sums(self) -> sparse.csr_array:
        matrix = matrix_of_sums(self._table, self.lattice)
        return matrix if self._ends is None else matrix + self._ends

    @cached_property
    def _ends(self) -> sparse.csr_array | None:
        """What makes a top-hat's weights exact at the two ends of an interval."""
        (axis, *others), count = self.lattice.axes, self.space.size
        if self.kind != TOPHAT or others or axis.is_periodic or not self.lattice.is_grid:
            return None
        lacking = end_corrections(self.size, axis) / 2
        ends = sparse.csr_array((np.ones(2), ([0, 1], [0, count - 1])), (2, count))
        return sparse.csr_array(np.column_stack([lacking, lacking[::-1]])) @ ends

    def _cost_of_terms(self) -> float:
        table, points = self._table, math.prod(self.lattice.shape)
        if self.kind == GAUSSIAN:
            passes, terms = table.ndim, 2 * sum(table.shape)
        else:
            passes, terms = int(np.count_nonzero(table[..., 0])), 2 * int(np.count_nonzero(table))
        return float(points * _TERM * (terms + 20 * passes) + _CALL * passes)


def _nearest_to_zero(values: Floats) -> float:
    """Within their range. Without it a constant is 0, and a faint pattern is not lost in the rounding of its level."""
    return float(min(max(0.0, values.min()), values.max()))
