"""What every term of the weak form provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import Place
from fem_rd.model.constants import difference_step
from fem_rd.model.evaluation import evaluate
from fem_rd.model.non_local import with_operands
from fem_rd.model.symbols import COORDINATES, TIME, Mean
from fem_rd.model.transport import OperatorTerm
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.operations import External, Operand, product, total

# The values that a term may read: each species now, and then the model's delayed and non-local values.
Inputs = Sequence[Floats]
# A derivative by each input that the term depends on, under that input's index.
Blocks = dict[int, sparse.csr_array]


class Motion(NamedTuple):
    """A translation or a rotation of the habitat."""

    move: Callable[[Floats], Floats]  # of points, (points, axes)
    rotation: Floats | None  # of vectors; None for a translation


class Term(ABC):
    """One term on the right of d/dt ∫ u v = Σ terms, in the equation of one species.

    A subclass gives its weak form in its docstring, and implements `residual` and `jacobian`. Stepping,
    step control, steady states and branches then all work with it.
    """

    is_implicit = True  # whether an IMEX scheme solves for it, or else takes it from the steps before
    is_mild = False  # whether it holds no second derivative of its own species, so that a factor may do without it
    is_first_order = False  # whether it is known to hold no second derivative at all
    is_linear = False  # whether it is a constant matrix times the species, plus a source that names none
    is_pointwise = False  # whether it is a function of the values at one place, as a reaction is
    is_on_boundary = False  # whether it is an integral over a part of the boundary
    is_exchange = False  # whether it moves a species between compartments, as `exchange.py` decides
    has_jacobian = True  # False if `jacobian` is only an approximation
    # The cached properties that hold values of parameters, and are computed again when one changes.
    _cached_values: ClassVar[tuple[str, ...]] = ()

    def __init__(self, coefficients: Coefficients, species: int, place: Place, expressions: Sequence[Expr]) -> None:
        """`expressions` are all the formulas that the term evaluates, and `place` is where it was written."""
        self.coefficients, self.species, self.place = coefficients, species, place
        self.expressions, self.space = tuple(expressions), coefficients.space

    @abstractmethod
    def residual(self, time: float, inputs: Inputs) -> Floats:
        """The term's integral against each test function of its species."""

    @abstractmethod
    def jacobian(self, time: float, inputs: Inputs) -> Blocks:
        """The derivatives of `residual` by the inputs."""

    def iteration_matrix(self, time: float, inputs: Inputs) -> Blocks:
        """What an implicit step iterates with: the Jacobian, unless something cheaper converges too."""
        return self.jacobian(time, inputs)

    def operations(self, inputs: Sequence[Operand]) -> Operand:
        """`residual` as a chain from which a kernel is generated. By default one that is not linear calls Python."""
        if not (self.is_linear and self.is_autonomous):
            return External(self.residual, inputs, self.space.size, self.jacobian)
        zeros = [np.zeros(self.space.size)] * len(inputs)
        products = [product(block, inputs[j]) for j, block in self.jacobian(0.0, zeros).items()]
        return total([*products, self.residual(0.0, zeros)], self.space.size)

    def parameter_derivative(self, time: float, inputs: Inputs, constant: Symbol) -> Floats:
        """The derivative of `residual` by one constant, with the others held. By default a central difference."""
        value = self.coefficients.constants[constant]
        step = difference_step(value)
        below, above = (
            self.with_coefficients(self.coefficients.with_constant(constant, value + change)).residual(time, inputs)
            for change in (-step, step)
        )
        return (above - below) / (2 * step)

    @cached_property
    def symbols(self) -> frozenset[Symbol]:
        """All that the term depends on: inputs, parameters, coordinates and time."""
        formulas = with_operands(self.expressions, self.coefficients.model.non_local)
        return frozenset().union(*(expression.free_symbols for expression in formulas))

    @property
    def is_non_local(self) -> bool:
        """Whether it reads a non-local value. Then it does not count as linear, since its matrix would be dense."""
        return any(value.symbol in self.symbols for value in self.coefficients.model.non_local)

    @property
    def formulas(self) -> Sequence[Expr]:
        """Its `expressions`, and those of any parameters that it reads by name."""
        return with_operands(self.expressions, self.coefficients.model.non_local)

    @property
    def is_delayed(self) -> bool:
        """Whether it reads the history."""
        return not self.symbols.isdisjoint(self.coefficients.model.past_symbols)

    @property
    def is_autonomous(self) -> bool:
        return TIME not in self.symbols

    @property
    def is_dissipative(self) -> bool:
        """Whether it is known to be a symmetric negative semidefinite matrix, which can make no mode grow."""
        return False

    def unlimited(self) -> Sequence["Term"]:
        """The central terms that this one limits, or else itself."""
        return (self,)

    def with_coefficients(self, coefficients: Coefficients) -> Self:
        """The term at other values of the parameters. It is this very object if it names none that changed."""
        if self.symbols.isdisjoint(coefficients.changed_from(self.coefficients)):
            return self
        changed = copy(self)
        changed.coefficients = coefficients
        for name in self._cached_values:
            vars(changed).pop(name, None)
        return changed

    @property
    def reads_time(self) -> bool:
        """Whether it depends on the time in a way that its `formulas` do not show."""
        return False

    def sample_forcing(self, times: Floats) -> Iterable[tuple[Floats, Floats]]:
        """For a term that `reads_time`: pairs of some of these times and a measure of the term at them."""
        return ()

    def is_invariant(self, motion: Motion) -> bool:
        """Whether the term is known to be the same after the motion, so that a pattern is free to move so."""
        return False

    def reaction_rate(self, time: float, inputs: Inputs) -> Floats | float:
        """The rate of change that the term causes at each unknown, if it is explicit."""
        return 0.0 if self.is_implicit else self.space.solve_mass(self.residual(time, inputs))

    def reaction_slopes(self, time: float, inputs: Inputs) -> dict[int, Floats]:
        """For a pointwise term: the derivative of that rate by each input, which is its Jacobian without a matrix."""
        raise NotImplementedError


class Operator(Term):
    """A term that an equation writes as factor*name(arguments)."""

    argument_count: ClassVar[int] = 1

    def __init__(self, coefficients: Coefficients, written: OperatorTerm) -> None:
        super().__init__(coefficients, written.species, coefficients.model.places[written.species], written.parts)
        self.factor, self.arguments = written.factor, written.arguments

    def evaluate(self, expression: Expr, time: float, inputs: Inputs) -> Floats:
        """A formula of the species, the parameters, the place and the time, at each unknown."""
        known = self.coefficients.known_at([expression], self.space.node_of)
        named = dict(zip(self.coefficients.model.inputs, inputs, strict=False))
        return np.broadcast_to(evaluate(expression, {**known, **named, TIME: time}), self.space.size)


def are_invariant(expressions: Sequence[Expr], coefficients: Coefficients, motion: Motion) -> bool:
    """Whether the formulas have the same values at points that have been moved.

    They are compared numerically, so that a habitat that depends only on the radius is seen to be round. Every
    site is tried: a patch of one node is enough to hold a pattern, or to repel it.
    """
    expressions = with_operands(expressions, coefficients.model.non_local)
    if any(part.has(*coefficients.model.fields) for part in expressions):
        return False
    space, generator = coefficients.space, np.random.default_rng(0)
    for mean in set().union(*(part.atoms(Mean) for part in expressions)):  # a patch may lie between all the sites
        means, samples = (coefficients.evaluate(each, space.node_sites) for each in (mean, mean.args[0]))
        if np.ptp(samples) == 0 and not np.allclose(means, samples, rtol=1e-9, atol=0):
            return False
    for part in (part for part in expressions if part.has(*COORDINATES)):
        points = np.vstack([space.points, space.flux_sites.points, space.gauss_sites.points])
        known = {symbol: generator.uniform(0.1, 0.9, len(points)) for symbol in sorted(part.free_symbols, key=str)}
        here, there = (
            np.nan_to_num(
                evaluate(part, {**known, **coefficients.constants, **dict(zip(COORDINATES, p.T, strict=False))})
            )
            for p in (points, motion.move(points))
        )
        if not np.allclose(here, there, rtol=1e-6, atol=1e-12 * np.median(abs(here))):
            return False
    return True


def diagonal(entries: Floats) -> sparse.csr_array:
    """A sparse diagonal matrix."""
    return sparse.diags_array(np.ravel(entries), format="csr")
