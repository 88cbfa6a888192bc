"""Finds the time within a step at which a condition turns true.

The state is linear within the step, and the time is found by bisection. That errs by the square of the step, as the
schemes do: see Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, section II.6.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.data.calendar import Calendar, time_text
from fem_rd.errors import SimulationError
from fem_rd.events.state_formulas import StateFormulas
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import Equal, Less, LessEqual
from fem_rd.problem import Problem
from fem_rd.scenario import Event
from fem_rd.timestep.forcing import forcings

_PRECISION = 1e-13  # of a time, as a share of it
_SHARE = 0.02  # of its range, by which a function of the time may change between two looks


class Outcome(NamedTuple):
    """Whether each condition holds, and whether each comparison in them does."""

    conditions: tuple[bool, ...]
    comparisons: tuple[bool, ...]


class Conditions:
    """Those of some events. Each comparison is followed, so that a step cannot pass over `50 < integral(N) < 51`."""

    def __init__(self, events: Sequence[Event], problem: Problem, calendar: Calendar | None) -> None:
        self.events, self._problem, self._calendar = tuple(events), problem, calendar
        self._conditions = [sympy.sympify(event.condition) for event in events]
        compared = {test: event for event in events for test in _comparisons(event.condition)}
        self._compared = list(compared.values())
        sides = [side for test in compared for side in test.args]
        self._formulas = StateFormulas([*self._conditions, *compared, *sides], problem)
        self._looks = lru_cache(1)(self._times_to_look)

    def outcome(self, time: float, values: Floats) -> Outcome:
        found, first = np.array(self._formulas(time, values)), len(self.events)
        last = first + len(self._compared)
        if (is_undefined := np.isnan(found[last:])).any():
            event = self._compared[is_undefined.argmax() // 2]
            problem = f"At {time_text(time, self._calendar)} the condition of the event {event.name} has no value"
            raise SimulationError(f"{problem}: look for a root or logarithm of a negative number.")
        truths = (found[:last] != 0).tolist()
        return Outcome(tuple(truths[:first]), tuple(truths[first:]))

    def turned(self, before: Outcome, after: Outcome) -> list[Event]:
        """The events whose conditions have turned true."""
        pairs = zip(self.events, before.conditions, after.conditions, strict=True)
        return [event for event, held, holds in pairs if holds and not held]

    def follow(
        self, before: Outcome, span: tuple[float, float], values_at: Callable[[float], Floats], horizon: float
    ) -> tuple[float, Outcome, list[Event]]:
        """The first time in a step at which some turn true, the outcome then, and their events. Or else its end."""
        (low, end), looks = span, self._looks(horizon)
        for look in [*looks[slice(*np.searchsorted(looks, span))].tolist(), end]:
            last = self.outcome(look, values_at(look))
            while last != before:
                high, after = look, last
                is_one_change = np.count_nonzero(np.not_equal(before.comparisons, last.comparisons)) == 1
                if is_one_change and not self.turned(before, last):
                    break
                while high - low > _PRECISION * max(high, end - span[0]):
                    middle = (low + high) / 2
                    outcome = self.outcome(middle, values_at(middle))
                    low, high, after = (middle, high, after) if outcome == before else (low, middle, outcome)
                if events := self.turned(before, after):
                    return high, after, events
                low, before = high, after
            low, before = look, last
        return end, before, []

    def _times_to_look(self, horizon: float) -> Floats:
        """Those that resolve whatever names the time. Step control does not know of it, and may take long steps."""
        coefficients, times = self._problem.coefficients[0], [np.zeros(0)]
        for event, condition in zip(self.events, self._conditions, strict=True):
            reductions = condition.atoms(Reduction)
            unknown = {part: sympy.Dummy() for part in reductions}
            parts = [each.xreplace(unknown) for each in (condition, *(part.args[0] for part in reductions))]
            span, nodes = (self._problem.start_time, horizon), coefficients.space.node_of
            times += [
                each.sample_times(_SHARE) for each in forcings(parts, coefficients, nodes, span=span, place=event.place)
            ]
        return np.unique(np.concatenate(times))


def _comparisons(formula: Expr) -> list[Expr]:
    """Those outside any integral, maximum and the like."""
    if isinstance(formula, Reduction):
        return []
    inner = [test for part in formula.args for test in _comparisons(part)]
    return [*inner, formula] if isinstance(formula, Less | LessEqual | Equal) else inner
