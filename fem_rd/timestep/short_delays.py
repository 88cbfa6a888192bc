"""Steps that are longer than a delay in transport, which then reads the step's own result.

Extrapolating that would amplify the shortest waves up to threefold. So the step is repeated with the history that it
has just made, which converges where diffusion outweighs the delayed term. This is the iteration for overlapping steps
of Bellen and Zennaro (2003), Numerical Methods for Delay Differential Equations, section 3.4.
"""

from collections.abc import Callable

import numpy as np

from fem_rd.model.past_weights import share_within
from fem_rd.newton import NotConverged
from fem_rd.problem import Problem
from fem_rd.timestep.history import NEAR_END
from fem_rd.timestep.implicit import ImplicitSolver

_HARMLESS = 0.25  # the weight of a kernel that may be extrapolated
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 300  # of a correction, beside the step's own change


def reaches_into_step(problem: Problem, time: float, step: float) -> bool:
    """Whether transport, at the end of this step, reads much of the step itself."""
    model = problem.model
    if not model.has_delayed_transport:
        return False
    pairs = zip(model.past_symbols, model.weights_at(time + step), strict=True)
    short = [symbol for symbol, weights in pairs if share_within(weights, NEAR_END * step) > _HARMLESS]
    return any(not term.symbols.isdisjoint(short) for term in problem.implicit_terms)


def iterate_on_own_past(solver: ImplicitSolver, step: float, take_step: Callable[[], None]) -> None:
    """Take the step that has been tried again, until it agrees with the delayed values that it was given."""
    problem, state, layout = solver.problem, solver.state, solver.problem.layout
    history, end = state.history.with_tried(state.time + step), state.time + step
    weights = history.weights_by_time(np.array(problem.model.lags) + (1 - NEAR_END) * step)
    for count in range(_MOST_ITERATIONS):
        if not np.isfinite(before := state.level(1).copy()).all():
            return
        state.history.write_next(problem, before, end)
        solver.delayed = history.read(problem, weights, (NEAR_END - 1) * step)
        take_step()
        changes = (state.level(1) - other for other in (before, state.level()))
        correction, change = (layout.maxima(each) - layout.minima(each) for each in changes)
        if (
            count
            and (correction <= _TOLERANCE * change + 1e-13 * layout.maxima(abs(before)))[: problem.controlled].all()
        ):
            return
    raise NotConverged("transport with a delay that is shorter than the step does not converge")
