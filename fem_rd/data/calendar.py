"""The dates of a run: t counts units of time from a first date."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

_DAY = 86_400.0
# The seconds in each unit. A year has 365.25 days, and a month is a twelfth of that.
UNITS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": _DAY, "week": 7 * _DAY}
UNITS |= {"month": 365.25 * _DAY / 12, "year": 365.25 * _DAY}


@dataclass(frozen=True)
class Calendar:
    """`origin` is the date at which t is 0. Dates are Gregorian, and have no time zone."""

    origin: datetime
    unit: str

    @staticmethod
    def of_summary(summary: Mapping[str, Any]) -> "Calendar | None":
        """That of a run, if it has dates."""
        return Calendar(datetime.fromisoformat(summary["date"]), summary["unit"]) if "date" in summary else None

    def time_of(self, date: datetime) -> float:
        return (date - self.origin).total_seconds() / UNITS[self.unit]

    def date_of(self, time: float) -> datetime:
        """To the nearest millisecond."""
        return self.origin + timedelta(milliseconds=round(1000 * time * UNITS[self.unit]))

    def text(self, time: float) -> str:
        """Such as 2021-03-04, or 2021-03-04 12:30. The seconds are shown only if the unit is below an hour."""
        shown = "seconds" if UNITS[self.unit] < UNITS["hour"] else "minutes"
        return self.date_of(time).isoformat(" ", shown).removesuffix(" 00:00").removesuffix(" 00:00:00")


def time_text(time: float, calendar: Calendar | None) -> str:
    """A time as messages give it."""
    return calendar.text(time) if calendar and abs(time) * UNITS[calendar.unit] < 1e10 else f"t = {time:g}"
