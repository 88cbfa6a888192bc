"""Evaluates expressions with NumPy, by the same rules as the compiled kernels."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.data.time_series import series_of
from fem_rd.model.printing import FUNCTION_NAMES, statements
from fem_rd.model.symbols import Mean


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.where(above == 0, 0.0, np.divide(above, below))


def erf(x: ArrayLike) -> Floats:
    """The error function. SciPy's is imported only when it is needed, since that is slow."""
    from scipy import special

    return special.erf(x)


_OWN: dict[str, Callable[..., Floats]] = {
    "ratio": _ratio,
    "erf": erf,
    "interpolated": lambda handle, *at: series_of(handle).at(*at),
    "interpolated_slope": lambda handle, *at: series_of(handle).slope_at(*at),
}
_NAMESPACE = {name: _OWN.get(name) or getattr(np, name) for name in (*FUNCTION_NAMES, "nan")}


class Formulas:
    """Several expressions, ready to be evaluated many times over numbers or arrays."""

    def __init__(self, expressions: Sequence[Expr], order: Sequence[Symbol] = ()) -> None:
        """Symbols in `order` are ranked by it and not by name, which fixes the order of rounding."""
        needed = set().union(*map(arguments_of, expressions))
        self.symbols = (*filter(needed.__contains__, order), *sorted(needed.difference(order), key=str))
        self._function = _compile(tuple(expressions), self.symbols)

    def __call__(self, values: Mapping[Symbol, ArrayLike]) -> list[Floats]:
        """One array for each expression, of the shape of its own inputs. What is undefined is NaN."""
        with np.errstate(all="ignore"):
            results = self._function(*(_value(symbol, values) for symbol in self.symbols))
        return [np.asarray(result, dtype=float) for result in results]


@lru_cache(maxsize=4096)
def arguments_of(expression: Expr) -> frozenset[Expr]:
    """What must be given a value to evaluate it: its symbols, where each mean counts as one."""
    if not expression.has(Mean):
        return frozenset(expression.free_symbols)
    return (
        frozenset([expression])
        if isinstance(expression, Mean)
        else frozenset().union(*map(arguments_of, expression.args))
    )


def _value(symbol: Expr, values: Mapping[Symbol, ArrayLike]) -> Floats:
    if isinstance(symbol, Mean) and symbol not in values:
        return evaluate(symbol.args[0], values)
    return np.asarray(values[symbol], dtype=float)


@lru_cache(maxsize=512)
def formulas(
    expressions: tuple[Expr, ...], order: tuple[Symbol, ...], by: tuple[Symbol, ...] | None = None
) -> Formulas:
    """The expressions, or the derivative of each by each symbol of `by`, prepared only once."""
    return Formulas(expressions if by is None else [part.diff(symbol) for part in expressions for symbol in by], order)


def evaluate(expression: Expr, values: Mapping[Symbol, ArrayLike]) -> Floats:
    """The value of one expression, where `values` gives a number or an array for each of its symbols."""
    if expression.is_Rational or expression.is_Float:
        return np.asarray(float(expression))
    return Formulas([expression], tuple(values))(values)[0]


def number_of(expression: Expr, values: Mapping[Symbol, float]) -> float:
    """The value of a formula of constants, at a cost that does not grow with the number of others."""
    needed = sorted(expression.free_symbols, key=str)
    return float(evaluate(expression, {symbol: values[symbol] for symbol in needed}))


@lru_cache(maxsize=512)
def _compile(expressions: tuple[Expr, ...], symbols: tuple[Symbol, ...]) -> Callable[..., Any]:
    names = {symbol: f"a{index}" for index, symbol in enumerate(symbols)}
    shared, results = statements(expressions, names, divide=True)
    lines = [f"def formulas({', '.join(names.values())}):", *shared, f"return [{', '.join(results)}]"]
    namespace = dict(_NAMESPACE)
    exec("\n    ".join(lines), namespace)
    return namespace["formulas"]
