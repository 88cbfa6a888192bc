"""The general compiled back end, as the steppers see it."""

from functools import cached_property

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.backends.general.automatic_loop import AutomaticLoop
from fem_rd.backends.general.chebyshev import ChebyshevMethod
from fem_rd.backends.general.fixed_loop import Attempt, take_fixed_steps
from fem_rd.backends.general.method import CompiledMethod
from fem_rd.backends.general.multistep import MultistepMethod
from fem_rd.backends.general.programs import Programs
from fem_rd.backends.general.reductions import ErrorNorm, Summaries, deviation_of_tried, summary_of
from fem_rd.backends.general.solvers import Solvers
from fem_rd.backends.general.workspace import Workspace
from fem_rd.backends.jit.kernel import Call
from fem_rd.backends.jit.thread_team import Team
from fem_rd.backends.jit.values import Packed
from fem_rd.machine import threads
from fem_rd.problem import Problem
from fem_rd.timestep.backend import Backend
from fem_rd.timestep.history import NO_DELAYS, DelayWeights
from fem_rd.timestep.schemes.rkc import Rkc
from fem_rd.timestep.schemes.scheme import MultistepScheme, Scheme
from fem_rd.timestep.state import State
from fem_rd.timestep.step_control import Stretch

_VALUES_PER_THREAD = 1500


class GeneralBackend(Backend):
    """Compiled code takes the ordinary steps. It leaves to Python one that restarts the scheme or needs a factor."""

    rates = 2
    takes_samples = True

    def __init__(self, problem: Problem, scheme: Scheme, state: State) -> None:
        super().__init__(problem, scheme, state)
        self._team, self._alone = Team(max(1, min(threads(), problem.layout.size // _VALUES_PER_THREAD))), Team(1)
        self._work = Workspace.of(problem, self._team.control, self._alone.control)
        self._maker, self._tried_summary = (
            Programs(self._work, self._team, problem.coefficients[0].constants),
            np.zeros((self._work.species, 4)),
        )
        self._solvers = Solvers(problem, self._work, keep_signs=scheme.keeps_positive)
        self._methods: dict[Scheme, CompiledMethod] = {}
        self._automatic: AutomaticLoop | None = None

    @staticmethod
    def supports(problem: Problem, scheme: Scheme, step: float | None) -> bool:
        if problem.grows_unevenly or problem.model.has_delayed_transport or not problem.model.has_fixed_lags_only:
            return False
        return isinstance(scheme, MultistepScheme | Rkc) and len(problem.layout.groups) == 1 and not problem.own_mass

    def kernel_source(self) -> str:
        programs = self._method.programs()
        return "\n\n".join(source for program in programs for source in program.sources)

    def switch(self, problem: Problem, state: State) -> None:
        if problem is not self.problem:
            self._methods, self._automatic, self._solvers.problem = {}, None, problem
            self._maker.forget_unused_matrices()
        super().switch(problem, state)

    def take_over(self, scheme: Scheme) -> None:
        super().take_over(scheme)
        self._method.take_over(self.last_step())

    def prepare(self, step: float) -> None:
        self._method.prepare(step)
        take_fixed_steps.bind(self._work, self._attempt_of(self._method), self.samples)

    def prepare_automatic(self) -> None:
        _ = self._method.call, self._automatic_loop

    def attempt(self, step: float, delays: DelayWeights, nominal: float) -> bool:
        with np.errstate(all="ignore"):
            is_valid = self._method.attempt(step, delays, nominal)
        self._tried = self._method.memory_after(self.state.steps)
        return is_valid

    def advance(self, count: int, step: float, delays: DelayWeights) -> bool:
        method, state = self._method, self.state
        if method.can_go_alone:
            method.load(step, delays)
            call = take_fixed_steps.bind(self._work, self._attempt_of(method), self.samples)
            try:
                self._maker.run(call, count, step, state.offset)
            finally:
                done = self._keep_steps()
            if done == count:
                return True
        return super().advance(1, step, delays)

    def takes_automatic_steps(self) -> bool:
        return self._automatic_loop.is_possible and self._method.can_go_alone

    def advance_automatically(self, stretch: Stretch) -> int:
        method = self._method
        method.load(0.0, NO_DELAYS)
        self._work.lags[:] = self.problem.model.lags
        try:
            self._maker.run(self._automatic_loop.bind(self.scheme, self._attempt_of(method), stretch, self.samples))
        finally:
            done = self._keep_steps()
        return done

    def largest_deviation(self, weights: tuple[float, float], shares: Floats) -> float:
        return float(self._team.run(deviation_of_tried.bind(self._packed_norm, shares), *weights))

    def statistics(self, values: Floats) -> Floats:
        call, found = self._summary_call
        self._team.run(call, values.ctypes.data)
        return found[:, :3].copy()

    def close(self) -> None:
        self._team.close()

    @property
    def _method(self) -> CompiledMethod:
        if self.scheme not in self._methods:
            kind = MultistepMethod if isinstance(self.scheme, MultistepScheme) else ChebyshevMethod
            self._methods[self.scheme] = kind(
                self.problem,
                self.scheme,
                maker=self._maker,
                solvers=self._solvers,
                summaries=self._summaries,
                tried=self._tried_summary,
            )
        method = self._methods[self.scheme]
        method.state = self.state
        return method

    @property
    def _automatic_loop(self) -> AutomaticLoop:
        self._automatic = self._automatic or AutomaticLoop(self.problem, self._maker, self._norm)
        return self._automatic

    @cached_property
    def _summaries(self) -> Summaries:
        return Summaries.of_species(self._work, self.problem.layout, lambda own: own.unknown_weights / own.measure)

    @cached_property
    def _norm(self) -> ErrorNorm:
        is_free = ~np.isin(np.arange(self.problem.layout.size), self.problem.dirichlet.indices)
        return ErrorNorm.of(self._summaries, self._tried_summary, is_free)

    @cached_property
    def _packed_norm(self) -> Packed:
        return Packed(self._norm)

    @cached_property
    def _summary_call(self) -> tuple[Call, Floats]:
        found = np.empty((self._work.species, 4))
        return summary_of.bind(self._summaries, found), found

    def _attempt_of(self, method: CompiledMethod) -> Attempt:
        return Attempt(method.call.entry, method.call.block, self._tried_summary)

    def _keep_steps(self) -> int:
        """Make the steps that compiled code has accepted those of the state, and return their number."""
        state, at = self.state, self._work.position
        if done := at.steps - state.steps:
            state.memory |= self._method.memory_after(at.steps - 1)
            state.accept(done, at.last_step, at.time)
        return done
