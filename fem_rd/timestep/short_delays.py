"""Steps that are longer than a delay in transport, which then reads the step's own result.

Extrapolating that would amplify the shortest waves up to threefold. So it is solved for with the step. On such
overlapping steps see Bellen and Zennaro (2003), Numerical Methods for Delay Differential Equations.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.fem.coupled_matrix import local_part
from fem_rd.model.past_weights import Weights
from fem_rd.problem import Problem
from fem_rd.terms.term import Term
from fem_rd.timestep.history import NEAR_END
from fem_rd.timestep.state import State
from fem_rd.timestep.weighted_history import slot_weights

_HARMLESS = 0.01  # the weight of a step's result, up to which that may be extrapolated


class OverlappingStep:
    """The delayed values at the end of a step, as a function of its result, which has these `shares` in them."""

    def __init__(self, problem: Problem, state: State, step: float) -> None:
        self._problem, self._state, self._step = problem, state, step
        self.shares = np.array([_share(weights, step) for weights in problem.model.weights_at(state.time + step)])

    @property
    def matters(self) -> bool:
        return bool(self.shares.max() > _HARMLESS)

    def __call__(self, result: Floats) -> list[Floats]:
        problem, history, end = self._problem, self._state.history, self._state.time + self._step
        history.write_next(problem, result, end)
        later, early = history.with_tried(end), (1 - NEAR_END) * self._step
        return later.read(problem, later.weights_by_time(np.array(problem.model.lags) + early), -early)


def overlap_matrix(
    problem: Problem, terms: Sequence[Term], time: float, values: Floats, *, delayed: Sequence[Floats], shares: Floats
) -> sparse.csr_array:
    """The derivative of these terms by a step's result, through the delayed values."""
    matrices = problem.derivatives([term for term in terms if term.is_delayed], time, values, delayed)
    by_lag = {lag: share for lag, share in zip(problem.model.weights_at(time), shares, strict=True) if lag}
    if 0.0 in problem.model.weights_at(time):  # which `derivatives` counts with the present
        held = problem.iteration_matrix([term for term in terms if term.is_delayed], time, values, delayed=delayed)
        matrices[0.0], by_lag[0.0] = matrices[0.0] - held, 1.0
    return sum(share * local_part(matrices[lag]) for lag, share in by_lag.items())


def _share(weights: Weights, step: float) -> float:
    if isinstance(weights, float):
        return max(1 - weights / step, 0.0)
    return float(slot_weights(weights, np.array([0, step]))[0])
