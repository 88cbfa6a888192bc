"""Any mesh as straight simplices between its nodes, so that one geometry serves every kind of cell."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import permutations, product

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.coordinates import Coordinates
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.reference_cells import CellKind


@dataclass(frozen=True, eq=False)
class Simplices:
    """A mesh split into lines, triangles or tetrahedra, on which a field is linear between its nodes."""

    points: Floats  # (nodes, axes)
    corners: Ints  # (dimension + 1, simplices)
    sizes: Floats  # the length, area or volume of each

    @staticmethod
    def of(mesh: Mesh) -> "Simplices":
        width = mesh.dimension + 1
        corners = np.vstack([b.nodes[:, _subdivision(b.kind)].reshape(-1, width) for b in mesh.cells]).T.copy()
        if mesh.grid:
            sizes = np.full(corners.shape[1], math.prod(mesh.grid.lengths) / corners.shape[1])
        else:
            sizes = _sizes(_edges(mesh.points, corners))
        return Simplices(mesh.points, corners, sizes)

    @property
    def dimension(self) -> int:
        return len(self.corners) - 1

    @cached_property
    def weights(self) -> Floats:
        """Each node's share of the domain. Unlike those of P2, they are all positive."""
        total = np.sum([np.bincount(row, self.sizes, len(self.points)) for row in self.corners], axis=0)
        return total / total.sum()

    def weights_in(self, coordinates: Coordinates) -> Floats:
        """Each node's share of the habitat, which is more than the mesh if x is a radius."""
        if not coordinates.is_radial:
            return self.weights
        sizes = self.sizes * coordinates.volume_element(self.points[self.corners, 0].mean(axis=0))
        return replace(self, sizes=sizes).weights

    @property
    def spacing(self) -> float:
        """The spacing of a grid with as many simplices."""
        return float(self.sizes.mean() * math.factorial(self.dimension)) ** (1 / self.dimension)

    def gradients(self, chosen: Ints | slice) -> Floats:
        """The gradient of each corner's hat function in the chosen simplices, (simplices, corners, axes)."""
        edges = _edges(self.points, self.corners[:, chosen])
        gram = edges @ edges.swapaxes(1, 2)
        # A curved cell can hold a flat simplex, which has no size and so may have any finite gradient.
        gram += 1e-13 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(self.dimension)
        dual = np.linalg.solve(gram, edges)
        return np.concatenate([-dual.sum(axis=1, keepdims=True), dual], axis=1)


def _edges(points: Floats, corners: Ints) -> Floats:
    """The vectors from each simplex's first corner to its others, (simplices, dimension, axes)."""
    return points.take(corners[1:].T, axis=0) - points.take(corners[:1].T, axis=0)


def _sizes(edges: Floats) -> Floats:
    _, dimension, axes = edges.shape
    if dimension == 1:
        return np.linalg.norm(edges[:, 0], axis=1)
    if axes == 2:
        return np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
    normals = np.cross(edges[:, 0], edges[:, 1])
    if dimension == 2:
        return np.linalg.norm(normals, axis=1) / 2
    return np.abs(np.einsum("ij,ij->i", normals, edges[:, 2])) / 6


@cache
def _subdivision(kind: CellKind) -> Ints:
    """A cell split into simplices between its nodes, (simplices, corners).

    Running sums of the coordinates turn the reference simplex into one of the unit cube's own simplices. The
    subdivision is that of Freudenthal (1942), Ann. Math. 43, 580–582.
    """
    places = kind.reference.cumsum(axis=1) if kind.is_simplex else kind.reference
    node_at = {tuple(place): node for node, place in enumerate(np.rint(places * kind.order).astype(int))}
    walks = (
        [tuple(place) for place in np.cumsum([origin, *steps], axis=0)]
        for origin in product(range(kind.order), repeat=kind.dimension)
        for steps in permutations(np.eye(kind.dimension, dtype=int))
    )
    return np.array([[node_at[place] for place in walk] for walk in walks if set(walk) <= node_at.keys()])
