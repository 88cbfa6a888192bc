"""Dates as people write them. One with a time zone is converted to UTC, and no date keeps its zone."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from fem_rd.data.calendar import Calendar
from fem_rd.data.cells import CellError, quoted
from fem_rd.errors import ScenarioError

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?",
    re.IGNORECASE,
)

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 9)} | {"sept": 9}
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", rf"(?P<month>{'|'.join(_MONTHS)})", r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{form}", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?P<first_mark>[-/.]) ?(?P<month>\d\d?)(?P=first_mark) ?{_YEAR}",
        rf"{_DAY}(?:[-/ .]|\. | of )?{_NAME}(?:[-/ .]|[.,] )?{_YEAR}",
        rf"{_NAME}(?:[-/ ]|\. ){_DAY}(?:[-/ ,]|, ){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        r"(?P<year>\d{4})-(?P<month>0[1-9]|1[0-2])",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
    )
]
_BEFORE_CLOCK = re.compile(r"(?<=\d)(?:[Tt](?=\d)|,? (?=\d\d?(?::| ?[aApP]\.?[mM])))")
_DIGITS = re.compile(r"((?:1[6-9]|2[0-4])\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:T?([01]\d|2[0-3])([0-5]\d)?([0-5]\d)?)?")
_IN_FORMULA = re.compile(
    r"(?<![\w.])(?:\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}|[12]\d{3}-0\d)(?:[T ]\d\d:\d\d(?::\d\d)?)?(?![\w.])"
)
_DASHES = str.maketrans("−–‐‑", "----")
_REMEDY = "Write it as 2021-03-04, or as 2021-03-04 12:30 with a time."


class _Day(NamedTuple):
    """As written. If the order is open, as in 03/04/2021, `day` is the first number and `month` the second."""

    year: int
    month: int
    day: int
    mark: str = ""  # between the numbers, if the year comes last

    @property
    def is_open(self) -> bool:
        return self.mark in ("/", "-")


def parse_date(text: str, *, is_expected: bool = False) -> datetime | None:
    """One date of a scenario. None if the text does not look like a date, and so may be a formula.

    Some text is both, such as 2000/10/2 or 2000-10. It is a date only if one `is_expected`.
    """
    text = text.strip()
    day = None if text.isdigit() else _day_in(_split(text)[0])
    if not day or (re.fullmatch(r"[-\d/]+", text) and not _outweighs_formula(text, day, is_expected)):
        if re.match(r"\d{4}-\d\d-\d\d(T| +\d)", text):
            raise ScenarioError(f"{quoted(text)} is not a date", _REMEDY)
        return None
    if day.is_open and day.day != day.month and max(day.day, day.month) <= 12 and day.year >= 100:
        raise ScenarioError(f"{quoted(text)} may have the day or the month first", _REMEDY)
    try:
        return read_dates([text])[0][0]
    except CellError as error:
        raise ScenarioError(error.problem, error.remedy) from None


def with_dates_as_times(formula: str, calendar: Calendar) -> str:
    """A formula with each date in digits replaced by its value of t. Otherwise it would be a difference."""

    def time(found: re.Match[str]) -> str:
        date = parse_date(found[0], is_expected=True)
        return f"({calendar.time_of(date)!r})" if date else found[0]

    return _IN_FORMULA.sub(time, formula)


def is_date(text: str) -> bool:
    """Whether it has the form of one. Digits alone, such as 20210304, do not count."""
    return not text.isdigit() and _day_in(_split(text)[0]) is not None


def is_date_in_digits(text: str) -> bool:
    """Such as 20210304, or 202103041230."""
    return bool(_DIGITS.fullmatch(text))


def read_dates(texts: Sequence[str], order: str = "", others: Iterable[str] = ()) -> tuple[list[datetime], bool]:
    """The dates of a column, and whether any was moved to UTC. `others` may settle the order of day and month too."""
    parts = [_split(text) for text in texts]
    days: dict[str, _Day] = {}
    for index, (written, _) in enumerate(parts):
        if written not in days:
            days[written] = _checked_day(index, written, texts[index])
    swapped = {MONTH_FIRST: "/-.", DAY_FIRST: ""}.get(order)
    if swapped is None:
        swapped = "/-" if _is_month_first([days[written] for written, _ in parts], texts, others) else ""
    dates, has_zones, is_moved = [], None, False
    for index, (written, clock) in enumerate(parts):
        year, month, day, mark = days[written]
        try:
            time, offset = _clock(clock)
            midnight = datetime(year, day, month) if mark and mark in swapped else datetime(year, month, day)
            dates.append(midnight + (time - offset if offset else time))
        except (ValueError, OverflowError):
            raise CellError(index, f"there is no date {quoted(texts[index])}", _REMEDY) from None
        if has_zones is not None and has_zones != (offset is not None):
            problem = f"only one of {quoted(texts[0])} and {quoted(texts[index])} has a time zone"
            raise CellError(index, problem, "Give all dates a zone, or none.")
        has_zones, is_moved = offset is not None, is_moved or bool(offset)
    return dates, is_moved


def _outweighs_formula(text: str, day: _Day, is_expected: bool) -> bool:
    """For text that is a formula too."""
    numbers = re.split("[-/]", text)
    is_possible = 0 < min(day.day, day.month) <= 12 and max(day.day, day.month) <= 31
    if is_expected:
        return day.year >= 100 or is_possible
    is_padded = sorted(map(len, numbers)) == [2, 2, 4]
    return is_padded and (any(number[0] == "0" for number in numbers) or (is_possible and 1600 <= day.year < 2500))


def _split(text: str) -> tuple[str, str]:
    """The day, and the time of day."""
    if not text.isascii() or "  " in text:
        text = " ".join(text.translate(_DASHES).split())
    if text[4:5].isdigit() and (found := _DIGITS.fullmatch(text)):
        return "-".join(found.groups()[:3]), ":".join(filter(None, found.groups()[3:]))
    found = _BEFORE_CLOCK.search(text)
    return (text[: found.start()], text[found.end() :]) if found else (text, "")


def _day_in(text: str) -> _Day | None:
    for form in _FORMS:
        if found := form.fullmatch(text):
            parts = found.groupdict()
            month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS[parts["month"].casefold()]
            return _Day(int(parts["year"]), month, int(parts.get("day", 1)), parts.get("first_mark", ""))
    return None


def _checked_day(index: int, written: str, text: str) -> _Day:
    if not (day := _day_in(written)):
        raise CellError(index, f"{quoted(text)} is not a date", _REMEDY)
    if day.year < 100:
        raise CellError(index, f"{quoted(text)} has no year of four digits", _REMEDY)
    return day


def _is_month_first(days: list[_Day], texts: Sequence[str], others: Iterable[str]) -> bool:
    """Of the dates whose order is open."""
    if not (indices := [index for index, day in enumerate(days) if day.is_open]):
        return False
    by_day = next((i for i in indices if days[i].day > 12), None)
    by_month = next((i for i in indices if days[i].month > 12), None)
    if by_day is not None and by_month is not None and by_day != by_month:
        problem = f"{quoted(texts[by_day])} has the day first, and {quoted(texts[by_month])} the month"
        raise CellError(max(by_day, by_month), problem, _REMEDY)
    unclear = [i for i in indices if days[i].day != days[i].month and max(days[i].day, days[i].month) <= 12]
    # A spreadsheet that expects the other order makes dates of the first 12 days of a month, and leaves the rest.
    rest = [day for day in days if not day.is_open]
    if not unclear and any(day.day != day.month for day in rest) and all(day.day <= 12 for day in rest):
        problem = f"only the dates past the 12th are written like {quoted(texts[indices[0]])}"
        raise CellError(indices[0], problem, f"A spreadsheet may have swapped day and month in the others. {_REMEDY}")
    if by_day is not None or by_month is not None or not unclear:
        return by_month is not None
    more = [day for text in others if (day := _day_in(_split(text)[0])) and day.is_open]
    if (is_month_first := any(day.month > 12 for day in more)) != any(day.day > 12 for day in more):
        return is_month_first
    problem = f"{quoted(texts[unclear[0]])} may have the day or the month first, and no other date settles it"
    raise CellError(unclear[0], problem, f"Give `dates: {DAY_FIRST}` or `dates: {MONTH_FIRST}`.")


@lru_cache(maxsize=2048)
def _clock(text: str) -> tuple[timedelta, timedelta | None]:
    """The time since midnight, and how far its zone is ahead of UTC. Raises ValueError if there is no such time."""
    if not (found := CLOCK.fullmatch(text or "0")):
        raise ValueError(text)
    hour, minute, second = (float((found[part] or "0").replace(",", ".")) for part in ("hour", "minute", "second"))
    if max(minute, second) >= 60 or (hour, minute, second) > (24, 0, 0) or (found["half"] and hour > 12):
        raise ValueError(text)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].casefold() == "p")
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    offset = timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
    return time, (-offset if found["sign"] == "-" else offset) if found["zone"] else None
