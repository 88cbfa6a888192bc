"""The steady equations F(u) = 0 of the problem M du/dt = F(u) that a run steps, and their exact Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from fem_rd.arrays import Floats, Ints
from fem_rd.constraints import regular_solver
from fem_rd.errors import ScenarioError, point_text
from fem_rd.fem.coupled_matrix import stored_entries
from fem_rd.model.measured import Measured
from fem_rd.model.past_weights import Weights
from fem_rd.model.symbols import TIME
from fem_rd.newton import NotConverged
from fem_rd.problem import Problem
from fem_rd.remembered import Unchanging
from fem_rd.timestep.delayed_rates import DelayedWaves
from fem_rd.timestep.frozen_coefficients import frozen_coefficients
from fem_rd.timestep.non_local_rates import NonLocalResponses


def require_steady_states(problem: Problem) -> None:
    """Refuses noise, equations that name the time, and terms that have no exact Jacobian."""
    if problem.noise:
        remedy = "Remove it with --set noise=null, for the steady states of the equations without it."
        raise ScenarioError("with noise there is no steady state", remedy, problem.noise[0].place)
    if problem.dilutes:
        remedy = "Give `domain.scale` or `domain.map` a formula of parameters alone, such as `scale: L`."
        raise ScenarioError("a habitat that moves has no steady state", remedy, problem.model.deformations[0].place)
    for symbol in (symbol for symbol, part in problem.model.past_formulas if part.has(TIME)):
        what = "the delay in" if symbol in problem.model.past_symbols[: len(problem.model.delays)] else "the formula in"
        reason = f"{what} {symbol} varies in time, so a steady state has no fixed stability"
        raise ScenarioError(reason, "Make it constant, or use `run`.", problem.model.place_of(symbol))
    places = [term.place for term in problem.terms if not term.is_autonomous]
    places += [fixed.condition.place for fixed in problem.dirichlet.conditions if fixed.condition.expression.has(TIME)]
    if places:
        formulas = [*(part for term in problem.terms for part in term.formulas), *problem.dirichlet.expressions]
        if names := sorted({part.measurements.name for formula in formulas for part in formula.atoms(Measured)}):
            remedy = "Give constant values with --set."
            raise ScenarioError(
                f"there is no steady state while {', '.join(names)} can vary in time", remedy, places[0]
            )
        raise ScenarioError("equations that name the time have no steady state", "Give t a fixed value.", places[0])
    problem.require_jacobian()


class FreeUnknowns:
    """The values that no Dirichlet condition fixes, species after species. A `state` is a vector of them."""

    def __init__(self, problem: Problem) -> None:
        self.space, self.indices, self.restrict_matrix = problem.layout.space, problem.free, problem.restrict
        self.shape = (len(problem.layout.species), self.space.size)
        self.species, self.size = self.indices // self.space.size, len(self.indices)
        if not self.size:
            raise ScenarioError("the boundary conditions fix every value", "Use a finer mesh.")
        self.mass, self.evolving = problem.mass, len(problem.model.evolving)  # the later species have no mass
        self.first_constrained = int(np.sum(self.species < self.evolving))
        self.spaces = problem.layout.spaces
        whole = problem.layout.matrix((i, i, space.mass) for i, space in enumerate(self.spaces))
        self._gram = problem.restrict(whole)  # the mass as if no species were constrained
        self.volumes: Floats = self._gram.diagonal()  # positive, unlike the weights of P2
        sizes = np.array([space.mass.diagonal()[space.is_inside].sum() for space in self.spaces])
        self.volume_fractions = self.volumes / sizes[self.species]

    def restrict(self, values: Floats) -> Floats:
        """The free values, (..., size), of values shaped (..., species, unknowns of the space)."""
        return values.reshape(*values.shape[:-2], np.prod(self.shape))[..., self.indices]

    def extend(self, state: Floats) -> Floats:
        """A state as (species, unknowns of the space), with 0 where a value is fixed."""
        values = np.zeros(self.shape)
        values.reshape(-1)[self.indices] = state
        return values

    def species_maxima(self, state: Floats) -> Floats:
        """The largest absolute value of each species."""
        return abs(self.extend(state)).max(axis=1)

    def solve_mass(self, loads: Floats) -> Floats:
        """M⁻¹ times each of (..., size)."""
        return loads / self.volumes if self.space.lumped else self._mass_factor.solve(loads.T).T

    def with_constrained_scales(self, scales: Floats, jacobian: sparse.csr_array) -> Floats:
        """Scales in which no constrained species is smaller than its response to a rough change of the others.

        Its own size may be rounding, as that of lap(u) is where u is uniform.
        """
        first = self.first_constrained
        if first == self.size:
            return scales
        change = scales[self.species[:first]] * np.random.default_rng(0).uniform(0, 1, first)
        response = regular_solver(jacobian[first:, first:])(jacobian[first:, :first] @ change)
        return np.maximum(scales, self.species_maxima(np.r_[np.zeros(first), response]))

    @cached_property
    def _mass_factor(self) -> SuperLU:
        return splu(self._gram.tocsc(), permc_spec="MMD_AT_PLUS_A")


@dataclass(frozen=True, eq=False)
class SteadyLinearisation:
    """The equations linearised about a steady state: M dδ/dt = present·δ(t) + Σ matrix·δ(t − lag)."""

    present: sparse.csr_array
    delayed: tuple[tuple[Weights, sparse.csr_array], ...]  # a kernel in place of a lag stands for a weighted mean
    dissipation: sparse.csr_array  # the symmetric positive semidefinite part of −present that is plain diffusion
    rate_bound: Callable[[float], float] | None = None  # of growing modes, for an abscissa, if transport is delayed

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """The Jacobian of F, in which delayed values equal present ones."""
        return sum((matrix for _, matrix in self.delayed), self.present)


class SteadyEquations:
    """The problem at one set of parameter values, for a state that has never changed.

    A value that is not finite raises NotConverged, since a shorter step of the method may avoid it.
    """

    def __init__(self, problem: Problem, unknowns: FreeUnknowns) -> None:
        self.problem, self.unknowns = problem, unknowns

    def values(self, state: Floats) -> Floats:
        """A state with its Dirichlet values put in, as (species, unknowns of the space)."""
        return self.problem.layout.stacked(self.problem.with_fixed(state, 0.0))

    def residual(self, state: Floats) -> Floats:
        residual = self.problem.residual(0.0, state, history=Unchanging(state))
        self._require_finite(np.flatnonzero(~np.isfinite(residual)), "has no finite value")
        return residual

    def parameter_derivative(self, state: Floats, name: str) -> Floats:
        derivative = self.problem.parameter_derivative(0.0, state, name, history=Unchanging(state))
        self._require_finite(np.flatnonzero(~np.isfinite(derivative)), f"has no derivative by {name}")
        return derivative

    def linearise(self, state: Floats) -> SteadyLinearisation:
        """The derivatives of F by the present state and by each delayed one."""
        problem, values = self.problem, self.problem.with_fixed(state, 0.0)
        matrices = problem.jacobians(0.0, values, problem.undelayed(values))
        linear = SteadyLinearisation(
            problem.restrict(matrices.pop(0.0)),
            tuple((lag, problem.restrict(matrix)) for lag, matrix in matrices.items()),
            problem.restrict(problem.dissipation),
            cache(partial(self._rate_bound, values)) if problem.model.has_delayed_transport else None,
        )
        if not all(np.isfinite(entries).all() for entries in stored_entries(linear.jacobian)):
            with np.errstate(all="ignore"):
                sums = abs(linear.jacobian) @ np.ones(len(state))
            self._require_finite(np.flatnonzero(~np.isfinite(sums)), "has no finite derivative")
        return linear

    def _rate_bound(self, values: Floats, abscissa: float) -> float:
        """With a margin, since the coefficients are frozen."""
        at = self.problem, 0.0, values, self.problem.undelayed(values)
        waves = DelayedWaves(self.problem, frozen_coefficients(*at), NonLocalResponses(*at), 0.0, abscissa=abscissa)
        return 2 * waves.bound()

    def is_smooth(self, state: Floats, scales: Floats) -> bool:
        """Whether the reactions are differentiable where species are absent.

        Partial derivatives can mislead: N*P/(N + P) has one along each axis at 0, but no Jacobian there.
        """
        problem, values = self.problem, self.values(state)
        absent = self.unknowns.extend(1e-12 * scales[self.unknowns.species] - abs(state)) > 0
        if not absent.any():
            return True
        flat, change = values.ravel(), (1e-7 * scales[:, None] * absent).ravel()
        before, after, twice = (
            problem.explicit(0.0, moved, problem.undelayed(moved)) for moved in (flat, flat + change, flat + 2 * change)
        )
        slopes = sum(problem.derivatives(problem.explicit_terms, 0.0, flat, problem.undelayed(flat)).values())
        with np.errstate(all="ignore"):
            # What the slopes miss of a smooth function is curvature or rounding.
            allowed = 2 * abs(twice - 2 * after + before) + 1e-4 * abs(after - before) + 1e-14 * abs(before)
            allowed += 1e-14 * (abs(slopes) @ problem.layout.repeat(scales))
            is_missed = abs(after - before - slopes @ change) > allowed
        return not is_missed.reshape(values.shape)[:, absent.any(axis=0)].any()

    def _require_finite(self, faults: Ints, complaint: str) -> None:
        if len(faults):
            layout = self.problem.layout
            species, point = layout.locate(self.problem.free[faults[0]])
            raise NotConverged(
                f"the equation for {self.problem.model.label(species)} {complaint} at {point_text(point)}"
            )
