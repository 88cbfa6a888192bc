"""Which events are due, and what they do."""

import math
from collections import defaultdict, deque
from collections.abc import Container, Mapping
from dataclasses import replace

from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.data.calendar import time_text
from fem_rd.data.timetable import ROUNDING
from fem_rd.errors import Place, ScenarioError, SimulationError
from fem_rd.events.conditions import Conditions, Outcome
from fem_rd.events.state_formulas import StateFormulas
from fem_rd.io.contents import OutputContents
from fem_rd.preparation.changes import changed_under_way
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.scenario import MAX_FIRINGS, Event
from fem_rd.terms.coefficients import require_finite
from fem_rd.timestep.stepper import Stepper

_BURST = 100  # firings of one event, by whose pace it is judged to have no end


class Agenda:
    """The events of one run. All that it knows follows from the state and from `contents.events`, so a run resumes."""

    def __init__(self, prepared: PreparedRun, contents: OutputContents) -> None:
        self._events, self._time, self._contents = prepared.scenario.events, prepared.scenario.time, contents
        latest = {each["name"]: each["time"] for each in contents.events}
        timed = (event for event in self._events if event.timetable)
        self._next = {event: self._time_after(event, latest.get(event.name)) for event in timed}
        self._turned: list[Event] = []  # those whose conditions have just turned true
        self._recent: dict[Event, deque[tuple[float, int]]] = defaultdict(lambda: deque(maxlen=_BURST))
        self._originals: dict[Symbol, Expr] = {}  # the formulas that the parameters had before events set them
        self._conditions: Conditions | None = None
        self._outcome: Outcome | None = None  # at the present time
        self._at_whole_step: Outcome | None = None

    def use(self, prepared: PreparedRun, stepper: Stepper) -> None:
        """Take up the problem with its present parameters."""
        self._prepared, self._stepper, self._changes = prepared, stepper, dict[Event, StateFormulas]()
        if conditional := [event for event in self._events if event.condition is not None]:
            self._conditions = Conditions(conditional, prepared.problem, self._time.calendar)
            if self._outcome is None:
                self.forget_outcome()

    def forget_outcome(self) -> None:
        """Take the conditions as they are on the state. None of them turns true by this."""
        if self._conditions:
            state = self._stepper.state
            self._outcome = self._at_whole_step = self._conditions.outcome(state.time, state.level())
            self._turned = []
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
            stepper, state = self._stepper, self._stepper.state
            span = (state.time, stepper.shortened) if stepper.shortened else (state.time - state.last_step, state.time)
            time, self._outcome, self._turned = self._conditions.follow(
                self._at_whole_step, span, stepper.consistent_values_at, stepper.horizon
            )
            if time < span[1]:
                stepper.end_step_at(time)
            if not stepper.shortened:
                self._at_whole_step = self._outcome

    def follow_change(self) -> None:
        """Look at a state that has just been changed."""
        if self._conditions and self._outcome:
            outcome = self._conditions.outcome(self._stepper.state.time, self._stepper.state.level())
            self._turned += [
                each for each in self._conditions.turned(self._outcome, outcome) if each not in self._turned
            ]
            self._outcome = self._at_whole_step = outcome

    def due(self, time: float) -> Event | None:
        """The next that happens now: those with set times first, and each kind in the order in which it is written."""
        timed = (event for event, next_time in self._next.items() if next_time <= time * (1 + ROUNDING))
        return next(timed, None) or next((event for event in self._events if event in self._turned), None)

    def changed_by(
        self, event: Event, time: float, values: Floats
    ) -> tuple[Floats, PreparedRun | None, dict[str, float]]:
        """The values after it; and if it changes parameters, the problem and those. All formulas read the old state."""
        problem, scenario = self._prepared.problem, self._prepared.scenario
        if event not in self._changes:
            self._changes[event] = StateFormulas([*event.species.values(), *event.parameters.values()], problem)
        found, new, space = self._changes[event](time, values), values.copy(), problem.layout.space
        try:
            for species, nodal in zip(event.species, found, strict=False):
                new[part := problem.layout.slices[species]] = nodal
                require_finite(new[part], problem.model.species[species], space.points[space.node_of], Place())
            new[problem.dirichlet.indices] = values[problem.dirichlet.indices]
            numbers = zip(event.parameters, map(float, found[len(event.species) :]), strict=True)
            if parameters := {symbol.name: number for symbol, number in numbers}:
                return *changed_under_way(self._prepared, parameters, new, time), parameters
            new = problem.consistent(time, new)
            self._prepared.scheme.check(problem, new, scenario.method.place)
        except ScenarioError as error:
            when = time_text(time, self._time.calendar)
            raise SimulationError(f"After the event {event.name} at {when}, {error.problem}. {error.remedy}") from None
        return new, None, {}

    def record(self, event: Event, time: float, parameters: Mapping[str, float]) -> None:
        """Note that it happens now, and sets these. One that would do so without end is an error."""
        if event.timetable:
            time = self._next[event]
            self._next[event] = self._time_after(event, time)
        else:
            self._require_end(event, time)
            self._turned.remove(event)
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

    def _time_after(self, event: Event, latest: float | None) -> float:
        assert event.timetable
        return event.timetable.next_time(self._time.start, latest)

    def _require_end(self, event: Event, time: float) -> None:
        recent, steps, when = self._recent[event], self._stepper.state.steps, time_text(time, self._time.calendar)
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
