"""Expressions as lines of Python, for NumPy and for the compiled kernels alike.

Only names made here and numbers reach the source: nothing that a user wrote does.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import sympy
from sympy import Expr, Symbol

from fem_rd.model import symbols as s
from fem_rd.model.measured import Handle, Measured, MeasuredSlope

_CALLS = {
    s.Absolute: "abs",
    s.Floor: "floor",
    s.Sign: "sign",
    s.Minimum: "minimum",
    s.Maximum: "maximum",
    s.Where: "where",
    s.Modulo: "mod",
    sympy.log: "log",
    Measured: "interpolated",
    MeasuredSlope: "interpolated_slope",
    **{function: function.__name__ for function in s.Transcendental.__subclasses__()},
}
FUNCTION_NAMES = (*_CALLS.values(), "sqrt", "power", "ratio")
_COMPARISONS = {s.Less: "<", s.LessEqual: "<=", s.Equal: "=="}


class _Ratio(sympy.Function):
    """A quotient in which 0/0 is 0."""


def statements(
    expressions: Sequence[Expr], names: Mapping[Symbol, str], divide: bool = False
) -> tuple[list[str], list[str]]:
    """Assignments for the shared parts, and then the source of each expression.

    Renaming comes first, because SymPy orders terms by name: so the rounding of a model does not
    depend on what its species are called. With `divide`, x/49 is a division and not a product with a
    rounded 1/49: that is slower, but puts a switch such as floor(x/49) exactly where it was written.
    """
    renamed = {symbol: Symbol(name) for symbol, name in names.items()}
    guarded = [
        _with_safe_division(sympy.sympify(expression, strict=True).xreplace(renamed), divide)
        for expression in expressions
    ]
    shared, results = sympy.cse(guarded, symbols=sympy.numbered_symbols("part"))
    return [f"{name} = {_source(part)}" for name, part in shared], [_source(result) for result in results]


def is_divisor(factor: Expr) -> bool:
    """Whether a factor is a negative power, and so stands in a denominator."""
    return bool(factor.is_Pow and factor.exp.could_extract_minus_sign() and not factor.is_number)


def _with_safe_division(expression: Expr, divide: bool) -> Expr:
    """The expression with each quotient made one in which 0/0 is 0."""
    if expression.is_Atom or expression.is_number:
        return expression
    number, rest = expression.as_coeff_Mul()
    factors = sympy.Mul.make_args(rest)
    if divide and number.is_Rational and number.q > 1 and max(abs(number.p), number.q) < 2**53:
        return _Ratio(_with_safe_division(number.p * rest, divide), sympy.Integer(number.q))
    if not any(map(is_divisor, factors)):
        return expression.func(*(_with_safe_division(argument, divide) for argument in expression.args))
    above = sympy.Mul(*(_with_safe_division(factor, divide) for factor in factors if not is_divisor(factor)))
    below = sympy.Mul(
        *(_with_safe_division(factor.base**-factor.exp, divide) for factor in factors if is_divisor(factor))
    )
    return number * _Ratio(above, below)


def _source(expression: Expr) -> str:
    if expression.is_Symbol:
        return str(expression)
    if isinstance(expression, Handle):
        return repr(expression.measurements.series.handle)
    if expression.is_number and not expression.has(_Ratio):
        value = complex(expression.p / expression.q if expression.is_Rational else expression.evalf(25))
        return repr(value.real) if value.imag == 0 and abs(value) < float("inf") else "nan"
    if expression.is_Add:
        terms = sorted(map(_source, expression.args), key=lambda term: term.startswith("-"))
        return " + ".join(terms).replace("+ -", "- ")
    if expression.is_Mul:
        number, rest = expression.as_coeff_Mul()
        factors = rest.args if rest.is_Mul else (rest,)
        factors = factors if abs(number) == 1 else (abs(number), *factors)
        return "-" * bool(number < 0) + " * ".join(map(_operand, factors))
    if expression.is_Pow or expression.func == s.UnexpandedPower:
        base, exponent = expression.args
        if exponent == sympy.S.Half:
            return f"sqrt({_source(base)})"
        if exponent.is_Integer and exponent > 0:
            return f"{_operand(base)} ** {exponent}"
        return f"power({_source(base)}, {_source(exponent)})"
    if expression.func in _COMPARISONS:
        return f"(1.0 * ({f' {_COMPARISONS[expression.func]} '.join(map(_source, expression.args))}))"
    if expression.func == s.OrderedSum:
        return f"({_operand(expression.args[0])} + {_operand(expression.args[1])})"
    if expression.func == s.NearZero:
        z, radius, near, far = map(_source, expression.args)
        return f"where(1.0 * (abs({z}) < {radius}), {near}, {far})"
    if expression.func == s.Polynomial:
        z, *coefficients = map(_operand, expression.args)
        return reduce(lambda inner, coefficient: f"({coefficient} + {z} * {inner})", reversed(coefficients))
    name = "ratio" if expression.func == _Ratio else _CALLS[expression.func]
    return f"{name}({', '.join(map(_source, expression.args))})"


def _operand(expression: Expr) -> str:
    source = _source(expression)
    compound = not expression.is_number and (expression.is_Add or expression.is_Mul or expression.is_Pow)
    compound = compound or expression.func == s.UnexpandedPower
    return f"({source})" if compound or source.startswith("-") else source
