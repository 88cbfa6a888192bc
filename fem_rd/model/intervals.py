"""Bounds on an expression over boxes, by interval arithmetic (Moore 1966, Interval Analysis, Prentice-Hall).

Unlike samples, they cannot miss a narrow patch or peak. They may be wider than the true range, and ignore rounding.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.data.time_series import series_of
from fem_rd.model import symbols as s
from fem_rd.model.evaluation import erf
from fem_rd.model.measured import Handle, Measured

Interval = tuple[Any, Any]  # the least and the greatest value: numbers, or arrays with an entry for each box


def enclose(expression: Expr, points: Mapping[Symbol, ArrayLike], intervals: Mapping[Symbol, Interval]) -> Interval:
    """Each symbol has a range in `intervals`, or else a value in `points`. A part that has no value is unbounded."""
    found: dict[Expr, Interval] = dict(intervals)

    def of(part: Expr) -> Interval:
        if isinstance(part, Handle):
            return (part.measurements.series.handle,) * 2
        if part not in found:
            if part.is_Symbol or part.is_number or part in points:
                value = np.asarray(float(part) if part.is_number else points[part], dtype=float)
                return value, value
            low, high = _RULES.get(part.func, _unbounded)(*map(of, part.args))
            found[part] = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return found[part]

    with np.errstate(all="ignore"):
        return of(expression)


def _unbounded(*arguments: Interval) -> Interval:
    return -np.inf, np.inf


def _hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _sum(*terms: Interval) -> Interval:
    return sum(low for low, _ in terms), sum(high for _, high in terms)


def _times(a: Interval, b: Interval) -> Interval:
    return _hull(*(np.where((one == 0) | (other == 0), 0, one * other) for one in a for other in b))


def _product(*factors: Interval) -> Interval:
    return reduce(_times, factors)


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _reciprocal(a: Interval) -> Interval:
    is_signed = (a[0] < 0) & (a[1] > 0)
    return np.where(is_signed | (a[1] == 0), -np.inf, 1 / a[1]), np.where(is_signed | (a[0] == 0), np.inf, 1 / a[0])


def _power(base: Interval, exponent: Interval) -> Interval:
    if np.ndim(exponent[0]) or exponent[0] != exponent[1] or exponent[0] % 1:
        return _hull(*(np.maximum(one, 0) ** other for one in base for other in exponent))
    low, high = base if exponent[0] % 2 else _absolute(base)
    raised = low ** abs(exponent[0]), high ** abs(exponent[0])
    return _reciprocal(raised) if exponent[0] < 0 else raised


def _monotonic(
    function: Callable[[Any], Any], least: float = -np.inf, greatest: float = np.inf
) -> Callable[..., Interval]:
    return lambda a: _hull(*(function(np.clip(end, least, greatest)) for end in a))


def _reaches(a: Interval, point: float, period: float) -> Any:
    """Whether the interval holds the point, or one that is whole periods away."""
    return np.floor((a[1] - point) / period) >= np.ceil((a[0] - point) / period)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[..., Interval]:
    def rule(a: Interval) -> Interval:
        low, high = _hull(*map(function, a))
        return np.where(_reaches(a, crest + np.pi, 2 * np.pi), -1, low), np.where(
            _reaches(a, crest, 2 * np.pi), 1, high
        )

    return rule


def _choose(is_first: Any, is_second: Any, first: Interval, second: Interval) -> Interval:
    """One of two intervals where that is certain, and else what covers both."""
    low, high = (
        np.where(is_first, a, np.where(is_second, b, c))
        for a, b, c in zip(first, second, _hull(*first, *second), strict=True)
    )
    return low, high


def _tangent(a: Interval) -> Interval:
    return _choose(~_reaches(a, np.pi / 2, np.pi), False, (np.tan(a[0]), np.tan(a[1])), _unbounded())


def _angle(y: Interval, x: Interval) -> Interval:
    meets_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    return _choose(~meets_cut, False, _hull(*(np.arctan2(a, b) for a in y for b in x)), (-np.pi, np.pi))


def _modulo(a: Interval, b: Interval) -> Interval:
    first, last = map(np.floor, _times(a, _reciprocal(b)))
    return _choose(first == last, first != last, _sum(a, _times(b, (-first, -first))), _hull(0, *b))


def _equal(a: Interval, b: Interval) -> Interval:
    return 1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))


def _where(condition: Interval, yes: Interval, no: Interval) -> Interval:
    least, greatest = _absolute(condition)
    return _choose(least > 0, greatest == 0, yes, no)


def _near_zero(z: Interval, radius: Interval, near: Interval, far: Interval) -> Interval:
    least, greatest = _absolute(z)
    return _choose(greatest < radius[0], least >= radius[0], near, far)


def _polynomial(z: Interval, *coefficients: Interval) -> Interval:
    return reduce(lambda inner, coefficient: _sum(coefficient, _times(z, inner)), reversed(coefficients))


def _measured(handle: Interval, time: Interval, *pixel: Interval) -> Interval:
    places = (np.where(low == high, low, np.nan) for low, high in pixel)
    return series_of(handle[0]).bounds(*time, *places)


_RULES: dict[Any, Callable[..., Interval]] = {
    sympy.Add: _sum,
    sympy.Mul: _product,
    sympy.Pow: _power,
    sympy.log: _monotonic(np.log, 0),
    s.UnexpandedPower: _power,
    **{f: _monotonic(getattr(np, f.__name__.lower())) for f in (s.exp, s.sinh, s.tanh, s.arctan, s.Floor, s.Sign)},
    **{f: _monotonic(getattr(np, f.__name__), -1, 1) for f in (s.arcsin, s.arccos)},
    s.erf: _monotonic(erf),
    s.sin: _wave(np.sin, np.pi / 2),
    s.cos: _wave(np.cos, 0),
    s.tan: _tangent,
    s.cosh: lambda a: _monotonic(np.cosh)(_absolute(a)),
    s.arctan2: _angle,
    s.Absolute: _absolute,
    s.Minimum: lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    s.Maximum: lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    s.Modulo: _modulo,
    s.Less: lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    s.LessEqual: lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    s.Equal: _equal,
    s.Where: _where,
    s.NearZero: _near_zero,
    s.Polynomial: _polynomial,
    Measured: _measured,
    **dict.fromkeys((s.Mean, s.HarmonicMean), lambda a: a),
}
