"""A raster whose maps follow each other in time."""

import math
from dataclasses import replace

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.config import raster_times
from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting
from fem_rd.data.calendar import time_text
from fem_rd.errors import ScenarioError
from fem_rd.maps.netcdf import NetCdf
from fem_rd.maps.raster import Raster
from fem_rd.maps.raster_fields import Overlay, PixelCoordinate
from fem_rd.maps.raster_maps import RasterMaps
from fem_rd.maps.series_survey import Survey, needed_maps, offered_maps, survey_maps
from fem_rd.maps.window_file import Header, WindowContent, WindowFile

MOST_VALUES = 2_000_000_000  # in the maps that a run needs


def read_series(
    entry: Entry, raster: Raster, overlay: Overlay, header: Header, setting: Setting
) -> tuple[Expr, WindowContent]:
    """What the entry stands for, and the maps that a result folder stores."""
    name, time, maps = overlay.name, setting.time, RasterMaps(raster, overlay.window, overlay.grid.period)
    times = _times(name, raster, entry, setting)
    raster_times.require_ascending(times, time)
    survey = _survey(entry, maps, times, overlay, setting)
    if not survey.valid:
        raise ScenarioError(f"the raster {raster.path} has no data round the habitat", "Check `select`, and its place.")
    if gaps := [
        index for index in survey.gaps if survey.valid[0] < index < survey.valid[-1] or "repeat" in entry.map()
    ]:
        setting.notes.append(
            f"The maps of {name} have no data at {len(gaps):,} of their times, first at "
            f"{time_text(times[gaps[0]], time.calendar)}. These gaps are bridged from the other maps."
        )
    maps.use(np.array(survey.valid))
    when = f", as at {time_text(times[survey.worst], time.calendar)},"
    first = maps.read(0).copy()
    overlay = replace(overlay, worst_time=when).of_map(first, survey.distance)
    pixel = (
        setting.scope.declare_field(f"{name}@{label}", PixelCoordinate(overlay, first, entry.place, axis))
        for axis, label in enumerate(("column", "row"))
    )
    if overlay.is_nearest and (raster.has_classes or not (first % 1).any()):  # classes are not blended in time either
        entry = replace(entry, value={"between": entry.child("between", "step")} | entry.map())
    origin = time.calendar.origin.isoformat() if time.calendar else None
    header = replace(header, first=survey.needed.start, is_series=True, unit=time.unit, origin=origin)
    content = WindowContent(header, times[survey.needed], maps.unfilled)
    return setting.measured(name, entry, times[survey.valid], maps, *pixel), content


def _times(name: str, raster: Raster, entry: Entry, setting: Setting) -> Floats:
    """The value of t for each of the raster's maps."""
    written = entry.map().get("times")
    if isinstance(raster, WindowFile):
        if not written:
            return raster_times.stored_times(raster, setting.time)
        first = raster.header.first
        return raster_times.read_times(written, first + raster.count, setting, may_be_more=True)[first:]
    if written:
        return raster_times.read_times(written, raster.count, setting)
    assert isinstance(raster, NetCdf) and raster.time_axis
    return raster_times.axis_times(name, raster.time_axis, setting)


def _survey(entry: Entry, maps: RasterMaps, times: Floats, overlay: Overlay, setting: Setting) -> Survey:
    time, needed = setting.time, range(len(times))
    if not ("repeat" in entry.map() or overlay.is_stored):
        needed = needed_maps(times, time.start, time.end)
        # The refusal of a run that outlasts the maps names the times of them all.
        if time.start < times[0] or (time.has_end and time.end > times[-1]):
            needed = range(len(times))
        elif setting.may_read_before_start:
            needed = range(needed.stop)
    if (count := len(needed) * math.prod(maps.shape)) > MOST_VALUES:
        problem = f"the run needs {count:,} values of {overlay.path.name}, and the limit is {MOST_VALUES:,}"
        raise ScenarioError(problem, "Use larger pixels or fewer times, as with `cdo daymean`, or a shorter run.")
    return survey_maps(maps, needed, offered_maps(times, time.start, time.end, math.prod(overlay.grid.shape)))
