"""A steady state with all that is known of it, and the way to the first one."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.metric import Metric, metric_at
from fem_rd.continuation.newton import Plane, Slope, corrected, damped, relaxed
from fem_rd.continuation.problem import Problem
from fem_rd.continuation.stability import Spectrum, spectrum
from fem_rd.continuation.symmetries import UNIFORM
from fem_rd.errors import SimulationError

_TRAVELS = 0.01  # of the pace: a pattern that drifts faster is not merely feeling the mesh


@dataclass(frozen=True, eq=False)
class Point:
    position: Floats
    tangent: Floats  # the way on along the branch
    spectrum: Spectrum
    totals: int  # conserved
    motions: int  # shifts and turns that move the state
    evident: int  # those of them that the state shows by itself
    drift: float  # the rate at which the mesh moves it along them, in the metric
    sliding: float  # the rate at which the mesh makes a move along them grow

    @property
    def value(self) -> float:
        return float(self.position[-1])


def point_near(plane: Plane, guess: Floats, with_delays: bool = True) -> Point:
    return examined(plane, *corrected(plane, guess), with_delays)


def examined(plane: Plane, position: Floats, near: Slope | None = None, with_delays: bool = True) -> Point:
    slope = Slope(plane, position)
    tangent, found = slope.tangent(near or slope), spectrum(slope, with_delays)
    drift, metric = 0.0, plane.metric
    if len(slope.neutral):  # whose forces could hold a state that is not steady
        rates = rates_of_change(plane.problem, position)
        totals, mass = slope.neutral.totals, metric.unknowns.mass
        if np.any(abs(totals @ mass @ rates) > 1e-7 * found.pace * (abs(totals) @ mass @ metric.units[:-1])):
            raise Failure("a total that is conserved at smaller values is not conserved here")
        drift = metric.length(np.append(rates, 0)) if len(slope.neutral.motions) else 0.0
        values = plane.problem.values(position) / metric.scales[:, None]
        if drift > _TRAVELS * found.pace * np.linalg.norm(values.std(axis=1)):
            raise Failure("the pattern travels or turns, so it is no steady state")
    motions, evident = len(slope.neutral.motions), len(plane.problem.neutral(position, metric.scales).motions)
    sliding = slope.sliding_rate() if motions else 0.0
    return Point(position, tangent, found, len(slope.neutral.totals), motions, evident, drift, sliding)


def rates_of_change(problem: Problem, position: Floats) -> Floats:
    """du/dt."""
    return problem.unknowns.rates(problem.residual(position)[: problem.unknowns.size])


def contrast(problem: Problem, position: Floats, metric: Metric) -> float:
    """The widest range of a species away from fixed boundaries, as a share of its scale."""
    state, species = position[:-1] / metric.units[:-1], problem.unknowns.species
    return max(float(np.ptp(state[species == index])) for index in np.unique(species))


@dataclass(frozen=True, eq=False)
class FirstPoint:
    point: Point
    metric: Metric
    iterations: int
    has_flattened: bool  # whether the start was a pattern and the steady state is none


def first_point(problem: Problem) -> FirstPoint:
    """By damped Newton from the scenario's start."""
    rough = metric_at(problem, problem.start)
    try:
        try:
            position, iterations = damped(Plane(problem, rough), problem.start)
        except Failure:
            position, iterations = relaxed(Plane(problem, rough), problem.start)
        position = _without_remnants(problem, position, rough)
        metric = _widened(problem, position, metric_at(problem, position, rough.scales))
        position = _pinned(problem, position, metric)
        point = examined(Plane(problem, metric), position)
    except Failure as failure:
        where = f" at {problem.parameter.name} = {problem.first:g}" if problem.parameter else ""
        raise SimulationError(
            f"No steady state was found{where}: {failure}. There may be none, or the start is too far from one. "
            "Run the scenario until it has nearly settled, and start from that with --set initial='{from: FOLDER}'."
        ) from None
    if problem.parameter and problem.parameter.last < problem.first:
        point = replace(point, tangent=-point.tangent)
    # The default start is the equilibrium with a range of 2%, and nobody means that as a pattern.
    has_flattened = contrast(problem, problem.start, rough) > 0.025 and contrast(problem, position, metric) < UNIFORM
    return FirstPoint(point, metric, iterations, has_flattened)


def _without_remnants(problem: Problem, position: Floats, metric: Metric) -> Floats:
    """Newton's method only nears 0. A species that it has all but removed is absent, if it is then exactly at rest."""
    unknowns, cleared = problem.unknowns, position.copy()
    is_faint = (unknowns.largest(position[:-1]) < 1e-12 * metric.scales)[unknowns.species]
    cleared[:-1][is_faint] = 0
    with suppress(Failure):
        if not problem.residual(cleared)[: unknowns.size][is_faint].any():
            return cleared
    return position


def _pinned(problem: Problem, position: Floats, metric: Metric) -> Floats:
    """A pattern that drifts on its mesh, moved to where the mesh holds it, if Newton's method gets there."""
    spreads = problem.values(position).std(axis=1)
    with suppress(Failure):
        if len(problem.neutral(position, metric.scales).motions):
            held, _ = damped(Plane(problem, metric, motions=0), position, most=20)
            if np.all(abs(problem.values(held).std(axis=1) - spreads) <= 0.02 * spreads + UNIFORM * metric.scales):
                return held
    return position


def _widened(problem: Problem, position: Floats, metric: Metric) -> Metric:
    """A species that starts small takes the scale that it is heading for, if the tangent can be believed."""
    if problem.parameter is None:
        return metric
    slope = Slope(Plane(problem, metric), position)
    tangent = slope.tangent(slope)
    across = tangent * (problem.parameter.last - problem.first) / tangent[-1]
    try:
        error = metric.length(slope.step(position + 0.1 * across))
    except Failure:
        return metric
    return metric.covering(across[:-1]) if error < 0.02 * metric.length(across) else metric
