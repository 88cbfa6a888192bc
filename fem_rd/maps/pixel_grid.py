"""Where a raster's pixels lie, and the window of them that a habitat needs.

A value belongs to the centre of its pixel. A pixel coordinate is (column, row), counted from the centre of the first.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, point_text
from fem_rd.maps.fields import Footprint
from fem_rd.maps.transforms import WGS84, transformer

Extent = tuple[float, float, float, float]  # xmin, xmax, ymin, ymax of the pixels' outer edges

_MARGIN = 4  # pixels round a habitat, among which its shore may find a valid one
_SAMPLES = 101  # along each side of a habitat's box, from which its window is found


class Window(NamedTuple):
    """Some pixels of a raster. If that goes round the Earth, they may run on past its last column into its first."""

    row: int
    column: int
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns


@dataclass(frozen=True)
class PixelGrid:
    """The pixels of a whole raster. They are placed by `to_pixels`, or by `centres`, or not at all."""

    shape: tuple[int, int]  # rows and columns
    to_pixels: tuple[float, ...] = ()  # two rows of three: from (x, y, 1) to (column, row), 0 at the outer corner
    centres: tuple[tuple[float, ...], ...] = ()  # the x of each column and the y of each row, ascending
    crs: str | None = None

    @property
    def is_placed(self) -> bool:
        return bool(self.to_pixels or self.centres)

    @cached_property
    def is_in_degrees(self) -> bool:
        from pyproj import CRS

        return bool(self.crs and CRS(self.crs).is_geographic)

    @cached_property
    def extent(self) -> Extent:
        if self.centres:
            x, y = self._knots(0), self._knots(1)
            return (x[0] + x[1]) / 2, (x[-2] + x[-1]) / 2, (y[0] + y[1]) / 2, (y[-2] + y[-1]) / 2
        matrix, (rows, columns) = np.reshape(self.to_pixels, (2, 3)), self.shape
        x, y = np.linalg.solve(matrix[:, :2], np.array([[0, columns, 0, columns], [0, 0, rows, rows]]) - matrix[:, 2:])
        return x.min(), x.max(), y.min(), y.max()

    @cached_property
    def period(self) -> int | None:
        """The columns in 360°, if it goes round the Earth. Any further ones repeat the first."""
        if not (self.is_placed and self.is_in_degrees) or any(self.to_pixels[1:4:2]):
            return None
        count = 360 * self.shape[1] / (self.extent[1] - self.extent[0])
        return round(count) if abs(count - round(count)) < 0.05 and 1 < round(count) <= self.shape[1] else None

    def over(self, extent: Extent, crs: str | None = None) -> "PixelGrid":
        """The same pixels, spread evenly over an extent."""
        left, right, bottom, top = extent
        if not (left < right and bottom < top and np.isfinite(extent).all()):
            remedy = "Give `extent` as [xmin, xmax, ymin, ymax], each minimum below its maximum."
            raise ScenarioError(f"a raster cannot cover the extent {point_text(extent)}", remedy)
        across, down = self.shape[1] / (right - left), self.shape[0] / (top - bottom)
        rows = (0, down, -down * bottom) if self.centres else (0, -down, down * top)
        return replace(self, to_pixels=(across, 0, -across * left, *rows), centres=(), crs=crs)

    def stretched(self, bounds: Floats) -> "PixelGrid":
        """Over a box of (low and high, axes)."""
        low, high = (0, 1) if bounds.shape[1] == 1 else bounds[:, 1]
        return self.over((bounds[0, 0], bounds[1, 0], low, high))

    def pixels(self, points: Floats, projection: str | None) -> Floats:
        """The pixel coordinates of (points, axes), whose coordinate system is `projection`."""
        is_line = points.shape[1] == 1
        x, y = points[:, 0], np.zeros(len(points)) if is_line else points[:, 1]
        if self.crs and projection:
            x, y = transformer(projection, self.crs).transform(x, y)
        with np.errstate(invalid="ignore"):  # a point that has no place in the coordinate system is infinite
            if self.is_in_degrees:  # its longitudes may run from 0 to 360
                west, east = self.extent[:2]
                x = np.where((west <= x) & (x <= east), x, x - 360 * np.rint((x - (west + east) / 2) / 360))
            if self.centres:
                knots = self._knots(0), self._knots(1)
                along = (
                    np.interp(at, k, np.arange(-1, len(k) - 1), -2, len(k)) for at, k in zip((x, y), knots, strict=True)
                )
                pixels = np.column_stack(list(along))
            else:
                matrix = np.reshape(self.to_pixels, (2, 3))
                pixels = np.column_stack([x, y]) @ matrix[:, :2].T + matrix[:, 2] - 0.5
        if is_line:
            pixels[:, 1] = 0
        return pixels

    def window_round(self, footprint: Footprint) -> Window | None:
        """The pixels under a habitat's box, with a margin. None if there are none."""
        (rows, columns), period = self.shape, self.period
        pixels = self.pixels(self._samples(footprint), footprint.projection)
        if not len(pixels := pixels[np.isfinite(pixels).all(axis=1)]):
            return None
        if period:  # begin after the widest stretch of longitudes that the habitat leaves out
            along = np.sort(pixels[:, 0] % period)
            first = along[(np.diff(along, append=along[0] + period).argmax() + 1) % len(along)]
            pixels[:, 0] = first + (along - first) % period
        margin = _MARGIN + np.minimum(np.ptp(pixels, axis=0), (columns, rows)) / (_SAMPLES - 1)
        left, top = (math.floor(edge) for edge in pixels.min(axis=0) - margin)
        right, bottom = (math.ceil(edge) + 1 for edge in pixels.max(axis=0) + margin)
        top, bottom = max(top, 0), min(bottom, rows)
        if not period:
            left, right = max(left, 0), min(right, columns)
        elif right - left > period:
            left, right = left % period, left % period + period + 1
        else:
            left, right = left % period, left % period + right - left
        return Window(top, left, bottom - top, right - left) if top < bottom and left < right else None

    def _samples(self, footprint: Footprint) -> Floats:
        """Points all over a habitat's box, with any pole that it holds."""
        low, high = footprint.bounds[:, :2]
        points = np.stack(np.meshgrid(*np.linspace(low, high, _SAMPLES).T), axis=-1).reshape(-1, len(low))
        if not (footprint.projection and self.is_in_degrees):
            return points
        poles = np.column_stack(transformer(WGS84, footprint.projection).transform([0, 0], [90, -90]))
        return np.r_[points, poles[((low <= poles) & (poles <= high)).all(axis=1)]]

    def _knots(self, axis: int) -> Floats:
        """The centres along an axis, with one more at either end. A single pixel is as wide as those across."""
        own, other = np.array(self.centres[axis]), self.centres[1 - axis]
        if len(own) == 1:
            return own + np.array([-1, 0, 1]) * (other[1] - other[0])
        return np.r_[2 * own[0] - own[1], own, 2 * own[-1] - own[-2]]
