"""Reads the polygons of a GeoJSON file: RFC 7946, and the `crs` member of the specification of 2008."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fem_rd.errors import ScenarioError
from fem_rd.maps.features import (
    STORED_NAME,
    Features,
    Selection,
    chosen_rows,
    no_polygon,
    polygon_of,
    require_few_vertices,
    without_area,
)
from fem_rd.maps.reference_systems import could_be_degrees, require_degrees, settled_crs
from fem_rd.maps.transforms import WGS84

MAX_BYTES = 300_000_000


def read_geojson(file: Path, path: Path, selection: Selection) -> Features:
    """The chosen polygons of `file`, which messages call `path`."""
    if file.stat().st_size > MAX_BYTES:
        raise ScenarioError(f"{path} is GeoJSON of more than {MAX_BYTES // 10**6} MB", "Convert it to a GeoPackage.")
    content, repairs = file.read_bytes(), list[str]()
    try:
        document = json.loads(content)
        _refuse_other_json(path, document)
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        rows = [feature.get("properties") or {} for feature in features]
        names = dict.fromkeys(name for row in rows for name in row) if selection.where else {}
        columns = {name: [row.get(name) for row in rows] for name in names}
        chosen = np.flatnonzero(chosen_rows(path, columns, selection.where, len(rows)))
        polygons = [each for row in chosen for each in _polygons(features[row], repairs) if not each.is_empty]
        own, is_stored = _crs_member(document.get("crs")), document.get("name") == STORED_NAME
        pixel = float(document["pixel"]) if is_stored else 0.0
    except ScenarioError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        remedy = "Check that it is complete, or export it again as GeoJSON, a GeoPackage or a shapefile."
        raise ScenarioError(f"{path} is not valid GeoJSON: {error}", remedy) from error
    if selection.layer not in (None, document.get("name"), file.stem):
        raise ScenarioError(f"{path} has no layer '{selection.layer}'", "GeoJSON has only one: remove `layer`.")
    if not (polygons or is_stored):
        raise no_polygon(path)
    vertices = shapely.get_coordinates(polygons)
    require_few_vertices(path, len(vertices))
    # GeoJSON is in degrees unless something says otherwise. Some programs write `crs: null` for degrees too.
    says_none = "crs" in document and (is_stored or not could_be_degrees(vertices).all())
    if not (own or selection.crs or says_none):
        require_degrees(path, vertices)
        own = WGS84
    original = content if selection == Selection() and file == path and not is_stored else None
    return Features(path, tuple(polygons), settled_crs(path, own, selection.crs), tuple(repairs), pixel, original)


def _refuse_other_json(path: Path, document: Any) -> None:
    if document.get("type") == "Topology" or ("type" not in document and "geometryType" in document):
        name = "TopoJSON" if "type" in document else "Esri JSON"
        raise ScenarioError(f"{path} is {name}, which fem-rd does not read", "Convert it to GeoJSON or a GeoPackage.")


def _crs_member(member: Any) -> str | None:
    """A link to a definition is never followed, and so is a system that is not known."""
    if not member or isinstance(member, str):
        return member or None
    properties = member["properties"]
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name", "a link"))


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
                if any(len(position) > 2 for ring in rings for position in ring):
                    repairs.append("Dropped the altitudes.")
                flat = (np.array([(at[0], at[1]) for at in ring], dtype=float).reshape(-1, 2) for ring in rings)
                yield polygon_of(flat, repairs)
        case other:
            repairs.append(without_area(other))
