"""Meshes of regions drawn on a map, from GeoJSON in longitude and latitude."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.mesh.mesh import Cells, Mesh, place_text
from fem_rd.mesh.polygons import triangulate
from fem_rd.mesh.topology import piece_count

_MAX_DEVIATION = 0.05  # of the spacing: how far the mesh's boundary may stray from the outline
_MAX_AREA_CHANGE = 1e-3  # and how much of the area that may gain or lose


@dataclass(frozen=True, eq=False)
class Outline:
    """An outline projected onto the plane, with the PROJ definition of the projection and the repairs made to it."""

    shape: shapely.Geometry  # in km
    projection: str
    repairs: tuple[str, ...]
    path: Path


def outline_area(path: Path) -> float:
    """The area inside an outline, in km², on the WGS84 ellipsoid."""
    return float(read_outline(path).shape.area)


def outline(path: Path, spacing: float) -> Mesh:
    """Mesh an outline with triangles, in km about its centroid, with the boundaries `shore`, `islands` and `all`."""
    region = read_outline(path)
    shape, repairs = _simplified(region.shape, spacing), list(region.repairs)
    if dropped := shapely.get_num_coordinates(region.shape) - shapely.get_num_coordinates(shape):
        repairs.append(
            f"Left out vertices within {_MAX_DEVIATION * spacing:.3g} km of the meshed outline: {dropped:,}."
        )
    polygons = shapely.get_parts(shape)
    mesh = triangulate([shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)], spacing)
    (edges,) = mesh.boundaries["all"]
    shores = shapely.multilinestrings(shapely.get_exterior_ring(polygons))
    shapely.prepare(shores)
    on_shore = shapely.dwithin(shores, shapely.points(mesh.points[edges.nodes].mean(axis=1)), 1e-7 * spacing)
    named = {
        name: (Cells(edges.name, edges.nodes[chosen]),) if chosen.any() else ()
        for name, chosen in (("shore", on_shore), ("islands", ~on_shore))
    }
    if (pieces := piece_count(mesh)) > 1:
        repairs.append(f"Kept {pieces} separate pieces, between which nothing can move.")
    return replace(mesh, boundaries={**mesh.boundaries, **named}, repairs=tuple(repairs), projection=region.projection)


def _simplified(shape: shapely.Geometry, spacing: float) -> shapely.Geometry:
    """The outline without the detail that would fill the shore with tiny cells, but with every island.

    Shapely simplifies it after Douglas and Peucker (1973), Cartographica 10, 112–122.
    """
    for tolerance in _MAX_DEVIATION * spacing / 2.0 ** np.arange(12):
        simple = shape.simplify(tolerance, preserve_topology=True)
        if simple.is_valid and abs(simple.area - shape.area) < _MAX_AREA_CHANGE * shape.area:
            return simple
    return shape


def read_outline(path: Path) -> Outline:
    """Read a GeoJSON file, join its polygons and project them."""
    repairs: list[str] = []
    try:
        polygons = list(_polygons(json.loads(path.read_bytes()), repairs))
    except OSError as error:
        raise ScenarioError(f"the outline {path} cannot be opened: {error.strerror}", "Check the path.") from error
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        raise ScenarioError(
            f"the outline {path} is not valid GeoJSON: {error}",
            "Check that it is complete, or export it again.",
        ) from error
    if not polygons:
        raise ScenarioError(f"the outline {path} has no polygon", "Export it as a Polygon or MultiPolygon.")
    vertices = shapely.get_coordinates(polygons)
    if (off_map := ~(np.abs(vertices) <= (360, 90)).all(axis=1)).any():
        raise ScenarioError(
            f"the outline {path} has the vertex {place_text(vertices[off_map.argmax()])}, "
            "which is no longitude and latitude",
            "Export it in WGS84 (EPSG:4326), with longitude first.",
        )
    # Longitudes are counted on from the first vertex's, so that a region may span the 180th meridian.
    start = vertices[0, 0]
    polygons = list(shapely.transform(polygons, lambda at: at - np.rint((at - start) / 360) * (360, 0)))
    for polygon in polygons:
        _check_simple(path, polygon)
    whole = shapely.union_all(polygons).normalize()
    if merged := len(polygons) - shapely.get_num_geometries(whole):
        repairs.append(f"Joined polygons that touch or overlap others: {merged}.")
    # A GeoJSON edge is straight in longitude and latitude, and so curved in the projection.
    shape, projection = _projected(whole.segmentize(0.1))
    if not shape.is_valid:
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        repairs.append("Parted rings that touch on the map and crossed once projected.")
    return Outline(shape, projection, tuple(dict.fromkeys(repairs)), path)


def _polygons(node: Any, repairs: list[str]) -> Iterator[shapely.Polygon]:
    """Every polygon in a GeoJSON object. What is left out or changed is added to `repairs`."""
    match node["type"]:
        case "FeatureCollection" | "GeometryCollection":
            for member in node["features" if node["type"] == "FeatureCollection" else "geometries"]:
                yield from _polygons(member, repairs)
        case "Feature":
            yield from _polygons(node["geometry"] or {"type": "null"}, repairs)
        case "Polygon" | "MultiPolygon":
            for rings in filter(None, [node["coordinates"]] if node["type"] == "Polygon" else node["coordinates"]):
                shell, *holes = (_ring(ring, repairs) for ring in rings)
                yield shapely.Polygon(shell, holes)
        case other:
            repairs.append(f"Left out geometry of the type {other}, which has no area.")


def _ring(positions: list[list[float]], repairs: list[str]) -> Floats:
    """The distinct vertices of a GeoJSON ring, as (longitude, latitude)."""
    ring = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if not np.isfinite(ring).all():
        raise ValueError("a coordinate is not a finite number")
    if any(len(position) > 2 for position in positions):
        repairs.append("Dropped the altitudes.")
    distinct = ring[(ring != np.roll(ring, -1, axis=0)).any(axis=1)]
    if len(distinct) < 3:
        raise ValueError(f"the ring at {place_text(ring[0])} has fewer than three vertices")
    if len(distinct) < len(ring) - 1:
        repairs.append("Removed repeated vertices.")
    return distinct


def _check_simple(path: Path, polygon: shapely.Polygon) -> None:
    if fault := re.fullmatch(r"(.*)\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon)):
        what = "crosses itself" if "intersection" in fault[1] else f"is no polygon ({fault[1].lower()})"
        raise ScenarioError(
            f"the outline {path} {what} at longitude {float(fault[2]):.6g}, latitude {float(fault[3]):.6g}",
            "Mend it there, for example with Fix Geometries in QGIS.",
        )


def _projected(shape: shapely.Geometry) -> tuple[shapely.Geometry, str]:
    """The shape in Lambert's azimuthal equal-area projection about its centroid, and the PROJ definition of that.

    See Snyder (1987), Map Projections: A Working Manual, USGS Professional Paper 1395.
    """
    longitude, latitude = shape.centroid.coords[0]
    centred = f"+proj=laea +lat_0={latitude:.6f} +lon_0={longitude:.6f} +datum=WGS84 +units=km"

    def apply(definition: str) -> shapely.Geometry:
        return shapely.transform(shape, pyproj.Proj(definition), interleaved=False)

    x, y = apply(centred).centroid.coords[0]
    projection = f"{centred} +x_0={-1000 * x:.4f} +y_0={-1000 * y:.4f}"  # in metres, whatever the units
    return apply(projection), projection
