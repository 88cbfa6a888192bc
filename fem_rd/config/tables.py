"""Entries that name a table: parameters, boundary values, starts, places and probes."""

import re
from collections.abc import Collection

from sympy import Expr

from fem_rd.config.entries import Entry
from fem_rd.config.setting import SERIES_KEYS, Setting
from fem_rd.config.table_entry import TableEntry, is_frame
from fem_rd.config.table_places import PLACE_KEYS, place_columns, read_field, read_points
from fem_rd.config.table_times import NO_TIME, TIME_KEYS, read_series, time_choices
from fem_rd.data.cells import is_number, quoted
from fem_rd.data.headers import AXIS_NAMES, SITE_NAMES, plain_name
from fem_rd.errors import Place
from fem_rd.scenario import Probe

VALUE_KEYS = ("column", *TIME_KEYS, *SERIES_KEYS, *PLACE_KEYS)  # besides `TABLE_KEYS`
SITE_KEYS = ("name", *PLACE_KEYS)
MAX_SITES = 10_000


def read_table_values(name: str, entry: Entry, key: tuple[str, ...], setting: Setting) -> Expr:
    """What an entry such as {table: weather.csv, time: date, column: temp} stands for."""
    source = TableEntry.read(entry, VALUE_KEYS, key, setting)
    table, column = source.table, source.column("column")
    choices = time_choices(source, [] if column is None else [column])
    taken = [each for choice in choices for each in choice]
    places = place_columns(source, taken if column is None else [*taken, column], setting)
    is_series = _is_series(source, choices, places.values())
    if column is None:
        column = _value_column(source, name, {*taken, *places.values()})
    if is_series and len(choices) > 1:
        names = " and ".join(f"'{table.names[choice[0]]}'" for choice in choices)
        raise table.error(f"{names} could each be the time", "Name one under `time`.")
    if is_series:
        meaning = read_series(name, source, choices[0], column, setting=setting)
        if source.varies(places.values()):
            table.notes.append("the rows are from several places, and are read as one series for the whole habitat.")
    else:
        meaning = read_field(name, source, places, column, setting=setting)
    source.report(setting)
    return meaning


def is_table_of_sites(entry: Entry) -> bool:
    """A map may also have a point that is named `table`. No formula ends as the name of a file does."""
    if not entry.is_map or not (item := entry.map().get("table")):
        return entry.is_text
    return is_frame(item) or (item.is_text and bool(re.search(r"\.(?![eE]\d*$)[A-Za-z]\w*$", item.text())))


def read_sites(entry: Entry, key: tuple[str, ...], setting: Setting) -> tuple[Probe, ...]:
    """The named points of a table, each with its line."""
    source = TableEntry.read(entry, SITE_KEYS, key, setting)
    table, places = source.table, place_columns(source, (), setting)
    if len(table.rows) > MAX_SITES:
        raise table.error(f"the table has more than {MAX_SITES:,} sites", "Choose some with `where`.")
    axes = "xyz"[: setting.scope.dimension]
    if not places or (setting.footprint and set(places) < set(axes)):
        absent = next(axis for axis in axes if axis not in places)
        remedy = f"It needs a name, and {', '.join(axes)} or else lon, lat. It has: {_listed(source)}."
        raise table.error(f"the table of sites has no column {absent}", remedy)
    names, first_rows = table.texts(_name_column(source, places.values())), dict[str, int]()
    for row, name in enumerate(names):
        if not name:
            raise table.error("this site has no name", "Give it one.", row)
        if (first := first_rows.setdefault(name, row)) != row:
            raise table.error(f"{quoted(name)} is on line {table.rows[first].line} too", "Rename one.", row)
    points = read_points(source, places, setting).tolist()
    source.report(setting)
    return tuple(
        Probe(name, tuple(point), Place(table.file, row.line, f"{entry.place.key}.{name}"))
        for name, point, row in zip(names, points, table.rows, strict=True)
    )


def _is_series(source: TableEntry, choices: list[tuple[int, ...]], places: Collection[int]) -> bool:
    """Whether the values go by time, and not by place."""
    given, table = source.given, source.table
    has_times, has_places = any(map(source.varies, choices)), source.varies(places)
    if not (choices or places):
        remedy = (
            f"Name the column of times under `time`, or those of places under `x` and `y`. It has: {_listed(source)}."
        )
        raise table.error("the table has neither times nor places", remedy)
    if has_times and has_places and "time" not in given:
        name = table.names[(column := next(each for choice in choices for each in choice if source.varies([each])))]
        remedy = (
            f"Choose one time or one place, as in `where: {{{name}: {table.first(column)}}}`. "
            f"To take all rows by place, give `time: {NO_TIME}`."
        )
        raise table.error("the table has several places and several times", remedy)
    is_series = has_times or not places
    for key in (key for key in (*SERIES_KEYS, "time_unit") if key in given and not is_series):
        raise given[key].error(f"`{key}` has no meaning for values that go by place", "Remove it.")
    return is_series


def _value_column(source: TableEntry, name: str, taken: Collection[int]) -> int:
    """The only other one that holds numbers, or else the one with the name of the parameter or the species."""
    table = source.table
    others = [i for i, each in enumerate(table.names) if each and i not in taken and i not in source.selecting]
    numeric = [column for column in others if any(is_number(cell) for _, cell in table.filled(column))] or others
    if len(numeric) > 1:
        numeric = [column for column in numeric if table.names[column] == name.removeprefix("initial.")]
    if len(numeric) != 1:
        raise table.error("it is not clear which column holds the values", f"Give `column`, from: {_listed(source)}.")
    return numeric[0]


def _name_column(source: TableEntry, taken: Collection[int]) -> int:
    for usual in SITE_NAMES:
        found = source.column("name", [usual])
        if found is not None:
            return found
    table = source.table
    others = [i for i, name in enumerate(table.names) if name and i not in taken and plain_name(name) not in AXIS_NAMES]
    if len(others) != 1:
        raise table.error("the table of sites has no column of names", f"Give `name`, from: {_listed(source)}.")
    return others[0]


def _listed(source: TableEntry) -> str:
    return ", ".join(name[:40] for name in source.table.names[:30] if name)
