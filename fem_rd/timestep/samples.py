"""What the series and the traces need at many times, for a back end to gather without leaving its loop."""

from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.layout import Layout

MEAN, LEAST, GREATEST = range(3)  # a species' statistics


class Samples(NamedTuple):
    """A back end fills in, in order, those whose times its steps reach, and counts them in `taken`."""

    times: Floats  # ascending
    steps: Ints  # with fixed steps, the count of steps at each time, which is then the end of a step
    unknowns: Ints  # ascending: the places within a species at which its values are wanted
    statistics: Floats  # (times, species, 3), as `Backend.statistics` gives them, bit for bit
    values: Floats  # (times, species, unknowns)
    taken: Ints  # one number

    @staticmethod
    def at(times: Floats, steps: Ints, unknowns: Ints, species: int) -> "Samples":
        """None of them has been taken yet."""
        shape = len(times), species
        empty = np.empty((*shape, 3)), np.empty((*shape, len(unknowns))), np.zeros(1, dtype=np.int64)
        return Samples(np.array(times, dtype=float), np.array(steps, dtype=np.int64), unknowns.astype(np.int64), *empty)


NO_SAMPLES = Samples.at(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int), 0)


def statistics_of(layout: Layout, values: Floats) -> Floats:
    """(species, 3): the mean, minimum and maximum of each."""
    parts = zip(layout.spaces, layout.split(values), strict=True)
    with np.errstate(all="ignore"):
        means = [np.sum(space.unknown_weights / space.measure * u) for space, u in parts]
    return np.column_stack([means, layout.minima(values), layout.maxima(values)])


def largest_size(statistics: Floats) -> float:
    """The greatest absolute value of a species."""
    return max(abs(statistics[LEAST]), abs(statistics[GREATEST]))
