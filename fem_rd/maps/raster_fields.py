"""A raster's values at the points of a habitat."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.data.marks import likely_marks
from fem_rd.errors import Place, ScenarioError
from fem_rd.maps.fields import Footprint, PointwiseField
from fem_rd.maps.pixel_grid import PixelGrid, Window
from fem_rd.maps.thin_lines import thin_line
from fem_rd.mesh.mesh import Mesh, place_text

SHORE_PIXELS = 2.5  # how far a valid pixel may lie from a point, if that is more than the mesh's spacing
_ROUNDING = 1e-6  # of a pixel


@dataclass(frozen=True, eq=False)
class Overlay:
    """A window of a raster, laid over a habitat.

    overhang      how far, in pixels, a point may lie beyond the raster's edge
    is_stored     whether the file holds no more than the window
    is_stretched  whether the raster has no place of its own
    distance      of each pixel from a valid one, at most over all maps. None if all are valid
    splits_edges  see `_nearest_pixels`
    """

    name: str  # of the parameter
    path: Path
    grid: PixelGrid
    window: Window
    footprint: Footprint
    is_nearest: bool
    overhang: float
    is_stored: bool
    is_stretched: bool
    distance: Floats | None = None
    worst_time: str = ""  # of the map with the greatest distance, as messages give it
    splits_edges: bool = False

    def of_map(self, values: Floats, distance: Floats | None) -> "Overlay":
        """For a filled map of the window. A straight border stays straight if the map varies along only one axis."""
        splits_edges = self.is_nearest and (values != values[:1]).any() and (values != values[:, :1]).any()
        return replace(self, distance=distance, splits_edges=bool(splits_edges))

    def within(self, bounds: Floats) -> "Overlay":
        """For a mesh with this box."""
        return replace(self, grid=self.grid.stretched(bounds)) if self.is_stretched else self

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """For each point, the column and row in the window of the pixel before it, and its share of the way on.

        Between the outermost centres and the raster's edge, a point counts as lying on the former.
        """
        pixels, period = self.grid.pixels(points, self.footprint.projection), self.grid.period
        self._refuse(~(self._beyond(pixels) <= self.overhang + _ROUNDING), points, "does not reach", self._remedy())
        if self.is_nearest:
            pixels = _nearest_pixels(pixels, self.splits_edges)
        last = np.subtract(self.grid.shape[::-1], 1)
        pixels = np.clip(pixels, (-np.inf if period else 0, 0), (np.inf if period else last[0], last[1]))
        pixels = np.where(np.abs(pixels - np.rint(pixels)) < 1e-9, np.rint(pixels), pixels)
        before, shares = np.floor(pixels).astype(int) - (self.window.column, self.window.row), pixels % 1
        if period:
            before[:, 0] %= period
        is_outside = ((before < 0) | (before + (shares > 0) >= self.window.shape[::-1])).any(axis=1)
        remedy = "It holds only what its run needed. Name the original file." if self.is_stored else self._remedy()
        self._refuse(is_outside, points, "does not reach", remedy)
        if self.distance is not None:
            reach = max(SHORE_PIXELS, self.footprint.spacing * self._pixels_per_length())
            remedy = "Fill the raster's gaps (gdal_fillnodata does this), or leave that part out of the habitat."
            fault = f"has no data{self.worst_time} at or near"
            self._refuse(self._distances(before, shares) > reach, points, fault, remedy)
        return before, shares

    def warnings(self, mesh: Mesh, values: Floats, *, moves_species: bool) -> Iterator[str]:
        """What is guessed for this mesh, and what it misses of a map of the window."""
        overlay = self.within(np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]))
        before, shares = overlay.locate(mesh.points)
        is_guessed = overlay._beyond(overlay.grid.pixels(mesh.points, self.footprint.projection)) > _ROUNDING
        if self.distance is not None:
            for step in ((0, 0), (0, 1), (1, 0), (1, 1)):
                is_guessed |= self._distances(before, np.where(shares > 0, step, 0)) > 0
        if is_guessed.any():
            yield (
                f"The raster of {self.name} has no data at or beside {is_guessed.sum():,} of the {len(is_guessed):,} "
                f"nodes, such as {place_text(mesh.points[is_guessed.argmax()])}. The nearest valid pixel stands in."
            )
        for mark in likely_marks(values.ravel()):
            yield (
                f"In the raster of {self.name}, {mark:g} is read as a value. If it marks missing pixels, declare that "
                f"in the file, as with `gdal_translate -a_nodata {mark:g}`."
            )
        pixels = np.add(*replace(overlay, is_nearest=False, distance=None).locate(mesh.points))
        yield from self._line_warnings(mesh, pixels, values, moves_species)

    def _line_warnings(self, mesh: Mesh, pixels: Floats, values: Floats, moves_species: bool) -> Iterator[str]:
        """A line bars the way only where it holds whole cells, for which it must be two cells wide."""
        ends = np.concatenate([block.nodes[:, :2] for block in mesh.cells])
        cell = float(np.quantile(abs(pixels[ends[:, 1]] - pixels[ends[:, 0]]).max(axis=1), 0.95))
        width = cell * (2 if moves_species else 1) + (moves_species and not self.is_nearest)
        found = thin_line(values, pixels, width, is_classes=self.is_nearest, must_be_closed=moves_species)
        if found is None:
            return
        point = place_text(mesh.points[np.linalg.norm(pixels - found, axis=1).argmin()])
        if width <= 1:
            advice = "Its pixels touch only at their corners: make it wider."
        else:
            advice = (
                f"Make it wider, or use a spacing below {(0.5 if moves_species else 1) / self._pixels_per_length():.2g}"
            )
            advice += " with `sample: nearest`." if moves_species and not self.is_nearest else "."
        effect = ", so that as a barrier it leaks" * moves_species
        yield f"The mesh misses part of a thin line in the raster of {self.name}, near {point}{effect}. {advice}"

    def _distances(self, before: Ints, shares: Floats) -> Floats:
        """From the pixel that holds each point to a valid one."""
        assert self.distance is not None
        column, row = (before + (shares >= 0.5)).T
        return self.distance[row, column]

    def _beyond(self, pixels: Floats) -> Floats:
        """By how many pixels each lies beyond the raster's edge."""
        beyond = np.maximum(-0.5 - pixels, pixels + 0.5 - self.grid.shape[::-1])
        return beyond[:, 1] if self.grid.period else beyond.max(axis=1)

    def _pixels_per_length(self) -> float:
        """In the middle of the habitat, along the axis on which the pixels are narrower."""
        low, high = self.footprint.bounds[:, :2]
        step = 1e-4 * (high - low).max()
        points = (low + high) / 2 + step * np.r_[np.zeros((1, len(low))), np.eye(len(low))]
        middle, *others = self.grid.pixels(points, self.footprint.projection)
        offsets, period = np.array(others) - middle, self.grid.period
        if period:
            offsets[:, 0] -= period * np.rint(offsets[:, 0] / period)
        return float(np.linalg.norm(offsets, axis=1).max() / step)

    def _remedy(self) -> str:
        return remedy_for_reach(self.grid, self.footprint)

    def _refuse(self, is_faulty: Bools | np.bool_, points: Floats, fault: str, remedy: str) -> None:
        if is_faulty.any():
            point = place_text(points[is_faulty.argmax()])
            raise ScenarioError(f"the raster {self.path} {fault} the domain's point {point}", remedy)


def _nearest_pixels(pixels: Floats, splits_edges: bool) -> Floats:
    """A point on the edge between two pixels takes the later, whatever its rounding.

    With `splits_edges` that holds for half of the edge, and the other half goes to the earlier pixel. A mesh whose
    nodes lie on the edges then gives each pixel nearly its true area.
    """
    nearest, shares = np.divmod(pixels + (0.5 + _ROUNDING), 1)
    return nearest - (splits_edges & (shares < 2 * _ROUNDING) & (shares[:, ::-1] > 0.5))


def remedy_for_reach(grid: PixelGrid, footprint: Footprint) -> str:
    """What to do about a raster that does not cover a habitat."""
    covers = "It covers x from {:g} to {:g} and y from {:g} to {:g}".format(*grid.extent)
    if grid.crs and not footprint.projection:
        return (
            f"{covers}{', in degrees' * grid.is_in_degrees}, and the domain has no coordinate system. Give the domain "
            "as an `outline` or a `mask` that has one, or place the raster with `extent`."
        )
    if footprint.projection and not grid.crs:
        return f"{covers}, and has no coordinate system. Name that with `crs`, or place the raster with `extent`."
    return f"{covers}. Use a raster that covers the domain, or place this one with `extent`."


@dataclass(frozen=True, eq=False)
class RasterField(PointwiseField):
    """One map, interpolated bilinearly or taken from the nearest pixel. `values` are those of the window."""

    overlay: Overlay
    values: Floats
    place: Place

    def within(self, bounds: Floats) -> "RasterField":
        return replace(self, overlay=self.overlay.within(bounds))

    def unfilled(self, maps: range) -> Floats:
        """Its one map as the file gave it, (1, rows, columns)."""
        distance = self.overlay.distance
        return (self.values if distance is None else np.where(distance > 0, np.nan, self.values))[None]

    def at(self, points: Floats) -> Floats:
        before, shares = self.overlay.locate(points)
        (left, top), (right, bottom), (across, down) = before.T, (before + (shares > 0)).T, shares.T
        upper, lower = (
            self.values[row, left] + across * (self.values[row, right] - self.values[row, left])
            for row in (top, bottom)
        )
        return upper + down * (lower - upper)

    def warnings(self, mesh: Mesh, *, moves_species: bool) -> list[str]:
        return list(self.overlay.warnings(mesh, self.values, moves_species=moves_species))


@dataclass(frozen=True, eq=False)
class PixelCoordinate(RasterField):
    """The column (axis 0) or the row (axis 1) of a place in the window of a series. `values` are its first map."""

    axis: int

    def at(self, points: Floats) -> Floats:
        before, shares = self.overlay.locate(points)
        return before[:, self.axis] + shares[:, self.axis]

    def warnings(self, mesh: Mesh, *, moves_species: bool) -> list[str]:
        return [] if self.axis else super().warnings(mesh, moves_species=moves_species)
