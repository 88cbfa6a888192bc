"""Follows the starting branch, and then those that leave the chosen branch points."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fem_rd.continuation.bifurcations import Bifurcation
from fem_rd.continuation.branch_data import BranchData, BranchInfo, StoredBifurcation
from fem_rd.continuation.branch_switching import BranchPoint, branch_seeds
from fem_rd.continuation.multiplicity import merge_split_bifurcations
from fem_rd.continuation.newton import ArclengthConstraint
from fem_rd.continuation.points import FirstPoint
from fem_rd.continuation.pseudo_arclength import BranchTip, continuation_step
from fem_rd.newton import NotConverged

_FIRST_STEP = 0.005


@dataclass(frozen=True)
class ContinuationOptions:
    """The options `--switch`, `--step` and `--points`, validated."""

    switch: tuple[int, ...] | None  # None is every branch point of the starting branch
    step: float  # the longest
    points: int  # the most on one branch


@dataclass(eq=False)
class Progress:
    """How far the work has come. With what has been found, it determines all that follows."""

    tip: BranchTip | None = None  # of the branch that is being followed
    branch_points: list[BranchPoint] = field(default_factory=list)  # in the order of their numbers
    switched: list[int] = field(default_factory=list)  # the numbers of those at which switching has begun


def switch_numbers(data: BranchData, options: ContinuationOptions) -> list[int]:
    """The numbers of the branch points at which to switch, once the starting branch is known."""
    if options.switch is not None:
        return list(options.switch)
    return [stored.number for stored in data.bifurcations if stored.number and not data.entries[stored.entry].branch]


class BranchFollower:
    """Follows branches one after another, adding to `data`.

    It calls `on_step` whenever `data` and `progress` agree, so that the work could go on from copies of them.
    """

    def __init__(
        self, data: BranchData, progress: Progress, options: ContinuationOptions, on_step: Callable[[], None]
    ) -> None:
        self._data, self._progress, self._options, self._on_step = data, progress, options, on_step
        self._first_length = min(_FIRST_STEP, options.step)

    def begin(self, first: FirstPoint) -> None:
        """Makes `first` the first point of the starting branch."""
        self._data.diagnostics.on_first(first)
        self._data.branches.append(BranchInfo())
        self._extend(BranchTip(ArclengthConstraint(self._data.problem, first.metric), first.point, self._first_length))

    def run(self) -> None:
        """Follows the present branch to its end, and then switches at each chosen branch point that is left."""
        data, switched = self._data, self._progress.switched
        self._follow()
        for number in switch_numbers(data, self._options):
            if number in switched[:-1]:
                continue
            if number not in switched:
                switched.append(number)
            if number <= (count := len(data.branch_points)):
                self._switch(number)
            else:
                data.diagnostics.warn(f"There is no branch point {number} to switch at, among {count} found.")
        self._on_step()
        data.is_complete = True

    def _switch(self, number: int) -> None:
        """Follows each new branch that leaves the branch point with this number."""
        data, origin = self._data, self._progress.branch_points[number - 1]
        event = data.branch_points[number - 1].event
        for seed in branch_seeds(origin, event, self._first_length):
            data.branches.append(BranchInfo(number))
            self._store_bifurcation_state(event)
            self._extend(seed)
            self._follow()
        if not origin.has_branch:
            data.diagnostics.warn(
                f"No branch of steady states was found to leave branch point {number}. What leaves it may travel; "
                "if not, try a smaller --step."
            )

    def _follow(self) -> None:
        """Follows the present branch, if there is one, and records how it ends."""
        data, info = self._data, self._data.branches[-1]
        while tip := self._progress.tip:
            self._on_step()
            try:
                ending = self._step(tip)
            except NotConverged as failure:
                ending, last = "lost", data.entries[-1]
                info.reason = (
                    f"Branch {last.branch} was lost after {data.parameter.name} = {last.value:.8g}: {failure}, "
                    "however short the step. The points so far are kept."
                )
                data.diagnostics.warn(info.reason)
            if ending:
                info.ending, self._progress.tip = ending, None
        self._on_step()

    def _step(self, tip: BranchTip) -> str | None:
        """Takes one step, and stores what it finds. Returns the branch's ending if it ends there."""
        if self._is_full():
            return "points"
        if tip.is_at_end_of_range:
            return "range"
        events, reached = continuation_step(tip, self._options.step)
        for event in events:
            if ending := self._record_bifurcation(event, reached.constraint):
                return ending
            if self._is_full():
                return "points"
        self._extend(reached)
        # Once a symmetry is all but regained, the mesh would steer the branch.
        return "symmetric" if reached.point.detected_motions < tip.point.detected_motions else None

    def _is_full(self) -> bool:
        data = self._data
        return sum(entry.branch == len(data.branches) - 1 for entry in data.entries) >= self._options.points

    def _record_bifurcation(self, event: Bifurcation, constraint: ArclengthConstraint) -> str | None:
        """Stores a bifurcation. Returns the branch's ending if it ends there."""
        data, branch = self._data, len(self._data.branches) - 1
        own = [stored for stored in data.bifurcations if data.entries[stored.entry].branch == branch]
        if own and (double := merge_split_bifurcations(data.problem, constraint.metric, own[-1].event, event)):
            own[-1].event = double
            return None
        known = next((stored for stored in data.bifurcations if self._returns_to(stored, event, constraint)), None)
        self._store_bifurcation_state(event)
        # Beyond the tip of a pitchfork lies the mirror image of what has been followed.
        ending = "joined" if event.kind == "branch" and event.turns else None
        if known in own or (known and known.number and known.number == data.branches[-1].origin and not ending):
            ending = "closed"
        branch_points = self._progress.branch_points
        number = len(branch_points) + 1 if event.kind == "branch" and not known else None
        if number:
            branch_points.append(BranchPoint(constraint))
        elif known and known.number:
            met = branch_points[known.number - 1]
            met.followed.extend([-event.tangent] + [event.tangent] * (not ending))
            met.has_branch = True
        if known not in own:
            data.bifurcations.append(StoredBifurcation(event, len(data.entries) - 1, number))
        data.diagnostics.on_event(event, branch)
        if event.gap:
            data.diagnostics.warn(
                f"Branch {branch} steps across a gap at {data.parameter.name} = {event.value:.6g}, where the "
                "mesh or the equations break the pattern's symmetry. A finer mesh narrows a gap of its own making.",
                f"gap {branch}",
            )
        return ending

    def _extend(self, tip: BranchTip) -> None:
        """Stores the tip's point, from which the branch then goes on."""
        data, point = self._data, tip.point
        entry = data.add(point.position, point.spectrum.count, point.spectrum.is_stable)
        where = f"On branch {entry.branch}, first at {data.parameter.name} = {point.value:.6g}"
        data.diagnostics.on_point(point, tip.constraint.metric, where, entry.branch)
        self._progress.tip = tip

    def _store_bifurcation_state(self, event: Bifurcation) -> None:
        is_stable = None if event.unstable is None else event.unstable == 0
        self._data.add(event.position, event.unstable, is_stable, event.kind)

    def _returns_to(self, stored: StoredBifurcation, event: Bifurcation, constraint: ArclengthConstraint) -> bool:
        """Whether the branch has come back to a stored bifurcation, rather than met another just after it."""
        known, entries, metric = stored.event, self._data.entries, constraint.metric
        slack = 1e-5 + known.gap + event.gap + (known.spread + event.spread) / metric.span
        if known.kind != event.kind or metric.length(known.position - event.position) >= slack:
            return False
        since = (entry for entry in entries[stored.entry :] if entry.branch == entries[-1].branch)
        hidden = metric.unknowns.extend(known.position[:-1])  # stages and auxiliary fields, of which none is stored
        hidden[shown := self._data.problem.scenario.model.shown] = 0
        rows = np.eye(len(hidden))[:, shown]
        positions = (np.append(metric.unknowns.restrict(hidden + rows @ each.values), each.value) for each in since)
        return any(metric.length(position - known.position) > 3 * slack for position in positions)
