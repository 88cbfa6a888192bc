"""Times and lengths of time, which may be written with dates and units."""

import re

from fem_rd.config.entries import Entry
from fem_rd.config.numbers import read_positive
from fem_rd.config.scope import Scope
from fem_rd.data.calendar import UNITS, Calendar
from fem_rd.data.dates import parse_date
from fem_rd.errors import at
from fem_rd.scenario import Time

_WITH_UNIT = re.compile(rf"\s*(\d+\.?\d*|\.\d+)?\s*({'|'.join(UNITS)})s?\s*", re.IGNORECASE)


def read_moment(entry: Entry, calendar: Calendar | None, scope: Scope) -> float:
    """A value of t, or a date."""
    with at(entry.place):
        date = parse_date(entry.text())
    if date and not calendar:
        remedy = "Give `time.start` as a date too, with a `time.unit`."
        raise entry.error(f"{entry.text()} is a date, and the run has none", remedy)
    return calendar.time_of(date) if calendar and date else scope.number(entry)


def count_and_unit(entry: Entry, scope: Scope) -> tuple[float, str] | None:
    """Of a length of time that is written as `year` or `6 hours`. A declared name is the user's own."""
    found = _WITH_UNIT.fullmatch(entry.text())
    return (float(found[1] or 1), found[2].lower()) if found and not scope.declares(entry.text().strip()) else None


def read_duration(entry: Entry, time: Time | str | None, scope: Scope) -> float:
    """A positive length of time: a number of the run's units, or such as `6 hours`. `time` may be just its unit."""
    if not (written := count_and_unit(entry, scope)):
        return read_positive(entry, scope)
    if not (unit := time.unit if isinstance(time, Time) else time):
        raise entry.error(f"'{entry.text()}' has a unit, and t has none", "Give `time.unit`, such as day.")
    if not written[0]:
        raise entry.error("the value is 0", "It must be more than 0.")
    return written[0] * UNITS[written[1]] / UNITS[unit]
