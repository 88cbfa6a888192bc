"""`branch`: steady states followed through a parameter, with their stability and bifurcations."""

import html
import os
import sys
import time as clock
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_rd.arrays import Floats
from fem_rd.config.loading import Source, load
from fem_rd.continuation.branch_data import BranchData
from fem_rd.continuation.branch_folder import STATES, STUDY, BranchFolder, check_usable, stored_document
from fem_rd.continuation.branch_following import BranchFollower, ContinuationOptions, Progress
from fem_rd.continuation.diagnostics import Diagnostics
from fem_rd.continuation.parameter import vary_parameter
from fem_rd.continuation.points import FirstPoint, first_point
from fem_rd.continuation.problem import SteadyProblem
from fem_rd.continuation.wording import describe
from fem_rd.errors import Place, ScenarioError, SimulationError
from fem_rd.io.output_folder import OutputFolder
from fem_rd.io.result import Fields
from fem_rd.io.study_folder import publish, refuse_inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Branches:
    """What `branch` found. It prints as a summary, and shows its diagram in a notebook.

    `document` is the plain data that `--json` prints; `branches["events"]` reads a key of it.
    """

    def __init__(self, data: BranchData, document: dict[str, Any]) -> None:
        self._data, self.document = data, document

    def __getitem__(self, key: str) -> Any:
        return self.document[key]

    @property
    def nodes(self) -> Floats:
        """(nodes, axes), where the values of a state lie, at the first value of the parameter."""
        return self._data.problem.first_problem.space_at(0.0).points

    def nodes_of(self, point: int) -> Floats:
        """As `nodes`, for one state of a habitat whose size varies."""
        return moved.points if (moved := self._data.moved_nodes(point)) else self.nodes

    def state(self, point: int) -> Fields:
        """Each species at `branches["points"][point]`. It can serve as a scenario's `initial`."""
        return self._data.fields(point)

    def figure(self) -> "Figure":
        """The diagram, as a new matplotlib figure."""
        from fem_rd.continuation.diagram import diagram

        return diagram(self._data)

    def __repr__(self) -> str:
        return describe(self.document)

    def _repr_html_(self) -> str:
        from fem_rd.plotting.theory_files import image_tags

        return f"<pre>{html.escape(repr(self))}</pre>" + image_tags({"diagram": self.figure()})


def branch(
    scenario: Source,
    vary: Mapping[str, Sequence[float]] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    switch: str | int | Iterable[int] = (),
    step: float = 0.02,
    points: int = 300,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Branches:
    """Follow the steady state nearest to the scenario's start through a parameter, as in vary={"S": (1.2, 0.9)}.

    `switch` is "all", or the numbers of the branch points at which to follow new branches too. `step` is the
    longest step, as a share of the range, and `points` the most points on one branch. A branch that is lost
    gives a warning and the status "failed", and what was found is returned. Without `output`, nothing is written.
    `resume` goes on from the folder's checkpoint, to the points that an unbroken call finds. `switch` may have grown.
    """
    options = _options(switch, step, points)
    loaded, parameter = vary_parameter(load(scenario), vary)
    if path := None if output is None else Path(output):
        check_usable(path, resume, overwrite)
        refuse_inputs([path / STATES], loaded)
    elif resume:
        raise ScenarioError("there is no folder to resume", "Pass it as `output`.")
    problem = SteadyProblem(loaded, parameter)
    data = BranchData(problem, parameter, Diagnostics(problem))
    report = _progress_reporter(data, sys.stderr.isatty() if progress is None else progress)
    if path is None:
        follower = BranchFollower(data, Progress(), options, report)
        follower.begin(first_point(problem))
        follower.run()
        return Branches(data, publish(None, STUDY, data.document()))

    folder = BranchFolder(path, data, options)
    with OutputFolder(path, STUDY).claimed():
        check_usable(path, resume, overwrite)
        first = None if resume and stored_document(path).get("points") else _first_point(data, path)
        reached = Progress() if first else folder.load()

        def on_step() -> None:
            folder.catch_up(reached)
            report()

        folder.begin()
        follower = BranchFollower(data, reached, options, on_step)
        try:
            if first:
                follower.begin(first)
            follower.run()
        finally:
            document = folder.finish()
    return Branches(data, document)


def _first_point(data: BranchData, path: Path) -> FirstPoint:
    """The first point. A failure is recorded in the folder, unless that holds earlier branches."""
    try:
        return first_point(data.problem)
    except SimulationError as error:
        failed = data.document() | {"status": "failed", "error": str(error)}
        error.summary = publish(None if stored_document(path).get("points") else path, STUDY, failed)
        raise


def _options(switch: str | int | Iterable[int], step: float, points: int) -> ContinuationOptions:
    """Validates the options of `branch`."""
    if not (isinstance(step, Real) and 1e-6 <= step <= 1):
        raise ScenarioError(f"the value is {step}", "It is a share of the range, from 1e-6 to 1.", Place("--step"))
    if not (isinstance(points, Integral) and points >= 1):
        raise ScenarioError(f"the value is {points}", "It must be a whole number, 1 or more.", Place("--points"))
    if switch is True or (isinstance(switch, str) and switch.casefold() == "all"):
        return ContinuationOptions(None, float(step), int(points))
    numbers = [] if switch is None or switch is False else list(switch) if isinstance(switch, Iterable) else [switch]
    if not all(isinstance(number, Integral) and number >= 1 for number in numbers):
        remedy = "Write all, or the numbers of branch points as they were printed, such as 1,3."
        raise ScenarioError(f"{switch!r} names no branch point", remedy, Place("--switch"))
    return ContinuationOptions(tuple(sorted(set(map(int, numbers)))), float(step), int(points))


def _progress_reporter(data: BranchData, is_wanted: bool) -> Callable[[], None]:
    """A function to call after each point, which prints a line on stderr every few seconds."""
    shown = clock.monotonic()

    def report() -> None:
        nonlocal shown
        if is_wanted and clock.monotonic() - shown > 5:
            shown, entry = clock.monotonic(), data.entries[-1]
            place = f"branch {entry.branch}, {data.parameter.name} = {entry.value:.6g}"
            print(f"point {len(data.entries) - 1}: {place}", file=sys.stderr, flush=True)

    return report
