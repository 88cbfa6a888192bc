"""Follows the starting branch, and then those that leave the chosen branch points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from fem_rd.continuation import twins
from fem_rd.continuation.atlas import Atlas, Course, Landmark
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.events import Event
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


class Survey:
    def __init__(self, atlas: Atlas, plan: Plan, on_entry: Callable[[], None]) -> None:
        self._atlas, self._plan, self._on_entry = atlas, plan, on_entry
        self._planes: dict[int, Plane] = {}  # at each branch point

    def run(self, first: FirstPoint) -> None:
        atlas, length = self._atlas, min(_FIRST_STEP, self._plan.step)
        atlas.remarks.on_first(first)
        atlas.courses.append(Course())
        self._follow(Plane(atlas.problem, first.metric), first.point, length)
        for number in range(1, len(atlas.branch_points) + 1) if self._plan.switch is None else self._plan.switch:
            if number > len(atlas.branch_points):
                atlas.remarks.warn(
                    f"There is no branch point {number} to switch at: {len(atlas.branch_points)} were found."
                )
                continue
            event = atlas.branch_points[number - 1].event
            found = shoots(self._planes[number], event, length)
            if not found:
                atlas.remarks.warn(f"No new branch was found at branch point {number}. Try a smaller --step.")
            for shoot in found:
                atlas.courses.append(Course(number))
                self._enter_event(event)
                self._follow(shoot.plane, shoot.point, shoot.length)
        atlas.is_complete = True

    def _follow(self, plane: Plane, point: Point, length: float) -> None:
        atlas, course = self._atlas, self._atlas.courses[-1]
        most = sum(entry.branch < len(atlas.courses) - 1 for entry in atlas.entries) + self._plan.points
        self._enter_point(point, plane)
        try:
            going = steps(plane, point, length, self._plan.step)
            while len(atlas.entries) < most:
                if (step := next(going, None)) is None:
                    course.ending = "range"
                    return
                for event in step.events:
                    if ending := self._meet(event, step.plane):
                        course.ending = ending
                        return
                self._enter_point(step.point, step.plane)
            course.ending = "points"
        except Failure as failure:
            course.ending = "lost"
            course.reason = (
                f"Branch {len(atlas.courses) - 1} was lost after {atlas.parameter.name} = {atlas.entries[-1].value:.8g}: "
                f"{failure}, however short the step. The points so far are kept."
            )
            atlas.remarks.warn(course.reason)

    def _meet(self, event: Event, plane: Plane) -> str | None:
        """Records an event, and says if the branch ends there."""
        atlas, branch = self._atlas, len(self._atlas.courses) - 1
        own = [landmark for landmark in atlas.landmarks if atlas.entries[landmark.entry].branch == branch]
        if own and (double := twins.joined(atlas.problem, plane.metric, own[-1].event, event)):
            own[-1].event = double
            return None
        known = next((landmark for landmark in atlas.landmarks if _is_same(landmark.event, event, plane)), None)
        self._enter_event(event)
        if known in own:
            return "closed"
        number = None
        if event.kind == "branch" and not known:
            number = len(atlas.branch_points) + 1
            self._planes[number] = replace(plane, motions=0)
        atlas.landmarks.append(Landmark(event, len(atlas.entries) - 1, number))
        if event.gap:
            atlas.remarks.warn(
                f"Branch {branch} steps across a gap of {event.spread:.2g} at {atlas.parameter.name} = {event.value:.6g}, "
                "where the mesh or the equations break the pattern's symmetry. A finer mesh closes a gap of its own making.",
                f"gap {branch}",
            )
        # Beyond the tip of a pitchfork lies the mirror image of what has been followed.
        return "joined" if event.kind == "branch" and event.turns else None

    def _enter_point(self, point: Point, plane: Plane) -> None:
        atlas = self._atlas
        entry = atlas.add(point.position, point.spectrum.count, point.spectrum.is_stable)
        where = f"On branch {entry.branch}, first at {atlas.parameter.name} = {point.value:.6g}"
        atlas.remarks.on_point(point, plane.metric, where, entry.branch)
        self._on_entry()

    def _enter_event(self, event: Event) -> None:
        is_stable = None if event.unstable is None else event.unstable == 0
        self._atlas.add(event.position, event.unstable, is_stable, event.kind)
        self._on_entry()


def _is_same(one: Event, other: Event, plane: Plane) -> bool:
    slack = 1e-5 + one.gap + other.gap + (one.spread + other.spread) / plane.problem.span
    return one.kind == other.kind and plane.metric.length(one.position - other.position) < slack
