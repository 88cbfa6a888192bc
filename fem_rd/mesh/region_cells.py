"""The cells of a region, and the facets that two regions share."""

from collections.abc import Sequence

import numpy as np

from fem_rd.arrays import Ints
from fem_rd.errors import ScenarioError, suggest
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.topology import corners, facets_of, find_node_sets
from fem_rd.model.model import OTHER_REGIONS


def region_numbers(mesh: Mesh, name: str) -> Ints:
    """The numbers of a region's cells, ascending. `OTHER_REGIONS` names those that lie in no region."""
    if not mesh.regions:
        raise ScenarioError("this domain has no regions", "Give `domain.regions`, as in {core: x < 1, edge: x > 1}.")
    if name in mesh.regions:
        return np.unique(mesh.regions[name])
    if name != OTHER_REGIONS:
        raise ScenarioError(f"unknown region '{name}'", suggest(name, [*mesh.regions, OTHER_REGIONS]))
    if not len(rest := np.setdiff1d(np.arange(mesh.cell_count), np.concatenate(list(mesh.regions.values())))):
        raise ScenarioError(f"'{name}' is empty, since every cell lies in a region", "Name one of the regions.")
    return rest


def cells_numbered(mesh: Mesh, numbers: Ints) -> tuple[Cells, ...]:
    """The cells with these ascending numbers."""
    starts = np.cumsum([0, *map(len, mesh.cells)])
    parts = np.split(numbers, np.searchsorted(numbers, starts[1:-1]))
    return tuple(
        Cells(block.name, block.nodes[part - start])
        for block, part, start in zip(mesh.cells, parts, starts, strict=False)
        if len(part)
    )


def facets_among(cells: Sequence[Cells], others: Sequence[Cells], unknown_of: Ints) -> tuple[Cells, ...]:
    """The facets of these cells that are among `others`, each once. Periodic copies count as one."""
    if not (cells and others):
        return ()
    facets, _ = facets_of(cells)
    wanted = np.vstack([corners(block) for block in others])
    found = find_node_sets(unknown_of[wanted], unknown_of[corners(facets)])
    return (Cells(facets.name, facets.nodes[np.unique(found[found >= 0])]),) if (found >= 0).any() else ()


def border(mesh: Mesh, name: str, unknown_of: Ints) -> tuple[Cells, ...]:
    """The facets between the two regions of a name such as core/edge, of which one may lie within the other."""
    names = [part.strip() for part in name.split("/")]
    if len(names) != 2 or names[0] == names[1]:
        raise ScenarioError(f"'{name}' is no border of two regions", "Write their names as in core/edge.")
    first, second = (region_numbers(mesh, each) for each in names)
    only_first, only_second = np.setdiff1d(first, second), np.setdiff1d(second, first)
    if len(only_first) < len(first) and bool(len(only_first)) == bool(len(only_second)):
        remedy = "Name regions that are apart, or one that lies within the other."
        raise ScenarioError(f"{names[0]} and {names[1]} overlap, and so have no one border", remedy)
    one, other = (
        cells_numbered(mesh, only if len(only) else whole)
        for only, whole in ((only_first, first), (only_second, second))
    )
    if not (facets := facets_among(one, [facets_of(other)[0]], unknown_of)):
        raise ScenarioError(f"{names[0]} and {names[1]} do not touch", "Name two regions that share a border.")
    return facets
