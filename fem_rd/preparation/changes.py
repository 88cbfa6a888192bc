"""New values for the parameters of a problem that has been prepared, for `Simulation.set` and `reset`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.config.entries import from_python
from fem_rd.config.loading import load
from fem_rd.errors import Place, ScenarioError, suggest
from fem_rd.io.series import SeriesSampler
from fem_rd.model.chains import stage_count
from fem_rd.model.model import Model, NodalField
from fem_rd.preparation.prepared import PreparedRun, build_problem, prepare_on, space_of
from fem_rd.preparation.tangling import require_valid_habitat
from fem_rd.problem import Problem
from fem_rd.scenario import Scenario


def read_parameters(scenario: Scenario, given: Mapping[Any, Any]) -> dict[str, Any]:
    """Each value as a float, an array, a function of the coordinates, a formula's text, or a source of data."""
    model, values = scenario.model, {}
    for key, value in given.items():
        name, entry = str(key), from_python(value, Place(key=str(key)), Path.cwd())
        if name not in model.parameters:
            hint = f' Change a species by assigning: simulation["{name}"] = ….' * (name in model.species)
            raise ScenarioError(f"unknown parameter '{name}'", suggest(name, model.parameters) + hint)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if is_number or entry.is_nodal:
            values[name] = float(value) if is_number else entry.field()
        else:
            values[name] = entry.plain() if entry.is_map else entry.text()
    return values


def changed_parameters(prepared: PreparedRun, values: Mapping[str, Any], *, starts: bool) -> PreparedRun:
    """With `starts` the run begins again, so that the start, and even the domain and the step, may change too.

    A number in place of a number, or an array in place of an array, changes only values. Anything else changes the
    form of the equations, which are then read and compiled again.
    """
    scenario, space = prepared.scenario, prepared.space
    settled = [name for name in values if scenario.settles(name)]
    if settled and not starts:
        reason = f"{settled[0]} also sets a number outside the equations, such as the domain's size or the step"
        raise ScenarioError(reason, "Pass it to `reset`, or write that number out.")
    is_same = not settled and all(_is_same_kind(scenario, name, value) for name, value in values.items())
    # A start that is a function or an earlier result is read where the nodes are.
    is_placed = starts and prepared.problem.stretched and not all(isinstance(s.value, Expr) for s in scenario.initial)
    if is_same and not is_placed and _keeps_chains(scenario.model, values, starts=starts):
        return prepared.with_parameters(scenario.with_parameters(values), starts=starts)
    # On the same nodes, functions that have been evaluated are not called again.
    evaluated = [] if settled else [s for s, field in scenario.model.fields.items() if isinstance(field, NodalField)]
    kept = {symbol.name: prepared.problem.habitat.nodal(symbol) for symbol in evaluated}
    changed = load(scenario, {f"parameters.{name}": value for name, value in {**kept, **values}.items()})
    if starts:
        return prepare_on(changed, space_of(changed) if settled else space)
    if (changed.model.species, len(changed.model.memories)) != (scenario.model.species, len(scenario.model.memories)):
        reason = "during a run, a memory of whole shape keeps that shape and a mean above 0, and no other becomes one"
        raise ScenarioError(reason, "Pass it to `reset`.")
    problem = build_problem(changed, space, under_way=prepared.problem)
    return replace(prepared, scenario=changed, problem=problem, sampler=SeriesSampler(problem, changed.output))


def changed_under_way(
    prepared: PreparedRun, parameters: Mapping[str, Any], values: Floats, time: float
) -> tuple[Floats, PreparedRun]:
    """For a run that has these values at this time: those from which it goes on, and its checked problem."""
    changed = changed_parameters(prepared, parameters, starts=False)
    problem = changed.problem
    if problem.model.reach > prepared.problem.model.reach:
        raise ScenarioError("the stored history is too short for a longer delay", "Pass it to `reset`.")
    if problem.model.has_fixed_lags_only != prepared.problem.model.has_fixed_lags_only:
        raise ScenarioError("a delay cannot begin or cease to vary in time during a run", "Pass it to `reset`.")
    if problem.stretched:
        require_valid_habitat(problem.stretched, time)
    values = resized(values, prepared.problem, problem, time)
    values = problem.consistent(time, problem.with_fixed(values[prepared.problem.free], time))
    return values, changed.checked(values, time)


def resized(values: Floats, before: Problem, after: Problem, time: float) -> Floats:
    """A sudden change of the habitat's size keeps the totals too."""
    if not (before.stretched and after.stretched):
        return values
    return before.stretched.thinned(values, before.stretched.volumes(time) / after.stretched.volumes(time))


def stored_parameters(prepared: PreparedRun, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values as JSON can hold them, for a checkpoint."""
    nodal = prepared.problem.habitat.nodal
    return {n: v if isinstance(v, float | str | dict) else nodal(Symbol(n)).tolist() for n, v in values.items()}


def restored_parameters(prepared: PreparedRun, stored: Mapping[str, Any]) -> PreparedRun:
    """The problem as callbacks and events had changed it when a checkpoint was saved."""
    values = {name: np.array(value) if isinstance(value, list) else value for name, value in stored.items()}
    return changed_parameters(prepared, values, starts=False) if values else prepared


def unused_warnings(prepared: PreparedRun, names: Iterable[str]) -> list[str]:
    """For each of these parameters that only the start names, and that therefore does nothing to a run under way."""
    scenario, model = prepared.scenario, prepared.scenario.model
    later = [expression for expression, _ in replace(scenario, initial=()).expressions]
    later += [symbol for term in prepared.problem.terms for symbol in term.symbols]
    later += [part for _, part in model.past_formulas]
    later += [part for each in prepared.problem.model.deformations for part in each.map]
    return [
        f"{name} stands only in the start, so `set` does nothing with it until `reset`."
        for name in names
        if Symbol(name) in model.constants and not any(part.has(*model.dependents(Symbol(name))) for part in later)
    ]


def _keeps_chains(model: Model, values: Mapping[str, Any], *, starts: bool) -> bool:
    """Whether each chain keeps its length. At a new start, a memory that can become a chain does so too."""
    if not (model.chains or model.memories):
        return True
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    constants = replace(model, chains=()).with_parameters(numbers).values
    lengths = [(chain.memory, len(chain.stages)) for chain in model.chains] + [(m, 0) for m in model.memories * starts]
    return all(stage_count(memory, constants) == length for memory, length in lengths)


def _is_same_kind(scenario: Scenario, name: str, value: Any) -> bool:
    if isinstance(value, float):
        return Symbol(name) in scenario.model.constants
    return not isinstance(value, str | dict) and isinstance(scenario.model.fields.get(Symbol(name)), NodalField)
