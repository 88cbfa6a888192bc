"""Finite elements: the weak forms, assembled over a mesh."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.fem import bases, forms
from fem_rd.fem.patch import CellPatch, QuadratureRule
from fem_rd.fem.sites import QuadraturePoints, Sites
from fem_rd.fem.space import Coefficient, Space
from fem_rd.mesh.coordinates import CARTESIAN, Coordinates
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.reference_cells import CellKind

_PATCH_ENTRIES = 4_000_000  # nodes × quadrature points assembled at once, which bounds the memory


class FiniteElements(Space):
    """Lagrange elements of the mesh's own order."""

    def __init__(
        self, mesh: Mesh, lumped: bool, periodic: tuple[int, ...] = (), coordinates: Coordinates = CARTESIAN
    ) -> None:
        self.mesh, self.grid, self.lumped, self.periodic = mesh, mesh.grid, lumped, periodic
        self.coordinates = coordinates
        # Q1 integrated at the corners of a grid's cells is exactly the five- or seven-point stencil.
        is_cubic = mesh.grid is not None and not mesh.cells[0].kind.is_simplex
        self.is_stencil = lumped and is_cubic and not coordinates.is_radial

    @property
    def points(self) -> Floats:
        return self.mesh.points

    @cached_property
    def weights(self) -> Floats:
        patches = self.patches(bases.gauss_rule if self.coordinates.is_radial else self._flux_rule)
        return np.asarray(sum(forms.measure.assemble(bases.basis(patch)) for patch in patches))

    @cached_property
    def mass(self) -> sparse.csr_array:
        if self.lumped:
            return super().mass
        parts = (forms.mass.assemble(bases.basis(patch)) for patch in self.patches(bases.gauss_rule))
        mass = self.joined(sparse.csr_array(sum(parts)))
        return ((mass + mass.T) / 2).tocsr()  # exactly symmetric, which the solvers look for

    def _stiffness(self, coefficient: Coefficient | None) -> sparse.csr_array:
        def part(patch: CellPatch) -> sparse.csr_matrix:
            diffusivity: float | Floats = 1.0
            if coefficient:
                values = coefficient(QuadraturePoints(self.mesh, [patch], self.is_stencil))
                diffusivity = values.reshape(len(patch.cells), -1)
            return forms.diffusion.assemble(bases.basis(patch), diffusivity=diffusivity)

        return sparse.csr_array(sum(map(part, self.patches(self._flux_rule))))

    @cached_property
    def flux_sites(self) -> QuadraturePoints:
        return QuadraturePoints(self.mesh, list(self.patches(self._flux_rule)), self.is_stencil)

    @cached_property
    def gauss_sites(self) -> QuadraturePoints:
        return QuadraturePoints(self.mesh, list(self.patches(bases.gauss_rule)))

    @property
    def volume_sites(self) -> Sites:
        return self.node_sites if self.lumped else self.gauss_sites

    def patches(self, rule: Callable[[CellKind], QuadratureRule]) -> Iterator[CellPatch]:
        first = 0
        for block in self.mesh.cells:
            chosen = rule(block.kind)
            length = _PATCH_ENTRIES // (block.nodes.shape[1] * max(len(chosen.weights), block.nodes.shape[1]))
            for start in range(0, len(block), length):
                cells = Cells(block.name, block.nodes[start : start + length])
                yield CellPatch(self.points, cells, first + start + np.arange(len(cells)), chosen, self.coordinates)
            first += len(block)

    def _flux_rule(self, kind: CellKind) -> QuadratureRule:
        if self.is_stencil:
            return bases.vertex_rule(kind)
        if self.coordinates.is_radial:  # beside the axis, the volume element changes too much for one plain point
            return bases.radial_flux_rule(kind) if self.lumped and kind.dimension == 1 else bases.gauss_rule(kind)
        # P1 has constant gradients, so one point keeps its second order.
        return bases.centroid_rule(kind) if kind.is_simplex and kind.order == 1 else bases.gauss_rule(kind)
