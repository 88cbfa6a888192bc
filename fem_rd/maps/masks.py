"""Traces the pixels of a raster that are neither 0 nor missing, as polygons."""

import math
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError
from rasterio.features import shapes

from fem_rd.arrays import Bools
from fem_rd.data.marks import likely_marks
from fem_rd.errors import ScenarioError
from fem_rd.maps.features import Features, polygon_of
from fem_rd.maps.raster_files import GDAL_DRIVERS
from fem_rd.maps.reference_systems import settled_crs
from fem_rd.maps.vector_files import file_state

MAX_PIXELS = 100_000_000
MAX_BORDER = 2_000_000  # sides of pixels


def read_mask(path: Path, band: int | None, crs: str | None) -> Features:
    """`band` counts from 1. What has not changed is not read again."""
    if path.suffix.lower() not in GDAL_DRIVERS:
        remedy = "Convert it to GeoTIFF (.tif), an ESRI ASCII grid (.asc) or PNG. Polygons are given as an `outline`."
        raise ScenarioError(f"a mask cannot be read from a {path.suffix or 'nameless'} file such as {path}", remedy)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return _read(path, band, crs, file_state(path))
    except (RasterioError, OSError) as error:
        remedy = "Check that it is complete, or export it again."
        raise ScenarioError(f"the mask {path} cannot be read: {error}", remedy) from error


@lru_cache(maxsize=4)
def _read(path: Path, band: int | None, crs: str | None, _state: object) -> Features:
    with rasterio.open(path, driver=GDAL_DRIVERS[path.suffix.lower()]) as raster:
        if raster.width * raster.height > MAX_PIXELS:
            raise ScenarioError(f"the mask {path} has more than {MAX_PIXELS:,} pixels", "Crop it, or coarsen it.")
        if raster.transform.is_identity and not (raster.crs or raster.driver == "AAIGrid"):
            remedy = "Keep its world file (.pgw, .tfw or .wld) beside it, or export it as a GeoTIFF."
            raise ScenarioError(f"the mask {path} does not say where its pixels lie", remedy)
        crs, transform = settled_crs(path, raster.crs.to_wkt() if raster.crs else None, crs), raster.transform
        is_habitat = _habitat(path, raster, band)
    if not is_habitat.any():
        raise ScenarioError(f"every pixel of the mask {path} is 0 or missing", "Give the habitat's pixels the value 1.")
    if sum(np.count_nonzero(np.diff(is_habitat, axis=axis)) for axis in (0, 1)) > MAX_BORDER:
        problem = f"the border of the mask {path} is more than {MAX_BORDER:,} pixels long"
        raise ScenarioError(problem, "Coarsen it, or remove its specks, as with Sieve in QGIS.")
    pixel = max(math.hypot(transform.a, transform.d), math.hypot(transform.b, transform.e))
    traced = shapes(is_habitat.view(np.uint8), is_habitat, transform=transform)
    polygons = [polygon_of(map(np.array, geometry["coordinates"]), []) for geometry, _ in traced]
    # In degrees, a very long edge could be taken for one that crosses the antimeridian.
    short = shapely.segmentize(polygons, max(pixel * max(is_habitat.shape) / 4, 1.5 * pixel))
    return Features(path, tuple(short), crs, pixel=pixel)


def _habitat(path: Path, raster: Any, band: int | None) -> Bools:
    count = sum(colour != ColorInterp.alpha for colour in raster.colorinterp)
    if (band is None and count > 1) or (band or 1) > raster.count:
        problem = f"the mask {path} has {raster.count} band{'s' * (raster.count > 1)}"
        raise ScenarioError(problem, "Choose one with `band`, counting from 1.")
    band = band or 1
    values, zero = raster.read(band), -raster.offsets[band - 1] / (raster.scales[band - 1] or 1)
    is_valid = np.isfinite(values) & (raster.read_masks(band) > 0)
    for mark in likely_marks(np.unique(values[is_valid]).astype(float)):
        remedy = (
            f"If it marks missing pixels, declare that, as with `gdal_translate -a_nodata {mark:g}`; else make it 1."
        )
        raise ScenarioError(f"the mask {path} has pixels of {mark:g}, which would count as habitat", remedy)
    return np.asarray((values != zero) & is_valid)
