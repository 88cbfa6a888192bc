"""Splits quadrilaterals and hexahedra into simplices, with no new nodes."""

from dataclasses import replace

import numpy as np

from fem_rd.arrays import Ints
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.structured import SIMPLICES


def triangulated(mesh: Mesh) -> tuple[Mesh, Ints]:
    """A first-order mesh as one block of simplices, and the old cell of each."""
    if mesh.cells[0].kind.is_simplex and len(mesh.cells) == 1:
        return mesh, np.arange(mesh.cell_count)
    parts = [_simplices(block) for block in mesh.cells]
    counts = np.repeat(
        [len(new) // len(old) for new, old in zip(parts, mesh.cells, strict=True)], [*map(len, mesh.cells)]
    )
    parents = np.repeat(np.arange(mesh.cell_count), counts)
    return replace(
        mesh,
        cells=(Cells(parts[0].name, np.vstack([part.nodes for part in parts])),),
        boundaries={name: tuple(map(_simplices, blocks)) for name, blocks in mesh.boundaries.items()},
        regions={name: np.flatnonzero(np.isin(parents, cells)) for name, cells in mesh.regions.items()},
        cell_data={name: values[parents] for name, values in mesh.cell_data.items()},
    ), parents


def _simplices(cells: Cells) -> Cells:
    """Each cell's lowest node, joined to the split facets that lack it. So neighbours split a facet alike.

    See Dompierre, Labbé, Vallet and Camarero (1999), Proc. 8th Int. Meshing Roundtable, 195–204.
    """
    kind = cells.kind
    if kind.is_simplex:
        return cells
    lowest, facets = cells.nodes.min(axis=1), cells.nodes[:, kind.sides]
    bases = _simplices(Cells(kind.side, facets[(facets != lowest[:, None, None]).all(axis=2)])).nodes
    return Cells(SIMPLICES[kind.dimension], np.column_stack([np.repeat(lowest, len(bases) // len(cells)), bases]))
