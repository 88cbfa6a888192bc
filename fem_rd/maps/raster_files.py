"""Rasters as GeoTIFF, ESRI ASCII grid, .npy and PNG. In each, the first row is the top one."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.maps.pixel_grid import PixelGrid
from fem_rd.maps.raster import Raster, reading

GDAL_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".png": "PNG"}
_PNG_SIDECARS = (".pgw", ".pngw", ".wld", ".prj", ".png.aux.xml")
_CLASS_TABLE = re.compile(rb"<CategoryNames|<GDALRasterAttributeTable(?![^>]*athematic)")
_TO_GEOTIFF = "Convert it to GeoTIFF, with QGIS or gdal_translate."
_TO_NETCDF = "Convert it to NetCDF, with cdo or xarray."
_OTHER_FORMATS = {
    (".jpg", ".jpeg", ".jp2"): ("a JPEG picture", _TO_GEOTIFF),
    (".bmp", ".gif", ".webp", ".pdf"): ("a picture", "Convert it to PNG or GeoTIFF."),
    (".img",): ("an ERDAS Imagine file", _TO_GEOTIFF),
    (".grd", ".gri"): ("a grid of R, Surfer or GMT", _TO_GEOTIFF),
    (".bil", ".bsq", ".bip", ".flt", ".hdr"): ("an ESRI or ENVI binary grid", _TO_GEOTIFF),
    (".adf",): ("an ArcInfo grid", _TO_GEOTIFF),
    (".vrt",): ("a virtual raster of GDAL", _TO_GEOTIFF),
    (".hdf", ".h5", ".hdf5", ".he5"): ("an HDF file", _TO_GEOTIFF),
    (".grb", ".grib", ".grb2", ".grib2"): ("a GRIB file", _TO_NETCDF),
    (".zarr",): ("a Zarr store", _TO_NETCDF),
    (".zip", ".gz"): ("an archive", "Unpack it first."),
    (".gpkg",): ("a GeoPackage", f"For its polygons write `polygon`. For a raster in it: {_TO_GEOTIFF}"),
    (".shp", ".geojson"): ("a vector map", "Write `polygon` in place of `raster`."),
    (".csv", ".xlsx", ".xyz"): ("a table", f"Write `table` in place of `raster`. Or: {_TO_GEOTIFF}"),
}


def open_raster(path: Path, *, has_band: bool = False) -> Raster:
    """Its maps are the file's bands. `has_band` is whether one is asked for, so that a PNG is read as colours."""
    suffix = path.suffix.lower()
    if suffix not in (*GDAL_DRIVERS, ".npy") or not path.is_file():
        remedy = "Use GeoTIFF (.tif), NetCDF (.nc), an ESRI ASCII grid (.asc), .npy or .png."
        for suffixes, (name, advice) in _OTHER_FORMATS.items():
            if suffix in suffixes:
                raise ScenarioError(f"{path} is {name}, which fem-rd does not read as a raster", advice)
        raise ScenarioError(f"the raster {path} is in no format that fem-rd reads", remedy)
    with reading(path):
        return _Png(path, has_band) if suffix == ".png" else _Npy(path) if suffix == ".npy" else _Gdal(path)


def sidecars(path: Path) -> list[Path]:
    """The files beside a raster that are read with it. They can place it, scale it, mask it and name its classes."""
    if path.suffix.lower() == ".png":
        return _beside(path, _PNG_SIDECARS)
    if path.suffix.lower() in GDAL_DRIVERS:
        with suppress(Exception), _opened(path) as file:  # `open_raster` says what is wrong with it
            return _gdal_sidecars(path, file)
    return []


def _gdal_sidecars(path: Path, file: Any) -> list[Path]:
    own, *others = map(Path, file.files)
    # One of another stem holds a satellite's metadata.
    found = {other for other in others if other.name.casefold().startswith(f"{own.stem}.".casefold())}
    return sorted(found.union(_beside(own, (f"{path.suffix}.vat.dbf",))))


def _beside(path: Path, endings: tuple[str, ...]) -> list[Path]:
    """The files with its stem and one of these endings, in small letters or capitals."""
    spellings = ((path.with_name(path.stem + each) for each in (ending, ending.upper())) for ending in endings)
    return [file for files in spellings if (file := next(filter(Path.is_file, files), None))]


def _lists_classes(files: list[Path]) -> bool:
    """Whether one of these sidecars holds category names or an attribute table."""
    return any(
        file.suffix.lower() == ".dbf" or (file.suffix.lower() == ".xml" and _CLASS_TABLE.search(file.read_bytes()))
        for file in files
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import rasterio

    with warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.resolve(), driver=GDAL_DRIVERS[path.suffix.lower()]) as file:
            yield file


def _grid_of(file: Any) -> PixelGrid:
    if not file.transform.is_identity:
        return PixelGrid(file.shape, tuple(~file.transform)[:6], crs=file.crs.to_wkt() if file.crs else None)
    if file.gcps[0] or file.rpcs:
        raise ValueError("it is placed by control points, and has not been warped onto a grid")
    return PixelGrid(file.shape)


class _Gdal(Raster):
    def __init__(self, path: Path) -> None:
        with _opened(path) as file:
            self.path, self.grid, self.count = path, _grid_of(file), file.count
            self._scales, self._offsets = np.array(file.scales), np.array(file.offsets)
            is_plain = (self._scales == 1).all() and not self._offsets.any()
            self.is_single = bool(is_plain and np.can_cast(file.dtypes[0], np.float32))
            is_marked = file.colorinterp[0].name == "palette" or "flag_values" in file.tags(1)
            self.has_classes = is_marked or _lists_classes(_gdal_sidecars(path, file))

    def _read(self, maps: range, rows: slice, columns: slice) -> Floats:
        with _opened(self.path) as file:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            stored = file.read([index + 1 for index in maps], window=window, masked=True)
        return stored.astype(float).filled(np.nan) * self._scales[maps, None, None] + self._offsets[maps, None, None]


class _Npy(Raster):
    def __init__(self, path: Path) -> None:
        self.path = path
        bands = self._bands()
        self.grid, self.count = PixelGrid(bands.shape[1:]), len(bands)
        self.is_single = np.can_cast(bands.dtype, np.float32)

    def _bands(self) -> Any:
        array = np.load(self.path, mmap_mode="r", allow_pickle=False)
        if array.dtype.kind not in "biuf" or array.ndim not in (1, 2, 3) or not array.size:
            raise ValueError("it is not an array of real numbers of shape (rows, columns) or (bands, rows, columns)")
        return array.reshape((1,) * (3 - array.ndim) + array.shape)

    def _read(self, maps: range, rows: slice, columns: slice) -> Floats:
        return np.array(self._bands()[maps.start : maps.stop, rows, columns], float)


class _Png(Raster):
    """Black is 0 and white is 1 at any depth, and a transparent pixel has no data.

    A picture with a palette of colours has the numbers of those as its values, unless a band is asked for.
    """

    def __init__(self, path: Path, has_band: bool) -> None:
        from PIL import Image

        with Image.open(path, formats=["PNG"]) as image:
            if image.mode.startswith("I"):
                self._bands, self._white = np.asarray(image)[None], 65535
                self._is_clear = self._bands[0] == image.info.get("transparency", -1)
            else:
                rgba = np.moveaxis(np.asarray(image.convert("RGBA")), 2, 0)
                self._bands, self._white, self._is_clear = rgba[:3], 255, rgba[3] == 0
            if not has_band and ((self._bands == self._bands[0]) | self._is_clear).all():
                self._bands = self._bands[:1]
            elif not has_band and image.mode == "P":
                self._bands, self._white = np.asarray(image)[None], 1
            self.has_classes = image.mode == "P" or _lists_classes(sidecars(path))
        self.path, self.grid, self.count = path, PixelGrid(self._bands.shape[1:]), len(self._bands)
        if sidecars(path):
            with _opened(path) as file:
                self.grid = _grid_of(file)
        if self.grid.is_placed and not self.grid.crs and (files := _beside(path, (".prj",))):
            from pyproj import CRS

            self.grid = replace(self.grid, crs=CRS(files[0].read_text("utf-8-sig", "replace")).to_wkt())

    def _read(self, maps: range, rows: slice, columns: slice) -> Floats:
        values = self._bands[maps.start : maps.stop, rows, columns] / self._white
        return np.where(self._is_clear[rows, columns], np.nan, values)
