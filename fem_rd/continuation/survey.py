"""Follows the starting branch, and then those that leave the chosen branch points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation import twins
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.events import Event
from fem_rd.continuation.findings import Course, Findings, Landmark
from fem_rd.continuation.newton import Plane
from fem_rd.continuation.points import FirstPoint, Point
from fem_rd.continuation.switching import shoots
from fem_rd.continuation.tracing import steps

_FIRST_STEP = 0.005


@dataclass(frozen=True)
class Plan:
    switch: tuple[int, ...] | None  # None is every branch point of the starting branch
    step: float  # the longest
    points: int  # the most on one branch


@dataclass(frozen=True, eq=False)
class _Fork:
    """A branch point, with the directions in which later branches have been seen to leave it."""

    plane: Plane
    taken: list[Floats]


class Survey:
    def __init__(self, findings: Findings, plan: Plan, on_entry: Callable[[], None]) -> None:
        self._findings, self._plan, self._on_entry = findings, plan, on_entry
        self._forks: dict[int, _Fork] = {}  # by number

    def run(self, first: FirstPoint) -> None:
        findings, length = self._findings, min(_FIRST_STEP, self._plan.step)
        findings.remarks.on_first(first)
        findings.courses.append(Course())
        self._follow(Plane(findings.problem, first.metric), first.point, length)
        for number in range(1, len(findings.branch_points) + 1) if self._plan.switch is None else self._plan.switch:
            if number <= len(findings.branch_points):
                self._switch(number, length)
            else:
                findings.remarks.warn(
                    f"There is no branch point {number} to switch at, among {len(self._forks)} found."
                )
        findings.is_complete = True

    def _switch(self, number: int, length: float) -> None:
        findings, fork = self._findings, self._forks[number]
        event, is_barren = findings.branch_points[number - 1].event, not fork.taken
        for shoot in shoots(fork.plane, event, length, fork.taken):
            is_barren = False
            findings.courses.append(Course(number))
            self._enter_event(event)
            self._follow(shoot.plane, shoot.point, shoot.length)
        if is_barren:
            findings.remarks.warn(
                f"No branch of steady states was found to leave branch point {number}. What leaves it may travel; "
                "if not, try a smaller --step."
            )

    def _follow(self, plane: Plane, point: Point, length: float) -> None:
        findings, course = self._findings, self._findings.courses[-1]
        most = sum(entry.branch < len(findings.courses) - 1 for entry in findings.entries) + self._plan.points
        self._enter_point(point, plane)
        found = steps(plane, point, length, self._plan.step)
        try:
            while len(findings.entries) < most:
                if (next_found := next(found, None)) is None:
                    course.ending = "range"
                    return
                item, plane = next_found
                if isinstance(item, Point):
                    self._enter_point(item, plane)
                    if item.evident < point.evident:  # from here on the mesh would steer it
                        course.ending = "symmetric"
                        return
                    point = item
                elif ending := self._meet(item, plane):
                    course.ending = ending
                    return
            course.ending = "points"
        except Failure as failure:
            course.ending = "lost"
            last = findings.entries[-1]
            course.reason = (
                f"Branch {last.branch} was lost after {findings.parameter.name} = {last.value:.8g}: {failure}, "
                "however short the step. The points so far are kept."
            )
            findings.remarks.warn(course.reason)

    def _meet(self, event: Event, plane: Plane) -> str | None:
        """Records an event, and says if the branch ends there."""
        findings, branch = self._findings, len(self._findings.courses) - 1
        own = [landmark for landmark in findings.landmarks if findings.entries[landmark.entry].branch == branch]
        if own and (double := twins.joined(findings.problem, plane.metric, own[-1].event, event)):
            own[-1].event = double
            return None
        known = next((landmark for landmark in findings.landmarks if self._is_back_at(landmark, event, plane)), None)
        self._enter_event(event)
        # Beyond the tip of a pitchfork lies the mirror image of what has been followed.
        ending = "joined" if event.kind == "branch" and event.turns else None
        if known in own or (known and known.number and known.number == findings.courses[-1].origin and not ending):
            ending = "closed"
        number = len(self._forks) + 1 if event.kind == "branch" and not known else None
        if number:
            self._forks[number] = _Fork(plane, [])
        elif known and known.number:
            self._forks[known.number].taken.extend([-event.tangent] + [event.tangent] * (not ending))
        if known not in own:
            findings.landmarks.append(Landmark(event, len(findings.entries) - 1, number))
        findings.remarks.on_event(event, branch)
        if event.gap:
            findings.remarks.warn(
                f"Branch {branch} steps across a gap at {findings.parameter.name} = {event.value:.6g}, where the "
                "mesh or the equations break the pattern's symmetry. A finer mesh narrows a gap of its own making.",
                f"gap {branch}",
            )
        return ending

    def _enter_point(self, point: Point, plane: Plane) -> None:
        findings = self._findings
        entry = findings.add(point.position, point.spectrum.count, point.spectrum.is_stable)
        where = f"On branch {entry.branch}, first at {findings.parameter.name} = {point.value:.6g}"
        findings.remarks.on_point(point, plane.metric, where, entry.branch)
        self._on_entry()

    def _enter_event(self, event: Event) -> None:
        is_stable = None if event.unstable is None else event.unstable == 0
        self._findings.add(event.position, event.unstable, is_stable, event.kind)
        self._on_entry()

    def _is_back_at(self, landmark: Landmark, event: Event, plane: Plane) -> bool:
        """Whether the event is a known one. An event that merely follows it closely is not."""
        known, entries, metric = landmark.event, self._findings.entries, plane.metric
        slack = 1e-5 + known.gap + event.gap + (known.spread + event.spread) / metric.span
        if known.kind != event.kind or metric.length(known.position - event.position) >= slack:
            return False
        since = (entry for entry in entries[landmark.entry :] if entry.branch == entries[-1].branch)
        positions = (np.append(metric.unknowns.of(entry.values), entry.value) for entry in since)
        return any(metric.length(position - known.position) > 3 * slack for position in positions)
