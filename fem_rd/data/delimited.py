"""The rows of a table that is saved as text."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from fem_rd.data.cells import Cell, Row
from fem_rd.data.headers import HEAD, best_header
from fem_rd.errors import Place, ScenarioError

MAX_ROWS, MAX_CELLS = 1_000_000, 10_000_000
SPACES = " "  # as a separator, any run of spaces and tabs

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_BYTE_ORDER_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_BYTE_ORDER_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_NAMED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)  # Excel's first line
_SAMPLE = 300_000  # characters, from which the separator is chosen


def read_delimited(content: bytes, asked: Collection[str], file: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and what separates their cells."""
    text = _INVISIBLE.sub("", _decoded(content))
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + HEAD:
        raise too_large()
    lines = io.StringIO(text, newline="").readlines()
    if lines and (named := _NAMED_SEPARATOR.fullmatch(lines[0])) and named[1] not in '"\r':
        separator, lines[0] = named[1], ""
    else:
        separator = _separator(io.StringIO(text[:_SAMPLE], newline="").readlines(), asked)
    if (len(re.findall(r"\S\s", text)) if separator == SPACES else text.count(separator)) > MAX_CELLS:
        raise too_large()
    return list(_rows(lines, separator, file)), separator


def too_large() -> ScenarioError:
    problem = f"the table has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
    return ScenarioError(problem, "Keep just the rows and columns that are needed.")


def _decoded(content: bytes) -> str:
    encodings = [name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)][:1]
    if not encodings and content[:4].count(0) == 2:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ScenarioError("this is neither text nor an .xlsx workbook", "Save the table as CSV in UTF-8.")


def _separator(lines: Sequence[str], asked: Collection[str]) -> str:
    """That which splits both a header and most rows below it. Spaces serve only if no other does."""
    ranks: dict[str, tuple[bool, int, bool]] = {}
    for separator in _SEPARATORS:
        if separator == SPACES and any(all(rank) for rank in ranks.values()):
            break
        if not any(separator in line for line in lines):
            continue
        try:
            rows = list(islice(_rows(lines, separator), HEAD + 20))
        except ScenarioError:
            rows = []
        if rows:
            header = best_header(rows, asked)
            below = [len(row.cells) > 1 for row in rows[1 - header.height :]]
            splits = header.filled > 1 and 2 * sum(below) >= len(below)
            ranks[separator] = (splits and header.has_only_names, header.known, splits)
    return max(ranks, key=ranks.__getitem__, default=",")


def _rows(lines: Sequence[str], separator: str, file: str | None = None) -> Iterator[Row]:
    """Quotes that span lines are checked only if the `file` is named."""
    if separator == SPACES:
        lines = [re.sub(r"^#\s+(?=\S)", "#", line.replace("\t", " ").strip(" \r\n")) + "\n" for line in lines]
    reader, end = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for record in reader:
            start, end = end, reader.line_num
            if file is not None and end > start + 1:
                _require_closed_quotes(lines[start:end], separator, record)
            cells: list[Cell] = [cell.strip() for cell in record]
            if any(cells):
                yield Row(start + 1, cells)
    except csv.Error:
        line = start + 1 if end and reader.line_num == end else end + 1
        problem = "a quotation mark is not closed, or a cell is very long"
        raise ScenarioError(problem, 'Close it, and write "" for one within a cell.', Place(file or "", line)) from None


def _require_closed_quotes(lines: Sequence[str], separator: str, record: list[str]) -> None:
    """A stray quotation mark would make one cell of the rows that follow it."""
    list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    for cell in record:
        if any(re.search(r"\d", part) and part.count(separator) >= len(record) - 1 for part in cell.splitlines()[1:]):
            raise csv.Error
