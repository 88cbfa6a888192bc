"""The file in which a result folder keeps the part of a raster that its run reads.

Its first line is JSON: the format's version, the whole raster's grid, and the window. A record follows for each map:
its time, and then its values row by row, as little-endian floats. NaN stands for no data.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import Calendar
from fem_rd.data.sources import Streamed
from fem_rd.errors import ScenarioError
from fem_rd.maps.pixel_grid import PixelGrid, Window
from fem_rd.maps.raster import Raster, reading

SUFFIX, FORMAT = ".maps", 1
_BLOCK_VALUES, _BLOCK_MAPS = 1 << 18, 256  # the most that are read at once, unless one map is larger


def block_length(window: Window) -> int:
    """The number of maps to read at once."""
    return min(max(_BLOCK_VALUES // (window.rows * window.columns), 1), _BLOCK_MAPS)


@dataclass(frozen=True)
class Header:
    """What the first line says."""

    key: str  # of the entry that it was stored for
    choice: Mapping[str, Any]  # the band, the variable and so on, by their keys
    grid: PixelGrid
    window: Window
    has_classes: bool
    is_single: bool
    first: int = 0  # the index of its first map in the whole raster
    is_series: bool = False
    unit: str | None = None  # of the times
    origin: str | None = None  # the date of time 0

    @property
    def record(self) -> np.dtype[np.void]:
        return np.dtype([("time", "<f8"), ("values", "<f4" if self.is_single else "<f8", self.window.shape)])

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(datetime.fromisoformat(self.origin), self.unit) if self.origin and self.unit else None

    @property
    def line(self) -> bytes:
        return json.dumps({"written_by": "fem-rd", "format": FORMAT} | asdict(self)).encode() + b"\n"

    @staticmethod
    def parse(line: bytes) -> "Header":
        given = json.loads(line)
        if (version := given.pop("format")) != FORMAT:
            raise ScenarioError(f"these maps have format {version}, and this release reads {FORMAT}", "Upgrade fem-rd.")
        del given["written_by"]
        shape, to_pixels, centres, crs = (given["grid"][key] for key in ("shape", "to_pixels", "centres", "crs"))
        grid = PixelGrid(tuple(shape), tuple(to_pixels), tuple(map(tuple, centres)), crs)
        return Header(**given | {"grid": grid, "window": Window(*given["window"])})


class WindowContent(Streamed):
    """The file for some maps of a raster, from `header.first` on. `read` gives their windows, by their indices."""

    def __init__(self, header: Header, times: Floats, read: Callable[[range], Floats]) -> None:
        self._header, self.times, self._read = header, times, read

    @property
    def size(self) -> int:
        return len(self._header.line) + len(self.times) * self._header.record.itemsize

    def parts(self) -> Iterator[bytes]:
        header, length = self._header, block_length(self._header.window)
        yield header.line
        for start in range(0, len(self.times), length):
            records = np.empty(len(times := self.times[start : start + length]), header.record)
            maps = range(header.first + start, header.first + start + len(times))
            records["time"], records["values"] = times, self._read(maps)
            yield from (record.tobytes() for record in records)


class FileContent(Streamed):
    """Such a file as it lies on the disk, even if it is damaged."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def parts(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            yield (line := file.readline())
            try:
                length = Header.parse(line).record.itemsize
            except (ValueError, KeyError, TypeError, AttributeError):
                return
            yield from iter(lambda: file.read(length), b"")


class WindowFile(Raster):
    """Such a file as a raster, of which only the header's window can be read."""

    def __init__(self, path: Path) -> None:
        with reading(path), path.open("rb") as file:
            self.path, self.header, self._offset = path, Header.parse(file.readline()), file.tell()
            self.grid, self.has_classes, self.is_single = (
                self.header.grid,
                self.header.has_classes,
                self.header.is_single,
            )
            self.count, rest = divmod(path.stat().st_size - self._offset, self.header.record.itemsize)
            if rest or not self.count:
                raise ValueError("it is cut short")
            self.times = np.empty(self.count)
            for index in range(self.count):
                file.seek(self._offset + index * self.header.record.itemsize)
                self.times[index] = np.frombuffer(file.read(8), "<f8")[0]

    def read(self, maps: range, window: Window, period: int | None = None) -> Floats:
        assert window == self.header.window
        with reading(self.path):
            return self._read(maps, slice(None), slice(None))

    def _read(self, maps: range, rows: slice, columns: slice) -> Floats:
        record = self.header.record
        records = np.fromfile(self.path, record, len(maps), offset=self._offset + maps.start * record.itemsize)
        return records["values"].reshape(len(maps), *self.header.window.shape)[:, rows, columns].astype(float)
