"""An upper bound on the rates of the transport, from which a stabilised scheme chooses its number of stages."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem
from fem_rd.terms import operations
from fem_rd.terms.operations import Operand, Variable

GROWTH_IN_STEP = 1.2  # the factor by which the rates of nonlinear transport may grow within a step
_ITERATIONS = 12
_OF_LINEAR_TERMS: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()
_OF_OTHER_TERMS: WeakKeyDictionary[Problem, tuple[list[Variable], list[Operand]]] = WeakKeyDictionary()


def spectral_bound(problem: Problem, time: float, step: float, values: Floats) -> float:
    """On the eigenvalues of M⁻¹ times the Jacobian of the implicit terms, during one step. The mass is lumped."""
    if not problem.nonlinear_terms:
        return linear_bound(problem)
    if problem not in _OF_OTHER_TERMS:
        inputs = [Variable(space.size) for space in problem.layout.spaces]
        _OF_OTHER_TERMS[problem] = inputs, nonlinear_bounds(problem, inputs)
    inputs, bounds = _OF_OTHER_TERMS[problem]
    given = dict(zip(inputs, problem.layout.split(values), strict=True))
    times = [time] if problem.is_autonomous else [time, time + step]
    greatest = max(float(np.max(operations.evaluate(bound, now, given))) for bound in bounds for now in times)
    return linear_bound(problem) + GROWTH_IN_STEP * greatest


def linear_bound(problem: Problem) -> float:
    """For the linear terms. With A = |M⁻¹K| and any positive x, max (Ax)ᵢ/xᵢ is such a bound, and each step of the
    power method lowers it: Varga (2000), Matrix Iterative Analysis, section 2.1."""
    if problem not in _OF_LINEAR_TERMS:
        matrix, mass = abs(problem.restrict(problem.stiffness)), problem.mass_at(0.0).diagonal()[problem.free]
        vector, bound = np.ones(len(mass)), 0.0
        for _ in range(_ITERATIONS):
            ratios = matrix @ vector / (mass * vector)
            bound = float(ratios.max(initial=0))
            vector *= 0.1 + ratios / (bound or 1)
        _OF_LINEAR_TERMS[problem] = bound
    return _OF_LINEAR_TERMS[problem]


def nonlinear_bounds(problem: Problem, inputs: Sequence[Operand]) -> list[Operand]:
    """For each species, Gershgorin's bound at each unknown for the other implicit terms."""
    loads, spaces = problem.operations(problem.nonlinear_terms, inputs), problem.layout.spaces
    return [
        operations.combined(lambda a, b: a / b, operations.jacobian_row_sums(load), s.mass.diagonal(), size=s.size)
        for load, s in zip(loads, spaces, strict=True)
    ]
