"""The cells of a table: gaps, and numbers with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from fem_rd.errors import ScenarioError

Cell: TypeAlias = str | float  # a float is a number as a workbook holds it

GAPS = frozenset(["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "missing"])
GAPS |= {"-", "--", "---", "–", "—", "−", ".", "..", "?"}
DECIMALS = {"point": ".", "comma": ","}

_SIGNS = str.maketrans("−–‐‑\u00a0\u2009\u202f’", "----   '")
_THOUSANDS = {".": ", '", ",": ". '"}  # what may group the digits, by the decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, groups in _THOUSANDS.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", groups) for mark, groups in _THOUSANDS.items()}
_AMBIGUOUS = re.compile(r"[-+−–‐‑]?[1-9]\d{0,2}[.,]\d{3}")  # as in 1,234


class Row(NamedTuple):
    """`line` is the one in the file on which it starts, or a sheet's row number."""

    line: int
    cells: list[Cell]


class CellError(ScenarioError):
    """A fault in the cell with this index in a column."""

    def __init__(self, index: int, problem: str, remedy: str) -> None:
        super().__init__(problem, remedy)
        self.index = index


def quoted(cell: Cell) -> str:
    """A cell as messages give it."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in GAPS


def number_in(cell: Cell, mark: str) -> float | None:
    """What a cell means with this decimal mark. None if it is no finite number then."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else cell.translate(_SIGNS)
    if not (found := _NUMBER[mark].fullmatch(text)):
        return None
    value = float(text.translate(_TO_PYTHON[mark]) if found[1] or mark == "," else text)
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return any(number_in(cell, mark) is not None for mark in _NUMBER)


def read_numbers(cells: Sequence[Cell], mark: str) -> list[float]:
    """Of cells that are no gaps."""
    numbers = []
    for index, cell in enumerate(cells):
        if (number := number_in(cell, mark)) is None:
            raise _no_number(index, cell, mark)
        numbers.append(number)
    return numbers


def decimal_mark(cells: Sequence[Cell], others: Iterable[Cell], separator: str) -> tuple[str, str]:
    """The decimal mark of a column, and a sentence of doubt about it, if any.

    A cell such as 1,234 has two readings. The rest of its column settles which, or else the `others` of its table.
    """
    shown = _marks_shown(cells, first_only=True)
    unclear = [i for i, cell in enumerate(cells) if isinstance(cell, str) and _AMBIGUOUS.fullmatch(cell)]
    if not unclear:
        return shown or ".", ""
    mark = shown or _mark_of_table(cells, unclear[0], _marks_shown(others), separator)
    grouped = next((str(cells[i]) for i in unclear if mark not in str(cells[i])), None)
    if grouped:
        is_sure = any(re.search(r"[.,]\d{3}[.,]", str(cell)) for cell in cells)
        return mark, "" if is_sure else f"{quoted(grouped)} is read as {number_in(grouped, mark):g}"
    # Whole numbers such as 987 beside 1.234, and nothing such as 0.5, suggest that the point groups thousands.
    if not shown and separator in ("\t", " ", "|") and any(re.fullmatch(r"\d{3}", str(cell)) for cell in cells):
        return mark, f"{quoted(cells[unclear[0]])} is read as {number_in(cells[unclear[0]], mark):g}"
    return mark, ""


def _marks_shown(cells: Iterable[Cell], *, first_only: bool = False) -> str:
    """The decimal marks of the cells that have just one reading."""
    marks = ""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            possible = [mark for mark in _NUMBER if number_in(cell, mark) is not None]
            if len(possible) == 1 and possible[0] not in marks:
                marks += possible[0]
                if first_only:
                    break
    return marks


def _mark_of_table(cells: Sequence[Cell], index: int, shown: str, separator: str) -> str:
    """For a column in which every cell with a mark is like the one with this index."""
    written = "." if "." in str(cells[index]) else ","
    usual = "," if separator == ";" else "."
    if shown == written or (written == usual and not shown):
        return written
    if shown == "." and separator == ",":
        return "."
    readings = " or ".join(f"{number_in(cells[index], mark):g}" for mark in _NUMBER)
    remedy = "Give `decimal: point` or `decimal: comma`, whichever marks the decimals."
    raise CellError(index, f"{quoted(cells[index])} may mean {readings}", remedy)


def _no_number(index: int, cell: Cell, mark: str) -> CellError:
    if is_number(cell):
        name = next(name for name, sign in DECIMALS.items() if sign == mark)
        return CellError(index, f"{quoted(cell)} does not fit the column's decimal {name}", "Write all alike.")
    if str(cell).startswith("="):
        remedy = "Open the workbook in a spreadsheet program and save it, so that its formulas are computed."
        return CellError(index, f"the formula {quoted(cell)} has no stored value", remedy)
    remedy = "Write a plain number, with no unit. If this marks a gap, list it under `missing`."
    return CellError(index, f"{quoted(cell)} is not a number", remedy)
