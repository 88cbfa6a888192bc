"""The runs that a sweep asks for. A run is identified by its resolved scenario, however it was asked for."""

import json
import random
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from fem_rd.config.entries import Entry
from fem_rd.errors import Place, ScenarioError
from fem_rd.io import file_names
from fem_rd.io.input_files import digest
from fem_rd.io.scheme_on_resuming import names_scheme
from fem_rd.io.stored_scenario import DESCRIPTIVE, resolved
from fem_rd.preparation.prepared import PreparedRun, prepare
from fem_rd.scenario import CENTRAL, Scenario
from fem_rd.workflows.sweeps.portable_scenario import OBJECT_PREFIX, Overrides, UnpackedScenario
from fem_rd.workflows.sweeps.varied_keys import SEED, Axis, Label, as_yaml, number

Position = tuple[int, ...]  # an index into each axis

IGNORED_KEYS = (*DESCRIPTIVE, "output.checkpoint", "output.report")  # these change nothing that a sweep keeps
_ADVECTION = "method.advection"
_SCHEME = "method.scheme"
_MOST_TRIED = 300  # runs, in search of a valid one


@dataclass(frozen=True, slots=True)
class PlannedRun:
    """One combination of values. `name` is the digest of its resolved scenario."""

    name: str
    position: Position


class SweepPlan:
    """Every combination of the axes' values.

    `base` is the resolved scenario with nothing varied, and `species` are those of any run. `sample` is one valid run,
    set up so that its cost can be estimated, or None if that failed.
    """

    def __init__(self, unpacked: UnpackedScenario, axes: Sequence[Axis]) -> None:
        self.unpacked, self.axes = unpacked, axes
        self._object_names = {id(value): name for name, value in unpacked.portable.objects.items()}
        self._documents: dict[str, dict[str, Any] | None] = {}
        self._spellings: dict[str, str] = {}  # of stored runs, by `_digest_without_spaces`
        self.chooses_scheme = self.chooses_advection = True
        self.base = self._document({})
        positions = list(product(*(range(len(axis.values)) for axis in axes)))
        self.sample = self._prepare_sample(random.Random(0).sample(positions, min(len(positions), _MOST_TRIED)))
        self.runs = self._planned_runs(positions)
        documents = [shared for shared in self._documents.values() if shared] or [self.base]
        self.species = list(dict.fromkeys(name for shared in documents for name in _species(shared)))

    @cached_property
    def contents(self) -> dict[str, str]:
        """The digest of each varied file or Python object, by label. An edit changes it, and not the label."""
        return {
            f"{axis.name} = {label}": text
            for axis in self.axes
            for label, value in zip(axis.labels, axis.values, strict=True)
            if f"{file_names.INPUTS}/" in (text := as_yaml(value.plain())) or OBJECT_PREFIX in text
        }

    def keep_default_schemes(self) -> None:
        """Give the default scheme to every run whose scheme would be chosen, unless a varied value asks for `auto`."""
        self.chooses_scheme, self._documents = False, {}
        self.base = self._document({})
        self.runs = self._planned_runs(run.position for run in self.runs)

    def match_stored(self, stored: Iterable[str]) -> None:
        """Identify a run with a stored one, given as resolved JSON, if only spaces in their expressions differ."""
        asked = {run.name for run in self.runs}
        self._spellings = {_digest_without_spaces(text): text for text in stored if digest(text.encode()) not in asked}
        if self._spellings:
            self.runs = self._planned_runs(run.position for run in self.runs)

    def _planned_runs(self, positions: Iterable[Position]) -> list[PlannedRun]:
        return [PlannedRun(digest(self.resolved(position).encode()), position) for position in positions]

    def overrides(self, position: Position) -> Overrides:
        """What makes one run of the scenario, by dotted key."""
        values = self._values(position)
        if not (self.chooses_advection or "advection" in json.loads(self.resolved(position))["method"]):
            values = {**values, _ADVECTION: Entry(CENTRAL, Place(key=_ADVECTION), Path())}
        if self.chooses_scheme:
            return values
        document = json.loads(self.resolved(position))
        if "invalid" in document or document.get("time", {}).get("step") != "auto":
            return values
        return {**values, _SCHEME: Entry(document["method"]["scheme"], Place(key=_SCHEME), Path())}

    def _values(self, position: Position) -> Overrides:
        return {axis.key: axis.values[index] for axis, index in zip(self.axes, position, strict=True)}

    def labels(self, position: Position) -> dict[str, Label]:
        """The same values as its row shows them."""
        return {axis.key: axis.labels[index] for axis, index in zip(self.axes, position, strict=True)}

    def resolved(self, position: Position) -> str:
        """The run's whole scenario, as JSON. Of an invalid one, the base and what was set in it.

        Parameters and the seed decide no default, so they are written in without the cost of a load.
        """
        overrides = self._values(position)
        plain = {key: self._canonical(entry.plain()) for key, entry in overrides.items()}
        written_in = [key for key in overrides if _affects_no_default(key) and plain[key] is not None]
        shared = {key: entry for key, entry in overrides.items() if key not in written_in}
        document = self._shared_document(shared) or _without_ignored(self.base) | {
            "invalid": {key: plain[key] for key in shared}
        }
        for key in written_in:
            section, _, name = key.partition(".")
            document = document | {section: document.get(section, {}) | {name: plain[key]} if name else plain[key]}
        text = json.dumps(document | {"species": _species(document)}, sort_keys=True, separators=(",", ":"))
        return self._spellings.get(_digest_without_spaces(text), text) if self._spellings else text

    def _shared_document(self, overrides: Overrides) -> dict[str, Any] | None:
        """The resolved document for overrides that many runs share, or None if they are invalid. It is cached."""
        key = json.dumps({key: entry.plain() for key, entry in overrides.items()})
        if key not in self._documents:
            self._documents[key] = None
            with suppress(ScenarioError):
                self._documents[key] = _without_ignored(self._document(overrides))
        return self._documents[key]

    def _document(self, overrides: Overrides) -> dict[str, Any]:
        """The resolved document. It spells out the order of boundaries, since where two meet the later one holds."""
        scenario = self.unpacked.load(overrides)
        if not (self.chooses_scheme or (names_scheme(scenario) and overrides.keys() & {"method", _SCHEME})):
            scenario = scenario.without_choice_of_scheme()
        document: dict[str, Any] = self._canonical(resolved(scenario))
        parts = list(boundary) if isinstance(boundary := document["boundary"], dict) else []
        return document | ({"the order of boundaries": ", ".join(parts)} if len(parts) > 1 else {})

    def _canonical(self, value: Any) -> Any:
        """A value as text, with single spaces and one spelling for each number."""
        if isinstance(value, dict):
            return {key: self._canonical(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._canonical(item) for item in value]
        if not isinstance(value, str):
            return self._object_names.get(id(value))
        spelt = number(value)
        return " ".join(value.split()) if spelt is None else repr(spelt).removesuffix(".0")

    def _prepare_sample(self, positions: Sequence[Position]) -> PreparedRun | None:
        """Set up one run here. A misspelt key is refused, and so is a sweep in which no run can be loaded."""
        scenario = next(self._valid_scenarios(positions))
        try:
            return prepare(scenario)
        except ScenarioError as error:
            self._refuse_unknown_key(error)
            return None

    def _valid_scenarios(self, positions: Sequence[Position]) -> Iterator[Scenario]:
        errors = []
        for position in positions:
            try:
                (scenario := self.unpacked.load(self.overrides(position))).runnable()
                yield scenario
            except ScenarioError as error:
                errors.append(error)
                self._refuse_unknown_key(error)
        raise errors[0]

    def _refuse_unknown_key(self, error: ScenarioError) -> None:
        """Raise the error if it says that a varied key is unknown, which no other value would mend."""
        parts = {part for axis in self.axes for part in axis.key.split(".")}
        if error.problem.startswith("unknown") and any(f"'{part}'" in error.problem for part in parts):
            raise error


def _digest_without_spaces(text: str) -> str:
    """The digest of a text in which only a space between two words counts."""
    return digest(re.sub(r" (?!\w)|(?<!\w) ", "", text).encode())


def _affects_no_default(key: str) -> bool:
    return key == SEED or (key.startswith("parameters.") and key.count(".") == 1)


def _species(document: dict[str, Any]) -> list[str]:
    return [*document["equations"], *document.get("constraints", ())]


def _without_ignored(document: dict[str, Any]) -> dict[str, Any]:
    output = {key: value for key, value in document.get("output", {}).items() if f"output.{key}" not in IGNORED_KEYS}
    return {
        key: value for key, value in (document | {"output": output}).items() if key not in IGNORED_KEYS and value != {}
    }
