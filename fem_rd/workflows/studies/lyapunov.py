"""The largest Lyapunov exponent of a run: the rate at which two nearby trajectories separate.

A reference and a perturbed trajectory are advanced together, and their separation is rescaled to a small size at
intervals. The method is that of Benettin, Galgani and Strelcyn (1976), Phys. Rev. A 14, 2338–2345.
"""

import math
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, SimulationError
from fem_rd.patterns.scaling import magnitude
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.preparation.stepping import backend_of, first_state, make_stepper
from fem_rd.timestep.state import NO_FLOOR, State
from fem_rd.timestep.stepper import Stepper

_SEPARATION = 1e-8  # relative: midway between rounding and nonlinearity
_BATCHES = 5
_MIN_STEPS, _MIN_RESCALINGS = 100, 200


def require_fixed_steps(prepared: PreparedRun) -> None:
    """Raise ScenarioError unless the scenario has a fixed step, and enough steps to measure an exponent."""
    time = prepared.scenario.runnable()[1]
    if events := prepared.scenario.events:
        remedy = "Leave out --lyapunov, or remove them with --set events=null."
        raise ScenarioError("a Lyapunov exponent is not computed across events", remedy, events[0].place)
    if time.step is None:
        problem = "a Lyapunov exponent needs a fixed step, since two trajectories must take the same ones"
        raise ScenarioError(problem, "Give `time.step` a number.", time.place)
    if time.steps_to(time.end)[0] < _MIN_STEPS:
        problem = f"a Lyapunov exponent needs at least {_MIN_STEPS} steps"
        raise ScenarioError(problem, "Run for longer.", time.place)


def largest_exponent(prepared: PreparedRun) -> dict[str, float]:
    """The largest Lyapunov exponent, per unit time, and its standard error from batch means.

    It is the separation's mean growth rate over the second half of the run. The first half lets the run reach its
    attractor, and the separation turn to its fastest growing direction.
    """
    time = prepared.scenario.runnable()[1]
    assert time.step is not None
    total = time.steps_to(time.end)[0]
    reference, perturbed = _stepper(prepared), _stepper(prepared)
    with closing(reference.backend), closing(perturbed.backend):
        _perturb(perturbed.state, prepared)
        steps, growth = np.array([(0, 0.0), *_log_growth(reference, perturbed, total)]).T
    batch_edges = np.linspace(total / 2, total, _BATCHES + 1)
    rates = np.diff(np.interp(batch_edges, steps, growth.cumsum())) / np.diff(batch_edges) / time.step
    return {"exponent": float(rates.mean()), "error": float(rates.std(ddof=1) / math.sqrt(_BATCHES))}


def _stepper(prepared: PreparedRun) -> Stepper:
    state = first_state(prepared)
    state.floors[:] = NO_FLOOR  # a stop at a negative value would put the two histories out of step
    backend = backend_of(prepared)(prepared.problem, prepared.scheme, state)
    return make_stepper(backend, prepared.scenario, lambda *warning: None)


def _perturb(state: State, prepared: PreparedRun) -> None:
    """Add a small random perturbation in proportion to each density, so that a species stays absent where it is."""
    model, values = prepared.scenario.model, prepared.problem.layout.stacked(state.level())
    anywhere = np.array([name in model.signed or not values.any() for name in model.species])
    sizes = np.abs(values) + anywhere[:, None] * (np.abs(values).max() or 1)
    sizes *= prepared.problem.layout.is_inside.reshape(sizes.shape)
    draws = np.random.default_rng(prepared.scenario.seed).standard_normal((2, *values.shape))
    state.levels += (_SEPARATION * sizes * (draws[0] + draws[1, :, :1])).ravel()  # the uniform mode gets a fair share


def _log_growth(reference: Stepper, perturbed: Stepper, total: int) -> Iterator[tuple[int, float]]:
    """Advance both trajectories by `total` steps, rescaling their separation at intervals that adapt to its growth.

    Yields the step at the end of each interval, and the logarithm of the separation's growth in it.
    """
    interval, before = 1, _distance(reference.state, perturbed.state)
    while reference.state.steps < total:
        goal = min(reference.state.steps + interval, total)
        for stepper in (reference, perturbed):
            while stepper.state.steps < goal:
                stepper.advance(stepper.time.end, stepper.time.end, goal - stepper.state.steps)
        after = _distance(reference.state, perturbed.state)
        if not after:
            raise SimulationError(
                f"At t = {reference.state.time:g} the two trajectories became equal, so the Lyapunov exponent "
                "is too far below zero to measure."
            )
        growth = math.log(after) - math.log(before)
        yield goal, growth
        before = _SEPARATION * max(np.abs(reference.state.level()).max(), 1e-100)
        for reference_array, perturbed_array in _state_arrays(reference.state, perturbed.state):
            perturbed_array[...] = reference_array + (perturbed_array - reference_array) * (before / after)
        if abs(growth) > 2:
            interval = max(interval // 2, 1)
        elif abs(growth) < 0.5:
            interval = min(2 * interval, max(total // _MIN_RESCALINGS, 1))


def _state_arrays(one: State, other: State) -> Iterator[tuple[Floats, Floats]]:
    """Each array that a step reads, from both states. With a delay the history is one, and is rescaled too."""
    yield from ((one.levels, other.levels), (one.rates, other.rates), (one.history.ring, other.history.ring))
    yield from ((one.memory[name], other.memory[name]) for name in one.memory)


def _distance(one: State, other: State) -> float:
    """The root-mean-square distance between two states, with their histories."""
    parts = [part for part in (other.level() - one.level(), other.history.ring - one.history.ring) if part.size]
    scale = magnitude(*parts)
    return scale * math.sqrt(sum(np.mean((part / scale) ** 2) for part in parts))
