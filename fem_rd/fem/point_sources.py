"""A unit mass at one point, as a function on the mesh.

It is the delta function of linear elements with lumped mass: the mass is shared among the vertices of the point's cell,
so that its centre is the point. It is never negative, as the projection onto other elements would be.
"""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, point_text
from fem_rd.fem.space import Space
from fem_rd.mesh.cell_order import with_order
from fem_rd.mesh.locate import are_outside, interpolation, require_inside


def unit_mass(space: Space, point: tuple[float, ...]) -> Floats:
    """Values at the nodes whose integral is 1. A point just off a curved boundary is moved onto it."""
    from fem_rd.fem.elements import FiniteElements

    is_linear = space.mesh.order == 1
    linear = space if is_linear else FiniteElements(with_order(space.mesh, 1), True, space.periodic, space.coordinates)
    shares, distances = interpolation(linear.mesh, np.array([point]))
    if space is not space.habitat and are_outside(space.habitat.mesh, distances[0]):
        raise ScenarioError(
            f"the point {point_text(point)} is outside the compartment", "Move it to where the species lives."
        )
    require_inside(space.mesh, point, distances[0])
    values = linear.on_nodes(
        np.maximum(linear.of_unknowns(shares).toarray()[0], 0) / np.maximum(linear.unknown_weights, 1e-300)
    )
    if not is_linear:
        values = np.maximum(interpolation(linear.mesh, space.points)[0] @ values, 0)
    return values / (space.weights @ values)
