"""The kinetics of a model, which are its reactions at a uniform steady state, and Newton's method on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Bools, Floats
from fem_rd.model.evaluation import Formulas
from fem_rd.model.model import Model
from fem_rd.model.printing import is_divisor
from fem_rd.model.symbols import Absolute

ROUNDING = 2e-14  # a rate this small beside the terms that make it up is zero
_ITERATE_RANGE = 1e-60, 1e60  # an iterate outside it is on its way to zero or infinity


@dataclass(frozen=True, eq=False)
class Kinetics:
    """The reaction rates and their Jacobian as functions of a uniform state, with delays set to zero.

    States have the shape (..., species). Symbols are renamed by position, so that no rounding depends on what they
    are called.
    """

    rates: tuple[Expr, ...]
    symbols: tuple[Symbol, ...]
    values: Mapping[Symbol, float]
    signed: Bools
    formulas: Formulas  # the rates, the sizes of their terms, and the Jacobian

    @classmethod
    def of(cls, model: Model) -> "Kinetics":
        count = len(model.species)
        names, rates, formulas = _compile(model.undelayed, model.symbols, tuple(model.constants))
        values = dict(zip(names[count:], model.values.values(), strict=True))
        signed = np.array([s in model.signed for s in model.species])
        return cls(rates=rates, symbols=names[:count], values=values, signed=signed, formulas=formulas)

    def table(self, formulas: Formulas, states: Floats) -> Floats:
        """Evaluate formulas at each state, as (..., formulas)."""
        columns = formulas({**self.values, **{s: states[..., i] for i, s in enumerate(self.symbols)}})
        table = np.empty((*states.shape[:-1], len(columns)))
        for index, column in enumerate(columns):
            table[..., index] = column
        return table

    def __call__(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """The rates, the sizes that their rounding errors are relative to, and the Jacobian."""
        n, table = len(self.symbols), self.table(self.formulas, states)
        jacobian = table[..., 2 * n :].reshape(*states.shape, n)
        with np.errstate(all="ignore"):
            sensitivity = np.where(np.isfinite(jacobian), abs(jacobian * states[..., None, :]), 0).sum(-1)
        return table[..., :n], table[..., n : 2 * n] + sensitivity, jacobian

    def vanishing(self, states: Floats, tolerance: float = ROUNDING) -> Bools:
        """Which rates are zero but for rounding."""
        rates, sizes, _ = self(states)
        return np.isfinite(rates) & (abs(rates) <= tolerance * sizes)

    def at_rest(self, states: Floats) -> Bools:
        """Which states are equilibria with no negative density, to within rounding."""
        return np.asarray(self.vanishing(states).all(-1) & (self.signed | (states >= 0)).all(-1))


def newton(kinetics: Kinetics, starts: Floats, free: Bools | None = None, iterations: int = 60) -> Floats:
    """Newton's method from each of (starts, species): the equilibrium that it converges to, or NaN.

    Only the `free` species change. By default these are the ones that are not zero.
    """
    states = np.array(starts, dtype=float)
    free = np.broadcast_to(states != 0 if free is None else free, states.shape)
    last = np.full(len(states), np.inf)
    active = np.arange(len(states))
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            if not active.size:
                break
            state = states[active]
            rates, sizes, jacobian = kinetics(state)
            step = _newton_step(rates, sizes, np.where(free[active, None, :], jacobian, 0), free[active])
            length = np.where(step == 0, 0, abs(step / state)).max(-1)
            # Going on while the steps shrink gets the most out of a multiple root.
            stalled = (length >= last[active]) & (abs(rates) <= ROUNDING * sizes).all(-1)
            state = np.where(stalled[:, None], state, state - step)
            inside = (state == 0) | ((abs(state) > _ITERATE_RANGE[0]) & (abs(state) < _ITERATE_RANGE[1]))
            admissible = (inside & (kinetics.signed | (state >= 0))).all(-1)
            converged = (length < 1e-15) | ((length < 1e-10) & (length < 1e-3 * last[active]))
            states[active], last[active] = np.where(admissible[:, None], state, np.nan), length
            active = active[admissible & ~stalled & ~converged]
        return np.where(kinetics.at_rest(states)[:, None], states, np.nan)


def _newton_step(rates: Floats, sizes: Floats, jacobian: Floats, free: Bools) -> Floats:
    """Solves J·step = rates for the free species; where J is singular, by the shortest step."""
    rows = np.where(sizes > 0, sizes, 1)
    matrix, residual = jacobian / rows[..., None], rates / rows
    columns = abs(matrix).max(-2)
    columns[columns == 0] = 1
    matrix /= columns[:, None, :]
    finite = np.isfinite(matrix.sum((1, 2)) + residual.sum(1))
    matrix[~finite] = 0
    square = matrix + np.eye(free.shape[1]) * ~free[:, None, :]
    regular = abs(np.linalg.det(square)) > 1e-10
    step = np.full_like(rates, np.nan)
    step[regular] = np.linalg.solve(square[regular], residual[regular, :, None])[..., 0]
    if (singular := finite & ~regular).any():
        step[singular] = (np.linalg.pinv(matrix[singular], 1e-13) @ residual[singular, :, None])[..., 0]
    return np.where(free, step / columns, 0)


def symbolic_jacobian(expressions: Sequence[Expr], symbols: Sequence[Symbol]) -> list[Expr]:
    """The symbolic Jacobian of the expressions, as a flat list, row by row."""
    return [_derivative(expression, symbol) for expression in expressions for symbol in symbols]


def _derivative(expression: Expr, symbol: Symbol) -> Expr:
    """One derivative. Sums, products and powers are done here: SymPy's `diff` takes ten times as long on them."""
    if expression == symbol:
        return sympy.S.One
    if symbol not in expression.free_symbols:
        return sympy.S.Zero
    parts = expression.args
    if expression.is_Add:
        return sympy.Add(*(_derivative(part, symbol) for part in parts))
    if expression.is_Mul:
        slopes = [(i, _derivative(part, symbol)) for i, part in enumerate(parts)]
        return sympy.Add(*(sympy.Mul(*parts[:i], slope, *parts[i + 1 :]) for i, slope in slopes if slope != 0))
    if expression.is_Pow and symbol not in parts[1].free_symbols:
        return parts[1] * parts[0] ** (parts[1] - 1) * _derivative(parts[0], symbol)
    return expression.diff(symbol)


@lru_cache(maxsize=64)
def _compile(
    reactions: tuple[Expr, ...], species: tuple[Symbol, ...], constants: tuple[Symbol, ...]
) -> tuple[tuple[Symbol, ...], tuple[Expr, ...], Formulas]:
    """The positional symbols, the rates in them, and the formulas of `Kinetics`. Parameter values are left open."""
    names = tuple(Symbol(f"@{index:04}") for index in range(len(species) + len(constants)))
    renamed = dict(zip((*species, *constants), names, strict=True))
    rates = tuple(reaction.xreplace(renamed) for reaction in reactions)
    return (
        names,
        rates,
        Formulas([*rates, *map(_size_of_terms, rates), *symbolic_jacobian(rates, names[: len(species)])]),
    )


def _size_of_terms(expression: Expr) -> Expr:
    """The expression with every term made positive: the size that its rounding error is relative to."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(_size_of_terms, expression.args))
    if is_divisor(expression):  # stays one, so that 0/0 is 0 here too
        return Absolute(expression.base) ** expression.exp
    return abs(expression) if expression.is_Number else Absolute(expression)
