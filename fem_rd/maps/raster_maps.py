"""The maps in a raster's window, with each missing pixel filled from the nearest valid one."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.errors import ScenarioError
from fem_rd.maps.pixel_grid import Window
from fem_rd.maps.raster import Raster
from fem_rd.maps.window_file import block_length

_BLOCKS = 4  # that are kept


class Filler:
    """Fills maps, by a Euclidean distance transform (Maurer, Qi and Raghavan 2003).

    Most maps of a series miss the same pixels, so it remembers the last answer.
    """

    def __init__(self) -> None:
        self._last: tuple[Bools, Floats, Ints] | None = None

    def nearest(self, missing: Bools) -> tuple[Floats, Ints]:
        """The distance of each pixel from a valid one, and for each that is missing, the flat index of that."""
        from scipy.ndimage import distance_transform_edt

        last = self._last
        if last is None or not np.array_equal(last[0], missing):
            distance, (row, column) = distance_transform_edt(missing, return_indices=True)
            self._last = last = missing, distance, np.ravel_multi_index((row[missing], column[missing]), missing.shape)
        return last[1:]

    def fill(self, values: Floats) -> Floats | None:
        """Fill a map in place, and return each pixel's distance from a valid one, or None if all are valid."""
        if not (missing := np.isnan(values)).any():
            return None
        if missing.all():
            return np.full(values.shape, np.inf)
        distance, sources = self.nearest(missing)
        values[missing] = values.take(sources)
        return distance


class RasterMaps:
    """The `Maps` of a series. They are read in blocks, of which a few are kept.

    `survey` goes through them first. Those that `use` then names are the ones that `read` counts.
    """

    def __init__(self, raster: Raster, window: Window, period: int | None) -> None:
        self.shape, self._raster, self._window, self._period = window.shape, raster, window, period
        self.count, self._length, self._filler = raster.count, block_length(window), Filler()
        self._checksums = np.zeros(raster.count, np.uint32)
        self._indices: Ints = np.arange(0)
        self._blocks: dict[int, list[Floats]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blocks": {}}

    def survey(self, maps: range) -> Iterator[tuple[int, Floats | None]]:
        """The index of each map, with what `Filler.fill` returns. The range may run backwards."""
        for start in range(0, len(maps), self._length):
            part = maps[start : start + self._length]
            block = self._raster.read(part[:: part.step], self._window, self._period)[:: part.step]
            for index, values in zip(part, block, strict=True):
                self._checksums[index] = zlib.crc32(values.data)
                yield index, self._filler.fill(values)

    def use(self, indices: Ints) -> None:
        self._indices = indices

    def read(self, index: int) -> Floats:
        number, position = divmod(index, self._length)
        return (self._blocks.get(number) or self._read_block(number))[position]

    def unfilled(self, maps: range) -> Floats:
        """Some maps of the raster, as the survey found them."""
        block = self._raster.read(maps, self._window, self._period)
        if any(zlib.crc32(values.data) != self._checksums[index] for index, values in zip(maps, block, strict=True)):
            problem = f"{self._raster.path} has changed since the scenario was loaded"
            raise ScenarioError(problem, "Load the scenario again, and leave the file as it is while a run reads it.")
        return block

    def _read_block(self, number: int) -> list[Floats]:
        indices = self._indices[number * self._length : (number + 1) * self._length]
        block: list[Floats] = []
        for run in np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1):  # between gaps
            block.extend(self.unfilled(range(run[0], run[-1] + 1)))
        for values in block:
            self._filler.fill(values)
        # Another thread may be reading, so the dictionary is replaced and never changed.
        self._blocks = dict([*self._blocks.items(), (number, block)][-_BLOCKS:])
        return block
