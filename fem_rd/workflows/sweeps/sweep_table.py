"""sweep.csv. It is written from the runs' own files and never read for them, so no change to it can cost a run."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fem_rd.io.files import is_shared, keep_edited, latest, write
from fem_rd.io.tables import csv_line
from fem_rd.workflows.sweeps.run_files import Row, RunOutcome, further_columns
from fem_rd.workflows.sweeps.varied_keys import Label, column_name

TABLE = "sweep.csv"


class SweepTable:
    """The table of a folder's runs, with a column for each of `keys` and for each measure of `species`."""

    def __init__(self, folder: Path, outcomes: Mapping[str, RunOutcome], keys: Sequence[str], species: Sequence[str]):
        """`outcomes` is the folder's own, and grows."""
        self._path, self._outcomes, self._keys, self._species = folder / TABLE, outcomes, keys, species
        self._further = further_columns(outcomes.values())
        self.checked = b""  # what the file held when it was last searched for edits; a spreadsheet may keep it so

    @property
    def _columns(self) -> list[str]:
        return list(RunOutcome({}, "{}", "").row("", dict.fromkeys(self._keys), self._species, self._further))

    def rewrite(self, left_out: Iterable[str] = ()) -> None:
        """Write the whole table, sorted by the varied values."""
        self._further = further_columns(self._outcomes.values())
        self.keep_edits()
        rows = [self._row(name) for name in self._outcomes.keys() - set(left_out)]
        names = [*map(column_name, self._keys), "run"]
        rows.sort(key=lambda row: [_sort_key(row[name]) for name in names])
        write(self._path, "".join([_line(self._columns), *(_line(row.values()) for row in rows)]))

    def append(self, name: str) -> None:
        """Add the row of a run that has just been stored. If that cannot be done now, the next `rewrite` adds it."""
        with suppress(OSError):
            if is_shared(path := latest(self._path)) or set(self._outcomes[name].further) - set(self._further):
                self.rewrite()
            else:
                with path.open("ab") as file:
                    file.write(_line(self._row(name).values()).encode())

    def keep_edits(self) -> None:
        """Copy the table if the user has edited it, so that their work is not overwritten."""
        with suppress(FileNotFoundError, PermissionError):
            content = self._path.read_bytes()
            if content != self.checked and not self._is_unedited(content.decode(errors="replace")):
                keep_edited(self._path)
            self.checked = content

    def _is_unedited(self, text: str) -> bool:
        """Whether each line is one that fem-rd writes for a stored run. A kill may have cut the last one short."""
        heading, *lines = text.split("\n")
        columns, known = heading.split(","), self._columns
        if not (lines and {"status", "run"} <= set(columns) <= {_line([name])[:-1] for name in known}):
            return not text
        shown = [name for column in columns for name in known if _line([name])[:-1] == column]
        own = {_line(map(self._row(name).get, shown))[:-1] for name in self._outcomes}
        *whole, unfinished = lines
        return own.issuperset(whole) and (not unfinished or any(line.startswith(unfinished) for line in own))

    def _row(self, name: str) -> Row:
        outcome = self._outcomes[name]
        return outcome.row(name, {key: outcome.value(key) for key in self._keys}, self._species, self._further)


def _sort_key(value: Label | None) -> tuple[bool, Label]:
    """Numbers come first, and then text."""
    return (True, value or "") if value is None or isinstance(value, str) else (False, value)


def _line(cells: Iterable[Label | None]) -> str:
    """A row with no line break within a cell, so that each line of the file is one run."""
    return csv_line(" ".join(cell.split()) if isinstance(cell, str) else cell for cell in cells)
