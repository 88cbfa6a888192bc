"""Gives a mesh the regions in which conditions of the place hold, and makes it follow their borders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from fem_rd.mesh.borders import Level, PlaceFormula, levels_of, on_a_border
from fem_rd.mesh.cell_order import with_order
from fem_rd.mesh.cutting import Cutter
from fem_rd.mesh.editable_mesh import EditableMesh
from fem_rd.mesh.mesh import Mesh
from fem_rd.model.symbols import COORDINATES

ROUNDING = 1e-9  # of the mesh's extent: a node that is so near to a border lies on it
ROUNDING_IN_FILES = 1e-6  # which often hold single precision


def with_formula_regions(
    mesh: Mesh,
    conditions: Mapping[str, PlaceFormula],
    *,
    order: int,
    periodic: Sequence[int] = (),
    radius: float | None = None,
    is_file: bool = False,
) -> Mesh:
    """The mesh at this order, with the regions. `radius` is that of a disc, ball or sphere."""
    if radius and mesh.dimension < mesh.points.shape[1]:
        conditions = {name: condition.on_sphere(radius) for name, condition in conditions.items()}
    tolerance = ROUNDING * np.ptp(mesh.points, axis=0).max()
    levels, rim = levels_of(conditions, tolerance), []
    if radius:
        squares = sympy.Add(*(x**2 for x in COORDINATES[: mesh.points.shape[1]]))
        rim = [Level(PlaceFormula(squares - sympy.Float(radius, 17) ** 2), tolerance)]
    mesh = with_order(mesh, 1)
    if mesh.cells[0].kind.is_simplex:
        editable = EditableMesh(mesh, [*rim, *levels], periodic, is_round=bool(radius))
        if Cutter(editable, partial(on_a_border, conditions, tolerance=tolerance)).follow(
            range(len(rim), len(editable.levels))
        ):
            mesh = editable.finished()
    found = {
        name: np.flatnonzero(c.holds(mesh.points[mesh.cells[0].nodes].mean(axis=1))) for name, c in conditions.items()
    }
    return with_order(replace(mesh, regions={**mesh.regions, **found}), order)
