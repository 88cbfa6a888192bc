"""The coordinate reference system (CRS) of a map's file, and the part of that map in which a habitat lies."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from fem_rd.arrays import Bools, Floats
from fem_rd.errors import ScenarioError
from fem_rd.maps.features import NO_CRS
from fem_rd.maps.transforms import WGS84, transformer
from fem_rd.mesh.mesh import place_text

_MARGIN = 0.1  # round a habitat, as a share of its width


def settled_crs(path: Path, own: str | None, given: str | None) -> str | None:
    """The file's own system or the one given for it, which may not contradict it. None if neither is on the Earth."""
    is_declined = given is not None and given.casefold() == NO_CRS
    stated = None if given is None or is_declined else _on_earth(given, f"`crs: {given[:80]}`")
    try:
        found = _on_earth(own, f"the coordinate system of {path}") if own else None
    except ScenarioError:
        if given is None:
            raise
        found = None
    if found is None:
        return given if stated else None
    if is_declined and not found.is_geographic:
        return None
    if given and not (stated and _are_same(stated, found)):
        problem = f"{path} has the coordinate system {found.name}, which `crs` contradicts"
        raise ScenarioError(problem, "Remove `crs`. If the file is wrong, assign it the right system in a GIS.")
    return own


def _on_earth(text: str, what: str) -> CRS | None:
    """None for a local or an undefined system."""
    if text.startswith(("LOCAL_CS", "ENGCRS")):
        return None
    try:
        crs = CRS.from_user_input(text)
        if crs.is_engineering or crs.name.lower().startswith("undefined"):
            return None
        if crs.is_geographic or crs.is_projected:
            transformer(crs, WGS84)
            return crs
    except ProjError:
        pass
    remedy = f"Give `crs` as a code such as EPSG:4326, a PROJ definition or WKT; or `{NO_CRS}` for plain coordinates."
    raise ScenarioError(f"{what} is not known as that of a map of the Earth", remedy)


def _are_same(one: CRS, other: CRS) -> bool:
    return one.equals(other, ignore_axis_order=True) or (one.to_epsg() or 0) == other.to_epsg()


def is_wgs84(crs: str) -> bool:
    return crs == WGS84 or CRS(crs).equals(WGS84, ignore_axis_order=True)


def is_in_degrees(crs: str | None) -> bool:
    return crs is not None and CRS(crs).is_geographic


def could_be_degrees(points: Floats) -> Bools:
    """For each row, whether it could be a longitude and a latitude."""
    return np.asarray((np.abs(points) - 1e-9 <= (360, 90)).all(axis=1))


def require_degrees(path: Path, vertices: Floats) -> None:
    if not (on_map := could_be_degrees(vertices)).all():
        raise ScenarioError(
            f"{path} has the vertex {place_text(vertices[on_map.argmin()])}, which is no longitude and latitude",
            f"Longitude must come first. If it is not in degrees, give its `crs`, or `crs: {NO_CRS}` to keep its unit.",
        )


@dataclass(frozen=True)
class Window:
    """The surroundings of a habitat."""

    bounds: tuple[float, ...]  # of the habitat: west, south, east and north
    projection: str | None

    def bounds_in(self, crs: str | None) -> Floats:
        """West, south, east and north in a file's coordinates. Longitudes rise eastwards, past 180 if need be."""
        bounds = _widened(np.array(self.bounds))
        if not (crs and self.projection):
            return bounds
        to_file = transformer(self.projection, crs)
        west, south, east, north = bounds
        try:
            west, south, east, north = to_file.transform_bounds(
                west, south, east, north, densify_pts=100, errcheck=True
            )
        except ProjError:
            west = south = east = north = np.inf
        bounds = np.array([west, south, east + 360 * (east < west), north])
        return _widened(bounds) if np.isfinite(bounds).all() else np.array([-1e12, -1e12, 1e12, 1e12])

    def reaches(self, boxes: Floats, crs: str | None) -> Bools:
        """For each row of west, south, east and north, whether what lies within may reach the window."""
        (west, south, east, north), (left, bottom, right, top) = self.bounds_in(crs), boxes.reshape(-1, 4).T
        is_level = (bottom <= north) & (top >= south)
        if not (self.projection and is_in_degrees(crs)):
            return np.asarray(is_level & (left <= east) & (right >= west))
        # What is wider than 180° may cross the antimeridian or surround a pole, and so lie outside its box.
        return np.asarray((is_level & ((right - west) % 360 <= east - west + right - left)) | (right - left > 180))


def _widened(bounds: Floats) -> Floats:
    return bounds + _MARGIN * np.outer([-1, 1], bounds[2:] - bounds[:2]).ravel()
