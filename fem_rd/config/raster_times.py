"""The times of a series of maps as values of t, and which of the maps a run needs."""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting
from fem_rd.config.times import count_and_unit, read_duration, read_moment
from fem_rd.data.calendar import UNITS, time_text
from fem_rd.data.dates import parse_date
from fem_rd.data.time_axis import TimeAxis
from fem_rd.errors import ScenarioError, at
from fem_rd.maps.window_file import WindowFile
from fem_rd.scenario import Time

_SAY_WHEN = "say when the maps are, as in `times: {from: 0, every: 1}`."


def read_times(entry: Entry, count: int, setting: Setting, *, may_be_more: bool = False) -> Floats:
    """The key `times` of so many maps: a list, or {from: TIME, every: INTERVAL}."""
    calendar, scope = setting.time.calendar, setting.scope
    if not entry.is_map:
        times = np.array([read_moment(item, calendar, scope) for item in entry.items()])
        if len(times) < count or (len(times) > count and not may_be_more):
            raise entry.error(f"there are {len(times)} times for {count} maps", "Give one time for each map.")
        return times[:count]
    given = entry.map(("from", "every"))
    if len(given) < 2:
        raise entry.error("this needs `from` and `every`", "Write {from: 2021-01-01, every: month}, or list the times.")
    first, written = read_moment(given["from"], calendar, scope), count_and_unit(given["every"], scope)
    interval = read_duration(given["every"], setting.time, scope)
    with at(entry.place):
        if calendar and written and written[1] in ("month", "year") and (date := parse_date(given["from"].text())):
            axis = TimeAxis(
                np.arange(count, dtype=float) * written[0], f"{written[1]}s since {date}", "proleptic_gregorian"
            )
            return axis.seconds_since(calendar.origin) / UNITS[calendar.unit]
    return first + interval * np.arange(count)


def axis_times(name: str, axis: TimeAxis, setting: Setting) -> Floats:
    """Those of a NetCDF file's own axis. What could be misread is refused."""
    time, unit = setting.time, axis.unit
    if not np.isfinite(axis.values).all():
        raise ScenarioError("the time axis lacks some or all of its values", f"Mend the file, or {_SAY_WHEN}")
    if axis.has_dates and time.calendar:
        return axis.seconds_since(time.calendar.origin) / UNITS[time.calendar.unit]
    if time.calendar:
        raise ScenarioError("the run has dates, and the file's times are plain numbers", _SAY_WHEN.capitalize())
    if axis.has_dates and (axis.values[0] or not unit):
        remedy = f"Write `time: {{start: {axis.date(0).date()}, unit: day, …}}`, or {_SAY_WHEN}"
        raise ScenarioError("the file's times are dates, and the run has none", remedy)
    if unit and (axis.has_dates or not time.unit):
        setting.notes.append(
            f"The run has no dates, so t counts {time.unit or unit}s from time 0 of the maps of {name}."
        )
    return axis.values * UNITS[unit] / UNITS[time.unit] if unit and time.unit not in (None, unit) else axis.values


def stored_times(file: WindowFile, time: Time) -> Floats:
    """Those of a result folder's maps, also for a run that has another first date or unit."""
    header, then, now = file.header, file.header.calendar, time.calendar
    if (then, header.unit) == (now, time.unit):
        return file.times
    if not (header.unit and time.unit) or bool(then) != bool(now):
        problem = f"{file.path.name} was stored for a run whose times had other units or dates"
        raise ScenarioError(problem, "Name the original file.")
    shift = (then.origin - now.origin).total_seconds() if then and now else 0
    return np.round(file.times * UNITS[header.unit] + shift, 3) / UNITS[time.unit]


def require_ascending(times: Floats, time: Time) -> None:
    if not (is_later := np.diff(times) > 0).all():
        index = int(is_later.argmin()) + 1
        problem = f"map {index + 1}, at {time_text(times[index], time.calendar)}, is not later than the one before"
        raise ScenarioError(problem, "Sort the maps by time, and keep one for each.")
