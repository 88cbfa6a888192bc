"""All that a run needs to go on. A checkpoint is this, saved."""

import sys
from dataclasses import dataclass, field, replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem
from fem_rd.timestep.history import History

NO_FLOOR = -sys.float_info.max


@dataclass
class State:
    """The values at the latest steps are kept in a ring buffer, so that a step copies nothing, and one that is
    only tried spoils nothing."""

    levels: Floats  # (ring, values)
    rates: Floats  # the compiled loop's reactions at this step and the last, by the parity of `steps`
    history: History
    floors: Floats  # for each species: a step that takes it below this is reported
    head: int = 0  # the present, in `levels`
    steps: int = 0
    time: float = 0.0
    last_step: float = 0.0
    restarted: int = 0  # the count of steps at which the scheme last started
    offset: float = 0.0  # the fixed step k ends at offset + k·step; a change between two steps moves it
    uneven_until: float = 0.0  # until then, delays reach back to steps that are not all equal
    breakpoints: list[float] = field(default_factory=list)  # when a delay will reach back to a jump; ascending
    memory: dict[str, Floats] = field(default_factory=dict)  # what the scheme and the step control carry over
    records: dict[str, Floats] = field(default_factory=dict)  # as `memory`, but kept when the scheme restarts
    coarse: "State | None" = None  # of the run with longer steps, by which an automatic run's error is estimated

    @staticmethod
    def at_start(problem: Problem, lengths: tuple[int, int], history: History) -> "State":
        """`lengths` are those of the rings of levels and of rates."""
        (levels, rates), model, values = lengths, problem.model, problem.initial_values
        floors = np.array([NO_FLOOR if name in model.signed else 0.0 for name in model.species])
        floors[model.stages] = NO_FLOOR
        rings = np.array([values] * levels), np.zeros((rates, len(values)))
        return State(*rings, history, floors, time=problem.start_time, offset=problem.start_time)

    def copy(self) -> "State":
        """A copy to go back to after a restart. It shares the history's ring, in which a restart only adds."""
        history = replace(self.history, times=self.history.times.copy())
        names = "levels", "rates", "floors", "breakpoints", "memory", "records"
        arrays = {name: getattr(self, name).copy() for name in names}
        return replace(self, history=history, coarse=self.coarse and self.coarse.copy(), **arrays)

    def independent_copy(self) -> "State":
        """A copy that can go its own way."""
        copy = self.copy()
        copy.history.ring = self.history.ring.copy()
        return copy

    def resize(self, lengths: tuple[int, int]) -> None:
        """Give the rings the lengths that another back end needs. That can be done only when the scheme restarts."""
        if lengths != (len(self.levels), len(self.rates)):
            assert not self.steps_since_restart
            values = self.level()
            self.levels, self.rates, self.head = np.array([values] * lengths[0]), np.zeros((lengths[1], len(values))), 0
            if self.coarse:
                self.coarse.resize(lengths)

    @property
    def steps_since_restart(self) -> int:
        return self.steps - self.restarted

    def level(self, offset: int = 0) -> Floats:
        """0 is the present, −1 the step before, and 1 the step that has been tried."""
        return self.levels[(self.head + offset) % len(self.levels)]

    def accept(self, count: int, step: float, time: float, turns: int | None = None) -> None:
        """Make `count` computed steps the present. `turns` is how far the ring of levels moved, if not as far."""
        if count:
            self.head = (self.head + (count if turns is None else turns)) % len(self.levels)
            self.history.advance(count)
            self.steps, self.time, self.last_step = self.steps + count, time, step

    def time_of(self, steps: int, step: float) -> float:
        """The time at which so many fixed steps have been taken."""
        return self.offset + steps * step
