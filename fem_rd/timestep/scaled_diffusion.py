"""Diffusion that differs from a kept matrix only by a factor of the time, as on a habitat that grows evenly.

A step that solves with the kept matrix, and takes the rest at a parabola through the last steps, needs no iteration.
For the shortest waves it is u⁺ = (1 − ratio)·(3u − 3u⁻ + u⁻⁻), which is stable for ratios between 1/2 and 8/7. Its own
error is of a higher order than the scheme's.
"""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.model.evaluation import evaluate
from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem
from fem_rd.terms.diffusion import GradientFlux
from fem_rd.terms.term import Term

_LEAST_RATIO, _GREATEST_RATIO = 0.65, 1.1


def time_factors(problem: Problem, terms: Sequence[Term]) -> list[Expr]:
    """Those of these terms, if the habitat grows evenly and each is a species' own diffusion. Else none.

    Noise makes a parabola a poor guess.
    """
    model, constants, factors = problem.model, problem.coefficients[0].constants, []
    if not problem.dilutes or problem.grows_unevenly or problem.noise or model.constrained:
        return []
    for term in terms:
        is_own = isinstance(term, GradientFlux) and term.potential == model.symbols[term.species]
        if not (isinstance(term, GradientFlux) and is_own and all(i == j for i, j in term.axes)):
            return []
        rest, factor = (term.outer * term.factor).as_independent(TIME, as_Add=False)
        if rest.has(*model.inputs) or not factor.free_symbols <= {TIME, *constants}:
            return []
        factors.append(factor)
    return factors


def are_near(problem: Problem, factors: Sequence[Expr], kept: float, times: Floats) -> np.ndarray:
    """For each time, whether the matrix of the time `kept` serves."""
    known = {**problem.coefficients[0].constants, TIME: np.r_[kept, times]}
    with np.errstate(all="ignore"):
        values = np.array([np.broadcast_to(evaluate(factor, known), 1 + len(times)) for factor in factors])
        ratios = values[:, 1:] / values[:, :1]
    return np.asarray(np.all((ratios >= _LEAST_RATIO) & (ratios <= _GREATEST_RATIO), axis=0))
