"""Sorts the parts of a stencil's formulas by how often they change: never, at each step, or from node to node.

All but the last are handed to the kernel as data, so that a changed parameter compiles nothing.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.backends.invariants import Invariants
from fem_rd.model.evaluation import arguments_of, evaluate
from fem_rd.model.measured import Handle
from fem_rd.model.printing import is_divisor
from fem_rd.model.symbols import TIME
from fem_rd.terms.coefficients import Coefficients

STEP, NOW = Symbol("step"), Symbol("t")


class Formula(NamedTuple):
    """An expression of the species, of constants c0, c1, …, of functions of the time s0, s1, …, and of its fields."""

    expression: Expr
    fields: tuple[Expr, ...]  # f0, f1, …, as formulas of the parameters and the data


class Operands:
    """Numbered names make a kernel's source, and so its rounding, independent of the user's names.

    The species are u0, u1, …, the delayed values d0, d1, …, the parameters p0, p1, …, and the data g0, g1, ….
    """

    def __init__(self, coefficients: Coefficients) -> None:
        model, self._names = coefficients.model, {TIME: NOW}
        groups = model.symbols, [delay.symbol for delay in model.delays], coefficients.constants, coefficients.spatial
        for letter, symbols in zip("udpq", groups, strict=True):
            self._names |= {symbol: Symbol(f"{letter}{index}") for index, symbol in enumerate(symbols)}
        self.species = [self._names[symbol] for symbol in model.symbols]
        self._uniform = {TIME, *model.inputs, *coefficients.constants}  # all that is not given as data
        self._parameters = {self._names[symbol]: value for symbol, value in coefficients.constants.items()}
        self._data: dict[Symbol, Floats] = {}
        self._shared: dict[tuple[str, Expr], Symbol] = {}
        self.constants: dict[Expr, Symbol] = {}
        self.functions_of_time: dict[Expr, Symbol] = {}  # of `NOW` and the constants

    def parameter(self, value: float) -> Symbol:
        """A symbol for a further number."""
        self._parameters[symbol := Symbol(f"p{len(self._parameters)}")] = value
        return symbol

    def datum(self, values: Floats) -> Symbol:
        """A symbol for values that vary in space."""
        self._data[symbol := Symbol(f"g{len(self._data)}")] = values
        return symbol

    def varying_in_space(self, expression: Expr) -> list[Expr]:
        """The coordinates, fields, means and normals in one of the model's expressions."""
        found = arguments_of(expression) - self._uniform
        return sorted(found, key=lambda part: sympy.default_sort_key(part.xreplace(self._names)))

    def renamed(self, expression: Expr, values_of: Callable[[Expr], Floats], shared_as: str = "") -> Expr:
        """One of the model's expressions in numbered names. `values_of` gives each part that varies in space.

        Expressions that are `shared_as` the same word are evaluated at the same places, and have the same data.
        """
        shared, parts = self._shared if shared_as else {}, self.varying_in_space(expression)
        for part in (part for part in parts if (shared_as, part) not in shared):
            shared[shared_as, part] = self.datum(values_of(part))
        return expression.xreplace(self._names | {part: shared[shared_as, part] for part in parts})

    def is_uniform(self, expression: Expr) -> bool:
        """Whether it depends on nothing but the parameters and the time."""
        return all(symbol in (STEP, NOW) or symbol in self._parameters for symbol in expression.free_symbols)

    def uniform_factor(self, expression: Expr) -> tuple[Expr, Expr]:
        """The factors that are uniform, and the others."""
        uniform, rest = sympy.sift(sympy.Mul.make_args(expression), self.is_uniform, binary=True)
        return sympy.Mul(*uniform), sympy.Mul(*rest)

    def formulas(self, *expressions: Expr) -> list[Formula]:
        """Renamed expressions, without what the loop need not compute. They share their fields."""
        invariants = Invariants({STEP, *self._parameters}, set(self._data), constants=self.constants)
        results = [invariants(self._without_time(expression)) for expression in expressions]
        return [Formula(result, tuple(invariants.fields)) for result in results]

    def evaluate(self, expression: Expr, step: float) -> Floats:
        """A constant, or a field."""
        known: Mapping[Symbol, ArrayLike] = {**self._parameters, **self._data, STEP: step}
        return np.asarray(evaluate(expression, known))

    def _without_time(self, expression: Expr) -> Expr:
        if not expression.has(NOW):
            return expression
        if is_divisor(expression):  # it stays one, for 0/0 to be seen where it vanishes
            return self._without_time(expression.base**-expression.exp) ** -1
        if self.is_uniform(expression):
            return self._function_of_time(expression)
        if not (expression.is_Add or expression.is_Mul):
            return expression.func(*map(self._without_time, expression.args))
        uniform, rest = sympy.sift(
            expression.args, lambda a: self.is_uniform(a) and not (is_divisor(a) and a.has(NOW)), binary=True
        )
        return expression.func(self._without_time(expression.func(*uniform)), *map(self._without_time, rest))

    def _function_of_time(self, expression: Expr) -> Symbol:
        """Its form is kept, so that a switch such as floor(t/T) falls on the same step as in the plain back end."""
        named = sorted(expression.free_symbols - {NOW}, key=str) + sorted(expression.atoms(Handle), key=str)
        constants = {symbol: self.constants.setdefault(symbol, Symbol(f"c{len(self.constants)}")) for symbol in named}
        return self.functions_of_time.setdefault(
            expression.xreplace(constants), Symbol(f"s{len(self.functions_of_time)}")
        )
