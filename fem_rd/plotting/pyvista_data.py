"""A frame as a PyVista data set. Making one needs no display."""

import numpy as np
import pyvista

from fem_rd.io.result import Result, arrivals_of, mesh_of


def dataset(result: Result, frame: int) -> pyvista.DataSet:
    """One frame on its mesh. The arrays are copies, so that changing them leaves the result as it was."""
    mesh, fields = mesh_of(result), result.frame(frame) | arrivals_of(result)
    data: pyvista.DataSet
    if grid := mesh.grid:
        data = pyvista.ImageData(
            dimensions=(*grid.nodes, 1, 1)[:3],
            spacing=(*grid.spacing, 1.0, 1.0)[:3],
            origin=(*grid.origin, 0.0, 0.0)[:3],
        )
    else:
        cells = [np.insert(block.nodes, 0, block.nodes.shape[1], axis=1).ravel() for block in mesh.cells]
        kinds = [np.full(len(block), block.kind.vtk, np.uint8) for block in mesh.cells]
        points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
        data = pyvista.UnstructuredGrid(np.concatenate(cells), np.concatenate(kinds), points)
    for name, values in fields.items():
        data.point_data[name] = values.copy()
    data.field_data["TimeValue"] = np.array([result.times[frame]])
    return data
