"""Times and lengths of time, which may be written with dates and units."""

import re
from collections.abc import Iterator
from datetime import datetime

from fem_rd.config.entries import Entry
from fem_rd.config.numbers import read_positive
from fem_rd.config.scope import Scope
from fem_rd.data.calendar import UNITS, Calendar
from fem_rd.data.dates import is_date_in_digits, parse_date, read_dates
from fem_rd.errors import at
from fem_rd.scenario import Time

_UNIT_NAMES = {f"{unit}{ending}": unit for unit in UNITS for ending in ("", "s")}
_SHORT_NAMES = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "hrs": "hour"}
_SHORT_NAMES |= {"d": "day", "wk": "week", "yr": "year", "yrs": "year"}
_WITH_UNIT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)?\s*([A-Za-z]+)\s*")


def unit_named(word: str) -> str | None:
    """The unit of time that a word such as `Hours` or `h` stands for."""
    return _UNIT_NAMES.get(word.casefold()) or _SHORT_NAMES.get(word)


def read_unit(entry: Entry) -> str:
    return entry.choice(UNITS, _UNIT_NAMES | _SHORT_NAMES)


def read_date(entry: Entry, *, has_unit: bool) -> datetime | None:
    """None for a number or a formula. If t has a unit, whatever could be a date is taken for one."""
    if has_unit and is_date_in_digits(text := entry.text().strip()) and text.isdigit():
        remedy = f"Write a date as {text[:4]}-{text[4:6]}-{text[6:8]}, or a number as {text}.0."
        raise entry.error(f"{text} may be a date or a number", remedy)
    with at(entry.place):
        return parse_date(entry.text(), is_expected=has_unit)


def read_moment(entry: Entry, calendar: Calendar | None, scope: Scope) -> float:
    """A value of t. In a run with dates, also a date, or a time since the start such as `6 weeks`."""
    date, written = read_date(entry, has_unit=bool(calendar)), count_and_unit(entry, scope)
    if calendar and date:
        return calendar.time_of(date)
    if calendar and re.fullmatch(r"\s*(\d\d?-\d\d?|0\d/\d\d?|\d\d?/0\d)\s*", entry.text()):
        raise entry.error(
            f"{entry.text()} may be a day with no year", f"Write a whole date, such as {calendar.text(0)}."
        )
    if calendar and written:
        return written[0] * UNITS[written[1]] / UNITS[calendar.unit]
    if date:
        remedy = "Give `time.start` as a date too, with a `time.unit`."
        raise entry.error(f"{entry.text()} is a date, and the run has none", remedy)
    if written:
        raise entry.error(
            f"'{entry.text()}' has a unit, and the run has no first date to count from", "Give a value of t."
        )
    return scope.number(entry)


def date_warnings(entry: Entry, time: Time) -> Iterator[str]:
    """About what a `time` section with dates may not mean."""
    if not time.calendar:
        return
    given, origin = entry.map(), time.calendar.origin
    if read_dates([given["start"].text().strip()])[1]:
        yield f"`time.start` is {time.calendar.text(0)} in UTC. Any date with no zone is taken as UTC too."
    if "end" in given and (text := given["end"].text().strip()).isdigit() and 0 <= int(text) - origin.year <= 200:
        yield (
            f"`time.end` is read as {text} {time.unit}s after the start. For that year write {text}-01-01, and for "
            f"that number {text}.0."
        )


def count_and_unit(entry: Entry, scope: Scope) -> tuple[float, str] | None:
    """Of a length of time that is written as `year`, `6 hours` or `6 h`. A declared name is the user's own."""
    if not (found := _WITH_UNIT.fullmatch(entry.text())) or not (unit := unit_named(found[2])):
        return None
    is_short, is_declared = found[2] in _SHORT_NAMES, scope.declares(found[2])
    is_unit = not (is_short and is_declared) if found[1] else not (is_short or is_declared)
    return (float(found[1] or 1), unit) if is_unit else None


def read_duration(entry: Entry, time: Time | str | None, scope: Scope) -> float:
    """A positive length of time: a number of the run's units, or such as `6 hours`. `time` may be just its unit."""
    if not (written := count_and_unit(entry, scope)):
        return read_positive(entry, scope)
    if not (unit := time.unit if isinstance(time, Time) else time):
        raise entry.error(f"'{entry.text()}' has a unit, and t has none", "Give `time.unit`, such as day.")
    if not written[0]:
        raise entry.error("the value is 0", "It must be more than 0.")
    return written[0] * UNITS[written[1]] / UNITS[unit]
