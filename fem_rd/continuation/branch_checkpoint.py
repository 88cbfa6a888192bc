"""All that a branch needs to go on, as one .npz file: plain arrays and a JSON header, with no pickle.

The states are not in it, since the folder has them as frames. Nor are the spectra of the last two points, which are
computed again to the same bits.
"""

import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.bifurcations import Bifurcation
from fem_rd.continuation.branch_data import BranchData, BranchInfo, StoredBifurcation, StoredState
from fem_rd.continuation.branch_following import ContinuationOptions, Progress
from fem_rd.continuation.branch_switching import BranchPoint, Invariants
from fem_rd.continuation.metric import Metric
from fem_rd.continuation.newton import ArclengthConstraint
from fem_rd.continuation.points import SteadyState, examine
from fem_rd.continuation.problem import SteadyProblem
from fem_rd.continuation.pseudo_arclength import BranchTip
from fem_rd.errors import Place, ScenarioError
from fem_rd.io.stored_scenario import DESCRIPTIVE, differences, input_differences, stored_scenario

FORMAT = 1
_UNUSED_KEYS = (*DESCRIPTIVE, "method.scheme", "time", "output")  # of a scenario, on which no branch depends
_ARRAY = "@array"  # in the header, the key of a reference to an array

Record = dict[str, Any]


def origin_of(data: BranchData, options: ContinuationOptions) -> Record:
    """What a checkpoint records of its command: the range, the options, the scenario, and digests of the inputs."""
    scenario = stored_scenario(data.problem.scenario, data.problem.first_problem).with_whole_rasters()
    parameter = data.parameter
    given = f"{parameter.name}={parameter.first!r}:{parameter.last!r}"
    return {
        "options": {"--vary": given, "--step": options.step, "--points": options.points},
        "scenario": scenario.document,
        "inputs": scenario.input_digests,
    }


def changes(old: Record, new: Record) -> Iterator[str]:
    """How two origins differ, in words."""
    for flag, value in new["options"].items():
        if value != old["options"][flag]:
            yield f"{flag} was {old['options'][flag]} and is {value}"
    yield from differences(old["scenario"], new["scenario"], _UNUSED_KEYS)
    yield from input_differences(old["inputs"], new["inputs"])


def snapshot(data: BranchData, progress: Progress) -> Record:
    """The work so far. It shares what never changes, so it is quick to make, and later steps leave it as it is."""

    def point(state: SteadyState | None) -> Record | None:
        names = ("position", "tangent", "scales", "motions")
        return {name: getattr(state, name) for name in names} if state else None

    def constraint(given: ArclengthConstraint) -> Record:
        return {"scales": given.metric.scales, "motions": given.motion_count}

    tip = progress.tip
    return {
        "entries": list(data.entries),
        "bifurcations": [vars(stored) | {"event": vars(stored.event)} for stored in data.bifurcations],
        "branches": [asdict(info) for info in data.branches],
        "diagnostics": data.diagnostics.memory(),
        "tip": tip
        and constraint(tip.constraint) | {"point": point(tip.point), "before": point(tip.before), "length": tip.length},
        "branch_points": [
            constraint(each.constraint)
            | {"followed": list(each.followed), "seen": list(map(vars, each.seen))}
            | {"tried": each.tried, "has_branch": each.has_branch}
            for each in progress.branch_points
        ],
        "switched": list(progress.switched),
    }


def save_checkpoint(file: BinaryIO, origin: Record, work: Record) -> None:
    """Write a snapshot into an open file. Of each state it keeps a checksum."""
    arrays: dict[str, Floats] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, StoredState):
            return vars(value) | {"values": checksum(value.values)}
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := str(len(arrays))] = value
        return {_ARRAY: name}

    header = json.dumps({"format": FORMAT, "origin": origin, "work": work}, default=plain)
    np.savez(file, allow_pickle=False, header=header, **arrays)


def load_checkpoint(path: Path) -> tuple[Record, Record]:
    """The origin and the work that a checkpoint holds. The zip format's own checksums show any damage."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(
                str(archive["header"]), object_hook=lambda item: archive[item[_ARRAY]] if _ARRAY in item else item
            )
        if header["format"] == FORMAT:
            return header["origin"], header["work"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        remedy = "The states still open. Begin again with --overwrite."
        raise ScenarioError(f"the checkpoint is damaged ({error})", remedy, Place(str(path))) from None
    raise ScenarioError(f"the checkpoint has the later format {header['format']}", "Upgrade fem-rd.", Place(str(path)))


def restore(data: BranchData, work: Record, states: Iterable[Floats]) -> Progress:
    """Put loaded work and its states into empty `data`, and return its progress."""
    problem = data.problem
    data.entries += [
        StoredState(**entry | {"values": values}) for entry, values in zip(work["entries"], states, strict=True)
    ]
    data.bifurcations += [
        StoredBifurcation(**stored | {"event": Bifurcation(**stored["event"])}) for stored in work["bifurcations"]
    ]
    data.branches += [BranchInfo(**info) for info in work["branches"]]
    data.diagnostics.restore(work["diagnostics"])
    branch_points = [
        BranchPoint(
            constraint=_constraint(problem, each),
            followed=each["followed"],
            seen=[Invariants(**seen) for seen in each["seen"]],
            tried=each["tried"],
            has_branch=each["has_branch"],
        )
        for each in work["branch_points"]
    ]
    if tip := work["tip"]:
        before = tip["before"] and _point(problem, tip["before"])
        tip = BranchTip(_constraint(problem, tip), _point(problem, tip["point"]), tip["length"], before)
    return Progress(tip, branch_points, work["switched"])


def _constraint(problem: SteadyProblem, record: Record) -> ArclengthConstraint:
    metric = Metric(problem.unknowns, record["scales"], problem.span)
    return ArclengthConstraint(problem, metric, record.get("tangent"), record["motions"])


def _point(problem: SteadyProblem, record: Record) -> SteadyState:
    return replace(examine(_constraint(problem, record), record["position"]), tangent=record["tangent"])


def checksum(values: Floats) -> int:
    """What a loaded entry holds in the place of its values."""
    return zlib.crc32(values.tobytes())
