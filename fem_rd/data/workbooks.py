"""The rows of a sheet in an Excel workbook."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from fem_rd.data.cells import Cell, Row
from fem_rd.data.delimited import MAX_CELLS, MAX_ROWS, too_large
from fem_rd.data.headers import HEAD, best_header, folded
from fem_rd.errors import ScenarioError, suggest

MAX_UNPACKED = 50_000_000  # bytes

_WORKBOOK = "xl/workbook.xml"
_LAST_ROW = 2**20  # of any sheet


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK") and _WORKBOOK.encode() in content


def read_workbook(content: bytes, sheet: str | None, asked: Collection[str]) -> list[Row]:
    """The rows that are not empty. A date is ISO text, and a formula with no stored value is its own text."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if (size := sum(member.file_size for member in archive.infolist())) > MAX_UNPACKED:
                problem = f"the workbook unpacks to {size / 1e6:,.0f} MB, and the limit is {MAX_UNPACKED / 1e6:.0f} MB"
                raise ScenarioError(problem, "Save the sheet as CSV.")
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl does not know
            is_uncomputed = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(_WORKBOOK)))
            return _read(content, sheet, asked, is_uncomputed)
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        raise ScenarioError("the workbook is damaged", "Save it again, or save the sheet as CSV.") from error


def _read(content: bytes, sheet: str | None, asked: Collection[str], is_uncomputed: bool) -> list[Row]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        title = _title(book, sheet, asked)
        rows = {row.line: row.cells for row in _rows(book[title])}
    formulas = {line: [i for i, cell in enumerate(cells) if str(cell)[:1] == "="] for line, cells in rows.items()}
    if any(formulas.values()):
        with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            book[title].reset_dimensions()
            for line, stored in enumerate(book[title].iter_rows(), 1):
                for index in formulas.get(line, ()):
                    # Programs that compute nothing store no value, or 0. A formula may also give empty text.
                    value, is_text = stored[index].value, stored[index].data_type == "str"
                    if is_text or not (value is None or (is_uncomputed and value == 0)):
                        rows[line][index] = _cell(value)
    width = max(map(len, rows.values()), default=0)
    if width * len(rows) > MAX_CELLS:
        raise too_large()
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows.items() if set(cells) != {""}]


def _title(book: Any, sheet: str | None, asked: Collection[str]) -> str:
    """Of the sheet that is named, or else of the only one that holds a table."""
    titles = [each.title for each in book.worksheets]
    if sheet is not None:
        if not (found := [title for title in titles if folded(title) == folded(sheet)]):
            raise ScenarioError(f"there is no sheet '{sheet}'", f"Name it under `sheet`. {suggest(sheet, titles)}")
        return sheet if sheet in found else str(found[0])
    if len(titles) > 1:
        heads = {title: head for title in titles if (head := list(islice(_rows(book[title]), HEAD)))}
        titles = [title for title, head in heads.items() if best_header(head, asked).known] or list(heads) or titles[:1]
    if len(titles) > 1:
        raise ScenarioError("several sheets hold a table", f"Give `sheet`, as one of: {', '.join(titles)}.")
    return str(titles[0])


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too few rows
    rows = cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        rows, cells = rows + bool(values), cells + len(values)
        if rows > MAX_ROWS + HEAD or cells > MAX_CELLS or line > _LAST_ROW:
            raise too_large()
        if values and set(row := list(map(_cell, values))) != {""}:
            yield Row(line, row)


def _cell(value: Any) -> Cell:
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value
    if hasattr(value, "ref"):  # a formula for a range of cells
        return "=" + str(getattr(value, "text", "")).lstrip("=")
    return "" if value is None else str(value).strip()
