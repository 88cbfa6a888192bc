"""How figures and the report write times: as values of t, with its unit, or as dates."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from fem_rd.data.calendar import UNITS, Calendar
from fem_rd.io.result import Result
from fem_rd.plotting.scales import round_step, round_values

Ticks = list[tuple[float, str]]  # values of t, each with its text

_DAY = UNITS["day"]
_STEPS_IN_SECONDS = (
    *(count * UNITS[unit] for unit in ("second", "minute") for count in (1, 2, 5, 10, 15, 30)),
    *(count * UNITS["hour"] for count in (1, 2, 3, 6, 12)),
    *(count * _DAY for count in (1, 2, 4, 7, 14)),
)
_STEPS_IN_MONTHS = (1, 2, 3, 4, 6)
_LONG_RUN = 60 * _DAY


@dataclass(frozen=True)
class TimeLabels:
    """With no unit and no calendar, times are plain numbers. `whole_days` leaves the time of day out of a date."""

    unit: str | None = None
    calendar: Calendar | None = None
    whole_days: bool = False

    @staticmethod
    def of(result: Result) -> "TimeLabels":
        """A long run's dates have no time of day, unless two frames would then have the same."""
        unit, calendar = result.summary.get("unit"), Calendar.of_summary(result.summary)
        if not calendar:
            return TimeLabels(unit)
        days = {calendar.date_of(time).date() for time in result.times.tolist()}
        is_long = result.time * UNITS[calendar.unit] >= _LONG_RUN
        return TimeLabels(unit, calendar, whole_days=is_long and len(days) == len(result.times))

    @property
    def axis(self) -> str:
        """The label of a time axis."""
        return "date" if self.calendar else f"time ({self.unit}s)" if self.unit else "time"

    def text(self, time: float, digits: int = 8) -> str:
        """Such as t = 3, t = 3 days, or 2021-03-04."""
        if self.calendar:
            return self.calendar.date_of(time).date().isoformat() if self.whole_days else self.calendar.text(time)
        return f"t = {time:.{digits}g}" + (f" {self.unit}{'s' * int(time != 1)}" if self.unit else "")

    def when(self, time: float, digits: int = 8) -> str:
        """Such as at t = 3, or on 2021-03-04."""
        return f"{'on' if self.calendar else 'at'} {self.text(time, digits)}"

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        """Round times between two, at most about `most`: the starts of years, months, days or hours if it has dates."""
        if not self.calendar:
            return [(time, f"{time:.12g}") for time in round_values(low, high, round_step((high - low) / most))]
        first, last = self.calendar.date_of(low), self.calendar.date_of(high)
        least = (high - low) * UNITS[self.calendar.unit] / most
        dates = _by_seconds(first, last, least) if least <= _STEPS_IN_SECONDS[-1] else _by_months(first, last, least)
        return [(self.calendar.time_of(date), text) for date, text in dates]


def _by_seconds(first: datetime, last: datetime, least: float) -> list[tuple[datetime, str]]:
    """Dates at least so many seconds apart. A time of day has its date below it where that changes."""
    step = next(step for step in _STEPS_IN_SECONDS if step >= least)
    midnight = datetime(first.year, first.month, first.day)
    offsets = round_values((first - midnight).total_seconds(), (last - midnight).total_seconds(), step)
    dates = [midnight + timedelta(seconds=offset) for offset in offsets]
    if step >= _DAY:
        return [(date, date.date().isoformat()) for date in dates]
    shown, days = "seconds" if step < UNITS["minute"] else "minutes", [date.date() for date in dates]
    return [
        (date, date.time().isoformat(shown) + f"\n{day}" * (day != before))
        for date, day, before in zip(dates, days, [None, *days], strict=False)
    ]


def _by_months(first: datetime, last: datetime, least: float) -> list[tuple[datetime, str]]:
    """The first days of months or years, at least so many seconds apart."""
    years = int(np.ceil(round_step(least / UNITS["year"])))
    step = next((step for step in _STEPS_IN_MONTHS if step * UNITS["month"] >= least), 12 * years)
    months = round_values(12 * first.year + first.month - 1, 12 * last.year + last.month - 1, step)
    dates = (datetime(int(month) // 12, int(month) % 12 + 1, 1) for month in months)
    return [(date, date.isoformat()[: 7 if step < 12 else 4]) for date in dates if date >= first]
