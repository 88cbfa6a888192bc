"""Reads the polygons of a shapefile, a GeoPackage or GeoJSON, or of one of these in a .zip archive."""

import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PurePosixPath

import numpy as np
import shapely

from fem_rd.errors import ScenarioError, suggest
from fem_rd.maps.features import (
    Features,
    Selection,
    chosen_rows,
    no_polygon,
    polygon_of,
    require_attribute,
    require_few_vertices,
    without_area,
)
from fem_rd.maps.geojson import read_geojson
from fem_rd.maps.reference_systems import Window, settled_crs

MAX_FEATURES = 2_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
_BATCH = 2000  # features that are read at once
# GDAL chooses a driver by a file's content, so it is given only files that begin as these formats do.
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00"}
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_IN_ARCHIVES = (".shp", ".gpkg", ".geojson", ".json")
_NOT_READ = {
    suffix: name
    for name, suffixes in {
        "KML": ".kml .kmz",
        "GML": ".gml",
        "GPX": ".gpx",
        "a file geodatabase": ".gdb",
        "a MapInfo file": ".tab .mif",
        "a CAD drawing": ".dxf .dwg",
        "FlatGeobuf": ".fgb",
        "GeoParquet": ".parquet .geoparquet",
        "SpatiaLite": ".sqlite",
        "OpenStreetMap data": ".osm .pbf",
        "a virtual data set of GDAL": ".vrt",
        "a GIS project": ".qgs .qgz .aprx .mxd",
        "a table": ".csv .xlsx",
        "R data": ".rds .rdata .rda",
        "an SVG drawing": ".svg",
        "well-known text": ".wkt",
        "an archive other than .zip": ".7z .rar .tar .gz",
    }.items()
    for suffix in suffixes.split()
}


def read_features(path: Path, selection: Selection, window: Window | None = None) -> Features:
    """The chosen polygons, without those that lie far from the window. What has not changed is not read again."""
    try:
        _refuse_other_formats(path)
        return _read(path, selection, window, file_state(path))
    except OSError as error:
        raise ScenarioError(f"{path} cannot be opened: {error.strerror}", "Check the path.") from error


def file_state(path: Path) -> tuple[tuple[object, ...], ...]:
    """What changes when a file does, or one of the same stem beside it."""
    with path.open("rb") as file:
        start = zlib.crc32(file.read(2**20))  # a quick rewrite may leave the time as it was
    related = sorted(each for each in path.parent.iterdir() if each.name.startswith(path.stem) and each.is_file())
    return (start,), *((each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in related)


@lru_cache(maxsize=32)
def _read(path: Path, selection: Selection, window: Window | None, _state: object) -> Features:
    if path.suffix.lower() == ".zip":
        with tempfile.TemporaryDirectory() as folder:
            file, layer = _unpacked(path, selection.layer, Path(folder))
            features = _read_file(file, path, replace(selection, layer=layer), window)
    else:
        features = _read_file(path, path, selection, window)
    if window is None:
        return features
    is_near = window.reaches(shapely.bounds(np.array(features.polygons, dtype=object)), features.crs)
    return replace(features, polygons=tuple(features.polygons[i] for i in np.flatnonzero(is_near)), original=None)


def _refuse_other_formats(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in _NOT_READ:
        remedy = "Convert it to a GeoPackage, a shapefile or GeoJSON, as with Export > Save Features As in QGIS."
        raise ScenarioError(f"{path} is {_NOT_READ[suffix]}, which fem-rd does not read", remedy)
    if suffix in (".tif", ".tiff", ".asc", ".png", ".nc"):
        raise ScenarioError(f"{path} is a raster, and holds no polygons", "Give it as a `mask` or a `raster`.")
    if suffix in _SHAPEFILE_PARTS or path.is_dir():
        what = "a folder" if path.is_dir() else "only a part of a shapefile"
        raise ScenarioError(f"{path} is {what}", "Name the .shp, .gpkg or .geojson file.")


def _only(path: Path, layers: Sequence[str], layer: str | None) -> str:
    """The layer that was asked for, or else the only one."""
    if not layers:
        raise no_polygon(path)
    if layer is None and len(layers) > 1:
        raise ScenarioError(f"{path} has {len(layers)} layers", f"Name one with `layer`. {suggest('', layers)}")
    if layer is not None and layer not in layers:
        raise ScenarioError(f"{path} has no layer '{layer}'", suggest(layer, layers))
    return layers[0] if layer is None else layer


def _unpacked(path: Path, layer: str | None, folder: Path) -> tuple[Path, str | None]:
    """Unpack one map of an archive. If it has several, `layer` names that map, and else a layer of it."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(each.filename.replace("\\", "/")): each for each in archive.infolist()}
            maps = [name for name in members if name.suffix.lower() in _IN_ARCHIVES and name.name[:2] != "._"]
            maps = [name for name in maps if name.suffix.lower() != ".json"] or maps
            if not maps:
                remedy = "Unpack it, and convert its map to one of these."
                raise ScenarioError(f"{path} holds no shapefile, GeoPackage or GeoJSON", remedy)
            by_name = {name.stem: name for name in maps}
            by_name = by_name if len(by_name) == len(maps) else {str(name): name for name in maps}
            is_package = len(maps) == 1 and maps[0].suffix.lower() == ".gpkg"
            main = maps[0] if is_package else by_name[_only(path, list(by_name), layer)]
            endings = (main.suffix.lower(), *_SHAPEFILE_PARTS)
            parts = [
                n for n in members if (n.parent, n.stem) == (main.parent, main.stem) and n.suffix.lower() in endings
            ]
            if sum(members[name].file_size for name in parts) > MAX_UNPACKED_BYTES:
                raise ScenarioError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES // 10**9} GB", "Unpack it.")
            for name in parts:
                with archive.open(members[name]) as packed, (folder / f"map{name.suffix.lower()}").open("wb") as file:
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ScenarioError(f"the archive {path} cannot be unpacked: {error}", "Unpack it yourself.") from error
    return folder / f"map{main.suffix.lower()}", layer if is_package else None


def _read_file(file: Path, path: Path, selection: Selection, window: Window | None) -> Features:
    """The polygons of `file`, which messages call `path`."""
    suffix = file.suffix.lower()
    if suffix not in _SIGNATURES:
        return read_geojson(file, path, selection)
    kind = "shapefile" if suffix == ".shp" else "GeoPackage"
    with file.open("rb") as opened:
        header = opened.read(28)
    is_cut = suffix == ".shp" and 2 * int.from_bytes(header[24:]) > file.stat().st_size  # its length, in words
    if is_cut or not header.startswith(_SIGNATURES[suffix]):
        raise ScenarioError(f"{path} is no {kind}, or is damaged", "Check that it is complete, or export it again.")
    for part in (".shx", ".dbf") if suffix == ".shp" else ():
        if not _has_part(file, part):
            remedy = "A shapefile is several files of one name: keep its .shp, .shx, .dbf and .prj together."
            raise ScenarioError(f"the shapefile {path} lacks its {part} file", remedy)
    try:
        with warnings.catch_warnings(), _plainly_named(file) as readable:
            warnings.simplefilter("ignore")  # GDAL's, of rings that are checked later
            return _read_layer(readable, path, selection, window)
    except ScenarioError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:  # pyogrio's are RuntimeErrors
        raise ScenarioError(f"the {kind} {path} is damaged: {error}", "Export it again.") from error


@contextmanager
def _plainly_named(file: Path) -> Iterator[Path]:
    """The file, or a copy of it if pyogrio would take its path for a URL or for a place in an archive."""
    if set("!;?#").isdisjoint(str(file)):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / re.sub("[!;?#]", "_", file.name)
        for part in file.parent.iterdir():
            if part.stem == file.stem and part.suffix.lower() in (file.suffix.lower(), *_SHAPEFILE_PARTS):
                shutil.copyfile(part, copy.with_suffix(part.suffix))
        yield copy


def _has_part(file: Path, suffix: str) -> bool:
    return any(file.with_suffix(spelling).is_file() for spelling in (suffix, suffix.upper()))


def _read_layer(file: Path, path: Path, selection: Selection, window: Window | None) -> Features:
    import pyogrio

    kinds = {name: kind for name, kind in pyogrio.list_layers(file) if kind}  # plain tables have none
    layer = _only(path, list(kinds), selection.layer)
    if "Point" in kinds[layer] or "Line" in kinds[layer]:
        raise no_polygon(path)
    info = pyogrio.read_info(file, layer=layer, force_feature_count=True)
    if info["features"] > MAX_FEATURES:
        raise ScenarioError(f"{path} has more than {MAX_FEATURES:,} features", "Export those that you need.")
    has_unread_crs = file.suffix.lower() == ".shp" and _has_part(file, ".prj")
    crs = settled_crs(path, info["crs"] or ("unreadable" if has_unread_crs else None), selection.crs)

    key = [info["fid_column"]] if info.get("fid_column") else []  # a GIS shows it as an attribute
    for wanted in selection.where:
        require_attribute(path, wanted, [*info["fields"], *key])
    names = [wanted.attribute for wanted in selection.where]
    meta, ids, _, values = pyogrio.raw.read(
        file, layer=layer, columns=names, read_geometry=False, return_fids=True, datetime_as_string=True
    )
    columns = dict.fromkeys(key, ids) | dict(zip(meta["fields"], values, strict=True))
    ids = ids[chosen_rows(path, columns, selection.where, len(ids))]
    count = len(ids)
    if window and count:
        every, boxes = pyogrio.read_bounds(file, layer=layer)
        ids = np.intersect1d(ids, every[window.reaches(boxes.T, crs) | np.isnan(boxes[0])])

    polygons, repairs, size = list[shapely.Polygon](), list[str](), 0
    for first in range(0, len(ids), _BATCH):
        binary = pyogrio.raw.read(file, layer=layer, columns=[], fids=ids[first : first + _BATCH], force_2d=True)[2]
        size += sum(map(len, filter(None, binary)))
        require_few_vertices(path, size / 16)
        for geometry in shapely.from_wkb(binary, on_invalid="fix"):
            polygons += [each for each in _polygons(geometry, repairs) if not each.is_empty]
    if not polygons and len(ids) == count:
        raise no_polygon(path)
    return Features(path, tuple(polygons), crs, tuple(repairs))


def _polygons(geometry: shapely.Geometry | None, repairs: list[str]) -> Iterator[shapely.Polygon]:
    if geometry is None:
        repairs.append("Left out features whose geometry is missing or damaged.")
    elif isinstance(geometry, shapely.Polygon):
        yield polygon_of(map(shapely.get_coordinates, shapely.get_rings(geometry)), repairs)
    elif isinstance(geometry, shapely.MultiPolygon | shapely.GeometryCollection):
        for part in geometry.geoms:
            yield from _polygons(part, repairs)
    else:
        repairs.append(without_area(geometry.geom_type))
