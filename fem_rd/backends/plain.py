"""The plain back end: a scheme's own `step`, with SciPy's sparse LU. The compiled ones are tested against it."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_rd.arrays import Floats
from fem_rd.newton import NotConverged
from fem_rd.problem import Problem
from fem_rd.timestep.backend import Backend
from fem_rd.timestep.diluted_iteration import UnevenGrowthSolver, implicit_solver
from fem_rd.timestep.history import NEAR_END, DelayWeights
from fem_rd.timestep.implicit import ImplicitSolver, guess_and_slope
from fem_rd.timestep.schemes.scheme import Scheme, Step
from fem_rd.timestep.short_delays import OverlappingStep
from fem_rd.timestep.state import State

_PREFIX = "scheme."  # of the scheme's own entries in the state's memory
_KEPT_FACTORS = 16


class PlainBackend(Backend):
    """It takes every scheme and every problem."""

    def __init__(self, problem: Problem, scheme: Scheme, state: State) -> None:
        super().__init__(problem, scheme, state)
        self._stiffness: sparse.csr_array | None = None
        self.switch(problem, state)

    def switch(self, problem: Problem, state: State) -> None:
        super().switch(problem, state)
        self._solvers = [implicit_solver(problem, state, solves_reactions=flag) for flag in (False, True)]

    @property
    def _implicit(self) -> ImplicitSolver:
        return self._solvers[self.scheme.solves_reactions]

    def take_over(self, scheme: Scheme) -> None:
        super().take_over(scheme)
        memory = scheme.memory_after(self.problem, self.last_step())
        self.state.memory |= {_PREFIX + name: kept for name, kept in memory.items()}

    def attempt(self, step: float, delays: DelayWeights, nominal: float) -> bool:
        problem, state = self.problem, self.state
        t, u, self._tried = state.time, state.level().copy(), {}
        if state.steps_since_restart:
            memory = {
                name.removeprefix(_PREFIX): kept for name, kept in state.memory.items() if name.startswith(_PREFIX)
            }
        else:
            memory = self.scheme.init(problem, t, u)
        noise = problem.noise_increment(t, u, step, state.steps) if problem.noise else 0.0
        history, lags = state.history, problem.model.lags
        delayed = history.after_jump(problem, history.read(problem, delays), step)

        @cache
        def at_end() -> list[Floats]:
            return history.read(problem, history.weights_at_end(lags, delays, step), NEAR_END * step)

        def delayed_at(share: float) -> list[Floats]:
            return [start + share / NEAR_END * (end - start) for start, end in zip(delayed, at_end(), strict=True)]

        self._implicit.delayed = delayed_at(NEAR_END) if self._implicit.reads_history else ()
        if problem.model.has_delayed_transport:
            self._implicit.overlap = overlap if (overlap := OverlappingStep(problem, state, step)).matters else None
        given = Step(t=t, dt=step, u=u, delayed=delayed, noise=noise, delayed_at=delayed_at)
        with np.errstate(all="ignore"):
            state.level(1)[:], memory = self.scheme.step(problem, self._solve, given, memory)
        self._tried |= {_PREFIX + name: kept for name, kept in memory.items()}
        return self._finish_attempt(step)

    def _solve(self, time: float, weight: float, right: Floats) -> Floats:
        """The u with M u − weight·I(time, u) = right."""
        if not weight:
            return self._solve_linear(time, 0.0, right)
        right = right + weight * self.problem.source(time)
        if not (self._implicit.terms and np.isfinite(right).all()):
            return self._solve_linear(time, weight, right)
        guess, self._tried["slope"] = guess_and_slope(self.problem, self.state, time - self.state.time)
        if isinstance(solver := self._implicit, UnevenGrowthSolver):
            return solver.solve_diluted(
                time, guess, partial(self._solve_linear, time, weight), right=right, weight=weight
            )
        return self._implicit.solve(
            time, guess, lambda rest: self._solve_linear(time, weight, right + weight * rest), weight=weight
        )

    def _solve_linear(self, time: float, weight: float, right: Floats) -> Floats:
        """The u with (M + weight·K) u = right on the free rows, and the Dirichlet values elsewhere."""
        problem = self.problem
        stiffness = self._implicit.stiffness if self.scheme.is_implicit else problem.stiffness
        if stiffness is not self._stiffness:
            self._stiffness, self._factors = (
                stiffness,
                lru_cache(_KEPT_FACTORS)(partial(_factorise, problem, stiffness)),
            )
        # Automatic steps are chosen so that their weights agree, which they do up to rounding.
        matrix, solve = self._factors(float(f"{weight:.14e}"), time if problem.own_mass else 0.0)
        values = problem.with_fixed(np.zeros(len(problem.free)), time)
        values[problem.free] = solve((right - matrix @ values)[problem.free])
        return values


def _factorise(
    problem: Problem, stiffness: sparse.csr_array, weight: float, time: float
) -> tuple[sparse.csr_array, Callable[[Floats], Floats]]:
    """M + weight·K, and the solver of its free rows and columns."""
    matrix = problem.mass_at(time) + weight * stiffness if weight else problem.mass_at(time)
    if not np.isfinite(matrix.data).all():
        raise NotConverged("a transport coefficient or its derivative is not finite")
    try:
        return matrix, splu(problem.restrict(matrix).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
    except RuntimeError as error:
        raise NotConverged("the matrix of the step is singular") from error
