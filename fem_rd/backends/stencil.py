"""The compiled back end of the reference mode: explicit Euler on a finite-difference grid, with no matrices."""

from fem_rd.arrays import Floats
from fem_rd.backends.stencil_formulas import has_formulas
from fem_rd.backends.stencil_kernel import StencilKernel
from fem_rd.problem import Problem
from fem_rd.timestep.backend import Backend
from fem_rd.timestep.history import DelayWeights
from fem_rd.timestep.schemes.euler import Euler
from fem_rd.timestep.schemes.scheme import Scheme
from fem_rd.timestep.state import State


class StencilBackend(Backend):
    """It exists only for speed. Other finite-difference problems run through their matrices, to the same result."""

    levels = 2
    takes_samples = True
    steps_between_traces = 16  # it is fast only while it takes several steps in each pass over memory

    def __init__(self, problem: Problem, scheme: Scheme, state: State) -> None:
        from fem_rd.backends.stencil_loop import StencilLoop

        super().__init__(problem, scheme, state)
        self._loop = StencilLoop(problem, state)

    @staticmethod
    def supports(problem: Problem, scheme: Scheme, step: float | None) -> bool:
        if problem.model.has_delayed_transport or not problem.model.has_fixed_lags_only:
            return False
        return type(scheme) is Euler and step is not None and has_formulas(problem)

    def kernel_source(self) -> str:
        kernel = StencilKernel(self.problem)
        return f"{kernel.source}\n\n{kernel.step_source}" if kernel.step_words else kernel.source

    def prepare(self, step: float) -> None:
        self._loop.prepare(step)

    def switch(self, problem: Problem, state: State) -> None:
        super().switch(problem, state)
        self._loop.switch(problem, state)

    def advance(self, count: int, step: float, delays: DelayWeights) -> bool:
        state = self.state
        # A pass cannot look back to a step of its own, which another thread may not have stored yet.
        deepest = min([self._loop.depth, *(after + 1 for after, _ in delays.back.tolist())])
        for depth in (deepest, 1):  # a pass that is not valid is gone over again, step by step
            done, passes = self._loop.run(
                count, step, delays, depth=depth, origin=state.offset, first=state.steps, samples=self.samples
            )
            state.accept(done, step, state.time_of(state.steps + done, step), passes)
            if not (count := count - done):
                return True
        return False

    def attempt(self, step: float, delays: DelayWeights, nominal: float) -> bool:
        return bool(self._loop.run(1, step, delays, depth=1, origin=self.state.time, first=0)[0])

    def statistics(self, values: Floats) -> Floats:
        return self._loop.statistics(values)

    def close(self) -> None:
        self._loop.close()
