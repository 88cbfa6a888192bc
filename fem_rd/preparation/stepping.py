"""Puts together the state and the stepper that a scenario calls for."""

import sys

from fem_rd.backends.choice import choose_backend
from fem_rd.errors import Warn
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.scenario import Scenario
from fem_rd.timestep.automatic import AutomaticStepper, history_spacing
from fem_rd.timestep.backend import Backend
from fem_rd.timestep.forcing_schedule import resolved_history
from fem_rd.timestep.history import History
from fem_rd.timestep.state import State
from fem_rd.timestep.stepper import FixedStepper, Stepper


def backend_of(prepared: PreparedRun, name: str = "compiled") -> type[Backend]:
    """The kind of back end that takes this run's steps."""
    return choose_backend(prepared.problem, prepared.scheme, prepared.scenario.time.step, name)


def first_state(prepared: PreparedRun, backend: str = "compiled") -> State:
    """The state at the start, with the rings that the back end needs."""
    problem, time = prepared.problem, prepared.scenario.time
    lengths = backend_of(prepared, backend).ring_lengths(time.step)
    spacing = history_spacing(problem, time, prepared.scheme.order)
    if time.step and problem.model.has_fixed_lags_only:
        return State.at_start(problem, lengths, History.at_start(problem, spacing))
    # Linear interpolation errs by about the square of the share of its range that a function covers between two slots.
    history = resolved_history(problem, spacing, share=0.5 if time.step else max(time.tolerance**0.5, 1e-3))
    state = State.at_start(problem, lengths, history)
    if time.step:  # the history is then always read by its times
        state.uneven_until = sys.float_info.max
    state.breakpoints = history.breakpoints(problem)
    return state


def make_stepper(backend: Backend, scenario: Scenario, warn: Warn) -> Stepper:
    """The stepper for fixed or for automatic steps."""
    if scenario.time.step:
        return FixedStepper(backend, scenario.time, warn)
    return AutomaticStepper(backend, scenario.time, warn, chooses_scheme=scenario.method.is_chosen)
