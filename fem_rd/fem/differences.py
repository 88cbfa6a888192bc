"""Finite differences: the 3-, 5- and 7-point stencils, written as a mass and a stiffness.

Nodes lie on the boundary and own half a cell there, which is the same as mirroring across it. Along a radius, the
nodes and edges have the weights of linear elements with a lumped mass.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, reduce
from types import MappingProxyType

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.sites import Sites
from fem_rd.fem.space import Coefficient, Space
from fem_rd.mesh.coordinates import CARTESIAN, Coordinates
from fem_rd.mesh.mesh import Cells, Grid, Mesh
from fem_rd.mesh.structured import grid_mesh


class Differences(Space):
    """A grid with second differences, in any coordinates. Its mass is the trapezoidal rule."""

    grid: Grid
    lumped = True
    regions: Mapping[str, Ints] = MappingProxyType({})  # the numbers of the grid's cells in each

    def __init__(self, grid: Grid, periodic: tuple[int, ...] = (), coordinates: Coordinates = CARTESIAN) -> None:
        self.grid, self.periodic, self.coordinates = grid, periodic, coordinates

    @cached_property
    def mesh(self) -> Mesh:  # type: ignore[override]
        return replace(grid_mesh(self.grid, simplices=False), regions=dict(self.regions))

    @cached_property
    def points(self) -> Floats:
        return self.grid.points()

    @cached_property
    def weights(self) -> Floats:
        return _product(_widths(self.grid, self.coordinates))

    @cached_property
    def flux_sites(self) -> "EdgeMidpoints":
        return EdgeMidpoints(self.grid, self.points, self.coordinates)

    @property
    def volume_sites(self) -> Sites:
        return self.node_sites

    def _stiffness(self, coefficient: Coefficient | None) -> sparse.csr_array:
        edges = self.flux_sites
        weights = sparse.diags_array(edges.weights * (coefficient(edges) if coefficient else 1))
        return sparse.csr_array(sum(slope.T @ weights @ slope for slope in edges.gradients))


class FiniteDifferences(Differences):
    """Differences in Cartesian coordinates, where every node has the same stencil and no matrix is needed."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of unknowns along each axis."""
        return tuple(count - (axis in self.periodic) for axis, count in enumerate(self.grid.nodes))

    def face_values(self, coefficient: Coefficient, axis: int) -> tuple[Floats, Floats]:
        """The coefficient half a spacing below each node along the axis, and half a spacing above."""
        edges, along = self.flux_sites, len(self.shape) - 1 - axis
        shape = [count - (other == axis) for other, count in enumerate(self.grid.nodes)][::-1]
        values = coefficient(edges)[edges.starts[axis] : edges.starts[axis + 1]].reshape(shape)
        widths = [(int(other == along),) * 2 for other in range(len(shape))]
        padded = np.pad(values, widths, "wrap" if axis in self.periodic else "edge")
        return self.shared(np.delete(padded, -1, along).ravel()), self.shared(np.delete(padded, 0, along).ravel())


class EdgeMidpoints:
    """The midpoints of the grid's edges, axis by axis. An edge has a slope along its own axis only."""

    def __init__(self, grid: Grid, nodes: Floats, coordinates: Coordinates) -> None:
        self.grid = grid
        axes = range(len(grid.nodes))
        self.starts = np.cumsum([0, *(grid.size // count * (count - 1) for count in grid.nodes)])
        self.values = sparse.vstack([self._along(axis, 0.5, 0.5) for axis in axes], format="csr")
        self.points = self.values @ nodes
        widths = _widths(grid, coordinates)
        lengths = [np.full(count - 1, h) for count, h in zip(grid.nodes, grid.spacing, strict=True)]
        if coordinates.is_radial:
            lengths[0] *= coordinates.flux_element(grid.along(0)[:-1], grid.along(0)[1:])
        self.weights = np.concatenate(
            [_product([lengths[a] if a == axis else widths[a] for a in axes]) for axis in axes]
        )

    @cached_property
    def gradients(self) -> list[sparse.csr_array]:
        def slope(axis: int, h: float) -> sparse.csr_array:
            blocks = [sparse.csr_array((count, self.grid.size)) for count in np.diff(self.starts)]
            blocks[axis] = self._along(axis, -1 / h, 1 / h)
            return sparse.vstack(blocks, format="csr")

        return [slope(axis, h) for axis, h in enumerate(self.grid.spacing)]

    def from_cells(self, data: Floats) -> Floats:
        """The mean over the cells that have each edge."""
        cells = grid_mesh(self.grid, simplices=False).cells[0]
        edges = self.of_cells(cells).ravel()
        return np.bincount(edges, np.repeat(data, len(cells.kind.edges))) / np.bincount(edges)

    def of_cells(self, cells: Cells) -> Ints:
        """The numbers of each cell's edges, in the order of its kind."""
        kind, columns = cells.kind, []
        for ends in map(list, kind.edges):
            axis = int(np.ptp(kind.reference[ends], axis=0).argmax())
            start = np.unravel_index(cells.nodes[:, ends].min(axis=1), self.grid.nodes[::-1])
            shape = [count - (other == axis) for other, count in enumerate(self.grid.nodes)][::-1]
            columns.append(self.starts[axis] + np.ravel_multi_index(start, shape))
        return np.column_stack(columns)

    def _along(self, axis: int, low: float, high: float) -> sparse.csr_array:
        factors = [sparse.eye_array(count) for count in self.grid.nodes]
        count = self.grid.nodes[axis]
        factors[axis] = sparse.diags_array([low, high], offsets=[0, 1], shape=(count - 1, count))
        return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="coo"), factors[::-1]))


def _product(factors: list[Floats]) -> Floats:
    """The product of one factor for each axis, at every point of their grid."""
    return reduce(lambda fast, slow: np.outer(slow, fast).ravel(), factors)


def _widths(grid: Grid, coordinates: Coordinates) -> list[Floats]:
    """The trapezoidal weights along each axis."""
    widths = [h * np.r_[0.5, np.ones(count - 2), 0.5] for count, h in zip(grid.nodes, grid.spacing, strict=True)]
    if coordinates.is_radial:
        inner, outer = grid.along(0)[:-1], grid.along(0)[1:]
        halves = np.r_[coordinates.lumped_element(inner, outer), 0], np.r_[0, coordinates.lumped_element(outer, inner)]
        widths[0] = grid.spacing[0] / 2 * (halves[0] + halves[1])
    return widths
