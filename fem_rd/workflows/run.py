"""`fem_rd.run`."""

import os
import sys
import time as clock
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fem_rd.callbacks import read_callbacks
from fem_rd.config.loading import Source, load
from fem_rd.config.rasters import RasterSource
from fem_rd.errors import ScenarioError
from fem_rd.io.file_names import MESH, result_folder
from fem_rd.io.files import latest
from fem_rd.io.folder_store import FolderStore
from fem_rd.io.result import Result
from fem_rd.io.result_folder import check_older_checkpoint, check_usable, checkpoint_to_resume, claimed, in_form_of
from fem_rd.io.scheme_on_resuming import as_begun_in
from fem_rd.io.store import MemoryStore
from fem_rd.io.stored_scenario import stored_scenario
from fem_rd.machine import require_disk, threads
from fem_rd.mesh.npz import load_mesh
from fem_rd.plotting.figure_files import discard_figures
from fem_rd.plotting.report import writing_report
from fem_rd.preparation.costs import require_memory_for
from fem_rd.preparation.prepared import prepare
from fem_rd.whole_run import WholeRun


def run(
    scenario: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    callbacks: Iterable[Any] = (),
    observers: Iterable[Any] = (),
) -> Result:
    """Simulate a scenario, or anything that `load` takes. Without `output`, nothing is written.

    `resume` goes on from the folder's checkpoint, and `overwrite` replaces its results. `progress` shows a
    bar, by default on a terminal.

    Each of `callbacks` is a pair `(function, interval)`. `function(simulation)` is called at the start and after
    each interval, and may change the `Simulation` or stop it. Each of `observers` only looks, and is
    called as `function(time, fields)`, at the end too. A function without an interval is called at every frame.
    """
    began, scenario = clock.perf_counter(), load(scenario)
    called = read_callbacks(callbacks, "a callback", ["simulation"])
    watching = read_callbacks(observers, "an observer", ["time", "fields"])
    simulation = partial(WholeRun, began=began, callbacks=called, observers=watching)
    progress = sys.stderr.isatty() if progress is None else progress
    threads()
    if output is None:
        if resume:
            raise ScenarioError("there is no folder to resume", "Pass it as `output`.")
        prepared = prepare(scenario)
        require_memory_for(prepared, in_memory=True)
        return simulation(prepared, MemoryStore(prepared.space)).run(progress)

    path = Path(output)
    check_usable(path, resume, overwrite)
    scenario = as_begun_in(path, scenario) if resume else scenario
    prepared = prepare(scenario)
    costs = require_memory_for(prepared, in_memory=False)
    if not resume:
        windows = (source.content.size for source in scenario.sources.values() if isinstance(source, RasterSource))
        require_disk(costs.disk + sum(windows), path)
    with claimed(path, resume, overwrite):
        stored = stored_scenario(scenario, prepared.problem)
        if called:
            stored = replace(stored, use="The run had callbacks, which this file does not hold.")
        with result_folder(path).reporting_errors():
            stored = in_form_of(path, stored) if resume else stored
            checkpoint = checkpoint_to_resume(path, stored, scenario.time.end) if resume else None
            if checkpoint:
                if not prepared.space.grid:
                    prepared = prepare(scenario, load_mesh(latest(path / MESH)))
                check_older_checkpoint(path, scenario, prepared.problem, checkpoint)
        state, contents = checkpoint or (None, None)
        with closing(FolderStore(path, prepared.space, contents)) as folder:
            whole = simulation(prepared, folder, state)
            with result_folder(path).reporting_errors():
                if folder.contents.observed < scenario.time.end:
                    discard_figures(path)
                folder.begin(stored, whole.summary("interrupted"))
            with writing_report(path, scenario, prepared.advice):
                return whole.run(progress)
