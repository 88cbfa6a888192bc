"""The mesh on which a species' pattern is measured: the habitat, or the species' own compartment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.tracks import traced_nodes
from fem_rd.mesh.curves import Curve, curves_of
from fem_rd.mesh.mesh import Grid, Mesh
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.structured import grid_mesh
from fem_rd.mesh.submesh import Submesh, is_membrane, submesh
from fem_rd.mesh.topology import exterior
from fem_rd.patterns.rasterisation import trapezium_weights


@dataclass(frozen=True, eq=False)
class Support:
    """A membrane that is one curve is laid out along its arc length, as an interval that is periodic if it closes."""

    mesh: Mesh
    restrict: Callable[[Floats], Floats]  # takes a field of the whole habitat to the nodes of `mesh`
    places: Floats  # of the traced nodes, in the coordinates of `mesh`
    is_closed_membrane: bool = False

    @staticmethod
    def of(habitat: Mesh, species: str, values: Floats) -> "Support":
        """A closed curve is cut where these `values` have their background, so that no patch is split."""
        part, on_facets = submesh(habitat, species), is_membrane(habitat, species)
        if on_facets and part.mesh.dimension == 1 and len(curves := curves_of(part.mesh)) == 1:
            return _along(part, curves[0], values)
        is_closed = on_facets and part.mesh.dimension == 2 and not exterior(part.mesh.cells)
        places = part.mesh.points[traced_nodes(len(part.nodes))]
        return Support(part.mesh, lambda field: field[part.nodes], places, is_closed)

    @cached_property
    def domain(self) -> Grid | Simplices:
        """That of points which are the membrane of an interval has each of them as a simplex."""
        if self.mesh.dimension == 0:
            return Simplices(self.mesh.points, np.arange(len(self.mesh.points))[None], np.ones(len(self.mesh.points)))
        return self.mesh.grid or Simplices.of(self.mesh)

    @cached_property
    def weights(self) -> Floats:
        """Each node's share."""
        domain = self.domain
        return trapezium_weights(domain.nodes[::-1]).ravel() if isinstance(domain, Grid) else domain.weights


def _along(part: Submesh, curve: Curve, values: Floats) -> Support:
    if curve.is_closed:
        own = values[part.nodes[curve.nodes[:-1]]]
        curve = curve.from_node(int(own.argmin() if np.median(own) <= own.min() / 2 + own.max() / 2 else own.argmax()))
    lengths, arc_length_of = curve.arc_lengths(part.mesh.points), np.zeros(len(part.nodes))
    arc_length_of[curve.nodes] = lengths
    grid = Grid((float(lengths[-1]),), (len(lengths),))
    return Support(
        grid_mesh(grid, simplices=True),
        lambda field: np.interp(grid.along(0), lengths, field[part.nodes[curve.nodes]]),
        arc_length_of[traced_nodes(len(part.nodes)), None],
        is_closed_membrane=curve.is_closed,
    )
