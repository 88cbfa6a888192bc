"""How a raster is laid over the habitat: by its own coordinates, or by the keys `extent` and `crs`."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting
from fem_rd.errors import ScenarioError, at
from fem_rd.maps.fields import Footprint
from fem_rd.maps.pixel_grid import PixelGrid
from fem_rd.maps.raster import Raster
from fem_rd.maps.transforms import WGS84

_NAME_IT = f"Give its `crs`, such as {WGS84}, or `crs: none` for the habitat's own km; or place it with `extent`."


def placed_grid(name: str, raster: Raster, given: Mapping[str, Entry], setting: Setting) -> PixelGrid:
    """The raster's grid with a place on the habitat. One that has none is stretched over the habitat's box."""
    from fem_rd.maps.features import NO_CRS  # here, since shapely is slow to import

    footprint, grid = setting.footprint, raster.grid
    assert footprint
    if footprint.bounds.shape[1] == 1 and grid.shape[0] > 1:
        problem = f"the raster {raster.path} has {grid.shape[0]} rows, and the domain is a line"
        raise ScenarioError(problem, "Use a raster of one row.")
    is_plain = "crs" in given and given["crs"].text().casefold() == NO_CRS
    crs = None if is_plain else given.get("crs")
    if "extent" in given:
        left, right, bottom, top = map(setting.scope.number, given["extent"].items(4))
        with at(given["extent"].place):
            return grid.over((left, right, bottom, top), _system(raster.path, None, crs) if crs else None)
    if not grid.is_placed:
        if crs:
            raise crs.error(f"{raster.path.name} has no coordinates", "Give its `extent` too, in that system.")
        if footprint.projection and raster.path.suffix.lower() != ".npy":
            setting.notes.append(
                f"The raster of {name} does not say where it lies, and is stretched over the habitat's box. Keep its "
                "world file beside it, or give `extent`."
            )
        return grid.stretched(footprint.bounds)
    if is_plain:
        return replace(grid, crs=None)
    if crs or footprint.projection:
        grid = replace(grid, crs=_system(raster.path, grid.crs, crs))
    if not footprint.projection:
        if grid.is_in_degrees:
            setting.notes.append(
                f"The raster of {name} is in degrees, and the domain has no coordinate system. So x and y are read "
                f"as longitude and latitude, and lengths are in degrees. If that is right, add `crs: {NO_CRS}`."
            )
        return grid
    if raster.grid.crs and not grid.crs:
        raise ScenarioError(f"{raster.path.name} has a local coordinate system, with no place on the Earth", _NAME_IT)
    return grid if grid.crs else _without_system(name, raster, footprint, setting.notes)


def _system(path: Path, own: str | None, entry: Entry | None) -> str | None:
    """The file's coordinate system or the one that is given for it, if that is on the Earth."""
    from fem_rd.maps.reference_systems import settled_crs

    with at(entry.place) if entry else nullcontext():
        return settled_crs(path, own, entry.text() if entry else None)


def _without_system(name: str, raster: Raster, footprint: Footprint, notes: list[str]) -> PixelGrid:
    """On a habitat that has a coordinate system, such a raster is in degrees or in the habitat's own km."""
    own, degrees = raster.grid, replace(raster.grid, crs=WGS84)
    west, east, south, north = own.extent
    pixel = max((east - west) / own.shape[1], (north - south) / own.shape[0])
    if not (west + pixel >= -180 and east - pixel <= 360 and south + pixel >= -90 and north - pixel <= 90):
        return own
    if not _holds(degrees, footprint.bounds.mean(axis=0, keepdims=True), footprint):
        notes.append(
            f"The raster of {name} has no coordinate system, and is read as km from the habitat's centre: in degrees "
            f"it would lie elsewhere. If that is right, add `crs: none`."
        )
        return own
    if _holds(own, footprint.bounds, footprint) and not degrees.period:
        problem = f"{raster.path.name} has no coordinate system, and covers the habitat both as degrees and as km"
        raise ScenarioError(problem, _NAME_IT)
    notes.append(
        f"The raster of {name} has no coordinate system, and is read as degrees. If that is right, add `crs: {WGS84}`."
    )
    return degrees


def _holds(grid: PixelGrid, points: Floats, footprint: Footprint) -> bool:
    pixels = grid.pixels(points, footprint.projection)
    return bool(((pixels >= -0.51) & (pixels <= np.subtract(grid.shape[::-1], 0.49))).all())
