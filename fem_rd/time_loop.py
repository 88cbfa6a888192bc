"""The loop of a simulation: stretches of steps, with the output and the callbacks between them."""

import math
import sys
import time as clock
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fem_rd.arrays import Floats
from fem_rd.callbacks import SAME_TIME, Callback, Observer, Schedule, begin_series, due_between, output_observers
from fem_rd.data.timetable import ROUNDING
from fem_rd.errors import SimulationError
from fem_rd.events.agenda import Agenda
from fem_rd.events.arrival import Arrivals, season_of
from fem_rd.events.saltation import Change
from fem_rd.interrupts import DeferredInterrupt
from fem_rd.io.result import Result
from fem_rd.io.store import Store
from fem_rd.io.summary import summarise, with_schemes
from fem_rd.patterns.measure import measure
from fem_rd.preparation import advection_choice
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.preparation.stepping import backend_of, first_state, make_stepper
from fem_rd.preparation.tangling import Breakdown, first_breakdown
from fem_rd.problem import Problem
from fem_rd.sampling import Batch, in_batches
from fem_rd.timestep.accumulated_error import AccumulatedError
from fem_rd.timestep.automatic import AutomaticStepper
from fem_rd.timestep.backend import Backend
from fem_rd.timestep.fixed_step_warnings import forcing_warnings
from fem_rd.timestep.samples import NO_SAMPLES, Samples
from fem_rd.timestep.scheme_choice import steps_by_scheme
from fem_rd.timestep.schemes import SCHEMES
from fem_rd.timestep.state import State
from fem_rd.timestep.stepper import Stepper

_STRETCH_SECONDS = 0.1  # of steps between two returns to Python, which is how soon Ctrl-C is noticed


class TimeLoop:
    """Advances a state, and calls three kinds of function on the way.

    observers  look at the values at their times, and never hold a step up. They write the output.
    callbacks  may change the state, so a step is shortened to land on each of their times.
    monitors   are called before each stretch of steps, as for a checkpoint or a progress bar.

    Events happen before the callbacks of their time. With conditions or arrival times, each step is looked at.
    The output for a time is written on leaving it, so it shows what events, callbacks or the user changed then.
    """

    stepper: Stepper
    close: Callable[[], object]  # ends the back end's threads

    def __init__(self, prepared: PreparedRun, store: Store, state: State | None, *, backend: str, began: float) -> None:
        """`state` is a checkpoint's, if there is one. `began` is the clock's reading when preparation started."""
        self.callbacks: Sequence[Callback] = ()  # whose functions take no arguments
        self.user_observers: Sequence[Callback] = ()  # whose functions take the time and the values
        self.monitors: list[Callable[[], object]] = []
        self.interrupt, self.is_advancing = DeferredInterrupt(), False
        self._backend_name, self._most_steps = backend, 1
        self._backend: Backend | None = None
        self._before_callbacks: tuple[State, PreparedRun, dict[str, int], dict[str, Any]] | None = None
        self.begin(prepared, store, state, began)

    def begin(self, prepared: PreparedRun, store: Store, state: State | None, began: float) -> None:
        """Take up a new state and new output. `use` must follow."""
        if state:
            prepared = prepared.with_problem(
                advection_choice.resumed_problem(prepared.scenario, prepared.problem, state)
            )
        self._next_problem: Problem | None = None  # with the other form of advection; the steps wait for it
        self.prepared, self.store, self.state = prepared, store, state or first_state(prepared, self._backend_name)
        self.clock_reading, self.is_stopped = began, False
        # A resumed run may have other times of output, and those that it has passed are gone.
        passed = self.state.time * (1 - ROUNDING * store.contents.owes_output)
        passed = passed if self.state.time > prepared.problem.start_time else -1
        self._observed, self._target = max(store.contents.observed, passed), self.state.time
        # The default intervals of the output follow the end, or without one the furthest time that is asked for.
        time = prepared.scenario.time
        self._start, self._horizon = time.start, time.end if time.has_end else time.start
        self._observers: list[Observer] = []
        self._has_output, self.agenda = False, Agenda(prepared, store.contents)

    def use(self, prepared: PreparedRun) -> None:
        """Step this problem from here on. The back end is kept if only the values of parameters have changed."""
        if self._backend and self._backend.problem.structure is prepared.problem.structure:
            self._backend.switch(prepared.problem, self.state)
        else:
            if self._backend:
                self.close()
            kind = backend_of(prepared, self._backend_name)
            self.state.resize(kind.ring_lengths(prepared.scenario.time.step))
            self._backend = kind(prepared.problem, prepared.scheme, self.state)
            self.close = weakref.finalize(self, self._backend.close)
        self.prepared, self._observers, self._since = prepared, [], self.state.time
        advection_choice.note_problem(prepared.problem, self.state)
        self.stepper = make_stepper(self._backend, prepared.scenario, self.store.contents.warn)
        self._error = AccumulatedError(self.stepper) if isinstance(self.stepper, AutomaticStepper) else None
        self.agenda.use(prepared, self.stepper)
        self.arrivals = Arrivals(prepared.scenario.output.arrival, prepared.problem, self.state)
        self.arrivals.follow()

    def compile(self) -> None:
        """Compile and factorise ahead of the first step."""
        self.use(self.prepared)
        self.stepper.prepare()
        self.stepper.backend.statistics(self.values)
        self.charge("setup")

    @property
    def time(self) -> float:
        now = self.stepper.shortened or self.state.time
        return self._target if math.isclose(now, self._target, rel_tol=ROUNDING) else now

    @property
    def values(self) -> Floats:
        """At `time`."""
        return self.state.level(1 if self.stepper.shortened else 0)

    def advance_to(self, time: float) -> None:
        with self._advancing(time):
            while self._call_back() and self.time < time * (1 - ROUNDING):
                stop = self._target = min(time, self._next_stop())
                output = due_between(self._observers, self._observed, stop)
                for due in output if self._looks_at_steps else in_batches(output, self.stepper):
                    if not (self._gather(due, stop) if isinstance(due, Batch) else self._observe_at(*due, stop)):
                        break
                self._reach(stop, stop)
            if self.is_stopped or time >= self.prepared.scenario.time.end:
                self._catch_up()

    def step(self) -> None:
        """Up to the end of the next whole step."""
        state, steps = self.state, self.state.steps
        with self._advancing(
            self._horizon if self.time < self._horizon else max(self._twice(self.time), self._start + 1)
        ):
            while self._call_back() and state.steps == steps:
                self._observe_whole_steps()
                stop = self._target = self._next_stop()
                self._take_steps(state.time, stop, most=1)
                self._observe_before(state.time)

    def restart(self, values: Floats, names: Iterable[str], prepared: PreparedRun | None = None) -> None:
        """Go on from other values, and perhaps with another problem. `names` are what the user has changed."""
        self._prepare_output()
        self._observe_before(self.time)
        contents = self.store.contents
        if self.is_advancing and not self._before_callbacks:
            self._before_callbacks = self.state.copy(), self.prepared, dict(contents.changes), dict(contents.parameters)
        contents.note_changes(names := list(names))
        self.agenda.keep_on_reset(names)
        advection_choice.review_now(self.state)
        self._restart(values, prepared)

    def _restart(self, values: Floats, prepared: PreparedRun | None, change: Change | None = None) -> None:
        self._next_problem = None
        self.stepper.accept_shortened()
        self.arrivals.follow()
        self.is_stopped &= self.is_advancing and not self.stepper.is_steady
        if self._error:
            self._error.restart(self.state.level().copy(), values, change)
        self.stepper.restart(values)
        if prepared:
            self.use(prepared)
        self.stepper.find_breakpoints()
        if self._error:
            self._error.find_breakpoints()
        self.stepper.check_values()
        self.arrivals.follow()
        self.agenda.follow_change()

    def result_so_far(self) -> Result:
        """What a run that ended now would return. The output itself is left as it is."""
        self._prepare_output()
        store = self.store.snapshot()
        self._write_last_output(store, self._output_observers(store))
        return self._result(store)

    def finish(self) -> Result:
        """Write the output for the end, save the state, and return the result."""
        self._write_last_output(self.store, self._observers)
        self.store.save_state(self.state)
        self.charge("output")
        return self._result(self.store)

    def summary(self, status: str) -> dict[str, Any]:
        """Of the last whole step."""
        state = self.state
        return self._summary(self.store, status, time=state.time, steps=state.steps, values=state.level())

    def charge(self, account: str) -> float:
        """Add the seconds since the last charge to those of `setup`, `stepping` or `output`, and return them."""
        before, self.clock_reading = self.clock_reading, clock.perf_counter()
        self.store.contents.seconds[account] += self.clock_reading - before
        return self.clock_reading - before

    @contextmanager
    def _advancing(self, horizon: float) -> Iterator[None]:
        self.clock_reading, self.is_stopped, self.is_advancing = clock.perf_counter(), False, True
        try:
            if horizon > self._horizon * (1 + ROUNDING):
                self._horizon, self._observers = max(horizon, self._twice(self._horizon)), []
                self._observed = max(self._observed, self.state.time * (1 - ROUNDING) or -1)
            self._prepare_output()
            with self.interrupt.deferred():
                yield
        finally:
            self.is_advancing = False

    def _prepare_output(self) -> None:
        if not self._has_output:
            self._has_output = True
            for warning in self.prepared.warnings:
                self.store.contents.warn(warning)
            begin_series(self.prepared, self.store)
            self.stepper.check_values()
            self.charge("setup")
        self.stepper.horizon = self._horizon
        if not self._observers:
            own = [Observer(self._schedule(observer), observer.function) for observer in self.user_observers]
            self._observers = self._output_observers(self.store) + own
            step = self.prepared.scenario.time.step
            is_under_way = self._horizon > self._start
            for warning in (
                forcing_warnings(self.prepared.problem, step, self._horizon) if step and is_under_way else ()
            ):
                self.store.contents.warn(warning, warning.partition(":")[0])

    def _twice(self, time: float) -> float:
        """As far again from the start."""
        return 2 * time - self._start

    @property
    def _expected_end(self) -> float:
        return self._horizon if self._horizon > self._start else self._start + 1

    def _output_observers(self, store: Store) -> list[Observer]:
        return output_observers(self.prepared, store, self.stepper, end=self._expected_end)

    def _schedule(self, callback: Callback) -> Schedule:
        scenario = self.prepared.scenario
        return callback.schedule(scenario.output, replace(scenario.time, end=self._expected_end))

    def _callback_times(self) -> Iterator[tuple[float, Callback]]:
        """The next time of each callback."""
        earliest = max(self.store.contents.called, self.time * (1 - ROUNDING) or -1)
        return ((next(self._schedule(each).after(earliest), math.inf), each) for each in self.callbacks)

    def _next_callback(self) -> float:
        """Or the next set time of an event."""
        return min([self.agenda.next_time, *(time for time, _ in self._callback_times())])

    def _next_stop(self) -> float:
        return min(self._next_callback(), self._breakdown.last if self._breakdown else math.inf)

    @property
    def _breakdown(self) -> Breakdown | None:
        """The next of a habitat that moves. It is sought from when the parameters last changed."""
        problem = self.prepared.problem
        if not (problem.stretched and problem.dilutes):
            return None
        return first_breakdown(problem.stretched, self._since, self._horizon)

    @property
    def _looks_at_steps(self) -> bool:
        return self.agenda.has_conditions or bool(self.arrivals.levels)

    def _let_events_happen(self) -> None:
        while event := self.agenda.due(time := self.time):
            self._observe_before(time)
            values, prepared, parameters = self.agenda.changed_by(event, time, self.values)
            change = self.agenda.change_of_others(event, time, values, prepared) if self._error else None
            self.agenda.record(event, time, parameters)
            advection_choice.review_now(self.state)
            self._restart(values, prepared, change)
            self.is_stopped |= event.stops
            for warning in prepared.scheme_warnings if prepared else ():
                self.store.contents.warn(warning)
            self._prepare_output()
            self.charge("stepping")

    def _call_back(self) -> bool:
        """Call the events and the callbacks that are due now, and return whether to go on."""
        self._let_events_happen()
        if (breakdown := self._breakdown) and self.time >= breakdown.last * (1 - ROUNDING):
            raise SimulationError(f"The run stops at t = {self.time:g}, since {breakdown.problem}. {breakdown.remedy}")
        if self._next_problem:
            self._observe_before(self.time)
            self._restart(self.values.copy(), self.prepared.with_problem(self._next_problem))
            self._observed = max(self._observed, self.time * (1 - ROUNDING))  # another back end has other traces
            self._prepare_output()
        latest = self.time * (1 + ROUNDING)
        if called := [callback for time, callback in self._callback_times() if time <= latest]:
            try:
                for callback in called:
                    callback.function()
            except BaseException as error:
                self._undo_callbacks()
                self.interrupt.raised = error
                raise
            finally:
                self._before_callbacks = None
            self.store.contents.called, self.store.contents.owes_output = latest, False
            self._prepare_output()
            self.charge("output")
            self._let_events_happen()
        return not self.is_stopped

    def _undo_callbacks(self) -> None:
        """All the callbacks of this time will be called again if the simulation goes on, and before its output."""
        contents = self.store.contents
        contents.owes_output = True
        if self._before_callbacks:
            self.state, prepared, contents.changes, contents.parameters = self._before_callbacks
            self.use(prepared)
            self.agenda.forget_outcome()

    def _observe_at(self, time: float, observers: Iterable[Observer], stop: float) -> bool:
        """False if the time is not reached."""
        if is_reached := self._reach(time, stop):
            self._observe(time, observers)
        return is_reached

    def _gather(self, batch: Batch, stop: float) -> bool:
        """As `_observe_at` for each of its times. Those that the back end passes without a sample are observed here."""
        taken = batch.samples.taken
        self.charge("output")
        while (first := int(taken[0])) < len(batch.due):
            if self.stepper.has_reached(batch.due[first][0]) or self._is_held(stop):
                if not self._observe_at(*batch.due[first], stop):
                    return False
                taken[0] += 1
                continue
            try:
                self._take_stretch(batch.due[-1][0], stop, batch.samples)
            finally:
                if taken[0] > first:
                    batch.write(first, int(taken[0]))
                    self._observed = self.store.contents.observed = batch.due[taken[0] - 1][0]
            self.charge("output")
        return True

    def _reach(self, time: float, stop: float) -> bool:
        """Take whole steps until one reaches `time`. False if that would pass `stop`, or a steady state comes first."""
        stepper, state = self.stepper, self.state
        while not stepper.has_reached(time):
            if self._is_held(stop):
                return False
            self._take_stretch(time, stop)
        if self.agenda.is_waiting:  # the output for the event's own time comes after it
            return time < self.time * (1 - ROUNDING)
        return not (self.is_stopped and time >= state.time)

    def _is_held(self, stop: float) -> bool:
        return self.stepper.shortened == stop or self.is_stopped or bool(self._next_problem) or self.agenda.is_waiting

    def _take_stretch(self, time: float, stop: float, samples: Samples = NO_SAMPLES) -> None:
        """Of as many steps as fit into a short time."""
        steps, seconds = self.state.steps, self._take_steps(time, stop, self._most_steps, samples)
        fitting = int((self.state.steps - steps) / max(seconds, 1e-9) * _STRETCH_SECONDS)
        self._most_steps = max(1, min(10 * self._most_steps, fitting))

    def _take_steps(self, time: float, stop: float, most: int, samples: Samples = NO_SAMPLES) -> float:
        """One stretch, and its seconds. Whatever was due before has been observed, so the state can be saved here."""
        self.interrupt.raise_if_pending()
        for monitor in self.monitors:
            monitor()
        if self._error and self._error.is_behind:
            self._catch_up()
        if advection_choice.steps_to_review(self.state) <= 0:
            self._review_advection()
        if self._next_problem:
            return self.charge("stepping")
        most = int(min(most, advection_choice.steps_to_review(self.state)))
        try:
            self.stepper.backend.samples = samples
            if self._looks_at_steps:
                self._take_single_steps(time, stop, most)
            else:
                self.stepper.advance(time, stop, most)
        finally:
            self.stepper.backend.samples = NO_SAMPLES
        self.is_stopped |= self.stepper.is_steady
        if self.stepper.is_steady and (later := self._next_callback()) <= self._horizon:
            self.store.contents.warn(
                f"`time.steady` stopped the run at t = {self.time:g}, before the callbacks due from t = {later:g} on."
            )
        return self.charge("stepping")

    def _take_single_steps(self, time: float, stop: float, most: int) -> None:
        stepper = self.stepper
        for _ in range(most):
            stepper.advance(time, stop, 1)
            self.agenda.follow_step()
            self.arrivals.follow()
            if self.agenda.is_waiting or stepper.shortened or stepper.is_steady or stepper.has_reached(time):
                break

    def _review_advection(self) -> None:
        scenario, problem, state = self.prepared.scenario, self.prepared.problem, self.state
        if (chosen := advection_choice.reviewed_problem(scenario, problem, state)) is not problem:
            self._next_problem = chosen
            return
        for warning in advection_choice.step_warnings(scenario, problem, state.level(), state.time):
            self.store.contents.warn(warning, warning.partition(":")[0])

    def _catch_up(self) -> None:
        """Bring the coarse run that estimates the error up to the present."""
        if self._error:
            self._error.catch_up(self.interrupt.raise_if_pending)
            self.charge("stepping")

    def _observe_whole_steps(self) -> None:
        """Write the output that is due up to the last whole step, and at it."""
        self._observe_before(self.state.time * (1 + 3 * SAME_TIME) + sys.float_info.min)

    def _observe_before(self, time: float) -> None:
        for when, observers in due_between(self._observers, self._observed, time):
            self._observe(when, observers)

    def _observe(self, time: float, observers: Iterable[Observer]) -> None:
        values = self.stepper.values_at(time)
        for observer in observers:
            observer.function(time, values)
        self._observed = self.store.contents.observed = time
        self.charge("output")

    def _write_last_output(self, store: Store, observers: Sequence[Observer]) -> None:
        """What is still due, and then all of it for now."""
        for when, group in [*due_between(observers, self._observed, self.time), (self.time, observers)]:
            if when > store.contents.observed:
                for observer in group:
                    observer.function(when, self.stepper.values_at(when))
                store.contents.observed = when

    def _result(self, store: Store) -> Result:
        steps = self.state.steps + bool(self.stepper.shortened)
        errors = self._error and self._error.report(self.time, self.values, store.contents.warn)
        summary = self._summary(store, "finished", time=self.time, steps=steps, values=self.values)
        if self._error:
            summary["estimated_error"] = errors
        if self.prepared.scenario.time.steady:
            summary["steady"] = self.stepper.is_steady
        if self.is_stopped and not self.stepper.is_steady:
            summary["stopped"] = True
        if self.arrivals.levels:
            summary["front"] = self.arrivals.fronts(self.time, self.values, season_of(self.prepared))
        result = store.result(summary)
        summary["pattern"] = measure(result, self.prepared.advice.period)
        return result

    def _summary(self, store: Store, status: str, *, time: float, steps: int, values: Floats) -> dict[str, Any]:
        scenario, space, values = (
            self.prepared.scenario,
            self.prepared.problem.space_at(time),
            self.prepared.problem.layout.stacked(values)[self.prepared.problem.model.shown],
        )
        summary = summarise(scenario, space, store.contents, status=status, time=time, steps=steps, values=values)
        summary["method"] |= advection_choice.advection_used(scenario, self.prepared.problem)
        if scenario.method.is_chosen:
            counts = steps_by_scheme(self.state, self.prepared.scheme)
            if steps > self.state.steps:  # the shortened step is not in the state
                counts[self.stepper.scheme] += 1
            summary = with_schemes(summary, {name: counts.get(scheme, 0) for name, scheme in sorted(SCHEMES.items())})
        return summary | {"lines": self.prepared.tracker.lines}
