"""Means and areas for the series, on the habitat as it is at the time of a row."""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.fem.space import Space
from fem_rd.mesh.level_sets import LevelSets
from fem_rd.problem import Problem


def with_present_means(statistics: Floats, values: Floats, problem: Problem, time: float) -> Floats:
    """From each species' mean, minimum and maximum on the unstretched mesh. Even growth changes no mean."""
    if not problem.stretched or problem.is_evenly_stretched:
        return statistics
    weights = [
        space.is_inside * (space.mass @ problem.stretched.volume_on[space](time)) for space in problem.layout.spaces
    ]
    means = [np.sum(own * row) / own.sum() for own, row in zip(weights, values, strict=True)]
    return np.column_stack([means, statistics[:, 1:]])


def present_area(excess: Floats, contours: LevelSets, problem: Problem, *, space: Space, time: float) -> float:
    """The measure of the part of a space in which a field is above 0. `contours` are those of its unstretched mesh."""
    if not problem.stretched:
        return contours.measure_above(excess)
    if problem.is_evenly_stretched:
        return float(problem.stretched.volume_on[space](time)[space.is_inside][0]) * contours.measure_above(excess)
    return LevelSets(problem.space_at(time, space).mesh, space.coordinates).measure_above(excess)
