"""The functions memory and window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sympy import Expr, Symbol

from fem_rd.config.entries import Entry
from fem_rd.config.non_local import with_means_as_inputs
from fem_rd.errors import ScenarioError
from fem_rd.model import syntax
from fem_rd.model.chains import Chain, stage_count
from fem_rd.model.limits import with_limits
from fem_rd.model.memory import DistributedDelay, GammaKernel, WindowKernel
from fem_rd.model.model import Model
from fem_rd.model.non_local import with_operands
from fem_rd.model.past_weights import weights_of
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import COORDINATES, TIME, SpatialOperator, as_written
from fem_rd.model.transport import Advection
from fem_rd.scenario import LIMITED, Scenario, Time
from fem_rd.timestep.schemes import SCHEMES

if TYPE_CHECKING:
    from fem_rd.config.scope import Scope

RightSides = list[tuple[Entry, Expr]]


def read_distributed_delay(call: syntax.Call, scope: "Scope") -> Symbol:
    """The symbol for memory(f, mean, shape) or window(f, a, b)."""
    if len(call.arguments) != 3:
        remedy = "Write memory(f, mean, shape) or window(f, a, b)."
        raise ScenarioError(f"{call.name} takes 3 arguments, not {len(call.arguments)}", remedy)
    operand, *numbers = parts = [scope.part(argument) for argument in call.arguments]
    for number in numbers:
        if not number.free_symbols <= scope.values.keys() or number.has(SpatialOperator, Reduction):
            remedy = f"The last two arguments of {call.name} are numbers, or formulas of constant parameters."
            raise ScenarioError(f"{as_written(number)} is no constant", remedy)
    operand = with_means_as_inputs(operand, scope)
    _check_operand(call.name, operand, scope)
    kernel = (GammaKernel if call.name == "memory" else WindowKernel)(*numbers)
    symbol = Symbol(f"{call.name}({', '.join(map(as_written, parts))})")
    memory = DistributedDelay(symbol, with_limits(operand), kernel)
    weights_of(memory, scope.values)
    return scope.declare_input(memory)


def _check_operand(name: str, operand: Expr, scope: "Scope") -> None:
    for part in sorted(operand.atoms(SpatialOperator), key=str):
        remedy = f"Take the derivative outside, as in lap({name}(…))."
        raise ScenarioError(f"{as_written(part)} stands within {name}", remedy)
    allowed = {TIME, *COORDINATES, *scope.values, *scope.fields, *map(Symbol, scope.species)}
    for part in sorted({*operand.atoms(Reduction), *(operand.free_symbols - allowed)}, key=str):
        remedy = f"{name} takes a formula of the present species, the place and the time."
        if part in scope.non_local:
            remedy = f"Take {name} first, as in convolve({name}(…), …) or mean({name}(…))."
        raise ScenarioError(f"{as_written(part).partition('#')[0]} stands within {name}", remedy)


@dataclass(frozen=True)
class Memories:
    """The memories that the equations use: those that become species, and those that are read from the history."""

    chains: tuple[Chain, ...]
    stored: tuple[DistributedDelay, ...]
    right_sides: RightSides  # of all species, with the stages

    @property
    def stages(self) -> tuple[str, ...]:
        return tuple(symbol.name for chain in self.chains for symbol in chain.symbols)

    def signed(self, species: Sequence[str], signed: frozenset[str]) -> frozenset[str]:
        """The stages that may be negative."""
        densities = [Symbol(name) for name in species if name not in signed]
        return frozenset(s.name for chain in self.chains if chain.is_signed(densities) for s in chain.symbols)

    def guess(self, guess: tuple[Expr, ...], species: Sequence[str]) -> tuple[Expr, ...]:
        """A guess of the declared species' equilibrium, with one for each stage."""
        at, known = self.chains[0].stages[0] if self.chains else 0, dict(zip(map(Symbol, species), guess, strict=True))
        stages = (chain.memory.operand.xreplace(known) for chain in self.chains for _ in chain.stages)
        return *guess[:at], *stages, *guess[at:]


def read_memories(right_sides: RightSides, evolving: int, scope: "Scope") -> Memories:
    """The stages follow the first `evolving` species, and the scope learns where the later ones then lie."""
    chains, stored, stages = list[Chain](), list[DistributedDelay](), RightSides()
    constrained = [Symbol(name) for name in scope.species[evolving:]]
    is_in_constraint = any(_names(side, scope) & scope.memories.keys() for _, side in right_sides[evolving:])
    for memory in scope.memories.values():
        if not (users := [entry for entry, side in right_sides if memory.symbol in _names(side, scope)]):
            continue
        if is_in_constraint and memory.operand.has(*constrained):
            problem = f"{memory.symbol} needs the past of a constraint, and a constraint holds a memory"
            raise users[0].error(problem, "Remember only species under `equations`, or move the memory there.")
        if count := stage_count(memory, scope.values):
            first = evolving + len(stages)
            chains.append(Chain(memory, range(first, first + count)))
            stages += [(users[0], reaction) for reaction in chains[-1].reactions]
        else:
            stored.append(memory)
    scope.positions |= {name: scope.positions[name] + len(stages) for name in scope.species[evolving:]}
    return Memories(tuple(chains), tuple(stored), [*right_sides[:evolving], *stages, *right_sides[evolving:]])


def with_span_of_run(model: Model, time: Time) -> Model:
    """The model, with the times over which its varying delays must be 0 or more and have a bound."""
    delays = [replace(d, span=(time.start, time.end)) if d.lag.has(TIME) else d for d in model.delays]
    model = replace(model, delays=tuple(delays))
    _ = model.lags  # which refuses them if not
    return model


def refuse_conflicts_with_delayed_transport(scenario: Scenario) -> None:
    """An explicit step would amplify the shortest waves of such a term."""
    model, method, scheme = scenario.model, scenario.method, SCHEMES[scenario.method.scheme]
    if model.has_delayed_transport and (scheme.keeps_positive or not scheme.is_implicit):
        problem = f"`{method.scheme}` cannot take a delayed value in a transport term"
        raise ScenarioError(problem, "Use `sbdf2`, or name no scheme.", method.place)
    flows = [term for term in model.transport if isinstance(term, Advection) or model.is_taxis(term)]
    parts = with_operands((part for term in flows for part in term.parts), model.non_local)
    if method.advection == LIMITED and any(part.has(*model.past_symbols) for part in parts):
        remedy = "Remove `method.advection`, or write the past as memory(…) with a whole shape."
        raise ScenarioError("advection or taxis by a delayed value cannot be limited", remedy, method.place)


def _names(expression: Expr, scope: "Scope") -> set[Symbol]:
    """Its symbols, and those within its non-local values."""
    return set().union(*(part.free_symbols for part in with_operands([expression], list(scope.non_local.values()))))
