"""Divides a habitat along the borders of its regions, into faces that a mesh can follow."""

from collections.abc import Mapping

import numpy as np
import shapely

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.grading import Grading
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.simplification import MAX_AREA_CHANGE, MAX_DEVIATION


def border_tolerance(part: shapely.Geometry, spacing: float) -> float:
    """How far the border of a region's part of the habitat may move, so that even a thin one keeps its area."""
    return float(min(MAX_DEVIATION * spacing, 0.02 * part.area / part.length))


def divided(
    habitat: shapely.Geometry, drawn: shapely.Geometry, regions: Mapping[str, shapely.Geometry], grading: Grading
) -> np.ndarray:
    """The faces between all borders. `habitat` is simplified, and `drawn` is the same before that."""
    lines, originals = habitat.boundary, [drawn.boundary]
    shapely.prepare(drawn)
    parts = [(region, region & drawn) for region in regions.values()]
    # The thinnest come first, since a later border gives way to an earlier one.
    for region, part in sorted(parts, key=lambda pair: pair[1].area / pair[1].length):
        spacing = float(grading.at(shapely.get_coordinates(part)).min())
        tolerance = border_tolerance(part, spacing)
        new = _new_arcs(region.boundary, originals, tolerance)
        arcs = [_joined_to(lines, arc, tolerance) for arc in new[shapely.dwithin(drawn, new, tolerance)]]
        if arcs:
            simple = _simplified(arcs, min(MAX_DEVIATION * spacing, 5 * tolerance), part.area)
            ends = shapely.multipoints([shapely.get_point(arc, end) for arc in arcs for end in (0, -1)])
            lines = shapely.union_all([shapely.snap(lines, ends, 1e-4 * tolerance), simple])
        originals.append(region.boundary)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    shapely.prepare(habitat)
    return np.asarray(faces[shapely.contains(habitat, shapely.point_on_surface(faces))])


def _new_arcs(border: shapely.Geometry, earlier: list[shapely.Geometry], tolerance: float) -> np.ndarray:
    """A border without the stretches that run along earlier lines, with which they would enclose slivers."""
    frame = border.envelope.buffer(2 * tolerance, join_style="mitre")
    nearby = shapely.simplify(shapely.intersection(earlier, frame), tolerance / 10)
    strip = shapely.union_all(shapely.buffer(nearby, tolerance, quad_segs=2))
    close = _merged(border & strip)
    crossings = close[shapely.length(close) < 10 * tolerance]
    return _merged(shapely.geometrycollections([*_merged(border - strip), *crossings]))


def _merged(lines: shapely.Geometry) -> np.ndarray:
    parts = shapely.get_parts(lines)
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(parts[shapely.length(parts) > 0])))


def _joined_to(lines: shapely.Geometry, arc: shapely.LineString, tolerance: float) -> shapely.LineString:
    """The arc with each loose end led to the lines: to a vertex if one is near, and else the shortest way."""
    if arc.is_closed:
        return arc
    points, vertices = shapely.get_coordinates(arc), shapely.get_coordinates(lines)

    def target(end: Floats) -> Floats:
        nearest = shapely.get_coordinates(shapely.shortest_line(shapely.Point(end), lines))[1]
        distances = np.hypot(*(vertices - nearest).T)
        return vertices[distances.argmin()] if distances.min() < 2 * tolerance else nearest

    return shapely.LineString([target(points[0]), *points, target(points[-1])])


def _simplified(arcs: list[shapely.LineString], tolerance: float, area: float) -> shapely.Geometry:
    """The arcs, simplified as far as that hardly changes the area that they bound."""

    def areas(lines: shapely.Geometry) -> Floats:
        """Between each line and its chord, by the shoelace formula."""
        offsets = (points - points[0] for points in map(shapely.get_coordinates, shapely.get_parts(lines)))
        return np.array([(at[:-1, 0] @ at[1:, 1] - at[1:, 0] @ at[:-1, 1]) / 2 for at in offsets])

    whole = shapely.MultiLineString(arcs)
    for halvings in range(20):
        simple = whole.simplify(tolerance / 2**halvings, preserve_topology=True)
        if np.abs(areas(simple) - areas(whole)).sum() < MAX_AREA_CHANGE * area:
            return simple
    return whole


def cells_of_regions(mesh: Mesh, faces: np.ndarray, regions: Mapping[str, shapely.Geometry]) -> dict[str, Ints]:
    """A region has all the cells of each face that it mostly covers."""
    centres, areas = mesh.points[mesh.cells[0].nodes].mean(axis=1), triangle_areas(mesh)
    face, cell = shapely.STRtree(shapely.points(centres)).query(faces, "contains")
    found = {}
    for name, region in regions.items():
        shapely.prepare(region)
        votes = np.where(shapely.contains_xy(region, *centres.T), areas, -areas)
        found[name] = np.sort(cell[np.bincount(face, votes[cell])[face] > 0])
    return found


def triangle_areas(mesh: Mesh) -> Floats:
    corners = mesh.points[mesh.cells[0].nodes]
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2)
