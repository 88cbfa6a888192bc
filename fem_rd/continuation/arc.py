"""The stretch of a branch between two neighbouring points, and the points within it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fem_rd.arrays import Floats
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.newton import Plane
from fem_rd.continuation.points import Point, point_near


@dataclass(frozen=True, eq=False)
class Mark:
    """A point, a share of the way along an arc."""

    share: float
    point: Point


class Arc:
    def __init__(self, plane: Plane, first: Point, last: Point, with_delays: bool = True) -> None:
        chord = last.position - first.position
        self.plane, self.length = replace(plane, normal=plane.metric.unit(chord)), plane.metric.length(chord)
        self.ends, self.with_delays = (Mark(0.0, first), Mark(1.0, last)), with_delays
        slopes = [end.tangent * self.length**2 / plane.metric.dot(end.tangent, chord) for end in (first, last)]
        self._curve = CubicHermiteSpline([0, 1], [first.position, last.position], slopes)

    @property
    def turns_twice(self) -> bool:
        """Whether the parameter seems to go back and forth between the ends."""
        roots = np.roots(self._curve.derivative().c[:, 0, -1])
        return int(np.sum((roots.imag == 0) & (roots.real > 0) & (roots.real < 1))) == 2

    def position(self, share: float, low: Mark, high: Mark) -> Floats:
        """On the cubic through the ends, moved to pass through two marks. Tangents near a branch point are noisy."""
        misses = [mark.point.position - self._curve(mark.share) for mark in (low, high)]
        weight = (share - low.share) / (high.share - low.share)
        return self._curve(share) + (1 - weight) * misses[0] + weight * misses[1]

    def tangent(self, share: float) -> Floats:
        return self.plane.metric.unit(self._curve(share, 1))

    def mark(self, share: float, low: Mark, high: Mark) -> Mark:
        guess = self.position(share, low, high)
        point = point_near(self.plane, guess, self.with_delays)
        if self.plane.metric.length(point.position - guess) > 0.1 * (high.share - low.share) * self.length:
            raise Failure("the two ends of a step lie on different branches")
        if point.spectrum.doubt and not (low.point.spectrum.doubt or high.point.spectrum.doubt):
            raise Failure(point.spectrum.doubt)
        return Mark(share, point)
