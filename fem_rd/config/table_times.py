"""Tables through time: their times as values of t, and the series that they give."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.config.setting import Setting
from fem_rd.config.table_entry import OF_YEAR, TableEntry
from fem_rd.config.times import read_duration, read_unit, unit_named
from fem_rd.data.calendar import UNITS, time_text
from fem_rd.data.cells import is_number, quoted
from fem_rd.data.dates import CLOCK, is_date, is_date_in_digits
from fem_rd.data.headers import TIME_NAMES, UNIT_NAMES, plain_name, unit_in
from fem_rd.data.table import Table
from fem_rd.scenario import Time

TIME_KEYS = ("time", "time_unit")
NO_TIME = "none"  # as `time`: the table's times are of no account

_OF_YEAR_KEYS = " or ".join(f"`dates: {style}`" for style in OF_YEAR)
_EXCEL_ORIGIN = datetime(1899, 12, 30)  # for the days from March 1900 on
_LATEST_FIRST_COUNT = 1000  # in a run with dates, later numbers are more likely years, or a spreadsheet's days


def time_choices(source: TableEntry, taken: Collection[int]) -> list[tuple[int, ...]]:
    """What may serve as the time: a column, a date with a time of day, or a year with a month and a day."""
    table, item = source.table, source.given.get("time")
    if item and item.is_text and item.text().casefold() == NO_TIME:
        return []
    if item:
        if not 1 <= len(item.items()) <= 3:
            raise item.error("this names no time", "Give a column, [date, time] or [year, month, day].")
        return [tuple(table.find(each.text()) for each in item.items())]
    firsts = {i: table.first(i) for i, name in enumerate(table.names) if name}
    firsts = {column: text for column, text in firsts.items() if text and column not in taken}
    named, dated = [c for c in table.named(TIME_NAMES) if c in firsts], [c for c in firsts if is_date(firsts[c])]
    clocks = [column for column in named if ":" in firsts[column] and CLOCK.fullmatch(firsts[column])]
    if len(dated) == len(clocks) == 1:
        return [(*dated, *clocks)]
    parts = tuple(column for part in ("year", "month", "day") for column in table.named([part]))
    if len(parts) == 3 and not (named or dated):
        return [parts]
    columns = sorted({*named, *dated}) or [column for column in table.named(UNIT_NAMES) if column in firsts]
    columns = [column for column in columns if table.names[column] != "T"] or columns  # more likely a temperature
    return [(column,) for column in columns]


def read_times(source: TableEntry, columns: Sequence[int], time: Time) -> Floats:
    """The value of t in each row, or NaN."""
    table, style = source.table.for_times(), source.table.conventions.order
    texts = (str(cell) for _, cell in table.filled(columns[0]))
    is_numeric = len(columns) == 1 and is_number(table.first(columns[0]) or "0")
    if is_numeric and style in ("years", "excel"):
        dates = _dates_of_numbers(table, columns[0], style)
    elif is_numeric and style in OF_YEAR:
        dates = _dates_in_year(table, columns[0], style, time.calendar.origin.year if time.calendar else 2001)
    elif is_numeric and ("time_unit" in source.given or not all(map(is_date_in_digits, texts))):
        return _counted_times(source, columns[0], time)
    else:
        dates = table.dates(*columns)
    if not time.calendar:
        first = next((f"{date:%Y-%m-%d}" for date in dates if date), "2021-01-01")
        remedy = f"Give the start as a date, and the unit of t, as in `time: {{start: {first}, unit: day}}`."
        raise source.entry.error(f"the column '{table.names[columns[0]]}' holds dates, and the run has none", remedy)
    return np.array([time.calendar.time_of(date) if date else np.nan for date in dates])


def read_series(name: str, source: TableEntry, columns: Sequence[int], column: int, *, setting: Setting) -> Expr:
    """What stands for one column through the times in some others."""
    table = source.table
    times, values = read_times(source, columns, setting.time), source.values(column)
    for row in np.flatnonzero(np.isnan(times) & ~np.isnan(values))[:1]:
        raise table.error("this row has a value and no time", "Give its time, or remove the row.", row)
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(times[rows], kind="stable")]
    is_repeated = np.diff(times[rows]) == 0
    for index in np.flatnonzero(is_repeated & (np.diff(values[rows]) != 0))[:1]:
        pair, when = rows[index : index + 2], time_text(times[rows[index]], setting.time.calendar)
        problem = f"{table.lines_text(pair)} give different values for {when}"
        remedy = "Keep one, or choose rows with `where`, as in `where: {station: A}`."
        raise table.error(problem, remedy, pair[1])
    gaps, rows = np.flatnonzero(np.isnan(values) & ~np.isnan(times)), rows[np.r_[True, ~is_repeated]]
    measured = setting.measured(name, source.entry, times[rows], values[rows])
    known = times[rows]
    if "repeat" in source.given:
        period = read_duration(source.given["repeat"], setting.time, setting.scope)
        known, times = np.r_[known, known[0] + period], known[0] + (times - known[0]) % period
    if len(gaps):
        where = f"'{table.names[column]}' has no value on {table.lines_text(gaps)}."
        table.notes.append(where + _gap_text(known, times[gaps], setting.time))
    if (start := _absent_rows(np.union1d(known, times[gaps]))) is not None:
        table.notes.append(f"the rows are evenly spaced, but some are absent.{_gap_text(known, start, setting.time)}")
    return measured


def _gap_text(known: Floats, gaps: Floats, time: Time) -> str:
    """What becomes of the times in `gaps`, among those with values."""
    text, after = "", np.searchsorted(known, gaps)
    is_inner = (gaps >= known[0]) & (gaps <= known[-1])
    if is_inner.any() and len(known) > 1:
        longest = max(np.maximum(after[is_inner], 1), key=lambda index: known[index] - known[index - 1])
        first, last = known[longest - 1 : longest + 1]
        length = f"{last - first:.4g}" + (f" {time.unit}{'s' * int(last - first != 1)}" if time.unit else "")
        ends = " to ".join(time_text(end, time.calendar) for end in (first, last))
        text = f" Gaps are bridged; the longest is {length}, from {ends}."
    if not is_inner.all():
        text += f" The values cover only {' to '.join(time_text(end, time.calendar) for end in known[[0, -1]])}."
    return text


def _absent_rows(times: Floats) -> Floats | None:
    """The middles of the intervals in which an evenly spaced series lacks rows. Months count as even."""
    steps = np.diff(times)
    if len(steps) < 10 or np.mean(abs(steps / (usual := np.median(steps)) - 1) < 0.11) < 0.9:
        return None
    return (times[:-1] + steps / 2)[is_long] if (is_long := steps > 1.7 * usual).any() else None


def _counted_times(source: TableEntry, column: int, time: Time) -> Floats:
    """Of a column of numbers. They are values of t, unless something suggests otherwise."""
    table, name = source.table.for_times(), source.table.names[column]
    numbers = table.numbers(column)
    if time.calendar and "repeat" in source.given and plain_name(name) != "t":
        table.notes.append(
            f"'{name}' is counted from the start, so 0 is {time.calendar.text(0)}. For the months or the days of any "
            f"year, from 1 in January, give {_OF_YEAR_KEYS}. If it is meant so, name the column t."
        )
    if item := source.given.get("time_unit"):
        if not time.unit:
            raise item.error("the table's times have a unit, and t has none", "Give `time.unit`, such as day.")
        return numbers * UNITS[read_unit(item)] / UNITS[time.unit]
    first = min(numbers[~np.isnan(numbers)], default=0.0)
    if time.calendar and first >= _LATEST_FIRST_COUNT:
        remedy = (
            "Give `dates: years` for 1 January of each year, `dates: excel` for a spreadsheet's day numbers, or "
            f"`time_unit: {time.unit}` for {time.unit}s since the start."
        )
        raise table.error(f"the run has dates, and the column '{name}' has numbers from {first:.15g}", remedy)
    unit = unit_named(unit_in(name) or plain_name(name))
    if unit and time.unit and unit != time.unit:
        remedy = f"Give `time_unit: {unit}` to convert them, or `time_unit: {time.unit}` if they are values of t."
        remedy += f" If they count from 1 in January, give {_OF_YEAR_KEYS}." * bool(time.calendar)
        raise table.error(f"the column '{name}' seems to count {unit}s, and t counts {time.unit}s", remedy)
    if time.calendar and first > 0 and plain_name(name) != "t" and "repeat" not in source.given:
        table.notes.append(
            f"'{name}' is read as {time.unit}s since the start, so {first:g} is {time_text(first, time.calendar)}. "
            f"Give `time_unit: {time.unit}` if that is meant, or else dates."
        )
    return numbers


def _dates_in_year(table: Table, column: int, style: str, year: int) -> list[datetime | None]:
    """A month is its first day. Day 366 of a common year is its last noon."""
    numbers, is_month = table.numbers(column), style == OF_YEAR[0]
    last = 12 if is_month else 366
    for row in np.flatnonzero(~(np.isin(numbers, range(1, last + 1)) | np.isnan(numbers)))[:1]:
        problem = f"{quoted(table.texts(column)[row])} is no date with `dates: {style}`"
        raise table.error(problem, f"It must be a whole number from 1 to {last}.", row)

    def date(number: int) -> datetime:
        day = datetime(year, 1, 1) + timedelta(number - 1)
        return datetime(year, number, 1) if is_month else min(day, datetime(year, 12, 31, 12))

    return [None if np.isnan(number) else date(int(number)) for number in numbers]


def _dates_of_numbers(table: Table, column: int, style: str) -> list[datetime | None]:
    """A year with a fraction, such as 2021.5, lies that far through the year."""
    dates: list[datetime | None] = []
    low, high = (1000, 9998) if style == "years" else (61, 2_000_000)
    for row, number in enumerate(table.numbers(column).tolist()):
        if np.isnan(number):
            dates.append(None)
        elif not low <= number <= high:
            problem = f"{quoted(table.texts(column)[row])} is no date with `dates: {style}`"
            raise table.error(problem, f"It must lie between {low} and {high}.", row)
        elif style == "years":
            start, end = (datetime(int(number) + more, 1, 1) for more in (0, 1))
            dates.append(start + number % 1 * (end - start))
        else:
            dates.append(_EXCEL_ORIGIN + timedelta(seconds=round(number * UNITS["day"])))
    return dates
