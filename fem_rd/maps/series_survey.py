"""Goes once through a series of maps, to find those that a run needs and what they lack."""

from dataclasses import dataclass, field

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.maps.raster_fields import SHORE_PIXELS
from fem_rd.maps.raster_maps import RasterMaps

_MARGIN = 0.03  # of a run's length, by which automatic steps may look past its end
_LENGTHS = 8  # of a run, for which `verify` may go on
_FURTHER_MAPS, _FURTHER_PIXELS = 20_000, 100_000_000  # that are quickly read, even if each map is unpacked whole


@dataclass
class Survey:
    """What was found. Maps are given by their indices in the raster."""

    valid: list[int] = field(default_factory=list)  # ascending
    gaps: list[int] = field(default_factory=list)  # the needed ones that have no data at all
    needed: range = range(0)
    distance: Floats | None = None  # of each pixel from a valid one, at most over the needed maps
    worst: int = 0  # the map with the greatest


def needed_maps(times: Floats, start: float, end: float) -> range:
    """If none is a gap: those that span the run and a margin, and one more at either end."""
    first = np.searchsorted(times, start, side="right") - 2
    last = np.searchsorted(times, end + _MARGIN * (end - start)) + 1
    return range(max(int(first), 0), min(int(last) + 1, len(times)))


def offered_maps(times: Floats, start: float, end: float, pixels: int) -> int:
    """How many of the maps, counted from the first, a run may go on to. Each has so many pixels in the file."""
    last, latest = np.searchsorted(times, [end, start + _LENGTHS * (end - start)]).tolist()
    return max(last + min(_FURTHER_MAPS, _FURTHER_PIXELS // pixels), latest + 1)


def survey_maps(maps: RasterMaps, needed: range, offered: int) -> Survey:
    """The needed maps are extended over gaps at their ends. The first of them does not depend on the last.

    Later maps count too, up to the number offered, or to the first that lacks more data than the needed ones.
    """
    found, first, last, greatest = Survey(), needed.start, needed.stop - 1, 0.0
    spare = min(2, len(needed))  # valid maps, at either end
    earlier = (i for i, distance in maps.survey(range(first + spare - 1, -1, -1)) if not _is_gap(distance))
    first = [next(earlier, 0) for _ in range(spare)][-1] if first else 0
    for index, distance in maps.survey(range(first, maps.count)):
        is_needed = len(found.valid) < spare or found.valid[-spare] <= last - spare
        if not is_needed and (index >= offered or _lacks_more(distance, found.distance)):
            break
        (found.gaps if _is_gap(distance) else found.valid).append(index)
        if is_needed:
            found.needed = range(first, index + 1)
            if distance is not None and not _is_gap(distance):
                found.distance = distance if found.distance is None else np.maximum(found.distance, distance)
                if (missing := float(distance.sum())) > greatest:
                    found.worst, greatest = index, missing
    return found


def _is_gap(distance: Floats | None) -> bool:
    return distance is not None and bool(np.isinf(distance.flat[0]))


def _lacks_more(distance: Floats | None, known: Floats | None) -> bool:
    return distance is not None and bool((distance > np.maximum(SHORE_PIXELS, 0 if known is None else known)).any())
