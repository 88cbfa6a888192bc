"""The time axis of a NetCDF file, in any calendar of the CF conventions."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import UNITS
from fem_rd.errors import ScenarioError

_ABBREVIATIONS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "yr": "year"}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Numbers with units such as "days", or "days since 2000-01-01"."""

    values: Floats
    units: str = ""
    calendar: str = "standard"

    @property
    def has_dates(self) -> bool:
        return " since " in self.units.lower()

    @property
    def unit(self) -> str | None:
        """As a run names it, if it is one of those."""
        word = self.units.lower().partition(" ")[0]
        word = _ABBREVIATIONS.get(word) or _ABBREVIATIONS.get(word.removesuffix("s"), word.removesuffix("s"))
        return word if word in UNITS else None

    def seconds_since(self, origin: datetime) -> Floats:
        """From a Gregorian date to each time, to the millisecond."""
        if self.calendar in _REAL_CALENDARS and self.unit and UNITS[self.unit] < UNITS["month"]:
            seconds = (self.date(0) - origin).total_seconds() + (self.values - self.values[0]) * UNITS[self.unit]
        else:
            seconds = np.array([(self.date(index) - origin).total_seconds() for index in range(len(self.values))])
        return np.round(seconds, 3)

    def date(self, index: int) -> datetime:
        """The Gregorian date of a time.

        In a model's calendar it is the same date. Where that has a longer month, this is shortened evenly.
        """
        try:
            date = self._own_date(float(self.values[index]))
            if self.calendar in _REAL_CALENDARS:
                date = (
                    date.change_calendar("proleptic_gregorian")
                    if date.year < 1583 or self.calendar == "julian"
                    else date
                )
            elapsed = date - date.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
            share = min(monthrange(date.year, date.month)[1] / date.daysinmonth, 1)
            return datetime(date.year, date.month, 1) + share * elapsed
        except (ValueError, OverflowError, TypeError) as error:
            problem = (
                f"the time {self.values[index]:g} {self.units}, in the calendar {self.calendar}, is no date ({error})"
            )
            raise ScenarioError(problem, "Say when the maps are, with `times`.") from None

    def _own_date(self, value: float) -> Any:
        """Months and years are those of the calendar, as the programs that write them mean."""
        import cftime

        if self.unit not in ("week", "month", "year"):
            return cftime.num2date(value, self.units, self.calendar)
        origin = cftime.num2date(0, re.sub(r"^\w+", "days", self.units), self.calendar)
        if self.unit == "week":
            return origin + timedelta(weeks=value)
        months, share = divmod(origin.month - 1 + value * (12 if self.unit == "year" else 1), 1)
        first = origin.replace(year=origin.year + int(months // 12), month=int(months % 12) + 1, day=1)
        return first + timedelta(days=min(origin.day, first.daysinmonth) - 1 + share * first.daysinmonth)
