"""The facets that a boundary's name stands for."""

from collections.abc import Sequence

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.errors import ScenarioError, suggest
from fem_rd.fem.space import Space
from fem_rd.mesh.mesh import Cells
from fem_rd.mesh.region_cells import border
from fem_rd.mesh.topology import are_among, corners, facets_of, find_node_sets

Facets = tuple[Cells, ...]

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def facets_named(space: Space, name: str, *, may_be_axis: bool = False) -> Facets:
    """The facets of one boundary. A mesh's own names come before those of its bounding box's sides.

    Periodic sides are no boundary: `all` leaves them out, and other names may not reach them. Nor is the axis or centre
    of radial coordinates, which every name leaves out. Only with `may_be_axis` may a name have nothing else.
    A name such as core/edge is the border of two regions. Of a compartment it is the part that it touches, if any.
    """
    if space is not space.habitat:
        return space.own_facets(facets_named(space.habitat, name, may_be_axis=may_be_axis))
    parts = named_boundaries(space)
    if name not in parts and "/" in name:
        return border(space.mesh, name, space.unknown_of)
    if name not in parts:
        raise ScenarioError(f"unknown boundary '{name}'", suggest(name, parts))
    facets = without(parts[name], _periodic_sides(space))
    if name != "all" and facet_count(facets) < facet_count(parts[name]):
        raise ScenarioError(f"the boundary '{name}' is periodic", "Remove its condition, or its axis from `periodic`.")
    if not facet_count(facets):
        raise ScenarioError(f"'{name}' is empty, since the domain has no boundary there", "Remove the condition.")
    facets = without(facets, axis) if (axis := _axis(space)) else facets
    if not (facets or may_be_axis):
        raise ScenarioError(
            f"'{name}' lies at the radius 0, which has no area and so takes no condition",
            "Remove it, since symmetry holds there; or let the domain begin at a radius above 0.",
        )
    return facets


def outer_facets(space: Space) -> Facets:
    """The whole edge of the habitat, without periodic sides and the radius 0. It may be empty."""
    return without(space.mesh.boundaries["all"], [*_periodic_sides(space), *_axis(space)])


def whole_edge(space: Space) -> Facets:
    """As `outer_facets`, with a compartment's borders."""
    return without(space.edge, [*_periodic_sides(space), *_axis(space)])


def _axis(space: Space) -> Facets:
    """The facets at the radius 0."""
    low, high = space.bounds[:, 0]
    return _side(space, 0, 0) if space.coordinates.is_radial and low <= 1e-9 * high else ()


def _periodic_sides(space: Space) -> list[Cells]:
    return [block for axis in space.periodic for end in (0, 1) for block in _side(space, axis, end)]


def named_boundaries(space: Space) -> dict[str, Facets]:
    """The mesh's own boundaries by name, and the sides of its bounding box."""
    parts = dict(space.mesh.boundaries)
    for axis, names in enumerate(SIDES[: space.points.shape[1]]):
        for end, name in enumerate(names):
            if name not in parts and (facets := _side(space, axis, end)):
                parts[name] = facets
    return parts


def facet_count(facets: Sequence[Cells]) -> int:
    return sum(map(len, facets))


def nodes_of(facets: Sequence[Cells]) -> Ints:
    """The nodes of these facets, each once."""
    return np.unique(np.concatenate([block.nodes.ravel() for block in facets]))


def without(facets: Sequence[Cells], others: Sequence[Cells]) -> Facets:
    """The facets that are not among `others`."""
    return _kept(facets, [~are_among(block, others) for block in facets])


def mean_of_sides(habitat: Space, facets: Sequence[Cells], data: Floats) -> Floats:
    """For each facet, the mean of these values of the habitat's cells over the one or two that it bounds."""
    (sides, cells), own = facets_of(habitat.mesh.cells), np.vstack([corners(block) for block in facets])
    found = find_node_sets(habitat.unknown_of[corners(sides)], habitat.unknown_of[own])
    return np.bincount(found[found >= 0], data[cells[found >= 0]]) / np.bincount(found[found >= 0])


def _side(space: Space, axis: int, end: int) -> Facets:
    """The boundary facets on the low (0) or high (1) side of the bounding box along an axis."""
    outer = space.mesh.boundaries["all"]
    tolerance = 1e-9 * np.ptp(space.bounds[:, axis])
    on_side = np.abs(space.points[:, axis] - space.bounds[end, axis]) <= tolerance
    return _kept(outer, [on_side[block.nodes].all(axis=1) for block in outer])


def _kept(facets: Sequence[Cells], keep: Sequence[Bools]) -> Facets:
    return tuple(Cells(b.name, b.nodes[np.asarray(mask)]) for b, mask in zip(facets, keep, strict=True) if np.any(mask))
