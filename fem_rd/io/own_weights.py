"""The weights that integrate a species over its own compartment."""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.fem.elements import FiniteElements
from fem_rd.mesh.coordinates import Coordinates
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import submesh


def own_weights(mesh: Mesh, species: str, coordinates: Coordinates) -> Floats:
    """(nodes,), and 0 outside. A point of an interval stands for a unit of area, or for a ring or a shell."""
    part, weights = submesh(mesh, species), np.zeros(len(mesh.points))
    if part.mesh.dimension == 0:
        weights[part.nodes] = coordinates.volume_element(part.mesh.points[:, 0])
    else:
        weights[part.nodes] = FiniteElements(part.mesh, lumped=False, coordinates=coordinates).weights
    return weights
