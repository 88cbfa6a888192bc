"""The mesh of a growing habitat at one time."""

from dataclasses import replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.mesh.mesh import Grid, Mesh

_ROUNDING = 1e-14  # of the largest coordinate


def moved_mesh(mesh: Mesh, points: Floats) -> Mesh:
    """The same cells between nodes at other places, which are no longer those of a map.

    A grid that is only shifted, or stretched along its axes, is still a grid.
    """
    lengths = points[-1] - points[0]
    if mesh.grid and np.all(lengths > 0):
        grid = Grid(tuple(lengths.tolist()), mesh.grid.nodes, tuple(points[0].tolist()))
        if np.all(abs(grid.points() - points) <= _ROUNDING * abs(points[[0, -1]]).max(axis=0)):
            return replace(mesh, points=grid.points(), grid=grid, projection=None)
    return replace(mesh, points=points, grid=None, projection=None)
