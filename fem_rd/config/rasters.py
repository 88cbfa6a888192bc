"""Entries that name a raster."""

from dataclasses import dataclass
from typing import Any

from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting
from fem_rd.errors import Place
from fem_rd.maps.fields import PointwiseField


@dataclass(frozen=True, eq=False)
class RasterField(PointwiseField):
    path: Any
    extent: Any
    band: Any
    footprint: Any
    place: Place

    def at(self, points: Floats) -> Floats:
        from fem_rd.mesh.raster import read_raster

        raster = read_raster(self.path, self.extent, self.band)
        return raster.sample(points, self.footprint.bounds, self.footprint.projection)


def read_raster_values(name: str, entry: Entry, key: tuple[str, ...], setting: Setting) -> Expr:
    """What an entry such as {raster: rain.tif} stands for."""
    keys, scope, extent = entry.map(("raster", "extent", "band")), setting.scope, None
    if "extent" in keys:
        extent = tuple(map(scope.number, keys["extent"].items(4)))
    band = scope.number(keys["band"]) if "band" in keys else None
    if band is not None and (band < 1 or band % 1):
        raise keys["band"].error(f"the band is {band:g}", "Bands are counted 1, 2, 3, …")
    field = RasterField(keys["raster"].path(), extent, band and int(band), setting.footprint, entry.place)
    return scope.declare_field(name, field)
