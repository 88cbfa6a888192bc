"""Mesh topology: which cells share a facet, and so the boundary, each facet's cell, and the connected pieces."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_rd.arrays import Bools, Ints
from fem_rd.mesh.mesh import Cells, Mesh


def label_node_sets(rows: Ints) -> tuple[Ints, Ints]:
    """Give rows that hold the same nodes, in any order, the same label.

    Returns every row's label, and every label's first row.
    """
    base = int(rows.max(initial=0)) + 1
    keys, bound = np.zeros(len(rows), dtype=np.int64), 1
    for column in np.sort(rows, axis=1).T:
        if bound * base >= 2**63:
            keys, bound = np.unique(keys, return_inverse=True)[1], len(rows)
        keys, bound = keys * base + column, bound * base
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    return labels, first


def find_node_sets(rows: Ints, among: Ints) -> Ints:
    """For each row, the first row of `among` with the same nodes, or -1."""
    labels, first = label_node_sets(np.vstack([among, rows]))
    found = first[labels[len(among) :]]
    return np.where(found < len(among), found, -1)


def corners(cells: Cells) -> Ints:
    """The corner nodes of each cell, without the middle nodes of second-order cells."""
    return cells.nodes[:, : len(cells.kind.corners)]


def are_among(cells: Cells, blocks: Sequence[Cells]) -> Bools:
    """For each cell, whether one of the blocks has it."""
    found = np.zeros(len(cells), dtype=bool)
    for block in blocks:
        if block.name == cells.name:
            found |= find_node_sets(corners(cells), corners(block)) >= 0
    return found


def facets_of(cells: Sequence[Cells]) -> tuple[Cells, Ints]:
    """Every facet of every cell, facing out of it, and that cell's number."""
    nodes = [block.nodes[:, block.kind.facets].reshape(-1, len(block.kind.facets[0])) for block in cells]
    counts = np.concatenate([np.full(len(block), len(block.kind.sides)) for block in cells])
    return Cells(cells[0].kind.side, np.vstack(nodes)), np.repeat(np.arange(len(counts)), counts)


def exterior(cells: Sequence[Cells]) -> tuple[Cells, ...]:
    """The facets that belong to one cell only, as `Mesh.boundaries` holds them."""
    facets, _ = facets_of(cells)
    labels, _ = label_node_sets(corners(facets))
    is_exterior = np.bincount(labels)[labels] == 1
    return (Cells(facets.name, facets.nodes[is_exterior]),) if is_exterior.any() else ()


def cells_of_facets(mesh: Mesh, facets: Cells) -> Ints:
    """For each facet, the number of a cell that it belongs to."""
    wanted = np.zeros(len(mesh.points), dtype=bool)
    wanted[corners(facets)] = True
    touching = [wanted[corners(block)].sum(axis=1) >= len(facets.kind.corners) for block in mesh.cells]
    near = [Cells(block.name, block.nodes[mask]) for block, mask in zip(mesh.cells, touching, strict=True)]
    candidates, cell = facets_of(near)
    found = find_node_sets(corners(facets), corners(candidates))
    if (found < 0).any():
        raise ValueError(f"no cell has the facet with nodes {facets.nodes[found.argmin()]}")
    return np.flatnonzero(np.concatenate(touching))[cell[found]]


def components(count: int, pairs: Ints) -> Ints:
    """The connected component of each of `count` vertices, in the graph whose edges are `pairs`."""
    links = coo_array((np.ones(len(pairs), dtype=bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(links, directed=False)[1]


def piece_count(mesh: Mesh) -> int:
    """The number of connected pieces of the mesh."""
    links = [block.nodes[:, [0, node]] for block in mesh.cells for node in range(1, block.nodes.shape[1])]
    return int(components(len(mesh.points), np.vstack(links)).max()) + 1
