"""A frame as a PyVista data set. Making one needs no display."""

from collections.abc import Sequence

import numpy as np
import pyvista

from fem_rd.arrays import Floats
from fem_rd.io.frame_cells import COMPARTMENT, NODE, FrameCells
from fem_rd.io.result import Result, arrivals_of, mesh_of
from fem_rd.io.vtk import in_three_axes
from fem_rd.mesh.mesh import Cells, Mesh


def dataset(result: Result, frame: int) -> pyvista.DataSet:
    """One frame on its mesh. The arrays are copies, so that changing them leaves the result as it was."""
    mesh, fields = mesh_of(result, frame), result.frame(frame) | arrivals_of(result)
    layout = FrameCells.of(mesh)
    data = _unstructured(mesh.points[layout.nodes], layout.cells) if mesh.compartments else geometry(mesh)
    for name, values in fields.items():
        data.point_data[name] = layout.at_points(name, values)
    if mesh.compartments:
        data.point_data[NODE] = layout.nodes
        for name, flags in layout.lives_on.items():
            data.cell_data.set_array(flags.astype(float), name + COMPARTMENT)
    data.field_data["TimeValue"] = np.array([result.times[frame]])
    return data


def geometry(mesh: Mesh) -> pyvista.DataSet:
    """A mesh with no arrays."""
    if not (grid := mesh.grid):
        return _unstructured(mesh.points, mesh.cells)
    return pyvista.ImageData(
        dimensions=(*grid.nodes, 1, 1)[:3], spacing=(*grid.spacing, 1.0, 1.0)[:3], origin=(*grid.origin, 0.0, 0.0)[:3]
    )


def _unstructured(points: Floats, blocks: Sequence[Cells]) -> pyvista.UnstructuredGrid:
    cells = [np.insert(block.nodes, 0, block.nodes.shape[1], axis=1).ravel() for block in blocks]
    kinds = [np.full(len(block), block.kind.vtk, np.uint8) for block in blocks]
    return pyvista.UnstructuredGrid(np.concatenate(cells), np.concatenate(kinds), in_three_axes(points))
