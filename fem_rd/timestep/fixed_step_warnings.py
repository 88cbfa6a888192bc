"""Warnings that a fixed step does not resolve a run's forcing or its kinetics. No error control looks at such a run."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Dummy, Expr

from fem_rd.arrays import Floats, Ints
from fem_rd.diagnostics import diffusivity
from fem_rd.errors import point_text
from fem_rd.model.evaluation import evaluate, formulas
from fem_rd.model.measured import Measured
from fem_rd.model.model import Model
from fem_rd.model.symbols import TIME, as_written
from fem_rd.problem import Problem
from fem_rd.terms.diffusion import LinearDiffusion
from fem_rd.timestep.delayed_rates import DelayedWaves
from fem_rd.timestep.forcing import Forcing, TooFast
from fem_rd.timestep.forcing_schedule import forcings_of, forcings_of_history, sampled_forcings, steepest_changes
from fem_rd.timestep.frozen_coefficients import frozen_coefficients
from fem_rd.timestep.non_local_rates import NonLocalResponses
from fem_rd.timestep.rates import linear_rates, spectral_radii
from fem_rd.timestep.remedies import or_automatic
from fem_rd.timestep.schemes.scheme import Scheme

FORCING, KINETICS = "The step does not resolve the forcing", "The step does not resolve the kinetics"
_STEPS_PER_HALF_CYCLE = 3  # from a rise of a forcing to its fall
_PULSE_ERROR = 0.02  # the share by which the steps may miss the lengths of pulses
_TABLE_ERROR = 0.3  # the share of its range by which the steps may miss a row of a table
_GROWTH = 0.7  # step × rate of growth, at which a step misses a fifth of that rate or more
_DRIFT_ERROR = 0.5  # the share by which the growth of a drifting mode may err
_NODES = 1000  # at which the kinetics are sampled, besides each species' extremes


def forcing_warnings(problem: Problem, step: float, end: float) -> Iterator[str]:
    """That the steps up to `end` miss a pulse, give it another length, or alias a cycle. So too for the history."""
    try:
        for forcing in (*forcings_of(problem, end), *forcings_of_history(problem)):
            if (length := _shortest_unresolved(forcing, step, problem.start_time)) < math.inf:
                where = f" ({forcing.place.key})" * bool(forcing.place.key)
                yield (
                    f"{FORCING}: {as_written(forcing.formula)}{where} rises and falls within {length:.3g}, which is "
                    f"{length / step:.2g} steps. Use a step of {length / 60:.2g} or less{or_automatic(problem)}"
                )
    except TooFast as error:
        yield f"{FORCING}: at {error.place}, {error.problem}."
    for times, values in sampled_forcings(problem, end):
        if (length := np.diff(times[steepest_changes(values)]).min(initial=math.inf)) < _STEPS_PER_HALF_CYCLE * step:
            yield f"{FORCING}: a form rises and falls within {length:.3g}. Use a step of {length / 60:.2g} or less."


def _follows_tables(forcing: Forcing, times: Floats, step: float, start: float) -> bool:
    """Whether the time stands only in tables, and these keep near the lines between their values at the steps.

    Daily weather rises and falls from row to row, and a step for each row follows it.
    """
    tables = [part for part in forcing.formula.atoms(Measured) if not part.measurements.series.is_stepped]
    if not tables or forcing.formula.xreplace({table: Dummy() for table in tables}).has(TIME):
        return False
    counts, shares = np.divmod((times - start) / step, 1)
    for table in tables:
        exact, before, after = (evaluate(table, {TIME: start + step * (counts + k)}) for k in (shares, 0, 1))
        if abs(before + shares * (after - before) - exact).max() > _TABLE_ERROR * np.ptp(exact):
            return False
    return True


@lru_cache(maxsize=32)
def _shortest_unresolved(forcing: Forcing, step: float, start: float) -> float:
    """The least time from a rise to a fall, or the reverse, that steps from `start` on get wrong; or infinity."""
    times, shortest = forcing.sample_times(0.1), math.inf
    least = 0 if _follows_tables(forcing, times, step, start) else _STEPS_PER_HALF_CYCLE * step
    for place, values in enumerate(forcing.values(times)):
        turns = steepest_changes(values)
        turns = turns[abs(np.diff(values))[turns] > 1e-3 * np.ptp(np.nan_to_num(values))]
        lengths = np.diff(times[turns])
        is_jump = np.diff(times)[turns] <= 4 * forcing.margin(times[turns])
        is_pulse = is_jump[1:] & is_jump[:-1] & (lengths < step / _PULSE_ERROR)
        shortest = min(shortest, lengths[~is_pulse & (lengths < least)].min(initial=math.inf))
        if is_pulse.any():  # each lasts for as many steps as begin within it, and rounding decides at its ends
            counts = (times[turns] - start) / step
            nearest = np.rint(counts)
            seen, (before, after) = (
                forcing.values(start + nearest * step)[place],
                (values[turns + side] for side in (0, 1)),
            )
            is_close = abs(start + nearest * step - times[turns]) < 1e-9 * step + 4 * forcing.margin(times[turns])
            first = np.where(is_close, nearest + (abs(seen - before) < abs(seen - after)), np.ceil(counts))
            if abs(np.diff(first) * step - lengths)[is_pulse].sum() > _PULSE_ERROR * lengths[is_pulse].sum():
                shortest = min(shortest, lengths[is_pulse].min())
    return shortest


class _Limit(NamedTuple):
    """The longest acceptable step for one reason, which is given in words."""

    step: float
    words: str


def reaction_warnings(problem: Problem, scheme: Scheme, step: float, *, time: float, values: Floats) -> list[str]:
    """That the reactions at this state make something grow too fast for the step, or are unstable with it."""
    return _exceeded(_fast_reactions(problem, scheme, step, time, values=values), step, time, problem)


def transport_warnings(problem: Problem, scheme: Scheme, step: float, *, time: float, values: Floats) -> list[str]:
    """That an implicit step would damp a disturbance that grows through a boundary, by transport, or in a flow."""
    others = [term for term in problem.terms if not (term.is_pointwise or isinstance(term, LinearDiffusion))]
    is_passive = all(term.symbols.isdisjoint(problem.model.inputs) and term.expressions for term in others)
    is_passive &= not problem.non_local
    if not (scheme.is_implicit or problem.non_local) or (is_passive and not problem.model.constrained):
        return []
    rates = linear_rates(problem, time, values, problem.undelayed(values))
    growing = _limit(rates.mode, 2 * _GROWTH, "a disturbance grows or oscillates")
    if problem.model.has_delayed_transport and step * rates.fastest > 2 * _GROWTH:
        at = problem, time, values, problem.undelayed(values, time)
        if (waves := DelayedWaves(problem, frozen_coefficients(*at), NonLocalResponses(*at), time)).grows(1 / step):
            growing = min(growing, _limit(waves.rate(), 2 * _GROWTH, "delayed transport drives waves"))
    drifting = _Limit(rates.drift_step(scheme.order, _DRIFT_ERROR), "a flow carries a growing pattern along")
    exchanges = any(term.is_on_boundary for term in problem.explicit_terms)
    is_coupled = (exchanges or bool(problem.model.constrained)) and not scheme.solves_reactions
    acting = "the exchange between compartments acts" if exchanges else "the reactions act"
    coupled = _limit(rates.fastest * is_coupled, 2 * _GROWTH, acting)
    return _exceeded(
        [growing, drifting, coupled, _limit(rates.non_local, 2 * _GROWTH, "a non-local flux acts")], step, time, problem
    )


def _exceeded(limits: Iterable[_Limit], step: float, time: float, problem: Problem) -> list[str]:
    least = min(limits)
    return [
        f"{KINETICS}: at t = {time:g} {least.words}, which needs a step well below {least.step:.2g}. "
        f"The step is {step:g}. Use a smaller one{or_automatic(problem)}"
    ] * (step > least.step)


def _limit(rate: float, product: float, words: str) -> _Limit:
    """The step at which step × rate is `product`."""
    return _Limit(product / rate if rate > 0 else math.inf, f"{words} at a rate of {rate:.2g}")


def _fast_reactions(problem: Problem, scheme: Scheme, step: float, time: float, *, values: Floats) -> Iterator[_Limit]:
    """From a sample of the nodes, since a pass over a large grid would cost many of its steps."""
    model, layout, parts = problem.model, problem.layout, problem.layout.split(values)
    explicit = {term.species for term in problem.explicit_terms if term.is_pointwise}
    far = NonLocalResponses(problem, time, values, problem.undelayed(values))
    for group in layout.groups:
        space = layout.spaces[group[0]].habitat
        coefficients = problem.habitat if model.compartments else problem.coefficients[group[0]]
        extremes = [layout.argmin(side, i) - layout.slices[i].start for i in group for side in (values, -values)]
        nodes = np.unique(np.r_[_scattered_nodes(space.size), extremes])
        inputs = {j: model.inputs[j] for j, species in enumerate(model.input_species) if species in group}
        operands = {memory.symbol: memory.operand for memory in model.memories}
        reactions = tuple(model.reactions[i].xreplace(operands) * int(i in explicit) for i in group)
        given = {**coefficients.known_at(reactions, space.node_of[nodes]), TIME: time}
        inputs |= {j: model.inputs[j] for j in problem.non_local.parts}
        given |= {symbol: far.inputs[j][nodes] for j, symbol in inputs.items()}
        entries = formulas(reactions, model.inputs, tuple(inputs.values()))(given)
        slopes = {
            key: np.nan_to_num(entry, posinf=0, neginf=0) * layout.spaces[key[0]].is_inside[nodes]
            for key, entry in zip(((i, j) for i in group for j in inputs), entries, strict=True)
        }
        if scheme.keeps_positive:  # it divides a loss, and so the response to a disturbance, by this
            for i, rate in zip(group, formulas(reactions, model.inputs)(given), strict=True):
                with np.errstate(all="ignore"):
                    loss = np.where(parts[i][nodes] > 0, -rate / parts[i][nodes], -slopes[i, i])
                divisor = 1 + step * np.fmax(loss, 0) * (model.species[i] not in model.signed)
                slopes |= {(i, j): slopes[i, j] / divisor for j in inputs}

        points = space.points[space.node_of[nodes]]
        for i in group:
            fastest = int(np.argmax(slopes[i, i]))
            words = f"{model.species[i]} grows at {point_text(points[fastest])}"
            yield _limit(float(slopes[i, i][fastest]), _GROWTH, words)
        radii = spectral_radii(far.sizes(slopes, nodes), group, model.slope_species, len(nodes))
        yield _limit(
            float(radii.max()), scheme.reaction_limit, f"the reactions act at {point_text(points[radii.argmax()])}"
        )
        if not (scheme.is_implicit or scheme.is_stabilised) and space.grid:
            # Diffusion and a loss may each be stable alone, and together make a checkerboard grow.
            for i in group:
                parts_of_rate = _checkerboard_rates(model, i, tuple(space.grid.spacing))
                known = {**coefficients.known_at(parts_of_rate, space.node_of[nodes]), **given}
                rates = formulas(parts_of_rate, model.inputs)(known)
                if layout.spaces[i].is_membrane:  # it extends along fewer axes
                    rates = sorted(rates, key=np.median, reverse=True)[: layout.spaces[i].mesh.dimension]
                decay = np.median(sum(rates) - slopes[i, i])
                yield _limit(
                    float(decay), 2, f"diffusion and losses together damp the shortest waves of {model.label(i)}"
                )


@lru_cache(maxsize=8)
def _scattered_nodes(size: int) -> Ints:
    return np.random.default_rng(0).integers(size, size=_NODES) if size > _NODES else np.arange(size)


@lru_cache(maxsize=8)
def _checkerboard_rates(model: Model, species: int, spacing: tuple[float, ...]) -> tuple[Expr, ...]:
    """For each axis, the rate at which diffusion damps the shortest waves along it."""
    return tuple(diffusivity(model, species, axis) * 4 / h**2 for axis, h in enumerate(spacing))
