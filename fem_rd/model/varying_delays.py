"""Delays that depend on the time: how long they get, and when they reach back to a given time."""

import math
from collections.abc import Mapping

import numpy as np
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.evaluation import evaluate
from fem_rd.model.intervals import enclose
from fem_rd.model.symbols import TIME, as_written

_PIECES = 4096
_OPEN_END = 100.0  # how far ahead a run that has no end is looked at
_JUST_AFTER = 1e-10  # as a share of the time and the delay


def lags_at(lag: Expr, values: Mapping[Symbol, float], times: Floats) -> Floats:
    return np.broadcast_to(evaluate(lag, {**values, TIME: times}), np.shape(times))


def lag_after(lag: Expr, values: Mapping[Symbol, float], time: float, longest: float) -> float:
    """The delay for a step that begins at this time. Of a jump in it or in the history, that reads the side to come."""
    ahead = _JUST_AFTER * (abs(time) + longest)
    return float(lags_at(lag, values, np.array(time + ahead))) - ahead


def longest_lag(lag: Expr, values: Mapping[Symbol, float], span: tuple[float, float]) -> float:
    """A bound by interval arithmetic: for all later times if there is one, so that the end of a run does not matter.

    A delay that is negative within the span, or has no bound there, is refused.
    """
    start, end = span
    times = np.linspace(start, end if end < math.inf else start + _OPEN_END, _PIECES + 1)
    found = lags_at(lag, values, times)
    if (is_wrong := ~((found >= -1e-12 * abs(times)) & np.isfinite(found))).any():
        first = int(is_wrong.argmax())
        problem = f"the delay {as_written(lag)} is {found[first]:g} at t = {times[first]:g}"
        raise ScenarioError(problem, "A delay must be 0 or more.")
    for first_times, last_times in [(start, math.inf), *[(times[:-1], times[1:])] * (end < math.inf)]:
        if math.isfinite(bound := float(np.max(enclose(lag, values, {TIME: (first_times, last_times)})[1]))):
            return max(bound, 0.0)
    remedy = "Give `time.end`, or limit it, as in min(delay, 10)."
    raise ScenarioError(f"no bound is known for the delay {as_written(lag)}", remedy)


def times_reaching(lag: Expr, values: Mapping[Symbol, float], earlier: float, longest: float) -> Floats:
    """The times t at which t − lag passes an earlier time, in either direction. They are found by bisection."""

    def is_past(times: Floats) -> np.ndarray:
        return times - lags_at(lag, values, times) >= earlier

    times = earlier + np.linspace(0, 1.001 * longest, _PIECES + 1)
    passing = np.flatnonzero(np.diff(sides := is_past(times)))
    low, high = times[passing], times[passing + 1]
    for _ in range(45):
        is_before = is_past(middle := (low + high) / 2) == sides[passing]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return high
