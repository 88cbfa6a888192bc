"""The folder of a branch. It is written as the points come, so that nothing is lost if the work stops."""

import re
import time as clock
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.branch_checkpoint import (
    Record,
    changes,
    checksum,
    load_checkpoint,
    origin_of,
    restore,
    save_checkpoint,
    snapshot,
)
from fem_rd.continuation.branch_data import BranchData
from fem_rd.continuation.branch_following import ContinuationOptions, Progress, switch_numbers
from fem_rd.io.files import PENDING, latest, sync, write
from fem_rd.io.output_folder import OutputFolder
from fem_rd.io.tables import csv_text
from fem_rd.io.vtk import FrameFormat, read_fields, write_index

STUDY, STATES, TABLE, INDEX = "branch", "states", "branch.csv", "states.pvd"
CHECKPOINT = "checkpoint.npz"
DIAGRAMS = ("diagram.png", "diagram.pdf")

# The lists are not among these, since they are always rewritten.
_OWN_NAMES = "|".join([rf"{STATES}/\d{{6,}}\.vt[iu]", *map(re.escape, (*DIAGRAMS, CHECKPOINT))])
_COLUMNS = ("branch", "value", "norm", "unstable", "stable", "event", "residual")
_SHARE = 0.03  # of the time, at most, goes to rewriting the checkpoint and the lists of points
_BEGIN_AGAIN = "Begin again with --overwrite, or start from a state with `initial: {from: FILE}` in another folder."


def stored_document(path: Path) -> dict[str, Any]:
    """The content of branch.json, which is empty if there is none."""
    return _output_folder(path).document() or {}


def check_usable(path: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a folder that holds branches, unless they are to be resumed or overwritten."""
    if resume and overwrite:
        raise _output_folder(path).error("--resume and --overwrite are both given", "Choose one.")
    if stored_document(path).get("points") and not (resume or overwrite):
        remedy = "Pass --resume to go on with them, --overwrite to replace them, or choose another with -o."
        raise _output_folder(path).error("this folder holds branches already", remedy)


class BranchFolder:
    """Writes each point's state, the checkpoint, and the lists of points: branch.json, branch.csv and states.pvd."""

    def __init__(self, path: Path, findings: BranchData, options: ContinuationOptions) -> None:
        """Nothing is changed until `begin`."""
        self._folder, self._findings, self._options = _output_folder(path), findings, options
        self._format = FrameFormat(findings.problem.space, is_moved=bool(findings.problem.first_problem.stretched))
        self._origin = origin_of(findings, options)
        self._written = self._synced = 0  # states
        self._due, self._unsaved = 0.0, Record()

    def load(self) -> Progress:
        """Reads the work so far into the findings. Refuses that of another command, and a folder that is damaged."""
        folder, path = self._folder, latest(self._folder.path / CHECKPOINT)
        if not path.exists():
            raise folder.error(f"cannot resume, since there is no {CHECKPOINT}", _BEGIN_AGAIN)
        origin, work = load_checkpoint(path)
        changed = list(changes(origin, self._origin))
        if not changed:
            states = [self._read_state(index, entry["values"]) for index, entry in enumerate(work["entries"])]
            progress = restore(self._findings, work, states)
            self._written = self._synced = len(states)
            if switch_numbers(self._findings, self._options)[: len(progress.switched)] == progress.switched:
                return progress
            changed = [f"--switch must begin with {','.join(map(str, progress.switched))}, as it did"]
        remedy = "Undo the change, begin again with --overwrite, or choose another folder with -o."
        raise folder.error(f"cannot resume, since the command has changed: {'; '.join(changed)}", remedy)

    def begin(self) -> None:
        """Removes what an earlier branch left, unless it has been loaded, and nothing else."""
        self._folder.subfolder(STATES)
        self._write_lists()
        kept = {*map(self._name, range(self._written)), CHECKPOINT} if self._written else set()
        for path in self._folder.own_files():
            if (name := path.relative_to(self._folder.path).as_posix()).removesuffix(PENDING) not in kept:
                self._folder.discard(name, is_rewritten=name in DIAGRAMS)

    def catch_up(self, progress: Progress) -> None:
        """Write the new states, and the checkpoint and the lists if they are due."""
        self._write_states()
        self._unsaved = snapshot(self._findings, progress)
        if (began := clock.monotonic()) >= self._due:
            self._write_checkpoint()
            self._write_lists()
            self._due = began + (clock.monotonic() - began) / _SHARE

    def finish(self) -> dict[str, Any]:
        """Write all that is left, and the diagram. Returns the content of branch.json."""
        from fem_rd.continuation.diagram import diagram
        from fem_rd.plotting.theory_files import figure_bytes

        self._write_states()
        self._write_checkpoint()
        document = self._write_lists()
        if self._findings.entries:
            figure = diagram(self._findings)
            for name in DIAGRAMS:
                self._folder.write(name, figure_bytes(figure, name[-3:], 150))
        return document

    def _name(self, index: int) -> str:
        return f"{STATES}/{index:06d}{self._format.suffix}"

    def _write_states(self) -> None:
        while self._written < len(self._findings.entries):
            fields, moved = self._findings.fields(self._written), self._findings.moved_nodes(self._written)
            self._format.write(self._folder.path / self._name(self._written), fields, moved)
            self._written += 1

    def _read_state(self, index: int, expected: int) -> Floats:
        problem, name = self._findings.problem, self._name(index)
        with suppress(OSError, ValueError, KeyError):
            fields = read_fields(latest(self._folder.path / name), problem.space.points)
            spaces = zip(problem.species, problem.first_problem.declared_spaces, strict=True)
            values = np.array([space.of_field(fields[species]) for species, space in spaces])
            if checksum(values) == expected:
                return values
        raise self._folder.error(f"cannot resume, since {name} is missing or has changed", _BEGIN_AGAIN)

    def _write_checkpoint(self) -> None:
        """Its states reach the disk first, so that it outlasts a power cut."""
        if work := self._unsaved:
            for index in range(self._synced, self._written):
                sync(self._folder.path / self._name(index))
            write(self._folder.path / CHECKPOINT, lambda file: save_checkpoint(file, self._origin, work), durable=True)
            self._synced, self._unsaved = self._written, {}

    def _write_lists(self) -> dict[str, Any]:
        document = self._findings.document()
        for index, point in enumerate(document["points"]):
            point["file"] = self._name(index)
        write_index(self._folder.path / INDEX, [(index, self._name(index)) for index in range(self._written)])
        self._folder.write(TABLE, _table(document["points"], self._findings.problem.species))
        return self._folder.publish(document)


def _output_folder(path: Path) -> OutputFolder:
    return OutputFolder(path, STUDY, own_names=_OWN_NAMES)


def _table(points: list[dict[str, Any]], species: tuple[str, ...]) -> str:
    """The text of branch.csv."""
    measures = [(name, measure) for name in species for measure in ("mean", "std", "min", "max")]
    rows: list[list[Any]] = [["point", *_COLUMNS, *(f"{name}.{measure}" for name, measure in measures), "file"]]
    for index, point in enumerate(points):
        plain = [str(point[key]).lower() if isinstance(point[key], bool) else point[key] for key in _COLUMNS]
        rows.append([index, *plain, *(point["species"][name][measure] for name, measure in measures), point["file"]])
    return csv_text(rows)
