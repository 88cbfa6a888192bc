"""The longest step at which limited advection keeps its bounds.

Every scheme takes that term explicitly. A step of Euler's keeps the bounds up to the reciprocal of the term's
`exchange_rates`, and one of SBDF2's extrapolation up to 5/8 of that: Hundsdorfer, Ruuth and Spiteri (2003), SIAM
Journal on Numerical Analysis 41, 605–623.
"""

import math
from collections.abc import Iterable

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem
from fem_rd.timestep.schemes.scheme import Scheme
from fem_rd.timestep.state import State
from fem_rd.timestep.step_control import RATE_INTERVAL

_EULER, _SBDF2 = 0.99, 5 / 8  # of Euler's limit. At that itself, rounding can take more from a node than it holds
_STABLE = 1.6  # times its limit, up to which a step of SBDF2 is still stable
_MARGIN = 0.8  # of automatic steps, which are unequal, and in which the flow may quicken
_CHANGE = 0.05  # the share by which the limit should change between two looks at it
_LONGEST_WAIT = 20 * RATE_INTERVAL


def has_fixed_limit(problem: Problem) -> bool:
    return all(term.has_fixed_speed for term in problem.limited_flows)


def courant_limit(problem: Problem, scheme: Scheme, values: Floats, times: Iterable[float]) -> float:
    """The least at these times, for flows as fast as these values make them. Infinite if nothing is limited."""
    if not (flows := problem.limited_flows):
        return math.inf
    times, layout, fastest = list(times), problem.layout, 0.0
    is_carried = layout.repeat(any(term.species == s for term in flows) for s in range(len(layout.species)))
    for time in times[:1] if all(term.is_autonomous for term in flows) else times:
        inputs = problem.inputs(time, values, problem.undelayed(values), flows)
        with np.errstate(all="ignore"):
            rates = layout.vector((term.species, term.exchange_rates(time, inputs)) for term in flows)
        if not scheme.is_implicit:  # then diffusion takes from a node in the same step
            rates += is_carried * problem.stiffness_at(time, values).diagonal() / problem.mass_at(time).diagonal()
        fastest = float(np.fmax.reduce(rates[problem.free], initial=fastest))
    return (_EULER if scheme.order == 1 else _SBDF2) / fastest if fastest else math.inf


def stable_excess(scheme: Scheme) -> float:
    """The factor by which a step may pass `courant_limit`, and lose the bounds but not stability."""
    return 1 if scheme.order == 1 else _STABLE


def automatic_limit(problem: Problem, scheme: Scheme, state: State, step: float) -> tuple[float, float]:
    """The longest automatic step, and for how many steps that holds. `step` is the present one.

    The state's memory keeps the last limit and that count, which grows for as long as the limit changes little.
    """
    limit = courant_limit(problem, scheme, state.level(), [state.time])
    if has_fixed_limit(problem):
        return _MARGIN * limit, math.inf
    before, wait = map(float, state.memory.get("courant", (0.0, 0.0)))
    change = 0.0 if limit == before else abs(limit - before) / max(min(limit, before), 1e-300)
    wait = min(max(wait * min(_CHANGE / (change or _CHANGE / 2), 2), RATE_INTERVAL), _LONGEST_WAIT)
    state.memory["courant"] = np.array([limit, wait])
    if not all(term.is_autonomous for term in problem.limited_flows):  # the step may grow fourfold meanwhile
        ahead = state.time + wait * min(limit, 4 * step) * np.array([0.3, 0.6, 1])
        limit = min(limit, courant_limit(problem, scheme, state.level(), ahead))
    return max(_MARGIN * limit, 1e-150), wait
