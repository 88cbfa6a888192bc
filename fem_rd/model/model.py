"""A model: species, their reactions and their transport, as symbols."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.errors import Place, ScenarioError, at
from fem_rd.model.chains import Chain
from fem_rd.model.compartments import Compartment
from fem_rd.model.deformation import Deformation
from fem_rd.model.evaluation import evaluate, number_of
from fem_rd.model.gradients import GradientTerm
from fem_rd.model.memory import DistributedDelay
from fem_rd.model.non_local import NonLocalValue, with_operands
from fem_rd.model.past_weights import Weights, reach_of, weights_of
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import COORDINATES, TIME
from fem_rd.model.transport import Advection, Diffusion, OperatorTerm, Transport
from fem_rd.model.uniform_values import at_uniform_state
from fem_rd.model.varying_delays import lag_after, longest_lag

OTHER_REGIONS = "default"  # stands for the cells that lie in none of the regions named


@dataclass(frozen=True)
class Delay:
    """A delayed value: `symbol` stands for a species `lag` earlier. The lag may be 0.

    It is a formula of constants and perhaps of the time, which then runs over the `span`.
    """

    symbol: Symbol
    species: int
    lag: Expr
    span: tuple[float, float] = (0.0, math.inf)


class Field:
    """Data that vary in space, for which a symbol stands."""

    place: Place


@dataclass(frozen=True)
class PointField(Field):
    """A unit mass at one point."""

    point: tuple[float, ...]
    place: Place


@dataclass(frozen=True)
class MeshField(Field):
    """A parameter that is an array of the mesh file."""

    name: str
    place: Place


@dataclass(frozen=True)
class RegionField(Field):
    """1 in the region and 0 outside. `among` are all the regions of the same parameter."""

    name: str
    among: tuple[str, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class NodalField(Field):
    """An array with a value for each node, or a function of the coordinates that is evaluated at the nodes."""

    values: np.ndarray | Callable[..., Any]
    place: Place


def equilibrium_symbol(species: str) -> Symbol:
    """The symbol that N_eq stands for."""
    return Symbol(f"@{species}_eq")


@dataclass(frozen=True, eq=False)
class Model:
    """∂u/∂t = transport + reaction, for each species; or, for one that is `constrained`, 0 = transport + reaction.

    The species that have a time derivative come first, and end with the stages of the `chains`. Those under
    `constraints` follow, and last the auxiliary fields of third and fourth derivatives, which are constrained too. No
    output shows stages or auxiliary fields.

    Definitions and varying parameters are written out, so the only symbols left are the species,
    `delays`, `memories`, `non_local` values, `constants`, `fields`, the coordinates and time.
    """

    species: tuple[str, ...]
    reactions: tuple[Expr, ...]
    transport: tuple[Transport, ...]
    constants: Mapping[Symbol, Expr]  # each parameter as a number or a formula of earlier ones
    delays: tuple[Delay, ...] = ()
    fields: Mapping[Symbol, Field] = field(default_factory=dict)
    signed: frozenset[str] = frozenset()
    guess: tuple[Expr, ...] | None = None  # of the equilibrium that N_eq names
    places: tuple[Place, ...] = ()  # where each equation was written
    title: str = ""
    source: str = ""
    parameters: Mapping[str, Expr] = field(default_factory=dict)  # each as its symbol, or written out if it varies
    operator_terms: tuple[OperatorTerm, ...] = ()
    gradient_terms: tuple[GradientTerm, ...] = ()
    measure: Expr | None = None  # the habitat's length, area or volume, if there is an integral and that is known
    dimension: int | None = None  # of the space in which its kernels act, if there is a habitat
    constraint_count: int = 0  # with the auxiliary fields
    auxiliary_count: int = 0
    deformations: tuple[Deformation, ...] = ()  # for each species, in the model that `pull_back.py` gives a Problem
    chains: tuple[Chain, ...] = ()  # the gamma memories of whole shape, which are not among `memories`
    memories: tuple[DistributedDelay, ...] = ()
    non_local: tuple[NonLocalValue, ...] = ()
    compartments: Mapping[int, Compartment] = field(default_factory=dict)  # of the species that are not everywhere

    @property
    def evolving(self) -> range:
        """The species that have a time derivative."""
        return range(len(self.species) - self.constraint_count)

    @property
    def constrained(self) -> range:
        """The species that have none."""
        return range(len(self.evolving), len(self.species))

    @property
    def stages(self) -> range:
        """The species that stand for memories."""
        return range(len(self.evolving) - sum(len(chain.stages) for chain in self.chains), len(self.evolving))

    @property
    def diluted(self) -> range:
        """The species that have an amount, which a growing habitat spreads out."""
        return range(self.stages.start)

    @property
    def auxiliary(self) -> range:
        return range(len(self.species) - self.auxiliary_count, len(self.species))

    @cached_property
    def shown(self) -> list[int]:
        """Where the `declared` species lie among all. They are the first, unless stages come before constraints."""
        return [species for species in range(self.auxiliary.start) if species not in self.stages]

    @cached_property
    def declared(self) -> tuple[str, ...]:
        """The species that the scenario names: all but the stages and the auxiliary fields."""
        return tuple(self.species[species] for species in self.shown)

    @property
    def auxiliary_symbols(self) -> tuple[Symbol, ...]:
        return self.symbols[self.auxiliary.start :]

    @property
    def all_memories(self) -> tuple[DistributedDelay, ...]:
        """With those that chains stand for."""
        return *self.memories, *(chain.memory for chain in self.chains)

    @property
    def has_past(self) -> bool:
        """Whether the time before the start matters."""
        return bool(self.delays or self.memories or self.chains)

    def label(self, species: int) -> str:
        """What a message calls a species. A stage has the name of its memory."""
        return self.species[species].partition("#")[0]

    def species_in(self, expression: Expr) -> list[int]:
        return [species for species, symbol in enumerate(self.symbols) if symbol in expression.free_symbols]

    @property
    def formulas(self) -> list[tuple[int, Expr]]:
        """Each reaction and each part of any other term, with the species in whose equation it stands."""
        terms = (*self.transport, *self.gradient_terms, *self.operator_terms)
        return [*enumerate(self.reactions), *((term.species, part) for term in terms for part in term.parts)]

    @property
    def convolutions(self) -> list[NonLocalValue]:
        """The non-local values that have a kernel, and so differ from place to place."""
        return [value for value in self.non_local if value.size is not None]

    def place_of(self, symbol: Symbol) -> Place:
        """Where an equation first names a delayed value or a memory."""
        parts = [(i, inner) for i, part in self.formulas for inner in with_operands([part], self.non_local)]
        return self.places[min((i for i, part in parts if part.has(symbol) and i not in self.stages), default=0)]

    def has_plain_diffusion(self, species: int) -> bool:
        """Whether the sign of its own diffusivity tells if its equation is well posed."""
        constrained = self.symbols[len(self.evolving) :]
        own = [term for term in (*self.transport, *self.gradient_terms) if term.species == species]
        return species in self.evolving and not any(
            term.is_flux if isinstance(term, GradientTerm) else term.parts[-1].has(*constrained) for term in own
        )

    def has_plain_second_order(self, species: int) -> bool:
        """Whether its transport holds no constrained species, through which short waves could be damped."""
        own = [term for term in (*self.transport, *self.gradient_terms) if term.species == species]
        return not any(part.has(*self.symbols[len(self.evolving) :]) for term in own for part in term.parts[-1:])

    def is_of_higher_order(self, species: int) -> bool:
        """Whether its equation holds a third or fourth derivative."""
        own = [term for term in (*self.transport, *self.gradient_terms) if term.species == species]
        return any(part.has(*self.auxiliary_symbols) for term in own for part in term.parts)

    @cached_property
    def symbols(self) -> tuple[Symbol, ...]:
        return tuple(map(Symbol, self.species))

    @cached_property
    def inputs(self) -> tuple[Symbol, ...]:
        """What the equations read of the solution: each species now, each delay, memory and non-local value."""
        return (*self.symbols, *self.past_symbols, *(value.symbol for value in self.non_local))

    @cached_property
    def input_species(self) -> tuple[int, ...]:
        """The species that each input is a value of, up to the non-local ones. A memory's is its operand's first."""
        remembered = ([*self.species_in(memory.operand), 0][0] for memory in self.memories)
        return (*range(len(self.species)), *(delay.species for delay in self.delays), *remembered)

    @cached_property
    def further_operands(self) -> tuple[tuple[int, int], ...]:
        """(memory, species) for each other species in an operand. A slope by one is listed after those by inputs."""
        return tuple((m, i) for m, memory in enumerate(self.memories) for i in self.species_in(memory.operand)[1:])

    @cached_property
    def slope_species(self) -> tuple[int, ...]:
        """As `input_species`, then −1 for each non-local value, and then the `further_operands`."""
        return *self.input_species, *[-1] * len(self.non_local), *(species for _, species in self.further_operands)

    @cached_property
    def past_symbols(self) -> tuple[Symbol, ...]:
        """The inputs that are read from the history."""
        return *(delay.symbol for delay in self.delays), *(memory.symbol for memory in self.memories)

    @cached_property
    def past_formulas(self) -> tuple[tuple[Symbol, Expr], ...]:
        """Each of those with what it depends on: a lag, or an operand and the numbers of a kernel."""
        remembered = ((m.symbol, part) for m in self.memories for part in (m.operand, *vars(m.kernel).values()))
        return *((delay.symbol, delay.lag) for delay in self.delays), *remembered

    @cached_property
    def has_delayed_transport(self) -> bool:
        terms = (*self.transport, *self.gradient_terms)
        parts = with_operands((part for term in terms for part in term.parts), self.non_local)
        return any(part.has(*self.past_symbols) for part in parts)

    @property
    def needs_implicit_steps(self) -> bool:
        return bool(self.constrained) or self.has_delayed_transport

    @cached_property
    def has_fixed_lags_only(self) -> bool:
        """Whether all that is read from the history lies a constant time ago."""
        return not (self.memories or any(delay.lag.has(TIME) for delay in self.delays))

    def as_present(self, expression: Expr) -> Expr:
        """With what is read from the history taken at the present time."""
        present = {delay.symbol: self.symbols[delay.species] for delay in self.delays}
        return expression.xreplace(present | {memory.symbol: memory.operand for memory in self.memories})

    @cached_property
    def values(self) -> dict[Symbol, float]:
        """The constant parameters."""
        values: dict[Symbol, float] = {}
        for symbol, formula in self.constants.items():
            values[symbol] = number_of(formula, values)
        return values

    @cached_property
    def lags(self) -> tuple[float, ...]:
        """The length of each delay. For one that varies it is an upper bound."""
        return tuple(map(self._longest, self.delays))

    def _longest(self, delay: Delay) -> float:
        if not delay.lag.has(TIME):
            return float(evaluate(delay.lag, self.values))
        with at(self.place_of(delay.symbol)):
            return longest_lag(delay.lag, self.values, delay.span)

    def lags_at(self, time: float) -> tuple[float, ...]:
        """For a step that begins at this time."""
        pairs = zip(self.delays, self.lags, strict=True)
        return tuple(lag_after(d.lag, self.values, time, lag) if d.lag.has(TIME) else lag for d, lag in pairs)

    @cached_property
    def weights(self) -> tuple[Weights, ...]:
        """The kernel of each of the `memories`."""
        return tuple(weights_of(memory, self.values) for memory in self.memories)

    def weights_at(self, time: float, *, of_slopes: bool = False) -> tuple[Weights, ...]:
        """The lag or the kernel of each of the `past_symbols`, and with `of_slopes` of the later `slope_species`."""
        pairs = zip(self.delays, self.lags, strict=True)
        lags = (float(evaluate(d.lag, {**self.values, TIME: time})) if d.lag.has(TIME) else lag for d, lag in pairs)
        further = [0.0] * len(self.non_local) + [self.weights[memory] for memory, _ in self.further_operands]
        return *lags, *self.weights, *(further if of_slopes else ())

    @cached_property
    def reach(self) -> float:
        """How far back the history is read."""
        return max([0.0, *self.lags, *map(reach_of, self.weights)])

    @cached_property
    def undelayed(self) -> tuple[Expr, ...]:
        """The reactions of a uniform state that does not change, where a delayed or weighted value is its operand."""
        return self.at_uniform_state(self.reactions)

    def at_uniform_state(self, expressions: tuple[Expr, ...]) -> tuple[Expr, ...]:
        """Likewise for any formulas of the equations."""
        present = tuple((delay.symbol, self.symbols[delay.species]) for delay in self.delays)
        return at_uniform_state(expressions, present, (*self.memories, *self.non_local), self.measure)

    def named_locally(self, formula: Expr) -> set[int]:
        """The species that a formula reads at its own place, now or earlier."""
        symbols = formula.xreplace({part: sympy.Dummy() for part in formula.atoms(Reduction)}).free_symbols
        named = {index for index, symbol in enumerate(self.symbols) if symbol in symbols}
        named |= {delay.species for delay in self.delays if delay.symbol in symbols}
        weighted: list[DistributedDelay | NonLocalValue] = [*self.memories, *self.convolutions]
        return named.union(*(self.named_locally(each.operand) for each in weighted if each.symbol in symbols))

    def home_of(self, species: int) -> str:
        """Where it lives, in words."""
        if compartment := self.compartments.get(species):
            return f"{'on' if compartment.is_membrane else 'in'} {compartment}"
        return "in the whole habitat"

    def varies(self, expression: Expr) -> bool:
        """Whether the expression names a place, a time or a field."""
        return not expression.free_symbols.isdisjoint((TIME, *COORDINATES, *self.fields))

    def require_no_operator_terms(self, lack: str) -> None:
        """For the theory of uniform states, which knows only reactions and transport."""
        for term in self.operator_terms:
            problem = f"the equation of {self.species[term.species]} has a term in {term.name}(…), so {lack}"
            raise ScenarioError(problem, "`steady` and `branch` take every term.", self.places[term.species])

    def is_flux(self, term: Transport) -> bool:
        """Whether a closed boundary holds the term back.

        It does not hold back u*dx(K), which moves nothing, nor a(x)*dx(u), which is the derivative of no flux,
        nor the dx(u) that an auxiliary field stands for.
        """
        term = term.unstretched or term
        if isinstance(term, Advection) and (self.is_literal(term) or term.species in self.auxiliary):
            return False
        return term.outer == 1 or any(self.as_present(p).has(self.symbols[term.species]) for p in term.parts[1:])

    def is_literal(self, term: Transport) -> bool:
        """Whether the factor outside the derivative varies along it, so that it could not as well stand inside."""
        term = term.unstretched or term
        axes = [term.axis] if isinstance(term, Advection) else term.axes[:1] if term.axes else range(3)
        kernels = (value.symbol for value in self.convolutions)
        varying = *self.symbols, *self.past_symbols, *kernels, *self.fields
        return bool(term.outer.has(*varying, *(COORDINATES[axis] for axis in axes)))

    def is_taxis(self, term: Diffusion) -> bool:
        """Whether the term moves a species along the gradient of something else, in proportion to its density."""
        own = self.symbols[term.species]
        return bool(term.coefficient.has(own) and not term.potential.has(own, *self.auxiliary_symbols))

    def dependents(self, parameter: Symbol) -> set[Symbol]:
        """A parameter, and the constants that are formulas of it."""
        found = {parameter}
        for symbol, formula in self.constants.items():
            found |= {symbol} if formula.has(*found) else set()
        return found

    def with_parameters(self, values: Mapping[str, float]) -> "Model":
        """The model with other values of some constants. Parameters that are formulas of them follow."""
        changed = {Symbol(name): sympy.Float(value, 17) for name, value in values.items()}
        model = replace(self, constants={**self.constants, **changed})
        for chain in (chain for chain in self.chains if not chain.has_shape(model.values)):
            chain.require_other_than_shape(self.constants)
        return model
