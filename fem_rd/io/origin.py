"""Whether a checkpoint belongs to a scenario, and to the folder that it lies in."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.io import file_names
from fem_rd.io.contents import OutputContents
from fem_rd.io.files import latest
from fem_rd.io.growing_file import checksum_of
from fem_rd.io.input_files import content_digest
from fem_rd.io.stored_scenario import FREE_ON_RESUME, StoredScenario, differences, input_differences
from fem_rd.io.vtk import read_fields
from fem_rd.problem import Problem
from fem_rd.scenario import Scenario
from fem_rd.timestep.state import State


def origin_of(scenario: StoredScenario, mesh: bytes) -> dict[str, Any]:
    """What a checkpoint records of its run: the scenario, and digests of the inputs and of the mesh file's content."""
    return {
        "scenario": scenario.document,
        "inputs": scenario.input_digests,
        "mesh": content_digest(file_names.MESH, mesh),
    }


def changes_since(origin: Mapping[str, Any], scenario: StoredScenario) -> list[str]:
    """In words, how a scenario differs from a checkpoint's, in what may not change on resuming."""
    changes = list(differences(origin["scenario"], scenario.document, FREE_ON_RESUME))
    return changes or list(input_differences(origin["inputs"], scenario.input_digests))


def changed_files(folder: Path, contents: OutputContents) -> Iterator[str]:
    """The files that a run goes on from, and that are not as they were when its checkpoint was saved."""
    if contents.origin:
        mesh = latest(folder / file_names.MESH).read_bytes()
        if content_digest(file_names.MESH, mesh) != contents.origin["mesh"]:
            yield file_names.MESH
    for name, checksum in contents.checksums.items():
        if checksum_of(latest(folder / name), contents.lengths[name]) != checksum:
            yield name
    unchecked = 0 if contents.checksums else contents.lengths.get(file_names.SERIES, 0)  # bytes, in formats 1 and 2
    if unchecked and not latest(folder / file_names.SERIES).read_bytes()[:unchecked].endswith(b"\n"):
        yield file_names.SERIES


def contradictions(
    folder: Path, scenario: Scenario, problem: Problem, checkpoint: tuple[State, OutputContents]
) -> Iterator[str]:
    """For a checkpoint of format 1 or 2, which records no origin: how it or its folder contradicts a scenario."""
    (state, contents), summary = checkpoint, file_names.read_summary(folder) or {}
    species, size = list(problem.model.species), len(problem.initial_values)
    if list(summary["species"]) != species:
        yield f"the species were {', '.join(summary['species'])} and are {', '.join(species)}"
        return
    if state.levels.shape[1] != size:
        yield f"the checkpoint holds {state.levels.shape[1]:,} values, and the scenario has {size:,}"
        return
    method = {key: scenario.method.choices.get(key) for key in summary["method"]}
    yield from differences(summary["method"], method, (), "method")
    yield from _step_contradictions(state, scenario.time.step)
    measure = problem.space_at(summary["time"]).measure
    is_resized = problem.stretched and (contents.parameters or contents.changes)
    if not (is_resized or math.isclose(summary["measure"], measure, rel_tol=1e-9)):
        yield f"the domain's size was {summary['measure']:g} and is {measure:g}"
    elif not contents.changes and contents.frames and contents.frames[0][0] == 0:
        yield from _start_contradictions(folder / contents.frames[0][1], problem)
    if not _is_summarised(state, problem, summary):
        yield f"the checkpoint does not hold the state that {file_names.SUMMARY} describes"


def _step_contradictions(state: State, step: float | None) -> Iterator[str]:
    if not state.steps_since_restart:
        return
    if "exponent" in state.memory:  # which only automatic steps kept
        if step:
            yield f"time.step was auto and is {step:g}"
    elif not (step and math.isclose(state.time_of(state.steps, step), state.time, rel_tol=1e-9)):
        yield f"time.step was {(state.time - state.offset) / state.steps:g} and is {f'{step:g}' if step else 'auto'}"


def _start_contradictions(frame: Path, problem: Problem) -> Iterator[str]:
    try:
        stored = read_fields(frame, problem.space_at(0.0).points)
    except ValueError:  # a damaged frame is named when it is read, and says nothing about the scenario
        return
    for name, start in problem.layout.fields(problem.initial_values).items():
        # Another program may have saved the frame again, with six digits.
        if not np.allclose(stored.get(name, start), start, rtol=0, atol=1e-5 * abs(start).max()):
            yield f"the start of {name} is not the one in the first frame"


def _is_summarised(state: State, problem: Problem, summary: Mapping[str, Any]) -> bool:
    """Whether the summary can be of this state. A finished run's is, or of a last shortened step from it."""
    ahead, is_finished = summary["steps"] - state.steps, summary["status"] == "finished"
    if ahead not in ((0, 1) if is_finished else (0,)):
        return not is_finished  # a run that is killed or fails may have written one without the other
    fields = problem.layout.fields(state.level(ahead))
    found = [(values.min(), values.max()) for values in fields.values()]
    described = [(each["min"], each["max"]) for each in summary["species"].values()]
    return "changes" in summary or np.allclose(found, described, rtol=1e-9, atol=0, equal_nan=True)
