"""How a raster is laid over the habitat: by its own coordinates, or by the keys `extent` and `crs`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting
from fem_rd.errors import ScenarioError, at
from fem_rd.maps.fields import Footprint
from fem_rd.maps.pixel_grid import LON_LAT, PixelGrid
from fem_rd.maps.raster import Raster

_NAME_IT = "Name its coordinate system, as in `crs: EPSG:4326`, or place it with `extent`."


def placed_grid(name: str, raster: Raster, given: Mapping[str, Entry], setting: Setting) -> PixelGrid:
    """The raster's grid with a place on the habitat. One that has none is stretched over the habitat's box."""
    footprint, grid = setting.footprint, raster.grid
    assert footprint
    if footprint.bounds.shape[1] == 1 and grid.shape[0] > 1:
        problem = f"the raster {raster.path} has {grid.shape[0]} rows, and the domain is a line"
        raise ScenarioError(problem, "Use a raster of one row.")
    crs = _read_crs(given["crs"]) if "crs" in given else None
    if "extent" in given:
        left, right, bottom, top = map(setting.scope.number, given["extent"].items(4))
        with at(given["extent"].place):
            return grid.over((left, right, bottom, top), crs)
    if not grid.is_placed:
        if crs:
            raise given["crs"].error(f"{raster.path.name} has no coordinates", "Give its `extent` too, in that system.")
        return grid.stretched(footprint.bounds)
    grid = replace(grid, crs=crs or grid.crs)
    if not footprint.projection:
        if grid.is_in_degrees:
            setting.notes.append(
                f"The raster of {name} is in degrees, and the domain has no coordinate system. So x and y are read "
                "as longitude and latitude, and lengths are in degrees."
            )
        return grid
    if not grid.crs:
        return _without_system(name, raster, footprint, setting.notes)
    if not _is_on_earth(grid.crs):
        raise ScenarioError(f"{raster.path.name} has a local coordinate system, with no place on the Earth", _NAME_IT)
    return grid


def _read_crs(entry: Entry) -> str:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS(int(text) if (text := entry.text()).isdecimal() else text).to_wkt()
    except CRSError:
        raise entry.error(f"'{entry.text()[:60]}' is no coordinate system", "Give a code such as EPSG:4326.") from None


def _is_on_earth(crs: str) -> bool:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        Transformer.from_crs(LON_LAT, crs)
    except ProjError:
        return False
    return True


def _without_system(name: str, raster: Raster, footprint: Footprint, notes: list[str]) -> PixelGrid:
    """On a habitat that has a coordinate system, such a raster is in degrees or in the habitat's own km."""
    own, degrees = raster.grid, replace(raster.grid, crs=LON_LAT)
    west, east, south, north = own.extent
    pixel = max((east - west) / own.shape[1], (north - south) / own.shape[0])
    if not (west + pixel >= -180 and east - pixel <= 360 and south + pixel >= -90 and north - pixel <= 90):
        return own
    if not _holds(degrees, footprint.bounds.mean(axis=0, keepdims=True), footprint):
        notes.append(
            f"The raster of {name} has no coordinate system, and is read as km from the habitat's centre: in degrees "
            "it would lie elsewhere."
        )
        return own
    if _holds(own, footprint.bounds, footprint) and not degrees.period:
        problem = f"{raster.path.name} has no coordinate system, and covers the habitat both as degrees and as km"
        raise ScenarioError(problem, _NAME_IT)
    notes.append(f"The raster of {name} has no coordinate system, and is read as degrees. `crs: {LON_LAT}` says so.")
    return degrees


def _holds(grid: PixelGrid, points: np.ndarray, footprint: Footprint) -> bool:
    pixels = grid.pixels(points, footprint.projection)
    return bool(((pixels >= -0.51) & (pixels <= np.subtract(grid.shape[::-1], 0.49))).all())
