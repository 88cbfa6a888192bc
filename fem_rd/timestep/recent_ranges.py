"""The ranges over which each species' mean and standard deviation have moved in the later part of a run.

The time since the start is cut at the powers of 2, and the present stretch and the one before it count. That is the
last half to three quarters of the run, whenever it ends.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.fem.space import Space
from fem_rd.problem import Problem

_SHARES: WeakKeyDictionary[Space, Floats] = WeakKeyDictionary()


def node_shares(space: Space) -> Floats:
    """Positive weights of the unknowns that sum to 1. Those of an integral can be 0 or negative with P2."""
    if space not in _SHARES:
        weights = space.mass.diagonal() * space.is_inside
        _SHARES[space] = weights / weights.sum()
    return _SHARES[space]


@np.errstate(all="ignore")
def statistics(problem: Problem, values: Floats) -> Floats:
    """(mean and standard deviation, species)."""
    found = np.empty((2, len(problem.layout.spaces)))
    for species, (space, part) in enumerate(zip(problem.layout.spaces, problem.layout.slices, strict=True)):
        shares, u = node_shares(space), values[part]
        mean, square = float(np.add.reduce(weighted := shares * u)), float(np.add.reduce(weighted * u))
        found[:, species] = mean, math.sqrt(max(square - mean * mean, 0)) if square < math.inf else math.inf
    return found


def with_statistics(records: dict[str, Floats], elapsed: float, now: Floats) -> dict[str, Floats]:
    """The records `stretch` and `ranges`, (this stretch and the last, least and greatest, …), with these taken in."""
    stretch, ranges = np.array(records.get("stretch", -math.inf)), np.zeros((2, 2, *now.shape))
    ranges[:] = records.get("ranges", 0.0)
    take_in(ranges, stretch.reshape(1), elapsed, now)
    return {"stretch": stretch, "ranges": ranges}


def take_in(ranges: Floats, stretch: Floats, elapsed: float, now: Floats) -> None:
    """As `with_statistics`, in place. Compiled code runs it too."""
    present = math.floor(math.log(max(elapsed, 1e-300)) / math.log(2)) + 1
    passed, stretch[0] = present - stretch[0], present
    for kind in range(2):
        for s in range(now.shape[1]):
            value = now[kind, s]
            for side in range(2 if passed else 0):
                ranges[1, side, kind, s] = ranges[0, side, kind, s] if passed == 1 else value
                ranges[0, side, kind, s] = value
            ranges[0, 0, kind, s] = min(ranges[0, 0, kind, s], value)
            ranges[0, 1, kind, s] = max(ranges[0, 1, kind, s], value)


def recent_ranges(records: dict[str, Floats], elapsed: float, now: Floats) -> Floats:
    """(least and greatest, mean and standard deviation, species), up to these statistics."""
    ranges = with_statistics(records, elapsed, now)["ranges"]
    return np.array([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)])
