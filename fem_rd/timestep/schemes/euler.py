"""The Euler schemes, of order 1.

Hundsdorfer and Verwer (2003), Numerical Solution of Time-Dependent Advection-Diffusion-Reaction Equations:
chapter I for explicit Euler and its stability limits, and section IV.4 for IMEX Euler.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from fem_rd.arrays import Floats
from fem_rd.diagnostics import diffusivity, drifts
from fem_rd.fem.differences import FiniteDifferences
from fem_rd.model.evaluation import evaluate
from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem
from fem_rd.terms.diffusion import LinearDiffusion, TimedDiffusion
from fem_rd.timestep.frozen_coefficients import frozen_transport, matrices_at
from fem_rd.timestep.schemes.scheme import Memory, MultistepScheme, Solve, Step, Weights
from fem_rd.timestep.spectral_bound import spectral_bound

_EIGENVALUE_TOLERANCE = 1e-3
_FROZEN_NODES = 200


class Euler(MultistepScheme):
    """Explicit Euler:  M u⁺ = M u + dt·(I(u) + E)."""

    order = 1
    is_implicit = False
    dilutes = True

    def step(self, problem: Problem, solve: Solve, step: Step, memory: Memory) -> tuple[Floats, Memory]:
        t, dt, u = step.t, step.dt, step.u
        rate = problem.implicit(t, u) + problem.explicit(t, u, step.delayed)
        right = problem.mass_at(t) @ u + dt * rate + step.noise
        return solve(t + dt, 0.0, problem.dilution(t, t + dt) * right), {}

    def weights(self, step: float, previous: float) -> Weights:
        return Weights(0.0, step, carry=0.0, now=step, before=0.0)

    def step_limit(self, problem: Problem, t: float, u: Floats) -> float:
        return explicit_limit(problem, u, t)

    def quick_step_limit(self, problem: Problem, t: float, u: Floats) -> float:
        if _fastest_on_grid(problem, t) is not None or not all(space.lumped for space in problem.layout.spaces):
            return self.step_limit(problem, t, u)
        bound = spectral_bound(problem, t, 0.0, u)
        return min(2 / bound if bound else math.inf, oscillation_limit(problem, u, t, bound))


class ImexEuler(MultistepScheme):
    """Implicit Euler for the transport, and explicit Euler for the reactions:  M u⁺ − dt·I(u⁺) = M u + dt·E."""

    order = 1
    dilutes = True

    def step(self, problem: Problem, solve: Solve, step: Step, memory: Memory) -> tuple[Floats, Memory]:
        t, dt, u = step.t, step.dt, step.u
        right = problem.mass_at(t) @ u + dt * problem.explicit(t, u, step.delayed) + step.noise
        return solve(t + dt, dt, problem.dilution(t, t + dt) * right), {}

    def weights(self, step: float, previous: float) -> Weights:
        return Weights(step, 0.0, carry=0.0, now=step, before=0.0)


def explicit_limit(problem: Problem, values: Floats, time: float = 0.0) -> float:
    """The largest step at which explicit Euler is stable for the transport, linearised about `values`."""
    fastest = _fastest_on_grid(problem, time)
    if fastest is not None:
        return 2 / fastest if fastest > 0 else math.inf
    fastest = _spectral_radius(problem, problem.stiffness_at(time, values), time)
    return min(2 / fastest if fastest > 0 else math.inf, oscillation_limit(problem, values, time, fastest))


def oscillation_limit(problem: Problem, values: Floats, time: float, fastest: float) -> float:
    """That part of `explicit_limit` which is due to rates that are not real. `fastest` is the largest of all."""
    limits = [math.inf, *_coupled_limits(problem, values, time, fastest)]
    for drift in drifts(problem, values, time):  # long waves grow unless step ≤ 2D/c²
        with np.errstate(divide="ignore", over="ignore"):
            limits.append(float(np.min(2 * drift.diffusivity / drift.speed**2)))
    return min(limits)


def _coupled_limits(problem: Problem, values: Floats, time: float, fastest: float) -> Iterator[float]:
    """Where transport couples the species its rates λ can be complex, and then the limit is −2 Re λ/|λ|².

    `fastest` is the largest |λ|. The coefficients are frozen at each of some nodes.
    """
    if not _has_feedback(problem):
        return
    frozen = frozen_transport(problem, time, values)
    if all(i == j for i, j in (*frozen.diffusivity, *frozen.velocity)):
        return
    for group in problem.layout.groups:
        space = problem.layout.spaces[group[0]]
        extremes = [abs(entry).argmax(axis=-1) for entry in (*frozen.diffusivity.values(), *frozen.velocity.values())]
        nodes = np.unique(np.hstack([np.linspace(0, space.size - 1, _FROZEN_NODES).astype(int), *extremes]))
        diffusivity = matrices_at(frozen.diffusivity, group, nodes)
        roots = np.linalg.eigvals(-diffusivity)
        if roots.any():  # the shortest waves
            yield _stable_step(roots * fastest / abs(roots).max())
        for velocity in matrices_at(frozen.velocity, group, nodes) if frozen.velocity else ():
            k = np.geomspace(1 / np.ptp(space.bounds, axis=0).max(), 1 / space.spacing, 8)[:, None, None, None]
            yield _stable_step(np.linalg.eigvals(-1j * k * velocity - k**2 * diffusivity))


def _has_feedback(problem: Problem) -> bool:
    """Whether some species moves another that moves it in turn. If not, each has the rates of its own transport."""
    symbols = problem.model.symbols
    depends = np.zeros((len(symbols),) * 2, dtype=bool)
    for term in problem.implicit_terms:
        depends[term.species] |= [symbol in term.symbols or not term.expressions for symbol in symbols]
    return bool(connected_components(depends, connection="strong")[0] < len(symbols))


def _stable_step(rates: np.ndarray) -> float:
    """The longest at which explicit Euler makes none of these modes grow, unless it grows in truth."""
    oscillating = rates[(abs(rates.imag) > 1e-6 * abs(rates).max()) & (rates.real <= 1e-9 * abs(rates))]
    decay = np.where(-oscillating.real > 1e-9 * abs(oscillating), -oscillating.real, 0)
    return float(np.min(2 * decay / abs(oscillating) ** 2, initial=math.inf))


def _fastest_on_grid(problem: Problem, time: float) -> float | None:
    """The fastest rate in closed form, for finite differences with nothing but each species' uniform diffusion."""
    model, rates = problem.model, [0.0]
    for term in (each.unit if isinstance(each, TimedDiffusion) else each for each in problem.implicit_terms):
        is_own = isinstance(term, LinearDiffusion) and term.species == term.trial
        if not is_own or any(map(model.varies, term.expressions)):
            return None
    for species, space in enumerate(problem.layout.spaces):
        if not isinstance(space, FiniteDifferences):
            return None
        coefficient = float(evaluate(diffusivity(model, species, 0), {**model.values, TIME: time}))
        rates.append(coefficient * sum(4 / h**2 for h in space.grid.spacing))
    return max(rates)


def _spectral_radius(problem: Problem, matrix: sparse.csr_array, time: float) -> float:
    """Of M⁻¹K on the unknowns that are free, erring on the high side."""
    free, matrix, mass = problem.free, problem.restrict(matrix), problem.restrict(problem.mass_at(time))
    if not matrix.count_nonzero() or not np.isfinite(matrix.data).all():
        return 0.0
    if len(free) < 100:
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(mass.toarray(), matrix.toarray()))).max())
    if all(space.lumped for space in problem.layout.spaces):
        operator = sparse.diags_array(1 / mass.diagonal()) @ matrix
        bound = float(abs(operator).sum(axis=1).max())  # Gershgorin's
    else:
        solve, bound = splu(mass.tocsc(), permc_spec="MMD_AT_PLUS_A").solve, math.inf
        operator = LinearOperator(matrix.shape, lambda vector: solve(matrix @ vector), dtype=float)
    start = np.random.default_rng(0).standard_normal(len(free))
    try:
        found = eigs(operator, k=1, v0=start, tol=_EIGENVALUE_TOLERANCE, maxiter=100, return_eigenvectors=False)
    except ArpackNoConvergence:
        return min(bound, 20 * float((abs(matrix).sum(axis=1) / mass.diagonal()).max()))
    return min(bound, float(abs(found[0])) * (1 + 2 * _EIGENVALUE_TOLERANCE))
