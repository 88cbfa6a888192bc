"""The layout of the unknowns: which space each species lives on, and where its values lie in one flat vector."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from fem_rd.arrays import Bools, Floats
from fem_rd.fem.space import Space


@dataclass(frozen=True, eq=False)
class Layout:
    """A vector of `size` values holds the species one after another, each on its own space."""

    species: tuple[str, ...]
    spaces: tuple[Space, ...]

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each species lies in the vector."""
        return tuple(slice(*ends) for ends in pairwise(accumulate((space.size for space in self.spaces), initial=0)))

    @property
    def size(self) -> int:
        return int(self.slices[-1].stop)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.array([part.start for part in self.slices])

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """A view of each species' part of a vector."""
        return [values[part] for part in self.slices]

    def fields(self, values: Floats) -> dict[str, Floats]:
        """A copy of each species' values, with one for each node. It is NaN outside its compartment."""
        parts = zip(self.species, self.spaces, self.split(values), strict=True)
        return {name: space.field(part) for name, space, part in parts}

    def maxima(self, values: Floats) -> Floats:
        """The greatest value of each species."""
        return np.maximum.reduceat(self._inside_or(values, -np.inf), self._starts)

    def minima(self, values: Floats) -> Floats:
        """The least value of each species."""
        return np.minimum.reduceat(self._inside_or(values, np.inf), self._starts)

    def _inside_or(self, values: Floats, other: float) -> Floats:
        return np.where(self.is_inside, values, other) if self.has_compartments else values

    @cached_property
    def is_inside(self) -> Bools:
        """For each value, whether it lies in its species' compartment."""
        return np.concatenate([space.is_inside for space in self.spaces])

    def repeat(self, by_species: Iterable[object]) -> np.ndarray:
        """A vector that holds one entry for each species at all of that species' places."""
        return np.repeat(np.array(list(by_species)), [space.size for space in self.spaces])

    def locate(self, index: int | np.integer) -> tuple[int, Floats]:
        """The species and the coordinates of one entry of a vector."""
        species = next(species for species, part in enumerate(self.slices) if index < part.stop)
        space = self.spaces[species]
        return species, space.points[space.node_of[index - self.slices[species].start]]

    def vector(self, parts: Iterable[tuple[int, Floats | float]]) -> Floats:
        """The sum of (species, values) pairs as one vector."""
        total = np.zeros(self.size)
        for species, values in parts:
            total[self.slices[species]] += values
        return total

    def argmin(self, values: Floats, species: int) -> int:
        """The unknown at which one species is least."""
        part = self.slices[species]
        return part.start + int(np.argmin(self._inside_or(values, np.inf)[part]))

    def matrix(self, blocks: Iterable[tuple[int, int, sparse.csr_array]]) -> sparse.csr_array:
        """The sum of (row's species, column's species, block) triples as one matrix."""
        sums: dict[tuple[int, int], sparse.csr_array] = {}
        for row, column, block in blocks:
            sums[row, column] = sums[row, column] + block if (row, column) in sums else block
        if not sums:
            return sparse.csr_array((self.size, self.size))
        indices = np.arange(self.size, dtype=np.int32)
        rows = [np.repeat(indices[self.slices[i]], np.diff(b.indptr)) for (i, _), b in sums.items()]
        columns = [block.indices + self.slices[j].start for (_, j), block in sums.items()]
        entries = np.concatenate([block.data for block in sums.values()], dtype=float)
        total = sparse.csr_array((entries, (np.concatenate(rows), np.concatenate(columns))), (self.size, self.size))
        total.eliminate_zeros()
        return total

    @cached_property
    def groups(self) -> list[list[int]]:
        """The species, gathered by the nodes that they share. Those of compartments have the habitat's."""
        groups: dict[Space, list[int]] = {}
        for species, space in enumerate(self.spaces):
            groups.setdefault(space.habitat, []).append(species)
        return list(groups.values())

    @cached_property
    def space(self) -> Space:
        """The habitat's space, for code that needs all species to share its nodes."""
        if len(self.groups) > 1:
            raise ValueError("the species do not share one space")
        return self.spaces[0].habitat

    @cached_property
    def has_compartments(self) -> bool:
        return any(space is not space.habitat for space in self.spaces)

    def stacked(self, values: np.ndarray) -> np.ndarray:
        """A view of (..., size) as (..., species, unknowns of their shared space)."""
        return values.reshape(values.shape[:-1] + self._stacked_shape)

    @cached_property
    def _stacked_shape(self) -> tuple[int, int]:
        return len(self.species), self.space.size

    def innermost(self, species: Collection[int]) -> int | None:
        """The one of these species in whose compartment all the others live too, if there is one."""
        for own in sorted(species):
            if all(self.spaces[other].is_inside[self.spaces[own].is_inside].all() for other in species):
                return own
        return None
