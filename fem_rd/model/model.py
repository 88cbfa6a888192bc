"""A model: species, their reactions and their transport, as symbols."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.errors import Place, ScenarioError
from fem_rd.model.compartments import Compartment
from fem_rd.model.deformation import Deformation
from fem_rd.model.evaluation import evaluate, number_of
from fem_rd.model.gradients import GradientTerm
from fem_rd.model.memory import DistributedDelay
from fem_rd.model.non_local import NonLocalValue
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import COORDINATES, TIME
from fem_rd.model.transport import Advection, Diffusion, OperatorTerm, Transport
from fem_rd.model.uniform_values import at_uniform_state

OTHER_REGIONS = "default"  # stands for the cells that lie in none of the regions named


@dataclass(frozen=True)
class Delay:
    """A delayed value: `symbol` stands for a species `lag` earlier. The lag is a formula of constants, and may be 0."""

    symbol: Symbol
    species: int
    lag: Expr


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

    The species that have a time derivative come first. Those under `constraints` follow, and last the auxiliary fields
    of third and fourth derivatives, which are constrained too, and which no output shows.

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
    constraint_count: int = 0  # with the auxiliary fields
    auxiliary_count: int = 0
    deformations: tuple[Deformation, ...] = ()  # for each species, in the model that `pull_back.py` gives a Problem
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
    def declared(self) -> tuple[str, ...]:
        """The species that the scenario names: all but the auxiliary fields."""
        return self.species[: len(self.species) - self.auxiliary_count]

    @property
    def auxiliary_symbols(self) -> tuple[Symbol, ...]:
        return self.symbols[len(self.declared) :]

    def has_plain_diffusion(self, species: int) -> bool:
        """Whether the sign of its own diffusivity tells if its equation is well posed."""
        constrained = self.symbols[len(self.evolving) :]
        own = [term for term in (*self.transport, *self.gradient_terms) if term.species == species]
        return species in self.evolving and not any(
            term.is_flux if isinstance(term, GradientTerm) else term.parts[-1].has(*constrained) for term in own
        )

    def is_of_higher_order(self, species: int) -> bool:
        """Whether its equation holds a third or fourth derivative."""
        own = [term for term in (*self.transport, *self.gradient_terms) if term.species == species]
        return any(part.has(*self.auxiliary_symbols) for term in own for part in term.parts)

    @cached_property
    def symbols(self) -> tuple[Symbol, ...]:
        return tuple(map(Symbol, self.species))

    @cached_property
    def inputs(self) -> tuple[Symbol, ...]:
        """What the equations read of the solution: each species now, and then each delayed value."""
        return (*self.symbols, *(delay.symbol for delay in self.delays))

    @cached_property
    def input_species(self) -> tuple[int, ...]:
        """The species that each input is a value of."""
        return (*range(len(self.species)), *(delay.species for delay in self.delays))

    @cached_property
    def values(self) -> dict[Symbol, float]:
        """The constant parameters."""
        values: dict[Symbol, float] = {}
        for symbol, formula in self.constants.items():
            values[symbol] = number_of(formula, values)
        return values

    @cached_property
    def lags(self) -> tuple[float, ...]:
        """The length of each delay."""
        return tuple(float(evaluate(delay.lag, self.values)) for delay in self.delays)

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
        return named.union(*(self.named_locally(each.operand) for each in self.memories if each.symbol in symbols))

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
        if isinstance(term, Advection) and (self.is_literal(term) or term.species >= len(self.declared)):
            return False
        return term.outer == 1 or any(part.has(self.symbols[term.species]) for part in term.parts[1:])

    def is_literal(self, term: Transport) -> bool:
        """Whether the factor outside the derivative varies along it, so that it could not as well stand inside."""
        term = term.unstretched or term
        axes = [term.axis] if isinstance(term, Advection) else term.axes[:1] if term.axes else range(3)
        return bool(term.outer.has(*self.symbols, *self.fields, *(COORDINATES[axis] for axis in axes)))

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
        return replace(self, constants={**self.constants, **changed})
