"""Pseudo-arclength continuation of one branch, with control of the step."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_rd.continuation.equations import Failure
from fem_rd.continuation.events import Event, events_between
from fem_rd.continuation.newton import Plane, corrected
from fem_rd.continuation.points import Point, examined

_AIMED_TURN, _MOST_TURN = 0.15, 0.4  # radians between neighbouring tangents
_CORNER, _SHORTEST = 1e-6, 1e-7  # steps: the first may pass a corner, such as min() or abs() makes
_ALL_BUT_ZERO = 1e-6  # of a range that ends at 0, where states often grow without bound or cease to be defined


def steps(plane: Plane, point: Point, length: float, longest: float) -> Iterator[tuple[Point | Event, Plane]]:
    """Points and events in order, until the branch leaves the parameter's range. Raises Failure where it is lost."""
    assert plane.problem.parameter is not None
    (low, high), before = plane.problem.parameter.bounds, None
    while point.value < high if point.tangent[-1] > 0 else point.value > low:
        plane = replace(plane, metric=plane.metric.covering(point.position[:-1]), motions=point.motions)
        try:
            reached, turn = _advance(plane, point, length, (low, high))
            if before and length > longest / 64 and _may_cross_twice(plane, before, point, reached):
                raise Failure("an eigenvalue grazes the imaginary axis")
            events = events_between(plane, point, reached)
        except Failure:
            if (length := length / 2.3) < _SHORTEST:
                raise
            continue
        if reached.evident > reached.motions:
            # It has lost a symmetry by degrees, round a branch point that the mesh has broken.
            reached = examined(replace(plane, normal=reached.tangent, motions=None), reached.position)
        yield from ((event, plane) for event in events)
        yield reached, plane
        if 0 in (low, high) and abs(reached.value) < min(abs(point.value), _ALL_BUT_ZERO * (high - low)):
            return
        before, point = point, reached
        length = min(longest, length * float(np.clip(_AIMED_TURN / (turn + 1e-9), 0.5, 1.6)))


def _advance(plane: Plane, point: Point, length: float, bounds: tuple[float, float]) -> tuple[Point, float]:
    """The next point, and the angle by which the branch has turned. A step that would pass a bound ends on it."""
    metric = plane.metric
    tangent = metric.unit(point.tangent)
    bound = bounds[int(tangent[-1] > 0)]
    lands = 1.2 * length * abs(tangent[-1]) >= abs(bound - point.value)
    if lands:
        length = (bound - point.value) / tangent[-1]
    guess, along = point.position + length * tangent, replace(plane, normal=tangent)
    if lands:
        guess[-1] = bound
    position, slope = corrected(replace(plane, normal=None) if lands else along, guess)
    if not bounds[0] <= position[-1] <= bounds[1]:
        raise Failure("the branch leaves the range")
    is_short = length < _CORNER
    if metric.length(position - guess) > (5 if is_short else _MOST_TURN / 2) * length + 1e-9:
        raise Failure("the branch breaks off")
    reached = examined(along, position, None if lands else slope)
    turn = math.acos(min(1.0, metric.dot(tangent, reached.tangent)))
    # On one smooth curve the chord lies midway between the tangents. After a jump to another curve it does not.
    skew = metric.length(metric.unit(position - point.position) - metric.unit(tangent + reached.tangent))
    if not is_short and (turn > _MOST_TURN or skew > 0.15 * turn + 0.005):
        raise Failure("the branch bends sharply")
    return reached, turn


def _may_cross_twice(plane: Plane, *points: Point) -> bool:
    """Whether a parabola through the eigenvalues next to the axis, at three points, nears it in the last step."""
    count = points[-1].spectrum.count
    if count is None or any(point.spectrum.count != count for point in points):
        return False
    back, forth = (plane.metric.length(point.position - points[1].position) for point in points[::2])
    for index, side in ((count, 1), (count - 1, -1)):
        rates = side * np.array([point.spectrum.rate(index) for point in points])
        if np.isfinite(rates).all():
            curve = np.polyfit([-back / forth, 0, 1], rates, 2)
            if np.polyval(curve, np.linspace(0, 1, 33)).max() > rates[1:].max() / 2 + 1e-8 * points[1].spectrum.pace:
                return True
    return False
