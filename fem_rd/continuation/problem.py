"""The steady equations as a function of one parameter, with their neutral modes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.conserved_totals import ConservedTotals
from fem_rd.continuation.equations import FreeUnknowns, SteadyEquations, require_steady_states
from fem_rd.continuation.parameter import VARY, ContinuationParameter
from fem_rd.continuation.symmetries import Symmetries
from fem_rd.diagnostics import refuse_negative_diffusion
from fem_rd.errors import ScenarioError, at
from fem_rd.fem.discretisation import build_space
from fem_rd.machine import require_memory
from fem_rd.newton import NotConverged
from fem_rd.preparation.advection_choice import for_start
from fem_rd.preparation.costs import factor_entries
from fem_rd.preparation.prepared import build_problem, constants_of, require_finite_start
from fem_rd.preparation.tangling import require_valid_habitat
from fem_rd.problem import Problem
from fem_rd.scenario import Scenario
from fem_rd.well_posedness import refuse_ill_posed

_GENERIC_FRACTION = 0.437  # of the way through the range: a value at which no term is likely to vanish


@dataclass(frozen=True, eq=False)
class NeutralModes:
    """Directions in which the steady states are not isolated, each (modes, size)."""

    totals: Floats  # the integrand of each conserved total
    motions: Floats  # the change of the state under each shift or turn that moves it
    generators: Floats  # (motions, symmetries): how each is made up

    def __len__(self) -> int:
        return len(self.totals) + len(self.motions)


def _first_problem(scenario: Scenario, parameter: ContinuationParameter | None) -> Problem:
    """The problem at the start. An error about its equilibrium names the parameter's value."""
    try:
        problem = build_problem(scenario, build_space(scenario))
        require_finite_start(problem)
        return problem
    except ScenarioError as error:
        if parameter and "equilibri" in error.problem:  # of which there may be one at every other value
            reason = f"at {parameter.name} = {parameter.first:g}, where the branch starts, {error.problem}"
            raise ScenarioError(reason, error.remedy, error.place) from None
        raise


class SteadyProblem:
    """The equations F(u, p) = 0 of a scenario. `at(p)` gives them at one value of the parameter.

    A position is a state with the parameter's value after it. Without a parameter that value is 0.
    """

    def __init__(
        self, scenario: Scenario, parameter: ContinuationParameter | None = None, *, may_limit: bool = False
    ) -> None:
        """Advection that the scenario leaves open is central, unless it `may_limit` and the start calls for that."""
        if scenario.events:
            remedy = "Remove them with --set events=null, for the steady states of the equations alone."
            raise ScenarioError("with events there is no steady state", remedy, scenario.events[0].place)
        self.scenario, self.parameter, problem = scenario, parameter, _first_problem(scenario, parameter)
        self.first_problem = problem = for_start(scenario, problem) if may_limit else problem
        require_steady_states(problem)
        refuse_negative_diffusion(problem, problem.initial_values, 0.0)
        refuse_ill_posed(problem, problem.initial_values, 0.0)
        self.space, self.unknowns, self.species = problem.layout.space, FreeUnknowns(problem), scenario.model.declared
        self._require_memory()
        self.first, self.span = (parameter.first, parameter.span) if parameter else (0.0, 1.0)
        self.start = np.append(problem.initial, self.first)

        self._base, self._total_weights = SteadyEquations(problem, self.unknowns), np.zeros((0, 0))
        self.at, self._totals_at = lru_cache(4)(self._equations), lru_cache(4)(self._conserved_totals)
        try:
            linear = self._base.linearise(self.start[:-1])  # the equations at other values share what this has built
        except NotConverged as failure:
            remedy = "Newton's method needs the Jacobian: start from values at which it exists."
            raise ScenarioError(f"at the start {failure}", remedy, scenario.places["initial"]) from None
        sizes = problem.layout.maxima(abs(problem.initial_values))
        sizes = self.unknowns.with_constrained_scales(np.where(sizes > 0, sizes, sizes.max() or 1), linear.jacobian)
        self._totals = ConservedTotals(self.unknowns, sizes)
        self._total_weights = self._totals.weights(self.generic)
        self.symmetries = Symmetries(self.generic.problem, self.unknowns)
        if parameter:
            self._require_dependence_on(parameter)

    @cached_property
    def generic(self) -> SteadyEquations:
        """The equations at a value of the parameter at which no term is likely to vanish."""
        if self.parameter is None:
            return self._base
        for share in (_GENERIC_FRACTION, _GENERIC_FRACTION**6):
            try:
                return self.at(self.first + share * (self.parameter.last - self.first))
            except NotConverged:
                continue
        return self._base

    def residual(self, position: Floats) -> Floats:
        """F, and after it how far each conserved total is from that of the scenario's start."""
        state, value = position[:-1], float(position[-1])
        return np.append(self.at(value).residual(state), self._total_errors(state, value))

    def sensitivity(self, position: Floats) -> Floats:
        """The residual's derivative by the parameter."""
        if self.parameter is None:
            return np.zeros(self.unknowns.size + len(self._total_weights))
        state, value = position[:-1], float(position[-1])
        # The totals come from the start, which has no formula for its derivative. Nor has sqrt(p) one at 0.
        of_totals = self._difference(partial(self._total_errors, state), value)
        try:
            return np.append(self.at(value).parameter_derivative(state, self.parameter.symbol.name), of_totals)
        except (NotConverged, ScenarioError):
            return np.append(self._difference(lambda other: self.at(other).residual(state), value), of_totals)

    def _difference(self, function: Callable[[float], Floats], value: float) -> Floats:
        """A central difference, or a one-sided one. It directs the steps, and has no say in where they end."""
        increment = 1e-4 * float(np.clip(abs(value), 1e-3 * self.span, 100 * self.span))
        for below, above in ((increment, increment), (0, increment), (increment, 0)):
            with suppress(NotConverged):
                return (function(value + above) - function(value - below)) / (above + below)
        raise NotConverged("the equations have no derivative by the parameter")

    def _total_errors(self, state: Floats, value: float) -> Floats:
        if not len(self._total_weights):
            return np.zeros(0)
        integrands, start = self._totals_at(value)
        return integrands @ (self.unknowns.mass @ (state - start))

    def values(self, position: Floats) -> Floats:
        """The state with its Dirichlet values, as (species, unknowns of the space)."""
        return self.at(float(position[-1])).values(position[:-1])

    def problem_at(self, value: float) -> Problem:
        """One whose habitat has the size that it has at this value of the parameter."""
        return self.at(value).problem if self.first_problem.stretched else self.first_problem

    def declared_values(self, position: Floats) -> Floats:
        """As `values`, without the stages of memories and the auxiliary fields."""
        return self.values(position)[self.scenario.model.shown]

    def fields(self, values: Floats) -> dict[str, Floats]:
        """From `declared_values`, each species at the nodes."""
        rows = zip(self.species, self.first_problem.declared_spaces, values, strict=True)
        return {name: space.field(row) for name, space, row in rows}

    def neutral_modes(self, position: Floats, scales: Floats, motion_count: int | None = None) -> NeutralModes:
        """The conserved totals, and the translations and rotations that change this state.

        `motion_count` is the number of the latter, if it is known: near a branch point the state hardly shows it.
        """
        totals = (
            self._totals_at(float(position[-1]))[0] if len(self._total_weights) else np.zeros((0, self.unknowns.size))
        )
        return NeutralModes(totals, *self.symmetries.modes(self.values(position), scales, motion_count))

    def _equations(self, value: float) -> SteadyEquations:
        if self.parameter is None or value == self.first:
            return self._base
        scenario, problem = self.scenario, self.first_problem
        model = scenario.model.with_parameters({self.parameter.symbol.name: value})
        # Looking for the equilibrium is slow, and the start matters only through its totals.
        needed = scenario.variant(model=model, output=replace(scenario.output, integrals=()))
        try:
            constants = constants_of(needed, starts=bool(len(self._total_weights)))
            problem = problem.with_parameters(model, {**problem.coefficients[0].constants, **constants})
            if problem.stretched:
                require_valid_habitat(problem.stretched, 0.0)
            _ = problem.stiffness, problem.dissipation, problem.non_local, model.weights
            return SteadyEquations(problem, self.unknowns)
        except ScenarioError as error:
            raise NotConverged(f"at {self.parameter.name} = {value:g} {error.problem}") from None

    def _conserved_totals(self, value: float) -> tuple[Floats, Floats]:
        """The totals' integrands, and the start that gives them their values. Both may depend on the parameter."""
        equations = self.at(value)
        weights = self._totals.weights(equations)
        try:
            start = equations.problem.initial
        except ScenarioError as error:
            raise NotConverged(f"the start, which sets the conserved totals, fails: {error.problem}") from None
        return self._totals.integrands(self._total_weights @ weights.T @ weights, equations), start

    def _require_dependence_on(self, parameter: ContinuationParameter) -> None:
        """Refuses a parameter that the steady equations do not contain."""
        model, dependent = self.scenario.model, self.scenario.model.dependents(parameter.symbol)
        named = [symbol for term in self.generic.problem.terms for symbol in term.symbols]
        parts = [*named, *(part for _, part in model.past_formulas), *self.first_problem.dirichlet.expressions]
        if len(self._total_weights):
            parts += [*(expression for expression, _ in self.scenario.expressions), *(model.guess or ())]
        if not any(part.has(*dependent) for part in parts):
            remedy = "Vary a parameter of the equations or of the boundary conditions."
            raise ScenarioError(f"the steady states do not depend on {parameter.name}", remedy, VARY)

    def _require_memory(self) -> None:
        """Refuses a mesh too large for two LU factorisations of all species together, and a few hundred vectors."""
        (species, nodes), place = self.unknowns.shape, self.scenario.places["domain"]
        needed = 60 * species**2 * factor_entries(nodes, self.space.mesh.dimension) + 3000 * species * nodes
        with at(place):
            require_memory(needed, f"{species * nodes:,} unknowns", "Use a coarser mesh.")
