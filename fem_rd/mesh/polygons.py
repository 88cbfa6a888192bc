"""Conforming Delaunay meshes of polygons with holes.

The interior is filled with a triangular lattice, which is evened out by Laplacian smoothing: Field (1988), Commun.
Appl. Numer. Methods 4, 709–712. The CDT library then adds points until the angles are good, by Delaunay refinement:
see Ruppert (1995), J. Algorithms 18, 548–585.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy.sparse import coo_array

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.mesh import Cells, Mesh, compact
from fem_rd.mesh.topology import exterior

CLEARANCE = 0.55  # of the spacing: the least distance of an inner node from a border
LONGEST_SEGMENT = 1.2  # of the spacing, along a border
_SMALLEST_ANGLE = np.radians(25)
_SHORTEST_EDGE = 0.01  # of the spacing: refinement into a sharp corner would otherwise never end


def triangulate(rings: Sequence[Floats], spacing: float, seams: Sequence[Floats] = ()) -> Mesh:
    """Triangles with sides near `spacing`, on what lies inside an odd number of `rings`.

    Each ring is (vertices, 2), and every vertex becomes a node. `seams` are further rings, inside the
    region, that edges must follow. No ring may cross another. The only boundary name is `all`.
    """
    origin = np.vstack(rings).min(axis=0)
    boundary_rings, seam_rings = (
        [shapely.LinearRing((ring - origin) / spacing) for ring in part] for part in (rings, seams)
    )
    region = reduce(shapely.symmetric_difference, shapely.polygons(boundary_rings))
    lines = shapely.MultiLineString([*boundary_rings, *seam_rings, *seam_rings])  # twice, so that a seam bounds no hole
    fixed, edges = _segments(lines)
    interior = region.difference(lines.buffer(CLEARANCE, quad_segs=3))
    shapely.prepare(interior)
    points = np.vstack([fixed, lattice(interior)])
    return smoothed_mesh(
        points, edges, lambda moved: shapely.contains_xy(interior, *moved.T), origin=origin, unit=spacing
    )


def smoothed_mesh(
    points: Floats, edges: Ints, is_clear: Callable[[Floats], Bools], *, origin: Floats, unit: float
) -> Mesh:
    """The mesh inside `edges`, which join the first of the points. The others move only to places that are clear.

    Points are measured from `origin`, in the `unit` of the finest spacing.
    """
    fixed = int(edges.max()) + 1
    for _ in range(3):
        _, triangles = _constrained_delaunay(points, edges, refined=False)
        moved = _neighbour_means(points, triangles)[fixed:]
        allowed = is_clear(moved)
        points[fixed:][allowed] = moved[allowed]
    points, triangles = _constrained_delaunay(points, edges, refined=True)
    used, numbers = np.unique(triangles, return_inverse=True)
    cells = (Cells("triangle", compact(numbers.reshape(-1, 3))),)
    return Mesh(origin + unit * points[used], cells, {"all": exterior(cells)})


def _segments(lines: shapely.MultiLineString) -> tuple[Floats, Ints]:
    """Points along the lines, about 1 apart or closer, and the pairs of them that are joined."""
    coordinates, line = shapely.get_coordinates(shapely.get_parts(lines.segmentize(LONGEST_SEGMENT)), return_index=True)
    points, number = np.unique(coordinates, axis=0, return_inverse=True)
    joined = (line[:-1] == line[1:]) & (number[:-1] != number[1:])
    return points, np.column_stack([number[:-1], number[1:]])[joined]


def lattice(interior: shapely.Geometry) -> Floats:
    """The points of a triangular lattice of side 1 that lie in `interior`, a row at a time to spare memory."""
    rows = [np.zeros((0, 2))]
    if not interior.is_empty:
        left, bottom, right, top = interior.bounds
        for row, y in enumerate(np.arange(bottom + 0.3, top, np.sqrt(3) / 2)):
            x = np.arange(left + 0.25 + row % 2 / 2, right)
            x = x[shapely.contains_xy(interior, x, y)]
            rows.append(np.column_stack([x, np.full(len(x), y)]))
    return np.vstack(rows)


def _neighbour_means(points: Floats, triangles: Ints) -> Floats:
    """The mean position of each point's neighbours: one step of Laplacian smoothing."""
    pairs = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    links = coo_array((np.ones(triangles.size), pairs), shape=(len(points),) * 2)
    return links @ points / np.maximum(links.sum(axis=1), 1)[:, None]


def _constrained_delaunay(points: Floats, edges: Ints, refined: bool) -> tuple[Floats, Ints]:
    """The points and triangles of the constrained Delaunay triangulation inside `edges`, without the holes.

    If `refined`, points are added until the angles are good.
    """
    # Its stubs ask for buffers, which NumPy's arrays are declared to be only from Python 3.12.
    mesher: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 1e-9)
    mesher.insert_vertices(np.ascontiguousarray(points))
    mesher.insert_edges(np.ascontiguousarray(edges, dtype=np.uintc))
    outside = mesher.collect_outer_triangles_and_holes()
    if refined:
        limit = 100 * len(edges) + len(points)
        mesher.refine_triangles(limit, cdt.RefinementCriterion.SMALLEST_ANGLE, _SMALLEST_ANGLE, outside, _SHORTEST_EDGE)
    mesher.finalize_triangulation(outside)
    return mesher.vertices_array().view(float).reshape(-1, 2), mesher.triangles_array()["vertices"].astype(int)
