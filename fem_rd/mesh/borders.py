"""A condition of the place, and the smooth surfaces on which its border can lie."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.errors import Place
from fem_rd.model import symbols as s
from fem_rd.model.evaluation import Formulas
from fem_rd.model.intervals import enclose

COMPARISONS = (s.Less, s.LessEqual, s.Equal)
_MOST_BRANCHES = 256  # of one comparison; with more, it is taken whole and its corners are cut off
_BISECTIONS = 54


@dataclass(frozen=True)
class PlaceFormula:
    """A formula of the coordinates, with the values of the constants in it."""

    expression: Expr
    constants: tuple[tuple[Symbol, float], ...] = ()
    place: Place = field(default=Place(), compare=False)

    @cached_property
    def _formulas(self) -> Formulas:
        return Formulas([self.expression])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_formulas"}

    def __call__(self, points: Floats) -> Floats:
        """The values at points, whose last axis holds the coordinates."""
        given = dict(self.constants) | dict(zip(s.COORDINATES, np.moveaxis(points, -1, 0), strict=False))
        return np.broadcast_to(self._formulas(given)[0], points.shape[:-1])

    def holds(self, points: Floats) -> Bools:
        return np.asarray(abs(self(points)) > 0)

    def may_vary(self, low: Floats, high: Floats) -> Bools:
        """For boxes between these corners: False if the formula is certain to be constant in one."""
        sides = dict(zip(s.COORDINATES, zip(low.T, high.T, strict=True), strict=False))
        least, most = enclose(self.expression, dict(self.constants), sides)
        return np.broadcast_to(least != most, len(low))

    def on_sphere(self, radius: float) -> "PlaceFormula":
        """The formula at the nearest point of a sphere, inside which the flat cells of its mesh lie."""
        factor = sympy.Float(radius, 17) / sympy.sqrt(sum(x**2 for x in s.COORDINATES))
        return replace(self, expression=self.expression.xreplace({x: factor * x for x in s.COORDINATES}))


@dataclass(frozen=True)
class Level:
    """The surface on which a function changes its sign. Points within `tolerance` of it lie on it."""

    function: PlaceFormula
    tolerance: float

    def signs(self, points: Floats) -> Ints:
        """−1 or 1 for the side of each point, or 0 on the surface. Where the function has no value, it is 1."""
        steps = self.tolerance * np.eye(points.shape[-1])
        below = np.array([self.function(points + step) < 0 for step in (*steps, *-steps)])
        return np.asarray((~below).all(axis=0).astype(np.int8) - below.all(axis=0))

    def crossings(self, starts: Floats, ends: Floats) -> Floats:
        """The share of the way from each start to its end at which the sign changes, by bisection."""
        is_below, shares = self.function(starts) < 0, np.zeros(len(starts))
        for halvings in range(1, _BISECTIONS):
            middles = shares + 0.5**halvings
            is_same = (self.function(starts + middles[:, None] * (ends - starts)) < 0) == is_below
            shares = np.where(is_same, middles, shares)
        return shares

    def gradients(self, points: Floats, steps: Floats) -> Floats:
        """By central differences, with a step for each point."""
        shifts = steps[:, None, None] * np.eye(points.shape[1])
        ahead, behind = self.function(points[:, None] + shifts), self.function(points[:, None] - shifts)
        return (ahead - behind) / (2 * steps[:, None])


def levels_of(conditions: Mapping[str, PlaceFormula], tolerance: float) -> list[Level]:
    """Smooth surfaces that hold all the borders, each once. The corners of a region lie where they meet."""
    found: dict[Expr, Level] = {}
    for condition in conditions.values():
        for function in _border_functions(condition.expression):
            for factor in sympy.Mul.make_args(function):
                base = factor.base if factor.is_Pow and factor.exp.is_number else factor
                if _varies_smoothly(base) and not base.has(sympy.zoo, sympy.nan) and -base not in found:
                    found.setdefault(base, Level(replace(condition, expression=base), tolerance))
    return list(found.values())


def _border_functions(condition: Expr) -> Iterator[Expr]:
    """Functions that are 0 where a part of the condition jumps, from the innermost part."""
    for part in dict.fromkeys(sympy.postorder_traversal(condition)):
        if isinstance(part, COMPARISONS):
            functions = [part.args[0] - part.args[1]]
        elif isinstance(part, s.Sign | s.arctan2):
            functions = list(part.args)
        elif isinstance(part, s.Floor | s.Modulo):
            functions = [s.sin(sympy.pi * part.args[0] / (part.args[1] if isinstance(part, s.Modulo) else 1))]
        else:
            continue
        for function in functions:
            branches = list(islice(_branches(function), _MOST_BRANCHES + 1))
            yield from branches if len(branches) <= _MOST_BRANCHES else [function]


def _branches(function: Expr) -> Iterator[Expr]:
    """The smooth functions of which this one is pieced together, as abs(x) − 1 is of x − 1 and −x − 1."""
    for part in sympy.preorder_traversal(function) if _varies_smoothly(function) else ():
        if choices := part.has(*s.COORDINATES) and _choices(part):
            for choice in choices:
                yield from _branches(function.xreplace({part: choice}))
            return
    yield function


def _choices(part: Expr) -> tuple[Expr, ...]:
    if isinstance(part, s.Minimum | s.Maximum | s.Where):
        return tuple(part.args[-2:])
    if isinstance(part, s.Absolute):
        return part.args[0], -part.args[0]
    if isinstance(part, s.Sign):
        return sympy.S.One, sympy.S.NegativeOne
    return (sympy.S.One, sympy.S.Zero) if isinstance(part, COMPARISONS) else ()


def _varies_smoothly(function: Expr) -> bool:
    """Whether it depends on the place other than by jumps."""
    if isinstance(function, (*COMPARISONS, s.Sign, s.Floor)):
        return False
    return function in s.COORDINATES or any(map(_varies_smoothly, function.args))


def on_a_border(conditions: Mapping[str, PlaceFormula], points: Floats, tolerance: float) -> Bools:
    """Whether one of the conditions holds in only some directions from each point."""
    around = points[:, None] + 3 * tolerance * np.array(list(product((-1, 0, 1), repeat=points.shape[1])))
    holding = np.array([condition.holds(around) for condition in conditions.values()])
    return np.asarray((holding.any(axis=2) & ~holding.all(axis=2)).any(axis=0))
