"""A Simulation that goes to its end in one call, and stores what it has reached however it ends."""

import math
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from fem_rd.arrays import Floats
from fem_rd.callbacks import SAME_TIME, Callback
from fem_rd.errors import ScenarioError, SimulationError
from fem_rd.io.contents import OutputContents
from fem_rd.io.files import explain
from fem_rd.io.progress import ProgressBar
from fem_rd.io.result import Result
from fem_rd.io.store import Store
from fem_rd.preparation.changes import restored_parameters
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.problem import Problem
from fem_rd.simulation import Simulation
from fem_rd.terms.user_form import UserFormTerm
from fem_rd.time_loop import TimeLoop
from fem_rd.timestep.state import State


class WholeRun(Simulation):
    """What `run` makes. It adds checkpoints, a progress bar and the user's observers to the loop."""

    def __init__(
        self,
        prepared: PreparedRun,
        store: Store,
        state: State | None = None,
        *,
        began: float,
        callbacks: Sequence[Callback] = (),
        observers: Sequence[Callback] = (),
    ) -> None:
        """`state` is a checkpoint's. `began` is the clock's reading when preparation started."""
        changed = restored_parameters(prepared, store.contents.parameters)
        self._attach(TimeLoop(changed, store, state, backend="compiled", began=began), callbacks)
        self._observers, self._saved_at = observers, began
        _require_same_forms(prepared.problem, store.contents)
        self._loop.interrupt.signals.append(signal.SIGTERM)
        for warning in prepared.warnings:
            store.contents.warn(warning)
        if store.contents.changes and not callbacks:
            store.contents.warn("Callbacks changed the earlier part of this run, and it goes on without any.")

    def summary(self, status: str) -> dict[str, Any]:
        """Of the last whole step."""
        return self._loop.summary(status)

    def run(self, progress: bool) -> Result:
        loop = self._loop
        try:
            with loop.interrupt.deferred(at_once=True), ExitStack() as stack:
                loop.compile()
                stack.callback(self._release)
                stack.enter_context(loop.interrupt.deferred())
                loop.user_observers = [replace(o, function=partial(self._observe, o.function)) for o in self._observers]
                loop.monitors.append(self._save_if_due)
                if progress:
                    bar = stack.enter_context(ProgressBar(self.scenario.name, self.time, self.scenario.time.end))
                    loop.monitors.append(lambda: bar.update(loop.state.time))
                return self._run_to_end()
        except (SimulationError, MemoryError, OSError) as error:
            if error is loop.interrupt.raised:  # the user's own
                raise
            if isinstance(error, OSError):
                remedy = "Put that right" if isinstance(error, PermissionError) else "Make room"
                problem = f"The results cannot be written: {explain(error)} {remedy}, and go on with --resume."
                raise self._failure(problem, lambda: None) from error
            problem = "The run is out of memory. Use a coarser mesh." if isinstance(error, MemoryError) else str(error)
            raise self._failure(problem, self._keep_last_step) from None

    def _run_to_end(self) -> Result:
        loop = self._loop
        has_stopped = loop.agenda.has_stopped(loop.time)  # before it was resumed
        try:
            loop.advance_to(loop.time if has_stopped else self.scenario.time.end)
            loop.is_stopped |= has_stopped
        except BaseException as error:
            if error is loop.interrupt.raised:
                self._keep_last_step()
                loop.store.publish(self.summary("interrupted"))
            raise
        result = loop.finish()
        loop.store.publish(result.summary)
        if isinstance(loop.interrupt.pending, Exception):  # an observer's. Ctrl-C has come too late to matter
            loop.interrupt.raise_if_pending()
        return result

    def _release(self) -> None:
        """End the threads, and let the memory go without waiting for the garbage collector."""
        self._loop.close()
        self._loop.monitors, self._loop.user_observers = [], ()

    def _observe(self, observer: Callable[..., object], time: float, values: Floats) -> None:
        try:
            observer(time, self.problem.declared_fields(values))
        except Exception as error:  # the user's own fault, and no reason to lose the run
            self._loop.interrupt.pending = self._loop.interrupt.pending or error

    def _save_if_due(self) -> None:
        loop = self._loop
        if loop.clock_reading - self._saved_at >= self.scenario.output.checkpoint:
            loop.store.save_state(loop.state)
            loop.store.publish(self.summary("interrupted"))  # true if the process is killed from here on
            loop.charge("output")
            self._saved_at = loop.clock_reading

    def _keep_last_step(self) -> None:
        """Its frame comes after the checkpoint, so a resumed run has just the frames of an unbroken one."""
        state, store = self._loop.state, self._loop.store
        store.save_state(state)
        if not store.contents.frames or store.contents.frames[-1][0] < state.time * (1 - SAME_TIME):
            arrivals = self._loop.arrivals.fields(state.time, state.level())
            moved = self.problem.moved_nodes(state.time)
            store.add_frame(state.time, self.problem.declared_fields(state.level()) | arrivals, moved)

    def _failure(self, problem: str, salvage: Callable[[], None]) -> SimulationError:
        error = SimulationError(problem)
        error.summary = self.summary("failed") | {"error": problem}
        with suppress(OSError):  # the first failure is the one to report
            salvage()
            self._loop.store.publish(error.summary)
        return error


def _require_same_forms(problem: Problem, contents: OutputContents) -> None:
    """A stored scenario has only the name of a Python form, so the checkpoint has a number that depends on its body."""
    forms = [term for term in problem.terms if isinstance(term, UserFormTerm)]
    found = [form.fingerprint() for form in forms]
    for form, now, before in zip(forms, found, contents.forms, strict=False):
        if not math.isclose(now, before, rel_tol=1e-9):
            remedy = "Undo the change, or begin a new run with `initial: {from: FOLDER}`."
            raise ScenarioError("cannot resume, since this form has changed", remedy, form.place)
    contents.forms = found
