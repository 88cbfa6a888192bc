"""Divides a habitat along the borders of its regions, into faces that a mesh can follow."""

from collections.abc import Mapping

import numpy as np
import shapely

from fem_rd.arrays import Bools, Floats
from fem_rd.mesh.grading import Grading
from fem_rd.mesh.simplification import MAX_AREA_CHANGE, MAX_DEVIATION


def border_tolerance(part: shapely.Geometry, spacing: float) -> float:
    """How far the border of a region's part of the habitat may move, so that even a thin one keeps its area."""
    return float(min(MAX_DEVIATION * spacing, 0.02 * part.area / part.length))


def divided(
    habitat: shapely.Geometry, drawn: shapely.Geometry, regions: Mapping[str, shapely.Geometry], grading: Grading
) -> tuple[np.ndarray, dict[str, Bools]]:
    """The faces, and which of them each region holds. `habitat` is simplified, and `drawn` is the same before that."""
    lines, originals = habitat.boundary, [drawn.boundary]
    parts = [(region, region & drawn) for region in regions.values()]
    # The thinnest come first, since a later border gives way to an earlier one.
    for region, part in sorted(parts, key=lambda pair: pair[1].area / pair[1].length):
        spacing = float(grading.at(shapely.get_coordinates(part)).min())
        tolerance = border_tolerance(part, spacing)
        new = _new_arcs(region.boundary, originals, tolerance)
        arcs = [_joined_to(lines, arc, tolerance) for arc in new if shapely.dwithin(arc, drawn, tolerance)]
        if arcs:
            simple = _simplified(arcs, min(MAX_DEVIATION * spacing, 5 * tolerance), part.area)
            ends = shapely.multipoints([shapely.get_point(arc, end) for arc in arcs for end in (0, -1)])
            lines = shapely.union_all([shapely.snap(lines, ends, 1e-4 * tolerance), simple])
        originals.append(region.boundary)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    faces = faces[shapely.contains(habitat, shapely.point_on_surface(faces))]
    return faces, {name: _mostly_in(region, faces, drawn) for name, region in regions.items()}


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


def _mostly_in(region: shapely.Geometry, faces: np.ndarray, habitat: shapely.Geometry) -> Bools:
    """For each face, whether the region covers most of the habitat in it."""
    near = np.flatnonzero(shapely.intersects(region, faces))
    parts = shapely.intersection(faces[near], habitat)
    parts = np.where(shapely.area(parts) > 0, parts, faces[near])
    is_inside = np.zeros(len(faces), dtype=bool)
    is_inside[near] = shapely.area(shapely.intersection(parts, region)) > shapely.area(parts) / 2
    return is_inside
