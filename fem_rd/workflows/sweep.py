"""`fem_rd.sweep`: runs a scenario at many values, and draws the atlas of their patterns."""

import html
import logging
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_rd.config.loading import Source, load
from fem_rd.errors import ScenarioError, suggest
from fem_rd.io.files import write
from fem_rd.io.result import Result
from fem_rd.workflows.sweeps.atlas import Atlas
from fem_rd.workflows.sweeps.portable_scenario import UnpackedScenario, make_portable
from fem_rd.workflows.sweeps.run_files import FINISHED
from fem_rd.workflows.sweeps.scheduling import ClusterOptions, run_pending
from fem_rd.workflows.sweeps.sweep_folder import ATLAS_FILES, SweepFolder, extracted_in, output_folder
from fem_rd.workflows.sweeps.sweep_plan import SweepPlan
from fem_rd.workflows.sweeps.sweep_summary import describe, sweep_document
from fem_rd.workflows.sweeps.varied_keys import read_axes

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

_log = logging.getLogger("fem_rd")


class Sweep:
    """What `sweep` found. It prints as a summary, and shows its atlas in a notebook.

    `document` is the plain data that `--json` prints; `sweep["rows"]` reads a key of it.
    """

    def __init__(self, document: dict[str, Any], atlas: Atlas) -> None:
        self.document, self._atlas = document, atlas

    def __getitem__(self, key: str) -> Any:
        return self.document[key]

    def result(self, row: int | Mapping[str, Any]) -> Result:
        """The end of a finished run, given its row or the row's index. It has one frame and one row of series."""
        found = row if isinstance(row, Mapping) else self["rows"][row]
        if found["status"] != FINISHED:
            raise ScenarioError("this run did not finish, and has no result", found["reason"])
        return self._atlas.runs.result(found["run"])

    def figure(self, species: str | None = None, at: Mapping[str, Any] | None = None) -> "Figure":
        """The atlas of a species, as a new matplotlib figure. `at` gives values to the keys that are on no axis."""
        from fem_rd.workflows.sweeps.atlas_figure import atlas_figure

        if species is not None and species not in self["species"]:
            raise ScenarioError(f"unknown species '{species}'", suggest(str(species), self["species"]))
        return atlas_figure(self._atlas, species or self["species"][0], self._atlas.panel(at or {}))

    def __repr__(self) -> str:
        return describe(self.document)

    def _repr_html_(self) -> str:
        from fem_rd.plotting.theory_files import image_tags

        return f"<pre>{html.escape(repr(self))}</pre>" + image_tags({"atlas": self.figure()}, dpi=100)


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str] | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Sweep:
    """Run a scenario at every combination of some values, on Dask.

    `vary` maps parameters or dotted keys to their values, as in {"S": [1.0, 1.1], "method.space": ["fem", "fd"]}.
    `seeds` lists seeds, or counts them up from the scenario's own. The runs are made on a local cluster of
    `workers` cores, or on a running one that `client` or the address `scheduler` names.

    `output` gets sweep.csv, the atlas and each run's final fields. Runs that it holds are not repeated, unless
    `overwrite`. Without it, the fields wait in a temporary folder for as long as the returned Sweep lives.
    """
    loaded, options = load(scenario), ClusterOptions(client, scheduler, workers)
    progress = sys.stderr.isatty() if progress is None else progress
    axes = read_axes(loaded, vary, seeds)
    earlier = None if output is None or overwrite else extracted_in(Path(output))
    portable, portable_axes = make_portable(loaded, axes, earlier)
    with ExitStack() as stack:
        stack.callback((unpacked := UnpackedScenario(portable)).close)
        plan, scratch = SweepPlan(unpacked, portable_axes), stack.enter_context(ExitStack())
        path = Path(tempfile.mkdtemp(prefix="fem-rd-") if output is None else output)
        if output is None:
            scratch.callback(shutil.rmtree, path, ignore_errors=True)
        stack.enter_context((claimed := output_folder(path)).claimed())
        folder = SweepFolder(claimed, plan, overwrite)
        made = run_pending(plan, folder, options, name=loaded.name, progress=progress)
        folder.table.rewrite()
        document = folder.publish(sweep_document(loaded, plan, folder.runs, made))
        for warning in document["warnings"]:
            _log.warning(warning)
        atlas = Atlas(loaded, axes, plan, folder.runs)
        if output is not None:
            _write_atlas(atlas, plan, path, progress)
        weakref.finalize(atlas, scratch.pop_all().close)
        return Sweep(document, atlas)


def _write_atlas(atlas: Atlas, plan: SweepPlan, folder: Path, progress: bool) -> None:
    """Write the atlas's page and figures. A failure is only a warning."""
    from fem_rd.plotting.theory_files import figure_bytes
    from fem_rd.workflows.sweeps.atlas_figure import DPI, atlas_figure
    from fem_rd.workflows.sweeps.atlas_page import atlas_page

    page, *pictures = (folder / name for name in ATLAS_FILES)
    if progress:
        print("Drawing the atlas.", file=sys.stderr, flush=True)
    try:
        write(page, atlas_page(atlas, plan))
        figure = atlas_figure(atlas, atlas.species[0], next(atlas.panels()))
        for path in pictures:
            write(path, figure_bytes(figure, path.suffix[1:], DPI))
    except Exception as error:  # whatever it is, it must not cost the rows
        _log.warning(f"The atlas could not be drawn ({type(error).__name__}: {error}). The runs are not affected.")
