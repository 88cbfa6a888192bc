"""The times at which an event happens."""

import math
from calendar import monthrange
from dataclasses import dataclass
from datetime import MAXYEAR
from itertools import count

from fem_rd.data.calendar import Calendar

ROUNDING = 1e-11  # the share by which a step may miss a time, and still land on it


@dataclass(frozen=True)
class Timetable:
    """Some listed times; or `first` and each interval after it, up to `last`.

    With no `first`, they are the multiples of the interval that lie after the start. With `months`, the interval is so
    many months of the calendar, and the day stays the same, or is the month's last.
    """

    times: tuple[float, ...] = ()
    interval: float | None = None
    first: float | None = None
    last: float = math.inf
    months: int = 0
    calendar: Calendar | None = None

    def next_time(self, start: float, latest: float | None = None) -> float:
        """The first in a run from `start`, or the one after `latest`. Infinite if there is none."""
        is_start_due = latest is None and (self.interval is None or self.first is not None)
        after = start if latest is None else latest
        bound = (
            after - ROUNDING * abs(after) - 1e-300 if is_start_due else after * (1 + 1e-15 if latest else 1 + ROUNDING)
        )
        times = iter(self.times)
        if self.interval:
            times = map(self._time, count(max(0, int((after - (self.first or 0)) / self.interval) - 1)))
        time = next((time for time in times if time > bound), math.inf)
        return time if time <= self.last * (1 + ROUNDING) else math.inf

    def _time(self, index: int) -> float:
        """Multiples are rounded to 15 digits, so that the third multiple of 0.1 is 0.3."""
        first = self.first or 0.0
        if not (self.months and self.calendar):
            return float(f"{first + index * (self.interval or 0):.15g}")
        date = self.calendar.date_of(first)
        year, month = divmod(12 * date.year + date.month - 1 + index * self.months, 12)
        if year > MAXYEAR:
            return math.inf
        return self.calendar.time_of(date.replace(year, month + 1, min(date.day, monthrange(year, month + 1)[1])))
