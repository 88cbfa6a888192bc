"""The folder of a sweep. A run counts as done once its file is there, and a file appears whole or not at all."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fem_rd.arrays import Floats
from fem_rd.errors import Place, ScenarioError
from fem_rd.io import file_names
from fem_rd.io.files import latest
from fem_rd.io.input_files import DIGEST, digest
from fem_rd.io.output_folder import OutputFolder
from fem_rd.io.result import Result
from fem_rd.io.scheme_on_resuming import CHOOSES, CHOOSES_ADVECTION
from fem_rd.io.stored_scenario import differences
from fem_rd.workflows.sweeps.portable_scenario import OBJECT_PREFIX
from fem_rd.workflows.sweeps.run_files import (
    LOST,
    READ_ERRORS,
    RunFiles,
    RunOutcome,
    read_fields,
    read_outcome,
    read_result,
)
from fem_rd.workflows.sweeps.sweep_plan import IGNORED_KEYS, PlannedRun, SweepPlan
from fem_rd.workflows.sweeps.sweep_table import TABLE, SweepTable
from fem_rd.workflows.sweeps.varied_keys import SEED

STUDY, RUNS, MESHES = "sweep", "runs", "meshes"
ATLAS_FILES = ("atlas.html", "atlas.png", "atlas.pdf")

_OWN_NAMES = rf"({RUNS}|{MESHES})/{DIGEST}\.npz|{file_names.INPUTS}/{DIGEST}([./].*)?"
_EXTRACTED = "extracted"  # in sweep.json. If it is absent, all files were copied whole
_CHANGED_DIGEST = re.compile(rf"was ({file_names.INPUTS}/|{OBJECT_PREFIX}|){DIGEST}\S* and is \1{DIGEST}\S*")
_log = logging.getLogger("fem_rd")


def output_folder(path: Path) -> OutputFolder:
    """The folder of a sweep. Its marker is sweep.json."""
    return OutputFolder(path, STUDY, own_names=_OWN_NAMES)


def extracted_in(path: Path) -> list[str] | None:
    """The `PortableScenario.extracted` of the runs in a folder, or None if it holds none."""
    with suppress(OSError):  # claiming the folder says what is wrong with it
        if (document := output_folder(path).document()) and any(path.glob(f"{RUNS}/*.npz")):
            return list(document.get(_EXTRACTED, ()))
    return None


class StoredRuns:
    """The runs in a sweep's folder. `outcomes` is by run name, and `meshes` holds the digests of the meshes."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._folder = output_folder(self.path)
        self.meshes = {file.stem for file in self.path.glob(f"{MESHES}/*.npz")}
        self.outcomes: dict[str, RunOutcome] = {}
        for file in sorted(self.path.glob(f"{RUNS}/{'[0-9a-f]' * 16}.npz")):
            with suppress(*READ_ERRORS):
                outcome = read_outcome(latest(file))
                if run_name(outcome) == file.stem and outcome.mesh in {"", *self.meshes}:
                    self.outcomes[file.stem] = outcome
                    continue
            _log.warning(f"{path / RUNS / file.name} is damaged or has lost its mesh, and counts as not done.")

    def file(self, name: str) -> Path:
        return latest(self.path / RUNS / f"{name}.npz")

    def mesh_file(self, name: str) -> Path:
        return self.path / MESHES / f"{name}.npz"

    def add_mesh(self, name: str, content: bytes) -> None:
        if name not in self.meshes:
            self._folder.write(f"{MESHES}/{name}.npz", content)
            self.meshes.add(name)

    def add(self, files: RunFiles) -> str:
        """Store a run, and return its name."""
        if files.mesh:
            self.add_mesh(files.outcome.mesh, files.mesh)
        name = run_name(files.outcome)
        self._folder.write(f"{RUNS}/{name}.npz", files.file)
        self.outcomes[name] = files.outcome
        return name

    def result(self, name: str) -> Result:
        with self._reading(name):
            return read_result(self.file(name), self.mesh_file(self.outcomes[name].mesh))

    def fields(self, name: str) -> Floats:
        """The final fields of a run, (species, nodes)."""
        with self._reading(name):
            return read_fields(self.file(name))

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except READ_ERRORS as error:
            problem = f"this file or its mesh is missing or damaged ({error})"
            raise ScenarioError(problem, "Remove it, and repeat the sweep.", Place(str(self.file(name)))) from None


def run_name(outcome: RunOutcome) -> str:
    """The name of a run's file: the digest of its resolved scenario."""
    return digest(outcome.scenario.encode())


class SweepFolder:
    """A claimed folder, checked to hold no runs of another scenario. Nothing in it changes before `begin`."""

    def __init__(self, folder: OutputFolder, plan: SweepPlan, overwrite: bool) -> None:
        self.path, self._folder, self._plan, self._overwrite = folder.path, folder, plan, overwrite
        stored, self.runs = folder.document() or {}, StoredRuns(folder.path)
        self._contents = plan.contents | (stored.get("contents", {}) if self.runs.outcomes and not overwrite else {})
        if self.runs.outcomes and not overwrite:
            if not stored.get(CHOOSES):
                plan.keep_default_schemes()
            plan.chooses_advection = bool(stored.get(CHOOSES_ADVECTION))
            plan.match_stored(outcome.scenario for outcome in self.runs.outcomes.values())
            self._refuse_changes(stored.get("scenario", plan.base))
        self._keys: list[str] = stored.get("keys", [])  # all that the table has had a column for
        self.table = self._table()

    def _table(self) -> SweepTable:
        outcomes = self.runs.outcomes
        self._keys = sorted(dict.fromkeys([*self._keys, *(axis.key for axis in self._plan.axes)]), key=SEED.__eq__)
        species = dict.fromkeys([*self._plan.species, *(name for o in outcomes.values() for name in o.measures)])
        return SweepTable(self.path, outcomes, self._keys, list(species))

    def pending(self) -> list[PlannedRun]:
        """The runs that are still to be made, each once: those that are not stored, or were lost."""
        known = {} if self._overwrite else self.runs.outcomes
        runs = {run.name: run for run in reversed(self._plan.runs)}
        return [run for run in reversed(runs.values()) if run.name not in known or known[run.name].status == LOST]

    def begin(self, pending: Iterable[PlannedRun]) -> None:
        """Remove what the pending runs will replace, and store the scenario.

        A line leaves the table before its run's file goes, or it would be taken for the user's edit.
        """
        if self._overwrite:
            self.table.keep_edits()
            self._folder.write(TABLE, "")
            self._folder.remove_own_files()
            self.runs, self._keys, self._overwrite = StoredRuns(self.path), [], False
            earlier, self.table = self.table, self._table()
            self.table.checked = earlier.checked
        self.publish({"status": "interrupted"})  # true until the sweep replaces it
        self.table.rewrite(left_out := [run.name for run in pending if run.name in self.runs.outcomes])
        for name in left_out:
            self._folder.remove(f"{RUNS}/{name}.npz")
            del self.runs.outcomes[name]
        for name in ATLAS_FILES:
            self._folder.discard(name, is_rewritten=True)
        portable = self._plan.unpacked.portable
        for name, content in portable.files.items():
            self._folder.write(name, content)
        self._folder.write(file_names.SCENARIO, portable.stored.text)

    def add(self, files: RunFiles) -> None:
        self.table.append(self.runs.add(files))

    def publish(self, document: dict[str, Any]) -> dict[str, Any]:
        """Write sweep.json, with what a later command needs to check that it continues the same sweep."""
        for_resuming = {"keys": self._keys, "scenario": self._plan.base, "contents": self._contents}
        for_resuming |= {_EXTRACTED: list(self._plan.unpacked.portable.extracted)}
        choices = {CHOOSES: self._plan.chooses_scheme, CHOOSES_ADVECTION: self._plan.chooses_advection}
        return self._folder.publish(document | for_resuming | choices)

    def _refuse_changes(self, stored: dict[str, Any]) -> None:
        edited = [value for value, content in self._plan.contents.items() if self._contents[value] != content]
        changes = [
            *differences(stored, self._plan.base, IGNORED_KEYS),
            *(f"{value} has other content now" for value in edited),
        ]
        if changes:
            named = "; ".join(_CHANGED_DIGEST.sub("has other content now", change) for change in changes[:5])
            remedy = "Undo the change to go on, pass --overwrite to begin again, or choose another folder with -o."
            raise self._folder.error(f"this sweep was made with another scenario: {named}", remedy)
