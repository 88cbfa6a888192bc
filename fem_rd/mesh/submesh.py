"""A compartment as a mesh of its own, for all that measures or draws one species."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fem_rd.arrays import Ints
from fem_rd.mesh.mesh import Cells, Mesh


@dataclass(frozen=True, eq=False)
class Submesh:
    """Some cells of a mesh, with their nodes numbered anew. `values[nodes]` is a field of the whole mesh on it.

    The mesh of a compartment lists no boundaries.
    """

    mesh: Mesh
    nodes: Ints  # rising


_cache: WeakKeyDictionary[Mesh, dict[str, Submesh]] = WeakKeyDictionary()


def submesh(mesh: Mesh, species: str) -> Submesh:
    """Where a species lives, which may be the whole mesh. Species with the same cells get the same `mesh`."""
    if species not in mesh.compartments:
        return Submesh(mesh, np.arange(len(mesh.points)))
    known, cells = _cache.setdefault(mesh, {}), mesh.compartments[species]
    if species not in known:
        same = (part for name, part in known.items() if _are_same(cells, mesh.compartments[name]))
        known[species] = next(same, None) or _renumbered(mesh, cells)
    return known[species]


def cells_of(mesh: Mesh, species: str) -> tuple[Cells, ...]:
    """The cells on which a species lives, with the nodes' numbers in the whole mesh."""
    return mesh.compartments.get(species, mesh.cells)


def is_membrane(mesh: Mesh, species: str) -> bool:
    """Whether a species lives on facets."""
    return cells_of(mesh, species)[0].kind.dimension < mesh.dimension


def _renumbered(mesh: Mesh, cells: tuple[Cells, ...]) -> Submesh:
    nodes = np.unique(np.concatenate([block.nodes.ravel() for block in cells]))
    own = tuple(Cells(block.name, np.searchsorted(nodes, block.nodes)) for block in cells)
    return Submesh(Mesh(mesh.points[nodes], own, {}, projection=mesh.projection), nodes)


def _are_same(ours: tuple[Cells, ...], theirs: tuple[Cells, ...]) -> bool:
    return len(ours) == len(theirs) and all(np.array_equal(a.nodes, b.nodes) for a, b in zip(ours, theirs, strict=True))
