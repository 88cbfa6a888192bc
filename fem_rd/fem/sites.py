"""Places at which an expression is evaluated and then summed: nodes, quadrature points or grid edges."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.fem.patch import CellPatch
from fem_rd.mesh.mesh import Cells, Mesh


class Sites(Protocol):
    """Points with weights and basis functions: ∫ g v is `values.T @ (weights * g)`, and ∫ g ∂v uses `gradients`."""

    @property
    def points(self) -> Floats: ...  # (sites, axes)

    @property
    def weights(self) -> Floats: ...

    @property
    def values(self) -> sparse.csr_array: ...  # (sites, nodes)

    @property
    def gradients(self) -> Sequence[sparse.csr_array]: ...

    def from_cells(self, data: Floats) -> Floats:
        """Values that are given cell by cell, at the sites."""
        ...


class QuadraturePoints:
    """The quadrature points of some patches. The matrices are built when first used."""

    def __init__(self, mesh: Mesh, patches: Sequence[CellPatch], centred: bool = False) -> None:
        """With `centred`, every site claims to lie at its cell's centre. A rule on the corners needs that
        to see on which side of a grid line a coefficient jumps."""
        self.mesh, self.patches, self.centred = mesh, patches, centred

    @cached_property
    def points(self) -> Floats:
        places = [patch.points for patch in self.patches]
        if self.centred:
            places = [np.broadcast_to(p.mean(axis=2, keepdims=True), p.shape) for p in places]
        return np.concatenate([p.reshape(len(p), -1).T for p in places])

    @cached_property
    def weights(self) -> Floats:
        return np.concatenate([patch.weights.ravel() for patch in self.patches])

    @cached_property
    def values(self) -> sparse.csr_array:
        return self._matrix([patch.shape for patch in self.patches])

    @cached_property
    def gradients(self) -> list[sparse.csr_array]:
        return [self._matrix(axis) for axis in zip(*(patch.gradients for patch in self.patches), strict=True)]

    @cached_property
    def normals(self) -> Floats:
        """Outward, (sites, axes); for facets only."""
        centres = np.concatenate([self.mesh.points[block.nodes].mean(axis=1) for block in self.mesh.cells])
        normals = [patch.normals(centres[patch.numbers]) for patch in self.patches]
        return np.concatenate([n.reshape(len(n), -1).T for n in normals])

    def from_cells(self, data: Floats) -> Floats:
        return np.concatenate([np.repeat(data[p.numbers], len(p.rule.weights)) for p in self.patches])

    def _matrix(self, entries: Sequence[Floats]) -> sparse.csr_array:
        blocks = []
        for patch, local in zip(self.patches, entries, strict=True):
            (cells, width), points = patch.cells.nodes.shape, len(patch.rule.weights)
            data = np.broadcast_to(local, (cells, points, width)).flatten()
            columns = np.repeat(patch.cells.nodes, points, axis=0).ravel()
            starts = np.arange(0, len(data) + 1, width)
            blocks.append(sparse.csr_array((data, columns, starts), (cells * points, len(self.mesh.points))))
        matrix = sparse.vstack(blocks, format="csr")
        matrix.eliminate_zeros()
        return matrix


class FacetPointsWithCellGradients(QuadraturePoints):
    """Points on facets, with the gradient at the centre of the cell that each bounds. A facet's own is tangential."""

    @cached_property
    def gradients(self) -> list[sparse.csr_array]:
        from fem_rd.fem.bases import centroid_rule

        bounded = np.concatenate([np.repeat(patch.numbers, len(patch.rule.weights)) for patch in self.patches])
        cells, rows = np.unique(bounded, return_inverse=True)
        patches, first = [], 0
        for block in self.mesh.cells:
            if len(numbers := cells[(cells >= first) & (cells < first + len(block))]):
                chosen = Cells(block.name, block.nodes[numbers - first])
                patches.append(CellPatch(self.mesh.points, chosen, numbers, centroid_rule(block.kind)))
            first += len(block)
        return [gradient[rows] for gradient in QuadraturePoints(self.mesh, patches).gradients]


class ExchangePoints(QuadraturePoints):
    """Those of a flux between compartments. Each side must see one value of a parameter that jumps there."""
