"""Which entries of a sweep's scenario name files, and which are sent as just the data that were read from them."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sympy import Symbol

from fem_rd.config.entries import Entry
from fem_rd.data.sources import SMALL_FILE, Source
from fem_rd.errors import ScenarioError
from fem_rd.scenario import Scenario
from fem_rd.workflows.sweeps.varied_keys import Axis

Key = tuple[str, ...]  # a dotted key, in parts

DATA_KEYS = ("raster", "table", "polygon")
_RESOLUTION = ("domain.spacing", "domain.nodes", "domain.refine", "domain.cells")


def names_data_file(entry: Entry, key: Key) -> bool:
    """Whether it is the name of a map or a table. Each item of a list has the list's key."""
    if not entry.is_text:
        return False
    match key:
        case ("domain", "outline" | "mask"):
            return True
        case ("parameters" | "initial", _, kind) | ("boundary", _, _, _, kind):
            return kind in DATA_KEYS
        case ("places",) | ("output", "probes"):
            return _is_file(entry)
        case ("domain" | "places" | "output", *_, kind):
            return kind in (*DATA_KEYS, "outline", "mask") and _is_file(entry)
    return False


def extracted_sources(scenario: Scenario, axes: Sequence[Axis], earlier: Collection[str] | None) -> dict[Key, Source]:
    """The sources that go to the workers in their stored form. The files of all others are copied whole.

    `earlier` are the dotted keys of those in the folder whose runs this sweep adds to, which must keep their forms.
    """
    found = {}
    for key, source in scenario.sources.items():
        if (entry := _written(scenario.document, key)) is None:  # it stands in a model file
            continue
        axis = next((axis for axis in axes if _changes_need(axis.key, key, scenario)), None)
        if earlier is None:
            files = list(_files(entry, key))
            if not (axis or (files and sum(file.stat().st_size for file in files) <= SMALL_FILE)):
                found[key] = source
        elif (name := ".".join(key)) in earlier:
            if axis and axis.key != name:
                problem = f"this sweep holds only the part of {name} that its runs read, and {axis.name} may need more"
                raise entry.error(problem, "Choose another folder with -o, or pass --overwrite to begin again.")
            found[key] = source
    return found


def _changes_need(varied: str, key: Key, scenario: Scenario) -> bool:
    """Whether other values of a dotted key can change what the entry at `key` reads from its files."""
    parts = tuple(varied.split("."))
    if parts[: len(key)] == key[: len(parts)]:
        return True
    if parts[0] == "parameters" and len(parts) == 2:
        changed = Symbol(parts[1])
        dependents = scenario.model.dependents(changed) if changed in scenario.model.constants else ()
        return not scenario.settled.isdisjoint({changed, *dependents})
    if varied in _RESOLUTION:
        entry = _written(scenario.document, key)
        return not (entry and entry.is_map and "raster" in entry.map())
    if varied in ("time.step", "time.tolerance"):
        return "steps" in scenario.sections["time"].map()
    return parts[0] in ("domain", "time", "places", "model", "define") or varied == "parameters"


def _written(entry: Entry, key: Key) -> Entry | None:
    for name in key:
        if not (entry.is_map and name in entry.map()):
            return None
        entry = entry.map()[name]
    return entry


def _files(entry: Entry, key: Key) -> Iterator[Path]:
    if entry.is_map:
        for name, child in entry.map().items():
            yield from _files(child, (*key, name))
    elif isinstance(entry.value, list):
        for item in entry.value:
            yield from _files(item, key)
    elif names_data_file(entry, key):
        yield entry.path()


def _is_file(entry: Entry) -> bool:
    with suppress(ScenarioError):
        return bool(entry.path().suffix) and entry.path().is_file()
    return False
