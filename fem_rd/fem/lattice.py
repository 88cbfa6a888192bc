"""An evenly spaced lattice over a habitat, on which a convolution is the same sum at every point.

On a grid it is the nodes themselves. From any other mesh the mass of a function is shared among the points around it,
and results are interpolated back, both multilinearly. That is the particle–mesh method: Hockney and Eastwood (1988),
Computer Simulation Using Particles, chapter 5.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.fem.kernel_weights import Axis
from fem_rd.fem.patch import CellPatch, QuadratureRule
from fem_rd.fem.sites import QuadraturePoints
from fem_rd.fem.space import Space
from fem_rd.mesh.mesh import Cells
from fem_rd.mesh.reference_cells import KINDS
from fem_rd.mesh.structured import kuhn_simplices

_FINENESS = 0.7  # the lattice's spacing over the mean spacing of the nodes
_WIDEST_PIECE = 1.5  # in the lattice's spacings, of the pieces of a cell that have a quadrature rule each
_MOST_POINTS = 2e6  # beyond which the lattice of a thin habitat is made coarser, as far as its kernel allows
_POINTS_PER_SIZE = 10  # that a kernel keeps then
_CHUNK = 200_000  # quadrature points that are handled at once


@dataclass(frozen=True, eq=False)
class Lattice:
    """Its `axes` are (z, y, x), and its points are numbered with x fastest.

    `scatter` takes values on the unknowns to masses at the points, and `gather` takes values there back.
    """

    axes: tuple[Axis, ...]
    scatter: sparse.csc_array
    gather: sparse.csr_array
    is_grid: bool = False  # whether its points are the unknowns

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def spacing(self) -> float:
        return max(axis.spacing for axis in self.axes)


def lattice_for(space: Space, size: float) -> Lattice:
    """For kernels of about this size. Only that of a very thin habitat, such as a large surface, depends on it."""
    if grid := space.grid:
        wraps = [axis in space.periodic for axis in range(len(grid.nodes))]
        axes = [Axis(n - joined, h, joined) for n, h, joined in zip(grid.nodes, grid.spacing, wraps, strict=True)]
        scatter = sparse.diags_array(space.unknown_weights / math.prod(grid.spacing), format="csc")
        return Lattice(tuple(axes[::-1]), scatter, sparse.eye_array(space.size, format="csr"), is_grid=True)
    points, dimension = space.points[space.node_of[space.is_inside]], space.mesh.dimension
    spacing = _FINENESS * ((space.measure / len(points)) ** (1 / dimension) if dimension else space.spacing)
    low, high = points.min(axis=0), points.max(axis=0)
    most = max(_MOST_POINTS, 16 * len(points))
    while np.prod((high - low) / spacing + 1) > most and 1.1 * spacing < size / _POINTS_PER_SIZE:
        spacing *= 1.1
    axes, origin = [], []
    for axis, (first, last) in enumerate(zip(low, high, strict=True)):
        if axis in space.periodic:
            first, last = space.bounds[:, axis]
            count = max(2, math.ceil((last - first) / spacing))
            axes.append(Axis(count, (last - first) / count, True))
            origin.append(first)
        else:  # centred, to keep a habitat's symmetry, and with room for curved cells
            axes.append(Axis(count := math.ceil((last - first) / spacing) + 3, spacing, False))
            origin.append((first + last - (count - 1) * spacing) / 2)
    parts = []
    for sites in _fine_sites(space, spacing):
        shares = _interpolation(sites.points - origin, axes)
        used, columns = np.unique(shares.indices, return_inverse=True)
        shares = sparse.csr_array((shares.data, columns, shares.indptr), (shares.shape[0], len(used)))
        part = (shares.T @ space.of_unknowns(sparse.diags_array(sites.weights) @ sites.values)).tocoo()
        parts.append((part.data, used[part.row], part.col))
    masses, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    gather = _interpolation(space.points[space.node_of] - origin, axes)
    gather.data *= np.repeat(space.is_inside, np.diff(gather.indptr))
    gather.eliminate_zeros()
    return Lattice(tuple(axes[::-1]), sparse.csc_array((masses, (rows, columns)), gather.shape[::-1]), gather)


def _interpolation(points: Floats, axes: list[Axis]) -> sparse.csr_array:
    """From the lattice to these points, which are measured from its first. Here the axes are (x, y, z)."""
    indices, weights, stride = np.zeros((len(points), 1), dtype=np.int64), np.ones((len(points), 1)), 1
    for position, axis in zip(points.T, axes, strict=True):
        cell, share = np.divmod(position / axis.spacing, 1)
        ends = cell.astype(np.int64)[:, None] + (0, 1)
        ends = ends % axis.count if axis.is_periodic else np.clip(ends, 0, axis.count - 1)
        indices = (indices[:, None] + stride * ends[:, :, None]).reshape(len(points), -1)
        weights = (weights[:, None] * np.column_stack([1 - share, share])[:, :, None]).reshape(len(points), -1)
        stride *= axis.count
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    return sparse.csr_array((weights.ravel(), indices.ravel(), starts), (len(points), stride))


def _fine_sites(space: Space, spacing: float) -> Iterator[QuadraturePoints]:
    """Quadrature points over all cells, which lie closer together than this spacing."""
    for block in space.mesh.cells:
        corners = space.points[block.nodes[:, : len(block.kind.corners)]]
        pieces = np.maximum(np.ceil(np.ptp(corners, axis=1).max(axis=1) / (_WIDEST_PIECE * spacing)), 1)
        for count in np.unique(pieces):
            rule, numbers = _composite_rule(block.name, int(count)), np.flatnonzero(pieces == count)
            for some in np.array_split(numbers, min(1 + len(numbers) * len(rule.weights) // _CHUNK, len(numbers))):
                patch = CellPatch(space.points, Cells(block.name, block.nodes[some]), some, rule)
                yield QuadraturePoints(space.mesh, [patch])


@lru_cache(maxsize=64)
def _composite_rule(name: str, count: int) -> QuadratureRule:
    """Gauss quadrature on each of the pieces of a cell whose edges are cut into so many."""
    from fem_rd.fem.bases import gauss_rule

    kind = KINDS[name]
    rule, dimension = gauss_rule(kind), kind.dimension
    if count == 1:
        return rule
    cubes = np.array(list(product(range(count), repeat=dimension)))[:, None]
    if kind.is_simplex:  # Kuhn's simplices fill the one in which x ≥ y ≥ z, and differences take that to the cell
        corners = (cubes[:, None] + kuhn_simplices(dimension)).reshape(-1, dimension + 1, dimension)
        corners = -np.diff(corners, append=0)
        points = KINDS[kind.linear].shape(rule.points) @ corners[(corners >= 0).all(axis=(1, 2))]
    else:
        points = cubes + rule.points
    return QuadratureRule(points.reshape(-1, dimension) / count, np.tile(rule.weights, len(points)) / len(points))
