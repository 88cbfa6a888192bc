"""Warnings about what the mesh is too coarse for: a start or a patch that its nodes miss, and jumps within cells."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.errors import Place
from fem_rd.fem.boundaries import Facets
from fem_rd.fem.space import Space
from fem_rd.fem.totals import Totals, totals
from fem_rd.model.jumps import switches
from fem_rd.model.printing import is_divisor
from fem_rd.model.symbols import COORDINATES, TIME, Equal, HarmonicMean, Less, LessEqual, Mean, Where, as_written
from fem_rd.problem import Problem
from fem_rd.terms.boundary import BoundaryFlux
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.diffusion import GradientFlux, LinearDiffusion
from fem_rd.terms.non_local import NonLocalInput
from fem_rd.terms.term import Term

# The shares by which a total may be wrong. A disc of three cells' radius stays within the first.
_FIXED, _MOVING = 0.2, 0.05
_TIMES = 0.9871 * np.arange(1, 8) / 7  # as shares of the run, at which a moving patch is looked at

_TOTALS: WeakKeyDictionary[Space, dict[object, Totals]] = WeakKeyDictionary()  # kept, since `reset` asks again


def start_warnings(problem: Problem) -> list[str]:
    """For each start whose total at the nodes is far from its formula's integral. Noise and maps count as means."""
    warnings = []
    for name, start, coefficients in zip(
        problem.model.species, problem.start.starts, problem.coefficients, strict=True
    ):
        if not (isinstance(start, Expr) and start.has(*COORDINATES)):
            continue
        means = {symbol: 0.5 * (draw.distribution == "uniform") for symbol, draw in problem.start.draws.items()}
        means |= {field: coefficients.nodal(field).mean() for field in problem.model.fields if start.has(field)}
        if found := _misjudged(start, coefficients, [{**means, TIME: problem.start_time}], share=_FIXED):
            nodal, integral = _told_apart(found)
            warnings.append(
                f"The start of {name} has a total of {nodal} on this mesh, and its formula has {integral}. A start is "
                "sampled at the nodes, and this one changes too much between them. Use a finer spacing, or widen it."
            )
    return warnings


def patch_warnings(problem: Problem, end: float) -> list[str]:
    """About the jumps in space that the terms and the boundary values do not get right, in a run up to `end`."""
    warnings, start = [], problem.start_time
    for formula, species, facets, place in _formulas(problem):
        coefficients = problem.coefficients[species]
        for patch in _sampled_patches(formula, frozenset({*coefficients.constants, *COORDINATES, TIME})):
            moves = patch.has(TIME)
            times = [{TIME: time} for time in (start + (end - start) * _TIMES if moves else [start])]
            if found := _misjudged(patch, coefficients, times, share=_MOVING if moves else _FIXED, facets=facets):
                nodal, integral = _told_apart(found)
                warnings.append(
                    f"In {place.key}, {as_written(patch)} {'moves, so it ' * moves}is sampled at the nodes. Its total "
                    f"there is {'at times ' * moves}{nodal}, and its integral {integral}. Use a finer spacing, or a "
                    "wider patch."
                )
    warnings += _diffusivity_warnings(problem)
    unresolved = sorted(as_written(mean) for each in set(problem.coefficients) for mean in each.unresolved)
    warnings += [
        f"{text} jumps too often within a cell to be averaged well. Use a finer spacing." for text in unresolved
    ]
    return list(dict.fromkeys(warnings))


def peak_warnings(problem: Problem) -> list[str]:
    """About factors of the place, in reactions, fluxes and non-local values, that the mesh must resolve."""
    warnings = []
    terms: list[Term | NonLocalInput] = [t for t in problem.terms if isinstance(t, BoundaryFlux) or not t.is_implicit]
    for term in [*terms, *problem.non_local.parts.values()]:
        facets = term.located.facets if isinstance(term, BoundaryFlux) else None
        given = frozenset({*term.coefficients.constants, *COORDINATES})
        for factor in (factor for part in term.expressions for factor in _factors_to_resolve(part, given)):
            if found := _misjudged(factor, term.coefficients, [{}], share=_FIXED, facets=facets):
                nodal, integral = _told_apart(found)
                warnings.append(
                    f"In {term.place.key}, {as_written(factor)} changes too much between the nodes. Its total at the "
                    f"nodes is {nodal}, and its integral {integral}. Use a finer spacing, or widen it."
                )
    return list(dict.fromkeys(warnings))


@lru_cache(maxsize=512)
def _factors_to_resolve(formula: Expr, given: frozenset[Symbol], is_nested: bool = False) -> tuple[Expr, ...]:
    """The smooth factors that name only the `given` symbols, and the patches that are averaged within a function.

    The function of a mean is near the mean of the function only if few cells are cut.
    """
    if isinstance(formula, Mean):
        return formula.args if is_nested else ()
    factors = [factor for factor in sympy.Mul.make_args(formula) if factor.has(*COORDINATES)]
    own = [f for f in factors if f.free_symbols <= given and not (f.has(Mean) or switches(f))]
    # The total of 1/K says nothing about u/K, since u is small where K is.
    smooth = sympy.Mul(*(f for f in own if not is_divisor(f) or formula.free_symbols <= given | {TIME}))
    found = [] if is_nested or smooth.is_polynomial(*COORDINATES) else [smooth]
    for factor in (factor for factor in factors if factor not in own):
        is_linear = factor.is_Add or isinstance(factor, Where | Mean)
        for part in [factor] if isinstance(factor, Mean) else factor.args:
            found += _factors_to_resolve(part, given, is_nested or not is_linear)
    return tuple(dict.fromkeys(found))


def _formulas(problem: Problem) -> Iterator[tuple[Expr, int, Facets | None, Place]]:
    """Those of the terms and the boundary values, each with its species, and its facets if it lies on a boundary."""
    for term in problem.terms:
        facets = term.located.facets if isinstance(term, BoundaryFlux) else None
        yield from ((part, term.species, facets, term.place) for part in term.expressions)
    for each in problem.non_local.parts.values():
        yield each.operand, min(problem.model.named_locally(each.value.operand), default=0), None, each.place
    for fixed in (each for each in problem.dirichlet.conditions if not each.is_inside):
        yield fixed.condition.expression, fixed.condition.species, fixed.facets, fixed.condition.place


@lru_cache(maxsize=512)
def _sampled_patches(formula: Expr, given: frozenset[Symbol]) -> tuple[Expr, ...]:
    """The largest factors that jump in space, are not averaged, and name only the `given` symbols."""
    if not switches(formula):
        return ()
    factors = [factor for factor in sympy.Mul.make_args(formula) if switches(factor)]
    own = [factor for factor in factors if factor.free_symbols <= given and not factor.has(Mean)]
    patch = sympy.Mul(*own)
    # A pulse in time is left on, so that it does not hide the patch.
    patch = patch.xreplace({c: 1 for c in patch.atoms(Less, LessEqual) if c.has(TIME) and not c.has(*COORDINATES)})
    # A test such as x == 0 in a `where` guards a formula, and is no patch.
    inner = [
        part
        for factor in factors
        for part in factor.args[isinstance(factor, Where) and factor.args[0].has(Equal) :]
        if factor not in own
    ]
    return (*([patch] if switches(patch) else []), *(each for part in inner for each in _sampled_patches(part, given)))


def _misjudged(
    formula: Expr,
    coefficients: Coefficients,
    cases: Sequence[dict[Symbol, float]],
    *,
    share: float,
    facets: Facets | None = None,
) -> Totals | None:
    """The totals in the worst of these cases, if they differ by more than this share of the formula's greatest size."""
    if facets and not facets[0].kind.dimension:
        return None
    found: list[Callable[..., Totals]] = [partial(_totals, formula, coefficients, case, facets) for case in cases]
    with np.errstate(all="ignore"):
        rough = [each(roughly=True) for each in found]
        size, worst = max(each.excess for each in rough), int(np.argmax([each.error for each in rough]))
        if not rough[worst].error + 2 * rough[worst].uncertainty > share * size:
            return None
        close = found[worst](roughly=False)
    return close if close.error > share * (close.excess if len(cases) == 1 else size) else None


def _totals(
    formula: Expr, coefficients: Coefficients, case: dict[Symbol, float], facets: Facets | None, *, roughly: bool
) -> Totals:
    space, known = coefficients.space, {**coefficients.constants, **case}
    values = {symbol: known[symbol] for symbol in formula.free_symbols.difference(COORDINATES)}
    kept, key = _TOTALS.setdefault(space, {}), (formula, frozenset(values.items()), facets, roughly)
    if key not in kept:
        if len(kept) > 100:
            kept.clear()
        sites = space.boundary_sites(facets) if facets else None
        weights = sites.values.T @ sites.weights if sites else space.weights
        kept[key] = totals(formula, space, facets or space.mesh.cells, values, weights=weights, roughly=roughly)
    return kept[key]


def _told_apart(found: Totals) -> tuple[str, str]:
    """The two totals, rounded to three digits of their difference."""
    decimals = 2 - int(np.floor(np.log10(abs(found.integral - found.nodal))))
    nodal, integral = (f"{round(total, decimals) + 0.0:.12g}" for total in (found.nodal, found.integral))
    return nodal, integral


def _diffusivity_warnings(problem: Problem) -> Iterator[str]:
    for term in problem.terms:
        if isinstance(term, LinearDiffusion) and term.species == term.trial:
            diffusivity = term.diffusivity
        elif isinstance(term, GradientFlux) and term.expressions[1].has(problem.model.symbols[term.species]):
            diffusivity = term.factor
        else:
            continue
        if any(_is_poor(mean, term.coefficients) for mean in diffusivity.atoms(Mean)):
            yield (
                f"The diffusivity of {problem.model.species[term.species]} jumps within cells, which are too wide "
                "for it to be averaged well. Use a finer spacing, or a mesh whose lines follow the jump."
            )


def _is_poor(mean: Mean, coefficients: Coefficients) -> bool:
    """Whether it matters that the harmonic mean is right only across a jump, and the plain mean only along it."""
    space, (formula,) = coefficients.space, mean.args
    if isinstance(mean, HarmonicMean) and space.mesh.dimension == 1:
        return False
    sites = space.flux_sites
    plain, harmonic = (abs(coefficients.evaluate(kind(formula), sites)) for kind in (Mean, HarmonicMean))
    if not isinstance(mean, HarmonicMean):  # one part of a sum, which has a harmonic mean only as a whole
        return not np.allclose(plain, abs(coefficients.evaluate(formula, sites)), rtol=1e-3)
    # The totals of the conductance, which a thin channel adds to, and of the resistance, which a thin barrier adds to.
    is_open = harmonic > 0
    resistances = [sites.weights[is_open] @ (1 / each[is_open]) for each in (plain, harmonic)]
    return bool(
        sites.weights @ harmonic < (1 - _FIXED) * (sites.weights @ plain)
        or resistances[0] < (1 - _FIXED) * resistances[1]
    )
