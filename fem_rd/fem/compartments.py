"""Finite elements on a part of the habitat: a region, or a membrane.

A membrane's cells are facets of the habitat's mesh, so its elements are the traces of the habitat's. This is the
bulk–surface method of Elliott and Ranner (2013), IMA Journal of Numerical Analysis 33, 377–402.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.fem import bases
from fem_rd.fem.boundaries import Facets, mean_of_sides, nodes_of
from fem_rd.fem.elements import FiniteElements
from fem_rd.fem.sites import QuadraturePoints
from fem_rd.fem.space import Coefficient, Space
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.region_cells import cells_numbered, facets_among
from fem_rd.mesh.topology import exterior


class CompartmentSpace(FiniteElements):
    """It has all the nodes and unknowns of its `habitat`, and some of the cells. Other nodes have the weight 0."""

    def __init__(self, habitat: Space, cells: Sequence[Cells]) -> None:
        self._habitat, self.cells = habitat, tuple(cells)
        mesh = Mesh(habitat.points, self.cells, {"all": self.own_facets(habitat.mesh.boundaries["all"])})
        super().__init__(mesh, habitat.lumped, habitat.periodic, habitat.coordinates)
        self.spacing, self._numbering = habitat.spacing, (habitat.node_of, habitat.unknown_of)
        is_cubic = habitat.grid is not None and not self.cells[0].kind.is_simplex
        self.is_stencil = self.lumped and is_cubic and not self.coordinates.is_radial

    @property
    def habitat(self) -> Space:
        return self._habitat

    @cached_property
    def is_inside(self) -> Bools:
        return np.isin(np.arange(self.size), self.unknown_of[nodes_of(self.cells)])

    @cached_property
    def edge(self) -> Facets:
        return exterior(self.cells) if self.cells[0].kind.dimension else ()

    @cached_property
    def mass(self) -> sparse.csr_array:
        """Outside it is diagonal, with a typical entry, so that it can be solved with."""
        own = super().mass
        return (own + sparse.diags_array(own.diagonal()[self.is_inside].mean() * ~self.is_inside)).tocsr()


class RegionSpace(CompartmentSpace):
    """On the habitat's cells with these ascending numbers."""

    def __init__(self, habitat: Space, numbers: Ints) -> None:
        self._numbers = numbers
        super().__init__(habitat, cells_numbered(habitat.mesh, numbers))

    def own_facets(self, facets: Facets) -> Facets:
        """Those that bound its cells."""
        return facets_among(self.cells, facets, self.habitat.unknown_of)

    def own_cell_values(self, data: Floats) -> Floats:
        return data[self._numbers]


class MembraneSpace(CompartmentSpace):
    """On some of the habitat's facets. Its integrals use the rule of boundary fluxes, so that the two cancel."""

    is_membrane = True

    def own_facets(self, facets: Facets) -> Facets:
        """The part of its rim that lies on these facets."""
        nodes = nodes_of(facets) if facets else ()
        rims = (Cells(block.name, block.nodes[np.isin(block.nodes, nodes).all(axis=1)]) for block in self.edge)
        return tuple(block for block in rims if len(block))

    def own_cell_values(self, data: Floats) -> Floats:
        return mean_of_sides(self.habitat, self.cells, data)

    @cached_property
    def volume_sites(self) -> QuadraturePoints:
        return QuadraturePoints(self.mesh, list(self.patches(bases.vertex_rule if self.lumped else bases.gauss_rule)))

    @cached_property
    def weights(self) -> Floats:
        return self.volume_sites.values.T @ self.volume_sites.weights


class PointsSpace(MembraneSpace):
    """A membrane of an interval. It has no extent, so nothing moves along it."""

    def __init__(self, habitat: Space, cells: Sequence[Cells]) -> None:
        super().__init__(habitat, cells)
        self.lumped = True

    def _stiffness(self, coefficient: Coefficient | None) -> sparse.csr_array:
        return sparse.csr_array((len(self.points),) * 2)

    @cached_property
    def flux_sites(self) -> QuadraturePoints:
        sites = QuadraturePoints(self.mesh, list(self.patches(bases.vertex_rule)))
        sites.gradients = [sparse.csr_array(sites.values.shape)]
        return sites
