"""Mends the small faults of polygons, and joins them into one shape."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike

from fem_rd.errors import ScenarioError

_MAX_DOUBT = 1e-4  # of the area: how much may depend on the way in which a fault is mended
_CRACK = 5e-6  # of the square root of the area: half the width of a gap that is taken for an error of rounding


def polygons_in(geometry: shapely.Geometry | Sequence[shapely.Geometry]) -> np.ndarray:
    """The polygons of a geometry, without its lines and points."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.area(parts) > 0]


def valid(geometry: shapely.Geometry) -> shapely.Geometry:
    return shapely.make_valid(geometry, method="structure", keep_collapsed=False)


def mended(path: Path, polygons: ArrayLike, repairs: list[str], *, in_degrees: bool) -> np.ndarray:
    """Valid polygons. Spikes, rings that touch themselves and tiny loops are mended, and other faults refused."""
    result = np.array(polygons, dtype=object)
    total = shapely.area(result).sum()
    for count, index in enumerate(np.flatnonzero(~shapely.is_valid(result))):
        polygon, result[index] = result[index], valid(result[index])
        fault = re.fullmatch(r"(.*)\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
        assert fault
        x, y = float(fault[2]), float(fault[3])
        place = f"longitude {x:.6g}, latitude {y:.6g}" if in_degrees else f"x = {x:.9g}, y = {y:.9g}"
        # The area of an invalid polygon counts a reversed loop as negative, and an overlap twice.
        if abs(result[index].area - polygon.area) > _MAX_DOUBT * total:
            what = "crosses itself" if "intersection" in fault[1] else f"is no polygon ({fault[1].lower()})"
            remedy = "Mend it there, for example with Fix Geometries in QGIS."
            raise ScenarioError(f"the outline {path} {what} at {place}", remedy)
        if count == 0:
            repairs.append(f"Mended spikes, tiny loops or rings that touch themselves, the first at {place}.")
    return polygons_in(result)


def joined(polygons: np.ndarray, repairs: list[str]) -> shapely.Geometry:
    """The union of valid polygons, without the cracks that rounding leaves between neighbours."""
    whole = shapely.union_all(polygons)
    width = _CRACK * np.sqrt(whole.area)
    if len(polygons) > 1 and shapely.minimum_clearance(whole) < 2 * width:
        grown = shapely.union_all(shapely.buffer(polygons_in(whole), width, join_style="mitre"))
        closed = shapely.multipolygons(polygons_in(shapely.buffer(polygons_in(grown), -width, join_style="mitre")))
        if closed.length < whole.length - 1000 * width:
            repairs.append("Closed hairline cracks between polygons.")
            whole = closed
    return whole.normalize()
