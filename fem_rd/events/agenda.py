"""Which events are due, and what they do."""

import math
from collections import defaultdict, deque
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.data.calendar import time_text
from fem_rd.data.timetable import ROUNDING
from fem_rd.errors import Place, ScenarioError, SimulationError
from fem_rd.events.conditions import Conditions, Outcome
from fem_rd.events.saltation import Change, at_own_time
from fem_rd.events.state_formulas import StateFormulas
from fem_rd.io.contents import OutputContents
from fem_rd.preparation.changes import changed_under_way, resized
from fem_rd.preparation.non_local_warnings import lost_tail
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.problem import Problem
from fem_rd.scenario import MAX_FIRINGS, Event
from fem_rd.terms.coefficients import require_finite
from fem_rd.timestep.stepper import Stepper

_BURST = 100  # firings of one event, by whose pace it is judged to have no end


class Agenda:
    """The events of one run. All that it knows follows from the state and from `contents.events`, so a run resumes."""

    def __init__(self, prepared: PreparedRun, contents: OutputContents) -> None:
        self._time, self._contents = prepared.scenario.time, contents
        latest = {each["name"]: each["time"] for each in contents.events}
        # Events go by their names, since a change of the equations reads them again.
        timed = (event for event in prepared.scenario.events if event.timetable)
        self._next = {event.name: self._time_after(event, latest.get(event.name)) for event in timed}
        self._turned: set[str] = set()  # those whose conditions have just turned true
        self._recent: dict[str, deque[tuple[float, int]]] = defaultdict(lambda: deque(maxlen=_BURST))
        self._originals: dict[Symbol, Expr] = {}  # the formulas that the parameters had before events set them
        self._conditions: Conditions | None = None
        self._outcome: Outcome | None = None  # at the present time
        self._at_whole_step: Outcome | None = None

    def use(self, prepared: PreparedRun, stepper: Stepper) -> None:
        """Take up the problem with its present parameters."""
        self._prepared, self._stepper, self._changes = prepared, stepper, dict[Event, StateFormulas]()
        self._events = prepared.scenario.events
        if conditional := [event for event in self._events if event.condition is not None]:
            self._conditions = Conditions(conditional, prepared.problem, self._time.calendar)
            if self._outcome is None:
                self.forget_outcome()

    def forget_outcome(self) -> None:
        """Take the conditions as they are on the state. None of them turns true by this."""
        if self._conditions:
            state = self._stepper.state
            self._outcome = self._at_whole_step = self._conditions.outcome(state.time, state.level())
            self._turned = set()
            for event, holds in zip(self._conditions.events, self._outcome.conditions, strict=True):
                if holds and state.time == self._time.start and not self._contents.events:
                    self._contents.warn(
                        f"The condition of the event {event.name} holds at the start. The event happens only when that "
                        "turns true, after it has been false."
                    )

    @property
    def has_conditions(self) -> bool:
        return self._conditions is not None

    @property
    def is_waiting(self) -> bool:
        """Whether a condition has turned true, and its event is still to happen."""
        return bool(self._turned)

    @property
    def next_time(self) -> float:
        return min(self._next.values(), default=math.inf)

    def has_stopped(self, time: float) -> bool:
        """Whether an event has stopped the run at this time."""
        stopping = {event.name for event in self._events if event.stops}
        return any(each["name"] in stopping and each["time"] >= time * (1 - ROUNDING) for each in self._contents.events)

    def follow_step(self) -> None:
        """Look through the latest step, and make it end where a condition turns true."""
        if self._conditions and self._at_whole_step:
            stepper, outcome, horizon = self._stepper, self._at_whole_step, self._stepper.horizon
            end, is_noisy = stepper.shortened or stepper.state.time, bool(self._prepared.problem.noise)
            for outcome, events in self._conditions.turns(self._at_whole_step, end, stepper.smooth_values_at, horizon):
                self._turned |= {event.name for event in events}
                if outcome.time < end and not is_noisy:  # a part of a straight line would have too little of the noise
                    stepper.end_step_at(outcome.time)
                    break
            self._outcome = outcome
            if not stepper.shortened:
                self._at_whole_step = outcome

    def follow_change(self) -> None:
        """Look at a state that has just been changed."""
        if self._conditions and self._outcome:
            outcome = self._conditions.outcome(self._stepper.state.time, self._stepper.state.level())
            self._turned |= {event.name for event in self._conditions.turned(self._outcome, outcome)}
            self._outcome = self._at_whole_step = outcome

    def due(self, time: float) -> Event | None:
        """The next that happens now: those with set times first, and each kind in the order in which it is written."""
        timed = (event for event in self._events if self._next.get(event.name, math.inf) <= time * (1 + ROUNDING))
        return next(timed, None) or next((event for event in self._events if event.name in self._turned), None)

    def changed_by(
        self, event: Event, time: float, values: Floats
    ) -> tuple[Floats, PreparedRun | None, dict[str, float]]:
        """The values after it; and if it changes parameters, the problem and those. All formulas read the old state."""
        problem, scenario = self._prepared.problem, self._prepared.scenario
        if event not in self._changes:
            formulas = [*event.species.values(), *event.parameters.values()]
            self._changes[event] = StateFormulas(formulas, problem, list(event.species))
        found, space = self._changes[event](time, values), problem.layout.space
        new, numbers = _assigned(event, found, values, problem), map(float, found[len(event.species) :])
        parameters = {symbol.name: number for symbol, number in zip(event.parameters, numbers, strict=True)}
        try:
            for species in event.species:
                nodal = new[problem.layout.slices[species]]
                require_finite(nodal, problem.model.species[species], space.points[space.node_of], Place())
            self._warn_of_negatives(event, time, values, new)
            for warning in (lost_tail(name, time) for name in self._changes[event].lost_tails):
                self._contents.warn(warning, warning.partition(":")[0])
            if parameters:
                return *changed_under_way(self._prepared, parameters, new, time), parameters
            new = problem.consistent(time, new)
            self._prepared.scheme.check(problem, new, scenario.method.place)
        except ScenarioError as error:
            when = time_text(time, self._time.calendar)
            raise SimulationError(f"After the event {event.name} at {when}, {error.problem}. {error.remedy}") from None
        return new, None, {}

    def change_of_others(self, event: Event, time: float, new: Floats, changed: PreparedRun | None) -> Change:
        """What it makes of a state near the present one, for the estimate of the error. The rest is `changed_by`'s."""
        formulas, problem, stepper = self._changes[event], self._prepared.problem, self._stepper

        def change(values: Floats) -> Floats:
            found = _assigned(event, formulas(time, values), values, problem)
            return resized(found, problem, changed.problem, time) if changed else found

        if not self._conditions or event.condition is None:
            return change
        sides = (problem, stepper.values_at(time).copy()), ((changed or self._prepared).problem, new)
        margins = partial(self._conditions.margins, event)
        return at_own_time(change, margins, time=time, sides=sides, delayed=stepper.delayed_at(time))

    def record(self, event: Event, time: float, parameters: Mapping[str, float]) -> None:
        """Note that it happens now, and sets these. One that would do so without end is an error."""
        if event.timetable:
            time = self._next[event.name]
            self._next[event.name] = self._time_after(event, time)
        else:
            self._require_end(event, time)
            self._turned.remove(event.name)
        self._contents.events.append({"name": event.name, "time": time})
        self._contents.parameters |= parameters
        constants = self._prepared.scenario.model.constants
        self._originals = {symbol: constants[symbol] for symbol in event.parameters} | self._originals

    def keep_on_reset(self, names: Container[str]) -> None:
        """The user has set these, so their values are no event's."""
        self._originals = {symbol: formula for symbol, formula in self._originals.items() if symbol.name not in names}

    def undone(self) -> PreparedRun:
        """The problem, with the parameters that events have set as they were before."""
        scenario = self._prepared.scenario
        model = replace(scenario.model, constants={**scenario.model.constants, **self._originals})
        return self._prepared.with_parameters(scenario.variant(model=model)) if self._originals else self._prepared

    def _warn_of_negatives(self, event: Event, time: float, old: Floats, new: Floats) -> None:
        """It comes before the stepper's warning, which would blame the steps."""
        layout = self._prepared.problem.layout
        for species in np.flatnonzero((layout.minima(new) < 0) & (layout.minima(old) >= 0)):
            if (name := layout.species[species]) not in self._prepared.problem.model.signed:
                self._contents.warn(
                    f"{name} is negative after the event {event.name} at {time_text(time, self._time.calendar)}: "
                    f"{layout.minima(new)[species]:.3g}. To take no more than there is, set it to max(…, 0).",
                    f"{name} is negative",
                )

    def _time_after(self, event: Event, latest: float | None) -> float:
        assert event.timetable
        return event.timetable.next_time(self._time.start, latest)

    def _require_end(self, event: Event, time: float) -> None:
        recent, steps, when = self._recent[event.name], self._stepper.state.steps, time_text(time, self._time.calendar)
        if recent and steps - recent[-1][1] <= 1:
            self._contents.warn(
                f"The event {event.name} happens again within one step, at {when}. The steps do not resolve that, and "
                "may miss it at other times.",
                f"The event {event.name} happens again",
            )
        recent.append((time, steps))
        span, duration = time - recent[0][0], self._stepper.horizon - self._time.start
        # At this pace it would pass the limit, and it leaves no room for steps.
        is_burst = (
            len(recent) == _BURST and span * MAX_FIRINGS < _BURST * duration and steps - recent[0][1] < 3 * _BURST
        )
        if is_burst or len(self._contents.events) >= MAX_FIRINGS * len(self._events):
            count = f"{_BURST} times within {span:.3g}" if is_burst else f"more than {MAX_FIRINGS:,} times"
            raise SimulationError(
                f"The event {event.name} fires without end: by {when} it has happened {count}. Let it move the state "
                "well away from its threshold, or give opposite events thresholds that lie apart."
            )


def _assigned(event: Event, found: Sequence[Floats], values: Floats, problem: Problem) -> Floats:
    """The values with what its formulas have given. Those that a boundary holds stay."""
    new = values.copy()
    for species, nodal in zip(event.species, found, strict=False):
        new[problem.layout.slices[species]] = nodal
    new[problem.dirichlet.indices] = values[problem.dirichlet.indices]
    return new
