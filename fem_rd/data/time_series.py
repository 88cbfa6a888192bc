"""Values that are known at some times: one number at each, or one map."""

from functools import cached_property
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fem_rd.arrays import Floats, Ints

COUNT, IS_STEPPED, TIMES = range(3)  # in `TimeSeries.packed`; the values follow the times
_ROUNDING = 1e-15  # the share by which a time may fall short of a row's, and still have its value
_MOST_MAPS = 8  # that are read for the bounds over one interval of time

_BY_HANDLE: "WeakValueDictionary[float, TimeSeries]" = WeakValueDictionary()


class Maps(Protocol):
    """Maps of one grid, which are read when they are needed."""

    @property
    def shape(self) -> tuple[int, int]: ...  # rows and columns

    def read(self, index: int) -> Floats:
        """(rows, columns), all finite."""
        ...


class TimeSeries:
    """Numbers at ascending times. Between two it is linear, or keeps the earlier value; beyond all it is constant.

    Formulas and compiled code know it by its `handle`, which is the address of `packed`.
    """

    def __init__(self, times: Floats, values: Floats, is_stepped: bool) -> None:
        self._given = times, values, is_stepped
        starts = times - is_stepped * _ROUNDING * abs(times)
        self.is_stepped, self.packed = is_stepped, np.r_[len(times), is_stepped, starts, values].astype(float)
        self.times, self.values = self.packed[TIMES:].reshape(2, -1)
        self.handle = float(self.packed.ctypes.data)
        _BY_HANDLE[self.handle] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeSeries, self._given

    def locate(self, time: ArrayLike) -> tuple[Ints, Ints, Floats]:
        """The rows before and after each time, and the weight of the latter."""
        last = len(self.times) - 1
        before = np.maximum(self.times.searchsorted(time, side="right") - 1, 0)
        after = before if self.is_stepped else np.minimum(before + 1, last)
        span = np.where(after > before, self.times[after] - self.times[before], np.inf)
        return before, after, np.maximum(time - self.times[before], 0) / span

    def at(self, time: ArrayLike, *pixel: ArrayLike) -> Floats:
        before, after, weight = self.locate(time)
        return self.values[before] + weight * (self.values[after] - self.values[before])

    def slope_at(self, time: ArrayLike, *pixel: ArrayLike) -> Floats:
        """From each time on."""
        before, after, _ = self.locate(time)
        span = np.where((after > before) & (time >= self.times[0]), self.times[after] - self.times[before], np.inf)
        return (self.at(self.times[after], *pixel) - self.at(self.times[before], *pixel)) / span

    def bounds(self, first: ArrayLike, last: ArrayLike, *pixel: ArrayLike) -> tuple[Floats, Floats]:
        """The least and the greatest value between each of the first times and each of the last."""
        first, last = (np.clip(time, self.times[0] - 1, self.times[-1]) for time in np.broadcast_arrays(first, last))
        ends, rows = (self.at(first), self.at(last)), np.searchsorted(self.times, [first, last], side="right")
        low, high = np.array(np.minimum(*ends)), np.array(np.maximum(*ends))
        if (holds_rows := rows[1] > rows[0]).any():
            pairs, pair_of = np.unique(rows[:, holds_rows].T, axis=0, return_inverse=True)
            for bound, extreme in ((low, np.minimum), (high, np.maximum)):
                inner = extreme.reduceat(np.r_[self.values, 0.0], pairs.ravel())[::2]
                bound[holds_rows] = extreme(bound[holds_rows], inner[pair_of.ravel()])
        return low, high


class MapSeries(TimeSeries):
    """A map at each time. Its `values` are their indices.

    A pixel is (column, row), counted from the centre of the first, and need not be whole: the map is bilinear.
    """

    def __init__(self, times: Floats, indices: Ints, is_stepped: bool, maps: Maps) -> None:
        super().__init__(times, indices.astype(float), is_stepped)
        self.maps = maps

    def __reduce__(self) -> tuple[Any, ...]:
        return MapSeries, (*self._given, self.maps)

    def map_at(self, time: float, pixels: Ints) -> Floats:
        """The values of the pixels with these numbers, which run along the rows."""
        before, after, weight = self.locate(time)
        early = self._map(int(before)).take(pixels)
        return early + weight * (self._map(int(after)).take(pixels) - early) if weight else early

    def interpolation(self, column: Floats, row: Floats) -> tuple[Ints, sparse.csr_array]:
        """The numbers of the pixels round these places, and the matrix that takes their values there."""
        numbers, weights = self._corners(column, row)
        pixels, columns = np.unique(numbers[weights > 0], return_inverse=True)
        rows = np.broadcast_to(np.arange(len(column)), weights.shape)[weights > 0]
        return pixels, sparse.csr_array((weights[weights > 0], (rows, columns)), (len(column), len(pixels)))

    def at(self, time: ArrayLike, *pixel: ArrayLike) -> Floats:
        if np.ndim(time) == 0:
            numbers, weights = self._corners(*pixel)
            return (weights * self.map_at(float(np.asarray(time)), numbers)).sum(axis=0)
        times, column, row = np.broadcast_arrays(time, *pixel)
        (before, after, share), found = self.locate(times), np.empty(times.shape)
        for index in np.unique(before):
            here = before == index
            numbers, weights = self._corners(column[here], row[here])
            early, late = ((weights * self._map(k).take(numbers)).sum(axis=0) for k in (index, after[here].flat[0]))
            found[here] = early + share[here] * (late - early)
        return found

    def bounds(self, first: ArrayLike, last: ArrayLike, *pixel: ArrayLike) -> tuple[Floats, Floats]:
        inner = self.times[(self.times > np.min(first)) & (self.times < np.max(last))]
        if len(inner) > _MOST_MAPS or not np.isfinite(np.broadcast_arrays(first, last, *pixel)).all():
            since, until = np.nan_to_num(first, nan=-np.inf).min(), np.nan_to_num(last, nan=np.inf).max()
            rows = np.searchsorted(self.times, [since, until], side="right")
            least, greatest, _ = self._extremes[max(rows[0] - 1, 0) : rows[1] + 1].T
            return np.array(least.min()), np.array(greatest.max())
        values = [self.at(time, *pixel) for time in (first, last, *(np.clip(each, first, last) for each in inner))]
        return np.min(np.broadcast_arrays(*values), axis=0), np.max(np.broadcast_arrays(*values), axis=0)

    @cached_property
    def fastest(self) -> TimeSeries:
        """Numbers that change from each time to the next as much as any pixel does, within about the maps' range.

        None depends on a later map, so a run takes the same steps if the series is cut off after its end.
        """
        least, greatest, changes = self._extremes.T
        halves, values = (np.maximum.accumulate(greatest) - np.minimum.accumulate(least)) / 2, [0.0]
        for change, half in zip(changes[1:], halves[1:], strict=True):
            values.append(values[-1] + (change if values[-1] + change <= half else -change))
        return TimeSeries(self._given[0], np.array(values), self.is_stepped)

    @cached_property
    def _extremes(self) -> Floats:
        """For each map: its least and greatest value, and the greatest change of a pixel since the map before."""
        found, before = np.empty((len(self.times), 3)), self._map(0)
        for index in range(len(self.times)):
            now = self._map(index)
            found[index], before = (now.min(), now.max(), abs(now - before).max()), now
        return found

    def _map(self, row: int) -> Floats:
        return self.maps.read(int(self.values[row]))

    def _corners(self, *pixel: ArrayLike) -> tuple[Ints, Floats]:
        """Along a new first axis, the numbers of the four pixels round each place, and their weights."""
        (rows, columns), (column, row) = self.maps.shape, np.broadcast_arrays(*pixel)
        column, row = np.clip(column, 0, columns - 1), np.clip(row, 0, rows - 1)
        across, down = ([(np.floor(at), 1 - at % 1), (np.ceil(at), at % 1)] for at in (column, row))
        numbers = [j * columns + i for j, _ in down for i, _ in across]
        return np.array(numbers).astype(int), np.array([a * b for _, b in down for _, a in across])


def series_of(handle: ArrayLike) -> TimeSeries:
    return _BY_HANDLE[float(np.asarray(handle))]
