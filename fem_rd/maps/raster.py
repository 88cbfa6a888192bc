"""`Raster`: one map or many on a grid of pixels, in a file of any format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.maps.pixel_grid import PixelGrid, Window


class Raster(ABC):
    """It holds no open file, so it can be pickled, and read by several threads."""

    path: Path
    grid: PixelGrid
    count: int = 1  # of maps
    has_classes: bool = False  # whether the file says that its values stand for classes
    is_single: bool = False  # whether 32 bits hold each value exactly

    def read(self, maps: range, window: Window, period: int | None = None) -> Floats:
        """(maps, rows, columns), NaN where there are no data. After `period` columns the first comes again."""
        rows, first, end = slice(window.row, window.row + window.rows), window.column, window.column + window.columns
        spans = [slice(first, period), slice(0, end - period)] if period and end > period else [slice(first, end)]
        with reading(self.path):
            parts = [self._read(maps, rows, columns) for columns in spans]
        values = np.ascontiguousarray(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2))
        values[~np.isfinite(values)] = np.nan
        return values

    @abstractmethod
    def _read(self, maps: range, rows: slice, columns: slice) -> Floats: ...


class Stack(Raster):
    """One map from each of some rasters. Each is given with the index of its map."""

    def __init__(self, layers: Sequence[tuple[Raster, int]]) -> None:
        self._layers, first = layers, layers[0][0]
        self.path, self.grid, self.count = first.path, first.grid, len(layers)
        self.has_classes = any(raster.has_classes for raster, _ in layers)
        self.is_single = all(raster.is_single for raster, _ in layers)
        for raster, _ in layers:
            if raster.grid != first.grid:
                problem = f"the rasters {first.path.name} and {raster.path.name} have different pixels"
                raise ScenarioError(problem, "Put all on one grid, as with gdalwarp.")

    def _read(self, maps: range, rows: slice, columns: slice) -> Floats:
        window = Window(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)
        layers = (self._layers[index] for index in maps)
        return np.concatenate([raster.read(range(index, index + 1), window) for raster, index in layers])


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library's parsing stumbles on into a ScenarioError."""
    try:
        yield
    except (ScenarioError, MemoryError):
        raise
    except Exception as error:
        remedy = "Check that the file is complete, or export it again."
        raise ScenarioError(f"the raster {path} cannot be read: {error}", remedy) from error
