"""Finds where a formula reads 0/0 and is given the value 0, though that is not its limit."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import point_text
from fem_rd.fem.boundaries import Facets, nodes_of
from fem_rd.model.evaluation import evaluate
from fem_rd.model.intervals import enclose
from fem_rd.model.model import Model
from fem_rd.model.printing import is_divisor
from fem_rd.model.symbols import TIME, NearZero, as_written
from fem_rd.problem import Problem

_PLACES, _DIRECTIONS = 200, 6  # that are tried, for each quotient
_FAR, _NEAR = 1e-3, 1e-6  # how far from 0/0 a quotient is evaluated, relative to each symbol's value

_Values = Mapping[Symbol, ArrayLike]


def zero_by_zero_warnings(problem: Problem, values: Floats, time: float) -> list[str]:
    """For each quotient that is 0/0 in this state, if its value matters there and it does not tend to 0."""
    model, coefficients, layout, space = problem.model, problem.habitat, problem.layout, problem.layout.space
    least, greatest, warnings = layout.minima(values), layout.maxima(values), []
    inputs = dict(zip(model.inputs, model.input_species, strict=False))
    far = problem.non_local_fields(time, values, [each for each, *_ in _formulas(problem, time) if _quotients(each)])
    numbers = {**coefficients.constants, **dict.fromkeys(problem.start.draws, 0.5), TIME: time}
    ranges = dict.fromkeys(coefficients.spatial, (-np.inf, np.inf)) | {
        u: (least[i], greatest[i]) for u, i in inputs.items()
    }
    ranges |= {symbol: (each.min(), each.max()) for symbol, each in far.items()}
    for formula, species, facets in _formulas(problem, time):
        # Most divisors are nowhere near 0, which the ranges of the species show at little cost.
        bounds = {quotient: enclose(_divisor(quotient), numbers, ranges) for quotient in _quotients(formula)}
        for quotient in (quotient for quotient, (low, high) in bounds.items() if low <= 0 <= high):
            nodes = nodes_of(facets) if facets else _free_nodes(problem, species)
            known = {**coefficients.known_at([formula], nodes), **numbers}
            known |= {u: values[layout.slices[i]][space.unknown_of[nodes]] for u, i in inputs.items() if formula.has(u)}
            known |= {symbol: each[nodes] for symbol, each in far.items()}
            if (place := _misread_at(formula, quotient, known, model)) is not None:
                where = f"at {point_text(space.points[nodes[place]])}, t = {time:g}"
                warnings.append(
                    f"{as_written(quotient)} is 0/0 {where}. It is taken as 0, though it does not tend "
                    "to 0 there. Give it the value that you mean with where(condition, value, quotient)."
                )
    return warnings


def _formulas(problem: Problem, time: float) -> Iterator[tuple[Expr, int, Facets]]:
    """Each formula of the problem, with its species, and its facets if it holds on a boundary."""
    model = problem.model
    for species, start in enumerate(problem.start.starts):
        parts = [part for term in model.transport if term.species == species for part in term.parts]
        starts = [start] if isinstance(start, Expr) and time == 0 else []
        operands = {memory.symbol: memory.operand for memory in model.memories}
        yield from ((part.xreplace(operands), species, ()) for part in (model.reactions[species], *parts, *starts))
    yield from (
        (model.as_present(each.condition.expression), each.condition.species, each.facets)
        for each in problem.boundary_conditions
    )
    yield from ((formula, 0, ()) for formula in (*model.constants.values(), *(v.operand for v in model.non_local)))


def _free_nodes(problem: Problem, species: int) -> Ints:
    """Those at which no boundary value fixes the species."""
    free, part = problem.free, problem.layout.slices[species]
    return problem.layout.space.node_of[free[(free >= part.start) & (free < part.stop)] - part.start]


@lru_cache(maxsize=512)
def _divisor(quotient: Expr) -> Expr:
    return sympy.Mul(*(1 / factor for factor in sympy.Mul.make_args(quotient) if is_divisor(factor)))


@lru_cache(maxsize=512)
def _quotients(formula: Expr) -> tuple[Expr, ...]:
    """The products that have a divisor, but for those whose limit has been found."""
    if isinstance(formula, NearZero):
        return _quotients(formula.args[2])
    own = [formula] if formula.is_Mul and any(map(is_divisor, formula.args)) else []
    return tuple(dict.fromkeys([*own, *(quotient for part in formula.args for quotient in _quotients(part))]))


def _misread_at(formula: Expr, quotient: Expr, known: _Values, model: Model) -> int | None:
    """The first place at which the quotient is 0/0, the formula depends on it, and it does not tend to 0."""
    below = _divisor(quotient)
    if not (is_zero := evaluate(below, known) == 0).any():
        return None
    places = np.flatnonzero(is_zero & (evaluate(quotient * below, known) == 0))
    places = places[:: 1 + len(places) // _PLACES]
    at = {symbol: np.asarray(value)[places] if np.ndim(value) else value for symbol, value in known.items()}
    matters = evaluate(formula, at) != evaluate(
        formula.xreplace({quotient: (other := Symbol("@other"))}), at | {other: 1}
    )
    far, near = (
        np.nan_to_num(evaluate(quotient, _around(at, quotient, below, model, gap=gap))) for gap in (_FAR, _NEAR)
    )
    # Opposite directions cancel in the mean, so that x/hypot(x, y) is rightly 0 at the origin.
    stays = abs(near.mean(axis=0)) > np.maximum(abs(far.mean(axis=0)) / 2, 1e-6 * abs(near).max(axis=0))
    wrong = places[np.broadcast_to(matters & stays, places.shape)]
    return int(wrong[0]) if len(wrong) else None


def _around(at: _Values, quotient: Expr, below: Expr, model: Model, *, gap: float) -> dict[Symbol, ArrayLike]:
    """The values moved a little, as (directions, places). Densities stay positive, and a term that is off stays off."""
    generator, moved = np.random.default_rng(0), dict(at)
    densities = {
        u for u, i in zip(model.inputs, model.input_species, strict=False) if model.species[i] not in model.signed
    }
    densities |= {each.symbol for each in model.non_local if each.operand in densities}
    for symbol in sorted(quotient.free_symbols, key=str):
        value, steps = np.asarray(at[symbol]), generator.uniform(0.5, 1.5, (_DIRECTIONS, 1))
        if symbol not in model.constants or value != 0 or below.has(symbol):
            steps = gap * np.vstack([steps, -steps])
            moved[symbol] = np.where(value == 0, abs(steps) if symbol in densities else steps, value * (1 + steps))
    return moved
