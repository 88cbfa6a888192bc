"""The names of a table's columns, and which row holds them."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fem_rd.data.calendar import UNITS
from fem_rd.data.cells import Cell, Row, is_number
from fem_rd.data.dates import is_date

HEAD = 500  # the rows among which the header is sought

# The usual names of columns, in their plain form.
TIME_NAMES = ("time", "t", "date", "datetime", "timestamp", "datum")
UNIT_NAMES = (*UNITS, *(f"{unit}s" for unit in UNITS))
SITE_NAMES = ("name", "site", "station", "place", "label", "id")
AXIS_NAMES = {"x": ("x",), "y": ("y",), "z": ("z",), "lon": ("lon", "longitude", "long", "lng")}
AXIS_NAMES |= {"lat": ("lat", "latitude")}

_USUAL = frozenset(TIME_NAMES + UNIT_NAMES + SITE_NAMES).union(*AXIS_NAMES.values())
_UNIT = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]$")


class Header(NamedTuple):
    """How well a row would serve as the header. The greater is the better."""

    known: int  # its names that are asked for, which count twice, or usual
    has_only_names: bool
    is_above_values: bool
    filled: int
    height: int  # minus its index


def folded(text: str) -> str:
    """Without what does not count in a name: its case, spaces and underscores."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text).casefold())


def plain_name(name: str) -> str:
    """Folded, and without a unit in brackets at its end."""
    return folded(_UNIT.sub("", name))


def unit_in(name: str) -> str:
    """What stands in brackets at its end."""
    return found[1].strip() if (found := _UNIT.search(name)) else ""


def is_value(cell: Cell) -> bool:
    """Whether it is a number or a date."""
    return is_number(cell) or is_date(str(cell))


def names_in(row: Row) -> list[str]:
    """A header may be written as a comment, as NumPy does."""
    first, *rest = map(str, row.cells)
    return [first.lstrip("# ") if first != "#" else first, *rest]


def best_header(rows: Sequence[Row], asked: Collection[str]) -> Header:
    """Of some rows, none of them empty. `asked` are the names that the reader will look for."""
    wanted, found = set(map(plain_name, asked)), list[Header]()
    has_values = [any(map(is_value, row.cells)) for row in rows[: HEAD + 1]] + [False]
    for index, row in enumerate(rows[:HEAD]):
        if index and has_values[index] and not wanted.intersection(map(str, row.cells)):
            continue
        names = {plain_name(name) for name in names_in(row) if name}
        usual = () if has_values[index] else names & _USUAL - wanted
        known = 2 * len(names & wanted) + len(usual) if len(names) > 1 else 0
        found.append(Header(known, not has_values[index], has_values[index + 1], len(names), -index))
    return max(found)
