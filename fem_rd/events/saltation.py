"""What an event on a condition makes of a state that errs a little.

That state meets the condition a little sooner or later, and this error in time outlives the event even if the event
sets a fixed value. To first order this is the saltation matrix: see di Bernardo, Budd, Champneys and Kowalczyk (2008),
Piecewise-smooth Dynamical Systems, Springer.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem

_INSTANT = 1e-7  # as a share of the time since the start

Change = Callable[[Floats], Floats]  # from the values before an event to those after it


def at_own_time(
    change: Change,
    margins: Callable[[float, Floats], Floats],
    *,
    time: float,
    sides: Sequence[tuple[Problem, Floats]],
    delayed: Sequence[Floats],
) -> Change:
    """The change for another state, which has it when it meets the condition itself.

    `margins` gives the difference of the two sides of each comparison, and `sides` are those before and after the
    event. If no comparison has just come to equality, as when another event has set this one off, the time is the same.
    """
    (before, after), old = (_rates(problem, time, values, delayed) for problem, values in sides), sides[0][1]
    instant = _INSTANT * (time - sides[0][0].start_time)
    with np.errstate(all="ignore"):
        slopes = (margins(time, old) - margins(time - instant, old - instant * before)) / instant
        since = np.nan_to_num(abs(margins(time, old) / slopes), nan=np.inf)
    if not since[met := since.argmin()] < 10 * instant:
        return change

    def shifted(other: Floats) -> Floats:
        lateness = -margins(time, other)[met] / slopes[met]
        return _moved(change(_moved(other, lateness * before)), -lateness * after)

    return shifted


def _moved(values: Floats, by: Floats) -> Floats:
    """By no more than half of each, beyond which nothing is linear."""
    return values + np.clip(by, -abs(values) / 2, abs(values) / 2)


def _rates(problem: Problem, time: float, values: Floats, delayed: Sequence[Floats]) -> Floats:
    """du/dt; 0 where a value is held or constrained."""
    layout = problem.layout
    loads = layout.split(problem.load(problem.terms, time, values, delayed))
    rates = layout.vector((i, layout.spaces[i].solve_mass(loads[i])) for i in problem.model.evolving)
    rates -= problem.expansion(time) * values
    rates[problem.dirichlet.indices] = 0
    return np.nan_to_num(rates)
