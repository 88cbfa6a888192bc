"""From one coordinate system to another. pyproj is slow to import, so that waits until a map needs it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"  # longitude and latitude


def transformer(source: "str | CRS", target: str) -> "Transformer":
    """It takes and gives x or the longitude first, whatever order of axes the systems define."""
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)
