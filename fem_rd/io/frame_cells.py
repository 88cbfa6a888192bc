"""The cells of a frame, as ParaView and PyVista get them.

VTK interpolates a point array over every cell. So that a species shows on its compartment only, a cell beside the
compartment has copies of the nodes that they share, at which that species is NaN. A membrane has cells of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.submesh import cells_of, is_membrane, submesh
from fem_rd.mesh.topology import are_among, corners, label_node_sets

NODE = "mesh.node"  # the point array that gives the node of each point
COMPARTMENT = ".compartment"  # after a species' name, that of the cell array which is 1 where it lives


@dataclass(frozen=True, eq=False)
class FrameCells:
    """The first points are the mesh's nodes, and the rest are copies of some."""

    cells: tuple[Cells, ...]  # the mesh's own, and then those of the membranes
    nodes: Ints  # of each point
    lives_on: Mapping[str, Bools]  # for each species with a compartment, (cells,)
    hidden: Mapping[str, Ints]  # and the points at which it is left out

    @staticmethod
    def of(mesh: Mesh) -> "FrameCells":
        count, names = len(mesh.points), list(mesh.compartments)
        if not names:
            return FrameCells(mesh.cells, np.arange(count), {}, {})
        blocks = (*mesh.cells, *_membrane_cells(mesh))
        lives_on = [np.column_stack([are_among(block, cells_of(mesh, name)) for name in names]) for block in blocks]
        at_node = np.column_stack([np.isin(np.arange(count), submesh(mesh, name).nodes) for name in names])
        cells, nodes, shown = [], [np.arange(count)], [np.ones_like(at_node)]
        for block, own in zip(blocks, lives_on, strict=True):
            visible, points = own | _also_visible(mesh, block, at_node), block.nodes.copy()
            sets, set_of_cell = np.unique(visible, axis=0, return_inverse=True)
            for index, species in enumerate(sets):
                needs_copy = (set_of_cell.ravel() == index)[:, None] & (at_node & ~species).any(axis=1)[block.nodes]
                copied, copy = np.unique(block.nodes[needs_copy], return_inverse=True)
                points[needs_copy] = sum(map(len, nodes)) + copy
                nodes.append(copied)
                shown.append(at_node[copied] & species)
            cells.append(Cells(block.name, points))
        return FrameCells(
            tuple(cells),
            np.concatenate(nodes),
            dict(zip(names, np.vstack(lives_on).T, strict=True)),
            {name: np.flatnonzero(~column) for name, column in zip(names, np.vstack(shown).T, strict=True)},
        )

    def at_points(self, name: str, values: Floats) -> Floats:
        """A field of the nodes, such as N or N.arrival, as a new point array."""
        found = values[self.nodes]
        if (species := name.removesuffix(".arrival")) in self.hidden:
            found[self.hidden[species]] = np.nan
        return found


def with_compartments(frame: Mesh, cell_data: Mapping[str, Floats]) -> Mesh:
    """The cells of a frame's file as a habitat and its compartments."""
    ends = np.cumsum([len(block) for block in frame.cells])[:-1]
    compartments = {}
    for name, flags in cell_data.items():
        if name.endswith(COMPARTMENT) and flags.ndim == 1 and flags.any():
            pairs = zip(frame.cells, np.split(flags != 0, ends), strict=True)
            cells = tuple(Cells(block.name, block.nodes[own]) for block, own in pairs if own.any())
            compartments[name.removesuffix(COMPARTMENT)] = cells
    if not compartments:
        return frame
    dimension = max(block.kind.dimension for block in frame.cells)
    habitat = tuple(block for block in frame.cells if block.kind.dimension == dimension)
    return replace(frame, cells=habitat, compartments=compartments)


def without_copies(frame: Mesh, nodes: Floats | None) -> Mesh:
    """The cells of a frame's file on the run's own nodes, unless a program has since changed its points."""
    if nodes is None or not np.isin(nodes, np.arange(len(nodes))).all():
        return frame
    numbers = nodes.astype(int)
    count = numbers.max() + 1
    if not (np.array_equal(numbers[:count], np.arange(count)) and np.array_equal(frame.points[numbers], frame.points)):
        return frame
    return Mesh(frame.points[:count], tuple(Cells(block.name, numbers[block.nodes]) for block in frame.cells), {})


def _membrane_cells(mesh: Mesh) -> list[Cells]:
    """The facets on which any species lives, each once."""
    blocks = [block for name, cells in mesh.compartments.items() if is_membrane(mesh, name) for block in cells]
    kinds = dict.fromkeys(block.name for block in blocks)
    joined = (Cells(kind, np.vstack([block.nodes for block in blocks if block.name == kind])) for kind in kinds)
    return [replace(block, nodes=block.nodes[np.sort(label_node_sets(corners(block))[1])]) for block in joined]


def _also_visible(mesh: Mesh, block: Cells, at_node: Bools) -> Bools:
    """(cells, species): those that a cell shows although they do not live on it.

    A membrane lies on the sides of other cells, and either may be drawn in front. So it shows the species of those
    cells, and the faces of a volume's cells show the membrane's. Within such a cell, another corner makes that NaN.
    """
    on_membrane = np.array([is_membrane(mesh, name) for name in mesh.compartments])
    if block.kind.dimension < mesh.dimension:
        return at_node[block.nodes].all(axis=1) & ~on_membrane
    return on_membrane & (mesh.dimension == 3)
