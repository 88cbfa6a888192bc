"""From the polygons of a file to a shape in a habitat's coordinates."""

from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS

from fem_rd.errors import ScenarioError
from fem_rd.maps.features import Features, no_polygon
from fem_rd.maps.globe import centred_projection, projected, unrolled
from fem_rd.maps.mending import joined, mended, polygons_in, valid
from fem_rd.maps.reference_systems import Window, is_in_degrees, is_wgs84, require_degrees
from fem_rd.maps.transforms import WGS84, transformer
from fem_rd.mesh.outline import Outline

_EARTH_RADIUS = 6371.0  # km
_LONGEST_EDGE = 1000.0  # metres: a longer one in a projected file is divided, since it curves in another projection
_MAX_DISTORTION = 0.03


@lru_cache(maxsize=8)
def outline_of(features: Features) -> Outline:
    """The polygons joined: in km about their centroid if they have a coordinate system, and else as they are."""
    repairs, projection, pixel = list(features.repairs), None, features.pixel
    shape = _in_degrees(features, repairs) if features.crs else _in_plane(features, repairs)
    if shape.is_empty:
        raise no_polygon(features.path)
    if (merged := len(features.polygons) - shapely.get_num_geometries(shape)) > 0:
        repairs.append(f"Joined polygons that touch or overlap others: {merged}.")
    if features.crs:
        projection = centred_projection(features.path, shape)
        shape = projected(features.path, shape, projection)
        if not shape.is_valid:
            shape = valid(shape)
            repairs.append("Parted rings that touch on the map and crossed once projected.")
        if pixel and is_in_degrees(features.crs):
            pixel *= np.radians(_EARTH_RADIUS)
        elif pixel:
            pixel *= np.sqrt(shape.area / shapely.area(features.polygons).sum())
    drawn = int(shapely.get_num_coordinates(features.polygons).sum())
    return Outline(shape, projection, tuple(dict.fromkeys(repairs)), drawn, float(pixel), features.original)


def distortion_warnings(outline: Outline) -> list[str]:
    """At the distance ρ from its centre, the projection's scale is √(1 − ρ²/4R²) outwards and the inverse across."""
    if not outline.projection:
        return []
    farthest = np.hypot(*shapely.get_coordinates(outline.shape).T).max()
    excess = 1 / np.sqrt(max(1 - (farthest / (2 * _EARTH_RADIUS)) ** 2, 1e-4)) - 1
    warning = (
        f"The habitat is so large that its flat map distorts distances by up to {excess:.0%} at the edge, and so "
        "the speed of spread. Areas are true."
    )
    return [warning] if excess > _MAX_DISTORTION else []


@lru_cache(maxsize=32)
def shape_within(features: Features, window: Window) -> tuple[shapely.Geometry, tuple[str, ...]]:
    """The polygons joined, in the coordinates of a habitat and cut to its surroundings; and the repairs made."""
    repairs = list(features.repairs)
    if not features.polygons:
        shape = shapely.MultiPolygon()
    elif features.crs and window.projection:
        west, south, east, north = window.bounds_in(WGS84)
        boxes = shapely.union_all([shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)])
        near = shapely.MultiPolygon(list(polygons_in(_in_degrees(features, repairs, window) & boxes)))
        shape = near if near.is_empty else valid(projected(features.path, near, window.projection))
    else:
        shape = _in_plane(features, repairs, window)
    return shape, tuple(dict.fromkeys(repairs))


def _in_plane(features: Features, repairs: list[str], window: Window | None = None) -> shapely.Geometry:
    """The polygons joined, in the file's coordinates."""
    shape = joined(mended(features.path, features.polygons, repairs, in_degrees=False), repairs)
    if window is None:
        return shape
    return shapely.MultiPolygon(list(polygons_in(shape & shapely.box(*window.bounds_in(features.crs)))))


def _in_degrees(features: Features, repairs: list[str], window: Window | None = None) -> shapely.Geometry:
    """The polygons joined, in longitude and latitude on WGS84."""
    assert features.crs
    path, crs, polygons = features.path, CRS(features.crs), np.array(features.polygons, dtype=object)
    if crs.is_geographic:
        require_degrees(path, shapely.get_coordinates(polygons))
    else:
        shape = _in_plane(features, repairs, window)
        longest = max(_LONGEST_EDGE / crs.axis_info[0].unit_conversion_factor, shape.length / 1e6)
        polygons = polygons_in(shape.segmentize(longest))
    if not len(polygons):
        return shapely.MultiPolygon()
    if not is_wgs84(features.crs):
        to_degrees = transformer(crs, WGS84)
        if not np.isfinite(to_degrees.transform(*shapely.get_coordinates(polygons).T)).all():
            raise ScenarioError(f"{path} lies off the map of {crs.name}", "Check its coordinate system.")
        polygons = shapely.transform(polygons, to_degrees.transform, interleaved=False)
    # The faults of a projected file have been reported, and any now are those of the transformation.
    return joined(unrolled(path, polygons, [] if crs.is_projected else repairs), repairs)
