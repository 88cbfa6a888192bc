"""What every time scheme provides. A scheme advances

    d(M u)/dt = I(t, u) + E(t, u, history) + noise,

where I is `problem.implicit`, the transport, and E is `problem.explicit`, the reactions.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fem_rd.arrays import Floats
from fem_rd.errors import Place
from fem_rd.problem import Problem

Memory = dict[str, Floats]  # what a scheme carries from one step to the next; a checkpoint stores it


@dataclass(frozen=True)
class Step:
    """One step to be taken, from the values `u` at the time `t` to the time t + dt."""

    t: float
    dt: float
    u: Floats
    delayed: Sequence[Floats]  # the delayed values at the time t
    noise: Floats | float  # the increment of M u that noise makes in this step
    delayed_at: Callable[[float], Sequence[Floats]] = lambda share: ()


class Solve(Protocol):
    def __call__(self, time: float, weight: float, right: Floats) -> Floats:
        """The u with M u − weight·I(time, u) = right that meets the Dirichlet conditions. The weight may be 0."""
        ...


class Scheme(ABC):
    """A scheme has no state of its own: its memory is passed in and out, so a step can be tried and discarded."""

    order: int
    is_implicit = True  # whether it solves for the transport
    solves_reactions = False  # whether it solves for E too, which `Solve` then takes as a part of I
    is_stabilised = False  # whether it is explicit, and takes as many stages as diffusion needs
    keeps_positive = False  # whether it promises that no density becomes negative
    dilutes = False  # whether it applies `problem.dilution`, which a habitat that moves needs
    reaction_limit = 2.0  # the greatest step × rate at which it is stable for reactions that relax
    error_ratio = 1.0  # of the error of a step of order 2 to that of SBDF2's, for which step control is made

    def init(self, problem: Problem, t: float, u: Floats) -> Memory:
        """The memory before the first step, and again after the values or the parameters have been changed."""
        return {}

    @abstractmethod
    def step(self, problem: Problem, solve: Solve, step: Step, memory: Memory) -> tuple[Floats, Memory]:
        """The values at the end of the step, and the memory for the next."""

    def memory_after(self, problem: Problem, step: Step) -> Memory:
        """The memory as if this scheme had taken a step that another one took."""
        return self.init(problem, step.t + step.dt, step.u)

    def step_with_matrix_of(self, nominal: float, previous: float) -> float:
        """The step after one of size `previous` that has the same matrix as a run of steps of size `nominal`."""
        return nominal

    def step_limit(self, problem: Problem, t: float, u: Floats) -> float:
        """The largest step at which the scheme is stable for the transport."""
        return math.inf

    def quick_step_limit(self, problem: Problem, t: float, u: Floats) -> float:
        """A step that is no larger than `step_limit`, and may be far quicker to find."""
        return self.step_limit(problem, t, u)

    def check(self, problem: Problem, u: Floats, place: Place) -> list[str]:
        """Refuse a problem that the scheme cannot solve from these values, and return any warnings."""
        return []


class Weights(NamedTuple):
    """Of a step of the form M u⁺ − implicit·I(u⁺) = M (u + carry·(u − u⁻)) + explicit·I(u) + now·E + before·E⁻."""

    implicit: float
    explicit: float
    carry: float
    now: float
    before: float


class MultistepScheme(Scheme):
    """A scheme whose steps have the form that `Weights` describes. These run in compiled code."""

    @abstractmethod
    def weights(self, step: float, previous: float) -> Weights:
        """`previous` is the size of the step before."""
