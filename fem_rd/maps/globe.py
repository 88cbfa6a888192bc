"""Polygons in longitude and latitude, which may cross the antimeridian or surround a pole, and their projection.

An edge is straight in longitude and latitude, as in GeoJSON.
"""

from functools import reduce
from pathlib import Path

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.maps.mending import mended, polygons_in, valid

_WORLD = shapely.box(-180, -90, 180, 90)
_ON_MERIDIAN = 1e-4  # degrees: maps that are cut at 180° often stop just short of it
_AT_POLE = 89.9 - 1e-9  # and of the pole
_LONGEST_EDGE = 0.1  # degrees: a longer one is divided, since it curves in the projection


def unrolled(path: Path, polygons: np.ndarray, repairs: list[str]) -> np.ndarray:
    """Valid polygons whose longitudes do not jump. Only if they go right round the Earth are they cut, at ±180°."""
    longitudes = shapely.get_coordinates(polygons)[:, 0]
    if all((np.abs(longitudes - side) < _ON_MERIDIAN).any() for side in (-180, 180)):
        polygons = shapely.transform(polygons, lambda at: _snapped(at, 0, 180 - _ON_MERIDIAN, 180))
    west, _, east, _ = shapely.bounds(polygons).T
    for index in np.flatnonzero(east - west > 180):
        shell = _continuous(polygons[index].exterior, repairs)[:, 0]
        west[index], east[index] = shell.min(), shell.max()
    if (cut := _free_meridian(west, east)) is not None:
        cut += 360 * np.floor((longitudes[0] - cut) / 360)  # so the first vertex keeps its longitude
        shifted = shapely.transform(polygons, lambda at: at - np.floor((at - cut) / 360) * (360, 0))
        return mended(path, shifted, repairs, in_degrees=True)
    polygons = shapely.transform(polygons, lambda at: _snapped(at, 1, _AT_POLE, 90))
    return polygons_in([_within_world(path, polygon, repairs) for polygon in polygons])


def _snapped(points: Floats, axis: int, least: float, limit: float) -> Floats:
    points, size = points.copy(), np.abs(points[:, axis])
    is_near = (size >= least) & (size <= 2 * limit - least)
    points[is_near, axis] = np.copysign(limit, points[is_near, axis])
    return points


def _continuous(ring: shapely.LinearRing, repairs: list[str]) -> Floats:
    """The vertices without jumps in longitude. Round a pole, the last is 360° from the first.

    A ring crosses the antimeridian if an edge spans more than 270°. Otherwise its edges run as they are drawn.
    """
    points = shapely.get_coordinates(ring)
    across, up = np.diff(points, axis=0).T
    is_full = np.abs(np.abs(across) - 360) < _ON_MERIDIAN
    # A whole parallel of latitude lies between the two sides of a cut, or along a pole.
    is_between_sides = (np.abs(np.roll(across, 1)) + np.abs(np.roll(across, -1)) < _ON_MERIDIAN) & (
        np.roll(up, 1) * np.roll(up, -1) <= 0
    )
    across[is_full & (is_between_sides | (np.abs(points[1:, 1]) >= _AT_POLE))] = 0
    crosses = bool((np.abs(across) > 270).any())
    spans = np.abs(across)
    usual = max(10, 2 * spans[spans <= 180].max(initial=0)) if crosses else 0  # a step over the antimeridian
    if (is_doubtful := (spans > 180) & (360 - spans > usual)).any():
        start, end = points[is_doubtful.argmax() :][:2, 0]
        way = "the short way round the Earth" if crosses else "the long way round the Earth, as it is drawn"
        repairs.append(f"The edge from longitude {start:g} to {end:g} is taken {way}. Add vertices to settle that.")
    if crosses:
        points[1:, 0] -= 360 * np.cumsum(np.rint(across / 360))
    return points


def _free_meridian(west: Floats, east: Floats) -> float | None:
    """The middle of the widest range of longitudes that none of these spans covers."""
    order = np.argsort(west % 360)
    starts = np.r_[west[order] % 360, west[order] % 360 + 360]
    reached = np.maximum.accumulate(starts + np.tile((east - west)[order], 2))
    gaps = (starts[1:] - reached[:-1])[len(west) - 1 :]
    return float(starts[len(west) + gaps.argmax()] - gaps.max() / 2) if gaps.max() > 1e-9 else None


def _within_world(path: Path, polygon: shapely.Polygon, repairs: list[str]) -> shapely.Geometry:
    """The polygon, in pieces between -180° and 180°. A ring round the Earth holds the pole that is nearer to it."""
    rings = [_continuous(ring, repairs) for ring in shapely.get_rings(polygon)]
    caps, others = [], []
    for ring in rings:
        if turn := 360 * np.rint((ring[-1, 0] - ring[0, 0]) / 360):
            pole = np.copysign(90, np.average(rings[0][1:, 1], weights=np.abs(np.diff(rings[0][:, 0]))))
            line = np.vstack([ring[:-1] + np.array([turn * copy, 0]) for copy in range(-3, 4)])
            # A coast may double back, so it is led to the pole from its extremes.
            west, east = line[:, 0].argmin(), line[:, 0].argmax()
            line = line[min(west, east) : max(west, east) + 1]
            cap = shapely.Polygon([*line, (line[-1, 0], pole), (line[0, 0], pole)])
            caps.append(shapely.union_all(mended(path, [cap], repairs, in_degrees=True)) & _WORLD)
        else:
            flat = shapely.union_all(mended(path, [shapely.Polygon(ring)], repairs, in_degrees=True))
            copies = [translate(flat, shift) & _WORLD for shift in range(-720, 721, 360)]
            others.append(shapely.union_all(polygons_in(copies)))
    shell = reduce(shapely.symmetric_difference, caps) if caps else others.pop(0)
    return reduce(shapely.difference, others, shell)


def _goes_round(shape: shapely.Geometry) -> bool:
    return bool(shape.bounds[0] == -180 and shape.bounds[2] == 180)


def centred_projection(path: Path, shape: shapely.Geometry) -> str:
    """The PROJ definition of Lambert's azimuthal equal-area projection about the shape's centroid, in km.

    See Snyder (1987), Map Projections: A Working Manual, USGS Professional Paper 1395.
    """

    def about(longitude: float, latitude: float) -> str:
        return f"+proj=laea +lat_0={latitude:.6f} +lon_0={longitude:.6f} +datum=WGS84 +units=km"

    longitude, latitude = shape.segmentize(_LONGEST_EDGE).centroid.coords[0]
    if _goes_round(shape):
        polar = about(0, np.copysign(90, latitude))
        x, y = projected(path, shape, polar).centroid.coords[0]
        longitude, latitude = pyproj.Proj(polar)(x, y, inverse=True)
        longitude, latitude = (0, np.copysign(90, latitude)) if abs(latitude) >= _AT_POLE else (longitude, latitude)
    x, y = projected(path, shape, about(longitude, latitude)).centroid.coords[0]
    return f"{about(longitude, latitude)} +x_0={-1000 * x:.4f} +y_0={-1000 * y:.4f}"  # in metres, whatever the units


def projected(path: Path, shape: shapely.Geometry, projection: str) -> shapely.Geometry:
    """A union of `unrolled` polygons in a projection. Rings that touch may come to cross."""
    project = pyproj.Proj(projection)
    longitude, latitude = project(0, 0, inverse=True)
    antipodes = shapely.multipoints([(longitude + turn, -latitude) for turn in (-540, -180, 180, 540)])
    if shapely.dwithin(shape, antipodes, 5):
        remedy = "Choose a part of it with `where`. For the whole Earth, use a `sphere`."
        raise ScenarioError(f"{path} reaches the far side of the Earth, which one flat map cannot show", remedy)
    if not _goes_round(shape):
        return shapely.transform(shape.segmentize(_LONGEST_EDGE), project, interleaved=False)
    # The poles are no border, and nor is the cut where the shape lies on both its sides.
    west, east = (shape.boundary & shapely.LineString([(side, -90), (side, 90)]) for side in (-180, 180))
    border = shapely.get_parts([shape.boundary - _WORLD.boundary, west ^ translate(east, -360)])
    lines = shapely.multilinestrings(border[shapely.length(border) > 0]).segmentize(_LONGEST_EDGE)
    flat = shapely.transform(lines, lambda x, y: project(np.where(x == 180, -180, x), y), interleaved=False)
    return valid(shapely.build_area(shapely.node(flat)))
