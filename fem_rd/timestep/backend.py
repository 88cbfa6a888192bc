"""What a stepper asks of the code that computes its steps."""

from abc import ABC, abstractmethod

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem
from fem_rd.timestep.history import DelayWeights
from fem_rd.timestep.implicit import forget_jacobian
from fem_rd.timestep.samples import NO_SAMPLES, statistics_of
from fem_rd.timestep.schemes.scheme import Memory, Scheme, Step
from fem_rd.timestep.state import State
from fem_rd.timestep.step_control import Stretch

LEAST_SCALE = 1e-280  # to which an error is relative; the changes of smaller values are lost to underflow


class Backend(ABC):
    """Computes the steps of one scheme. The arrays, the linear solves and the error norm are its own affair.

    A step is valid if every value is finite and not below its species' floor.
    """

    levels = 3  # of the state: the present, the step before, and one to write
    rates = 0  # how many vectors of reactions it keeps there
    steps_between_traces = 0  # the fewest steps that it should be left to take between two optional records
    samples = NO_SAMPLES  # to be taken on the way, if it `takes_samples`
    takes_samples = False

    def __init__(self, problem: Problem, scheme: Scheme, state: State) -> None:
        self.problem, self.scheme, self.state = problem, scheme, state
        self._tried: Memory = {}  # what the step that has been tried would leave in the state's memory

    @staticmethod
    def supports(problem: Problem, scheme: Scheme, step: float | None) -> bool:
        """Whether it can take these steps. A step of None is automatic."""
        return True

    def kernel_source(self) -> str:
        """The code that it generates for its problem."""
        return "# This run takes its steps in NumPy and SciPy, so no kernel is generated.\n"

    @classmethod
    def ring_lengths(cls, step: float | None) -> tuple[int, int]:
        """Of the state's levels and rates. The error estimate of an automatic step reads one more level."""
        return cls.levels + (step is None), cls.rates

    @abstractmethod
    def attempt(self, step: float, delays: DelayWeights, nominal: float) -> bool:
        """Try one step, into `state.level(1)` and the history, and return whether it is valid.

        It has the matrix of a run of steps of size `nominal`. That is 0 for a step that lands on a given time, whose
        matrix is unlikely to serve again. Raises NotConverged if it cannot be solved for.
        """

    def accept(self, step: float, time: float) -> None:
        """Make the step that has been tried the present."""
        self.state.memory |= self._tried
        self.state.accept(1, step, time)

    def advance(self, count: int, step: float, delays: DelayWeights) -> bool:
        """Take from one to `count` fixed steps.

        False means that one was not valid: it is left tried, and those before it stand.
        """
        for _ in range(count):
            if not self.attempt(step, delays, step):
                return False
            self.accept(step, self.state.time_of(self.state.steps + 1, step))
        return True

    def takes_automatic_steps(self) -> bool:
        """Whether `advance_automatically` may take any from the present state."""
        return False

    def advance_automatically(self, stretch: Stretch) -> int:
        """Take such of these steps as it can by itself, and return their number."""
        return 0

    def take_over(self, scheme: Scheme) -> None:
        """Go on with this scheme, from steps that another has taken. The problem has no noise."""
        self.scheme = scheme
        forget_jacobian(self.state)

    def last_step(self) -> Step:
        """What the latest of automatic steps was given."""
        state, lags = self.state, np.array(self.problem.model.lags)
        delayed = state.history.read(
            self.problem, state.history.weights_by_time(lags + state.last_step), -state.last_step
        )
        return Step(t=state.time - state.last_step, dt=state.last_step, u=state.level(-1), delayed=delayed, noise=0.0)

    def prepare(self, step: float) -> None:  # noqa: B027 - there may be nothing to do
        """Compile and factorise ahead of the first fixed step."""

    def prepare_automatic(self) -> None:  # noqa: B027 - likewise
        """Compile ahead of the first automatic step."""

    def switch(self, problem: Problem, state: State) -> None:
        """Go on with other values of the parameters, or from another state, and keep what still serves."""
        self.problem, self.state = problem, state

    def close(self) -> None:  # noqa: B027 - there may be nothing to do
        """End any threads. They start again when they are needed."""

    def statistics(self, values: Floats) -> Floats:
        """(species, 3): the mean, minimum and maximum of each."""
        return statistics_of(self.problem.layout, values)

    def largest_deviation(self, weights: tuple[float, float], shares: Floats) -> float:
        """The greatest of the `deviations`."""
        return float(self.deviations(weights, shares).max())

    def deviations(self, weights: tuple[float, float], shares: Floats) -> Floats:
        """How far the step that has been tried lies from an extrapolation of the latest three, at each index.

        `weights` are those of the latest two differences. The distance is relative to the value there, but to no
        less than `shares` of the species' largest. Fixed values do not count, nor does a species that is all 0.
        """
        layout, (tried, present, previous, older) = self.problem.layout, map(self.state.level, (1, 0, -1, -2))
        if not np.isfinite(tried).all():
            return np.where(np.isfinite(tried), 0, np.inf)
        guess = present + weights[0] * (present - previous) + weights[1] * (previous - older)
        here = np.maximum(abs(tried), abs(present))
        floors = np.where(
            layout.maxima(abs(present)) > 0, shares * layout.maxima(np.maximum(here, abs(previous))), np.inf
        )
        deviations = abs(tried - guess) / np.maximum(here, layout.repeat(floors + LEAST_SCALE))
        deviations[self.problem.dirichlet.indices] = 0
        return deviations

    def _finish_attempt(self, step: float) -> bool:
        """Store the step that has been tried in the history, and return whether it is valid."""
        tried = self.state.level(1)
        self.state.history.write_next(self.problem, tried, self.state.time + step)
        return bool(np.isfinite(tried).all() and (self.problem.layout.minima(tried) >= self.state.floors).all())
