"""A table as people save it, whose columns are read as numbers, texts or dates."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import SupportsIndex

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.cells import GAPS, Cell, CellError, Row, decimal_mark, is_gap, number_in, quoted, read_numbers
from fem_rd.data.dates import is_date, parse_date, read_dates
from fem_rd.data.delimited import SPACES
from fem_rd.data.headers import best_header, folded, is_value, names_in, plain_name
from fem_rd.data.marks import likely_marks
from fem_rd.data.table_files import TableFile
from fem_rd.errors import Place, ScenarioError, at, suggest

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Conventions:
    """What a user may say about a table's cells. The defaults leave it to the table."""

    missing: tuple[str, ...] = ()  # further marks of a gap
    decimal: str = ""  # "." or ","
    order: str = ""  # of the day and the month


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns. Only a column that is read must make sense. Columns are known by the index that `find` gives.

    rows   the chosen ones, each with its line
    notes  warnings, which grow as columns are read; a table shares them with its selections
    """

    file: str
    header: Row
    rows: list[Row]
    all_rows: list[Row]
    separator: str
    conventions: Conventions
    notes: list[str] = field(default_factory=list)

    @staticmethod
    def read(
        file: TableFile, asked: Collection[str] = (), sheet: str | None = None, conventions: Conventions | None = None
    ) -> "Table":
        """`asked` are names of columns that will be needed. They help to find the header below a title."""
        with at(Place(file.name)):
            rows, separator = file.rows(sheet, asked)
            if not rows:
                raise ScenarioError("the table is empty", "Give a row of names, and rows of values below it.")
        best = best_header(rows, asked)
        above, header, below = rows[: -best.height], rows[-best.height], rows[1 - best.height :]
        body = [row for row in below if not _is_comment(row, separator)]
        skipped = [row for row in above if sum(map(is_value, row.cells)) > 1 and str(row.cells[0])[:1] != "#"]
        if len(body) > 1 and _holds_units(body[0], header, body[1]):
            skipped.append(body.pop(0))
        while body and _is_remark(body[-1]):
            skipped.append(body.pop())
        header = Row(header.line, list(names_in(header)))
        table = Table(file.name, header, body, body, separator, conventions or Conventions())
        if not (best.known or best.has_only_names):
            raise table.error("no row names the columns", "Put their names above the values, such as date,temp.")
        if not body:
            raise table.error("no rows follow the header", "Give rows of values below it.")
        table._require_regular_rows()
        if skipped:
            table.notes.append(f"text that is no row of values is skipped, on {_lines_text(skipped)}.")
        return table

    @cached_property
    def names(self) -> list[str]:
        return list(map(str, self.header.cells))

    def error(self, problem: str, remedy: str, row: int | None = None) -> ScenarioError:
        """At the line of the row with this index, or else of the header."""
        return ScenarioError(problem, remedy, Place(self.file, (self.header if row is None else self.rows[row]).line))

    def lines_text(self, rows: Iterable[SupportsIndex]) -> str:
        """The lines of the rows with these indices, for a message."""
        return _lines_text([self.rows[row] for row in rows])

    def find(self, name: str) -> int:
        """The column of this name. Case, spaces and a unit in brackets count only to tell two apart."""
        for form, wanted in ((str, name), (folded, folded(name)), (plain_name, folded(name))):
            if len(found := [i for i, each in enumerate(self.names) if each and form(each) == wanted]) == 1:
                return found[0]
            if found:
                problem = f"columns {found[0] + 1} and {found[1] + 1} are both named '{name}'"
                raise self.error(problem, "Rename one of them.")
        raise self.error(f"there is no column '{name}'", suggest(name, filter(None, self.names)))

    def named(self, usual: Collection[str]) -> list[int]:
        """The columns that have one of these plain names."""
        return [index for index, name in enumerate(self.names) if plain_name(name) in usual]

    def texts(self, column: int) -> list[str]:
        return [unicodedata.normalize("NFC", str(row.cells[column])) for row in self.rows]

    def filled(self, column: int) -> Iterator[tuple[int, Cell]]:
        """The cells that are no gaps, each after the index of its row."""
        marks, cells = GAPS.union(map(str.casefold, self.conventions.missing)), (row.cells[column] for row in self.rows)
        return ((i, cell) for i, cell in enumerate(cells) if str(cell).casefold() not in marks)

    def first(self, column: int) -> str:
        """The first cell that is no gap, if there is one."""
        return next((str(cell) for _, cell in self.filled(column)), "")

    def numbers(self, column: int) -> Floats:
        """With NaN for each gap."""
        filled, values = dict(self.filled(column)), np.full(len(self.rows), np.nan)
        cells, mark, doubt = list(filled.values()), self.conventions.decimal, ""
        with self._in_column(column, list(filled)):
            if not mark:
                mark, doubt = decimal_mark(cells, (c for row in self.all_rows for c in row.cells), self.separator)
            values[list(filled)] = read_numbers(cells, mark)
        if doubt:
            self.notes.append(f"in '{self.names[column]}', {doubt}. Give `decimal: point` or `comma` to be sure.")
        marks = [number_in(text, ".") or number_in(text, mark) for text in self.conventions.missing]
        values[np.isin(values, [number for number in marks if number is not None])] = np.nan
        return values

    def measurements(self, column: int) -> Floats:
        """As `numbers`, with a warning if one such as -9999 stands out from the rest."""
        values = self.numbers(column)
        for mark in likely_marks(values):
            lines = self.lines_text(np.flatnonzero(values == mark))
            self.notes.append(
                f"in '{self.names[column]}', {mark:g} on {lines} is read as a value. "
                f"If it marks a gap, give `missing: {str(mark).removesuffix('.0')}`."
            )
        return values

    def dates(self, *columns: int) -> list[datetime | None]:
        """With None for each gap. Two columns are a date and a time of day; three are a year, a month and a day."""
        first, *more = (dict(self.filled(column)) for column in columns)
        indices = [index for index in first if all(index in other for other in more)]
        joint = "-" if len(columns) == 3 else " "
        texts = [str(first[index]) for index in indices]
        for other in more:
            # A workbook's date has a time, midnight, of its own.
            texts = [
                text.removesuffix(" 00:00:00") + joint + str(other[i]) for text, i in zip(texts, indices, strict=True)
            ]
        with self._in_column(columns[0], indices):
            others = (str(row.cells[columns[0]]) for row in self.all_rows)
            dates, is_moved = read_dates(texts, self.conventions.order, others)
        if is_moved:
            self.notes.append("times with a zone are converted to UTC, in which the run's own dates are taken to be.")
        return list(map(dict(zip(indices, dates, strict=True)).get, range(len(self.rows))))

    def where(self, column: int, wanted: Sequence[str]) -> "Table":
        """The rows that have one of these values, as text in any case, as a number or as a date."""
        texts, name, chosen = self.texts(column), self.names[column], set[int]()
        for value in wanted:
            if not (found := self._rows_with(column, value)):
                raise self.error(f"no row has '{value}' as its {name}", suggest(value, filter(None, texts)))
            if len(spellings := sorted({texts[index] for index in found})) > 1:
                self.notes.append(f"in '{name}', {' and '.join(map(quoted, spellings[:5]))} all count as '{value}'.")
            chosen.update(found)
        if blank := [row for i, row in enumerate(self.rows) if not texts[i] and i not in chosen]:
            self.notes.append(f"rows with no {name} are left out, on {_lines_text(blank)}.")
        return self.subset(sorted(chosen))

    def for_times(self) -> "Table":
        """Without the marks of a gap, such as 0 or 999, that are ordinary times."""
        marks = tuple(mark for mark in self.conventions.missing if not mark[:1].isdigit())
        return replace(self, conventions=replace(self.conventions, missing=marks))

    def subset(self, indices: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[index] for index in indices])

    def _rows_with(self, column: int, value: str) -> list[int]:
        texts, number = self.texts(column), number_in(value, ".")
        if is_date(value) and any(map(is_date, texts)):
            day = parse_date(value, is_expected=True) if value not in texts else self.dates(column)[texts.index(value)]
            return [index for index, date in enumerate(self.dates(column)) if date == day]
        spellings = {text for text in set(texts) if folded(text) == folded(value)}
        found = [index for index, text in enumerate(texts) if text in spellings]
        if number is not None:
            numeric = [index for index, text in enumerate(texts) if is_value(text) and not is_date(text)]
            with suppress(ScenarioError) if found else at(Place(self.file)):
                numbers = self.subset(numeric).numbers(column)
                found = [
                    i for i, each in zip(numeric, numbers, strict=True) if math.isclose(each, number, rel_tol=1e-15)
                ]
        return found

    @contextmanager
    def _in_column(self, column: int, indices: Sequence[int]) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            problem = f"in the column '{self.names[column]}', {error.problem}"
            raise self.error(problem, error.remedy, indices[error.index]) from None

    def _require_regular_rows(self) -> None:
        """Refuse a row whose cells may have slipped into other columns, and a row of totals."""
        names = self.names
        width = max((index + 1 for index, name in enumerate(names) if name), default=0)
        usual = Counter(len(row.cells) for row in self.rows).most_common(1)[0][0]
        for index, (_, cells) in enumerate(self.rows):
            if len(cells) < width or (len(cells) > len(names) and (len(cells) > usual or any(cells[width:]))):
                remedy = "Give each row a cell for each column, with NA for a gap."
                if len(cells) > width:
                    remedy = f"Name every column, and put a cell that holds {self.separator!r} in double quotes."
                count = f"{len(cells)} cell{'s' * (len(cells) > 1)}"
                raise self.error(
                    f"this row has {count}, and the header on line {self.header.line} has {width}", remedy, index
                )
        for index in {0, *range(len(self.rows))[-3:]}:
            for column, cell in enumerate(self.rows[index].cells[:width]):
                if _TOTAL.fullmatch(str(cell)) and len(self.rows) > 2 and self.texts(column).count(str(cell)) == 1:
                    raise self.error(
                        f"{quoted(cell)} seems to mark a summary of the other rows", "Remove the row.", index
                    )
        for row in self.rows:
            row.cells.extend([""] * (len(names) - len(row.cells)))


def _lines_text(rows: Sequence[Row]) -> str:
    """Such as "line 4", or "lines 4, 9, 10 and 5 more"."""
    lines = [str(line) for line in sorted(row.line for row in rows)]
    if len(lines) == 1:
        return f"line {lines[0]}"
    *first, last = lines if len(lines) < 5 else [*lines[:3], f"{len(lines) - 3:,} more"]
    return f"lines {', '.join(first)} and {last}"


def _is_comment(row: Row, separator: str) -> bool:
    """A name such as #1, or #N/A, starts no comment."""
    first = row.cells[0]
    if not (isinstance(first, str) and first.startswith("#")) or is_gap(first):
        return False
    return separator == SPACES or first.startswith("# ") or set(row.cells[1:]) <= {""}


def _holds_units(row: Row, header: Row, below: Row) -> bool:
    """Whether it has no value and no name of a column, and has words above numbers."""
    if any(is_value(cell) or (cell and cell in header.cells) for cell in row.cells):
        return False
    return any(not is_gap(cell) and is_value(other) for cell, other in zip(row.cells, below.cells, strict=False))


def _is_remark(row: Row) -> bool:
    """A sentence in the first cell alone, such as a source below the table."""
    is_sentence = bool(re.match(r"[*(]?\s*[^\W\d].*(:| .* )", str(row.cells[0])[:200]))
    return is_sentence and not is_value(row.cells[0]) and set(row.cells[1:]) <= {""}
