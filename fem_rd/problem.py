"""The equations, made discrete in space:  d(M u)/dt = F(t, u, history, p).

F is the sum of the terms, and this is the only place that sums them. Time schemes, step control, steady
states, stability and continuation all ask the Problem for F and its derivatives.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sympy import Expr, Symbol

from fem_rd.arrays import Floats, Ints
from fem_rd.constraints import ConstraintSystem, Singular
from fem_rd.errors import ScenarioError, suggest
from fem_rd.fem.coupled_matrix import summed
from fem_rd.fem.layout import Layout
from fem_rd.fem.space import Space
from fem_rd.initial import InitialValues
from fem_rd.mesh.mesh import MovedNodes
from fem_rd.model.constants import derivatives_of_constants, difference_step
from fem_rd.model.memory import DistributedDelay
from fem_rd.model.model import Model
from fem_rd.model.past_weights import Weights, mean_of, weighted_mean
from fem_rd.model.symbols import TIME
from fem_rd.newton import NotConverged
from fem_rd.remembered import RememberedFormula, Unchanging
from fem_rd.terms.boundary import BoundaryFlux, Dirichlet, FacetCondition
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.diffusion import LinearDiffusion
from fem_rd.terms.dilution import StretchedHabitat
from fem_rd.terms.limited_flow import LimitedFlow
from fem_rd.terms.noise import NoiseTerm
from fem_rd.terms.non_local import NonLocalInputs, WeightedMeans
from fem_rd.terms.operations import Operand, total
from fem_rd.terms.term import Term, diagonal

History = Callable[[float], Floats]  # the unknowns at an earlier time
Pointwise = dict[tuple[int, int], Floats]  # under (species, input), a value for each of that species' unknowns


class Problem:
    """A system of ordinary differential equations, `mass @ du/dt = residual(t, u)`, for SciPy or any other solver.

    `u` is the vector of unknowns: each species' value at each node in turn, without the nodes that a Dirichlet
    condition fixes, and with the two copies of a periodic node joined. `fields` turns it into nodal values.
    Noise is no part of the residual. A constraint has rows of zeros in the mass. So has the auxiliary field of a third
    or fourth derivative, whose unknowns follow those of the species. A gamma memory of whole shape has unknowns too,
    one species' worth for each stage, between those of the equations and those of the constraints.
    On a stretched habitat the mass is that of the unstretched mesh, and the residual holds the dilution.

    `initial`, `mass`, `residual`, `jacobian`, `delayed_jacobians`, `parameter_derivative` and `fields` are public.
    The rest serves the time schemes, whose vectors of `values` hold the fixed nodes too, as `layout` describes.
    """

    def __init__(
        self,
        coefficients: Sequence[Coefficients],
        terms: Iterable[Term],
        start: InitialValues,
        *,
        fixed: Sequence[FacetCondition] = (),
        noise: Sequence[NoiseTerm] = (),
        mass: Callable[[float], sparse.csr_array] | None = None,
    ) -> None:
        """`coefficients` has an entry for each species, and so gives it its space. `fixed` are Dirichlet conditions.

        `mass` takes the place of the spaces' own mass matrices. It may change in time, and may be singular.
        """
        self.coefficients, self.terms, self.start, self.noise = tuple(coefficients), tuple(terms), start, tuple(noise)
        self.model, self.start_time, self.own_mass = coefficients[0].model, coefficients[0].start_time, mass
        self.layout = Layout(self.model.species, tuple(each.space for each in coefficients))
        self.structure = object()  # shared by the problems that differ from this one only in their parameters' values
        self.domain_parameters = frozenset[Symbol]()  # those from which the mesh was made
        self._remembered: dict[DistributedDelay, RememberedFormula] = {}
        self.weighted_means = WeightedMeans(self.model)
        self.dirichlet = Dirichlet(fixed, self.layout, coefficients)
        self.stretched = StretchedHabitat(coefficients, self.layout) if self.model.deformations else None
        self.dilutes = any(each.moves for each in self.model.deformations)
        self.is_evenly_stretched = all(each.is_even for each in self.model.deformations)  # or not at all
        self.grows_unevenly = self.dilutes and not self.is_evenly_stretched
        self.has_growing_membrane = self.dilutes and any(space.is_membrane for space in self.layout.spaces)
        self.implicit_terms = tuple(term for term in self.terms if term.is_implicit)
        self.explicit_terms = tuple(term for term in self.terms if not term.is_implicit)
        self.limited_flows = tuple(term for term in self.terms if isinstance(term, LimitedFlow))
        self.linear_terms = tuple(term for term in self.implicit_terms if term.is_linear)
        self.nonlinear_terms = tuple(term for term in self.implicit_terms if not term.is_linear)

    def __repr__(self) -> str:
        return f"<Problem with {len(self.free):,} unknowns of {', '.join(self.model.declared)}>"

    @property
    def initial(self) -> Floats:
        """The unknowns at the start."""
        return self.initial_values[self.free]

    @property
    def mass(self) -> sparse.csr_array:
        """The mass matrix. It is diagonal unless the method has consistent mass or P2 elements."""
        return self.restrict(self.mass_at(self.start_time)).copy()

    def residual(self, t: float, u: Floats, history: History | None = None) -> Floats:
        """F at the time t. A model with a delay needs `history`, which gives the unknowns at any earlier time."""
        residual = self.load(self.terms, t, self.with_fixed(u, t), self._delayed(t, u, history))
        if not self.dirichlet.is_autonomous:  # the fixed values' part of M du/dt moves to this side
            residual -= self.mass_at(t)[:, self.dirichlet.indices] @ self.dirichlet.values(t, TIME)
        if self.dilutes:
            residual -= self.expansion(t) * (self.mass_at(t) @ self.with_fixed(u, t))
        return residual[self.free]

    def jacobian(self, t: float, u: Floats, history: History | None = None) -> sparse.csr_array:
        """∂F/∂u, a sparse matrix. Delayed values are held fixed, unless their delay is 0."""
        return self.restrict(self.jacobians(t, self.with_fixed(u, t), self._delayed(t, u, history))[0.0]).tocsr()

    def delayed_jacobians(self, t: float, u: Floats, history: History | None = None) -> dict[Any, sparse.csr_array]:
        """For each delay τ, the derivative of F by u(t − τ).

        For a window or a memory the key is its kernel, and the derivative by u(t − s) is the kernel at s times the
        matrix. The slopes of its formula are taken at u.
        """
        matrices = self.jacobians(t, self.with_fixed(u, t), self._delayed(t, u, history))
        return {lag: self.restrict(matrix).tocsr() for lag, matrix in matrices.items() if lag}

    def parameter_derivative(self, t: float, u: Floats, name: str | Symbol, history: History | None = None) -> Floats:
        """∂F/∂p for a constant parameter. Parameters and delays that are formulas of it follow. `history` is held."""
        if Symbol(str(name)) not in self.model.constants:
            remedy = suggest(str(name), [constant.name for constant in self.model.constants])
            raise ScenarioError(f"'{name}' is not a constant parameter of the model", remedy)
        if not self.domain_parameters.isdisjoint(self.model.dependents(Symbol(str(name)))):
            raise ScenarioError(f"{name} sets the domain, and the problem has no derivative by that")
        for chain in self.model.chains:
            chain.require_other_than_shape(self.model.dependents(Symbol(str(name))))
        values, delayed = self.with_fixed(u, t), self._delayed(t, u, history)
        inputs, fixed, total = self.inputs(t, values, delayed), self.dirichlet, np.zeros(self.layout.size)
        named = fixed.symbols.union(*(term.symbols for term in self.terms))
        for constant, rate in derivatives_of_constants(self.model, Symbol(str(name)), named).items():
            terms = [term for term in self.terms if constant in term.symbols]
            with np.errstate(all="ignore"):
                parts = [(term.species, term.parameter_derivative(t, inputs, constant)) for term in terms]
            parts += self.non_local.changes_by(constant, self.terms, t, inputs)
            total += rate * self.layout.vector(parts)
            if constant in fixed.symbols:
                for lag, matrix in self.jacobians(t, values, delayed).items():
                    total += rate * (matrix[:, fixed.indices] @ fixed.values(t - mean_of(lag), constant))
                total -= rate * (self.mass_at(t)[:, fixed.indices] @ fixed.values(t, TIME, constant))
        if self.stretched and self.dilutes:
            total -= self.stretched.expansion_derivative(t, Symbol(str(name))) * (self.mass_at(t) @ values)
        if any(part.has(*self.model.dependents(Symbol(str(name)))) for _, part in self.model.past_formulas):
            total += self._derivative_through_delays(t, u, Symbol(str(name)), history)
        return total[self.free]

    def fields(self, u: Floats, t: float | None = None) -> dict[str, Floats]:
        """Each species' values at the nodes. The time is needed only if boundary values change with it."""
        if t is None and not (self.dirichlet.is_autonomous or np.array_equal(u, self.initial)):
            raise ValueError("The boundary values change in time, so `fields` needs the time too: fields(u, t).")
        return self.declared_fields(self.with_fixed(u, self.start_time if t is None else t))

    def declared_fields(self, values: Floats) -> dict[str, Floats]:
        """As `fields`, from the vector of all values."""
        fields = self.layout.fields(values)
        return {name: fields[name] for name in self.model.declared}

    @property
    def declared_spaces(self) -> list[Space]:
        return [self.layout.spaces[species] for species in self.model.shown]

    def values_of(self, fields: Mapping[str, Floats], time: float) -> Floats:
        """The inverse of `declared_fields`. The auxiliary fields are computed, and the stages are as if at rest."""
        model, spaces = self.model, self.layout.spaces
        values = self.layout.vector((i, spaces[i].of_field(fields[model.species[i]])) for i in model.shown)
        remembered = [(chain, self.remembered(chain.memory)(time, values)) for chain in model.chains]
        values += self.layout.vector((stage, each) for chain, each in remembered for stage in chain.stages)
        return self._solved_for(model.auxiliary, time, values)

    def remembered(self, memory: DistributedDelay) -> RememberedFormula:
        """The operand of a memory, which lives where all of its species do."""
        if memory not in self._remembered:
            coefficients = self.coefficients_for(memory.operand)
            self._remembered[memory] = RememberedFormula(memory.operand, coefficients, self.layout)
        return self._remembered[memory]

    def consistent(self, time: float, values: Floats) -> Floats:
        """These values, with the constrained species solved for. Their own values serve as a first guess."""
        return self._solved_for(self.model.constrained, time, values)

    def _solved_for(self, species: range, time: float, values: Floats) -> Floats:
        if not species:
            return values
        model, terms = self.model, [term for term in self.terms if term.species in species]
        unknowns = self.free[self.free >= self.layout.slices[species[0]].start]
        owners = self.layout.repeat(range(len(model.species)))[unknowns]

        def whole(x: Floats) -> Floats:
            found = values.copy()
            found[unknowns] = x
            return found

        system = ConstraintSystem(
            lambda x: self.load(terms, time, whole(x))[unknowns],
            lambda x: self.iteration_matrix(terms, time, whole(x))[unknowns][:, unknowns],
            species=owners,
            controlled=self.controlled,
        )
        try:
            return whole(system.solve(values[unknowns])) if len(unknowns) else values
        except Singular as failure:
            name = model.species[owner := owners[failure.index]]
            raise ScenarioError(
                f"the constraint is singular at t = {time:g}: it does not determine {name}",
                f"It must hold {name}, with a slope that is not 0. If it holds only derivatives of {name}, give {name} "
                f"a value on some boundary, or add a term such as -0.01*{name}.",
                model.places[owner],
            ) from None
        except NotConverged as failure:
            remedy = "It may have no solution. If it has one, give a nearer first guess under `initial`."
            problem = f"{model.species[species[0]]} cannot be solved for at t = {time:g}: {failure}"
            raise ScenarioError(problem, remedy * (self.controlled > species[0]), model.places[species[0]]) from None

    @cached_property
    def habitat(self) -> Coefficients:
        """The coefficients on the whole habitat."""
        space = self.layout.space
        return next((each for each in self.coefficients if each.space is space), None) or self.coefficients[0].on(space)

    def coefficients_for(self, formula: Expr) -> Coefficients:
        """Those of the compartment over which a formula is summed: the one in which all of its species live."""
        species = self.layout.innermost(self.model.named_locally(formula)) if self.model.compartments else None
        return self.habitat if species is None else self.coefficients[species]

    @cached_property
    def controlled(self) -> int:
        """How many of the first species a step's error and its iteration are judged by.

        Constraints that are linear in the constrained species hold once the others have converged. Those species are
        then left out, since one such as lap(u) is nothing but rounding where u is uniform.
        """
        model = self.model
        own = model.symbols[len(model.evolving) :]
        terms = [term for term in self.nonlinear_terms if term.species in model.constrained]
        return len(model.evolving) if all(term.symbols.isdisjoint(own) for term in terms) else model.auxiliary.start

    @cached_property
    def has_nonlinear_constraint(self) -> bool:
        return any(term.species in self.model.constrained for term in self.nonlinear_terms)

    @cached_property
    def free(self) -> Ints:
        """The places in a vector of values that no Dirichlet condition fixes."""
        return np.delete(np.arange(self.layout.size), self.dirichlet.indices)

    def with_fixed(self, u: Floats, time: float) -> Floats:
        """The vector of all values, from the unknowns."""
        if np.shape(u) != self.free.shape:
            raise ValueError(f"u has the shape {np.shape(u)}, and the problem has {len(self.free)} unknowns.")
        values = np.empty(self.layout.size)
        values[self.free], values[self.dirichlet.indices] = u, self.dirichlet.values(time)
        return values

    def restrict(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The rows and columns of the unknowns."""
        return matrix[self.free][:, self.free] if len(self.dirichlet.indices) else matrix

    @cached_property
    def initial_values(self) -> Floats:
        """The vector of all values at the start."""
        values = np.concatenate([self.start_at(species, self.start_time) for species in range(len(self.coefficients))])
        values[self.dirichlet.indices] = self.dirichlet.values(self.start_time)
        return self.consistent(self.start_time, self.start.with_stages(self, values))

    def start_at(self, species: int, time: float) -> Floats:
        """A species as its start gives it, at the start or before."""
        return self.start.evaluate(self.coefficients[species], species, time)

    def mass_at(self, time: float) -> sparse.csr_array:
        """M, on all values."""
        return self.own_mass(time) if self.own_mass else self._mass

    @cached_property
    def _mass(self) -> sparse.csr_array:
        return self.layout.matrix((i, i, self.layout.spaces[i].mass) for i in self.model.evolving)

    def dilution(self, earlier: float, later: float) -> Floats | float:
        """The factor by which the habitat's growth between two times thins each value: see `terms/dilution.py`."""
        habitat = self.stretched
        return habitat.volumes(earlier) / habitat.volumes(later) if habitat and self.dilutes else 1.0

    def expansion(self, time: float) -> Floats | float:
        """The rate per head of that dilution."""
        return self.stretched.expansion(time) if self.stretched and self.dilutes else 0.0

    def space_at(self, time: float, space: Space | None = None) -> Space:
        """The habitat's space, or one of the layout's, with the points and weights of this time."""
        space = space or self.layout.space
        return self.stretched.spaces_at(time)[space] if self.stretched else space

    def spacing_at(self, time: float) -> float:
        """That of the mesh. On a stretched habitat it is taken where it is greatest."""
        return self.stretched.spacing(time) if self.stretched else self.layout.space.spacing

    def moved_nodes(self, time: float) -> MovedNodes | None:
        """For the frame of this time."""
        return self.stretched.moved_nodes(time) if self.stretched else None

    def load(self, terms: Iterable[Term], time: float, values: Floats, delayed: Sequence[Floats] = ()) -> Floats:
        """The sum of some of the terms. `delayed` has the values of each of the model's delays and memories."""
        inputs = self.inputs(time, values, delayed, terms := tuple(terms))
        with np.errstate(all="ignore"):
            return self.layout.vector((term.species, term.residual(time, inputs)) for term in terms)

    def implicit(self, time: float, values: Floats, delayed: Sequence[Floats] = ()) -> Floats:
        """The terms that an IMEX scheme solves for: transport, boundary fluxes and constraints."""
        if self.model.has_delayed_transport and not delayed:
            raise ScenarioError("this scheme cannot take a delayed value in a transport term", "Use `sbdf2`.")
        return self.load(self.implicit_terms, time, values, delayed)

    def explicit(self, time: float, values: Floats, delayed: Sequence[Floats]) -> Floats:
        """The other terms: the reactions."""
        return self.load(self.explicit_terms, time, values, delayed)

    def exchange_change(self, time: float, before: Floats, after: Floats, delayed: Sequence[Floats]) -> Floats:
        """How the explicit exchange between compartments differs between two states."""
        terms = [term for term in self.explicit_terms if term.is_exchange]
        return self.load(terms, time, after, delayed) - self.load(terms, time, before, delayed)

    def noise_increment(self, time: float, values: Floats, step: float, number: int) -> Floats:
        """What noise adds to M u over the step of this size and number."""
        species = self.layout.split(values)
        return self.layout.vector((term.species, term.increment(time, species, step, number)) for term in self.noise)

    def operations(self, terms: Iterable[Term], inputs: Sequence[Operand]) -> list[Operand]:
        """Each species' part of `load`, as a chain from which a kernel is generated."""
        inputs = self.non_local.linked_to(inputs, terms := tuple(terms))
        return self._totals((term.species, term.operations(inputs)) for term in terms)

    def noise_operations(self, inputs: Sequence[Operand], step: Operand) -> list[Operand]:
        """Likewise for `noise_increment`."""
        return self._totals((term.species, term.operations(inputs, step)) for term in self.noise)

    def _totals(self, parts: Iterable[tuple[int, Operand]]) -> list[Operand]:
        listed, spaces = list(parts), enumerate(self.layout.spaces)
        return [total([part for species, part in listed if species == index], space.size) for index, space in spaces]

    def jacobians(self, time: float, values: Floats, delayed: Sequence[Floats]) -> dict[Weights, sparse.csr_array]:
        """The derivative of F by the values at each delay. The present is under 0.

        With non-local terms a large one is a `CoupledMatrix`, which acts as a sparse matrix does.
        """
        self.require_jacobian()
        matrices = self.derivatives((*self.nonlinear_terms, *self.explicit_terms), time, values, delayed)
        if self.dilutes:
            matrices[0.0] = matrices[0.0] - sparse.diags_array(self.expansion(time), format="csr") @ self.mass_at(time)
        return matrices | {0.0: matrices[0.0] - self.stiffness}

    def derivatives(
        self, terms: Iterable[Term], time: float, values: Floats, delayed: Sequence[Floats]
    ) -> dict[Weights, sparse.csr_array]:
        """As `jacobians`, for some of the terms."""
        inputs, model = self.inputs(time, values, delayed, terms := tuple(terms)), self.model
        lags = (0.0,) * len(model.species) + model.weights_at(time, of_slopes=True)
        with np.errstate(all="ignore"):
            blocks = [(term.species, j, block) for term in terms for j, block in term.jacobian(time, inputs).items()]
        couplings = list(self.non_local.couplings(blocks, self.layout, time, inputs))
        by_input = self.operand_slopes(time, values)
        blocks = [(i, k, b @ diagonal(by)) for i, j, b in blocks for k, by in by_input.get(j, {}).items()] + [
            each for each in blocks if each[1] not in (*self.non_local.parts, *by_input)
        ]
        matrices = {
            lag: self.layout.matrix((i, model.slope_species[j], block) for i, j, block in blocks if lags[j] == lag)
            for lag in sorted(dict.fromkeys(lags), key=mean_of)
        }
        return {lag: summed(each, (part for j, part in couplings if lags[j] == lag)) for lag, each in matrices.items()}

    def operand_slopes(self, time: float, values: Floats) -> dict[int, dict[int, Floats]]:
        """For each input that is a memory, its operand's slopes, under their places in the model's `slope_species`."""
        model, found = self.model, dict[int, dict[int, Floats]]()
        further = {pair: len(model.inputs) + k for k, pair in enumerate(model.further_operands)}
        for m, memory in enumerate(model.memories):
            j, slopes = model.inputs.index(memory.symbol), self.remembered(memory).slopes(time, values)
            found[j] = {further.get((m, species), j): slope for species, slope in slopes.items()}
        return found

    def require_jacobian(self) -> None:
        """Refuse a problem whose Jacobian is not known exactly."""
        for term in self.terms:
            if not term.has_jacobian:
                problem = "this needs the exact Jacobian, and a form that reads a species at other places has none"
                raise ScenarioError(problem, "Let the form use each species at its own point only.", term.place)

    def iteration_matrix(
        self,
        terms: Iterable[Term],
        time: float,
        values: Floats,
        *,
        couples_species: bool = True,
        delayed: Sequence[Floats] = (),
    ) -> sparse.csr_array:
        """The derivative of some implicit terms, as an implicit step iterates with it. Other inputs are held."""
        delayed = delayed or self._at_rest(values, time)
        inputs, count = self.inputs(time, values, delayed, terms := tuple(terms)), len(self.layout.species)
        with np.errstate(all="ignore"):
            blocks = [(t.species, j, block) for t in terms for j, block in t.iteration_matrix(time, inputs).items()]
        return self.layout.matrix((i, j, block) for i, j, block in blocks if (j < count if couples_species else i == j))

    @cached_property
    def is_density(self) -> np.ndarray:
        """For each value, whether its species may not be negative."""
        return self.layout.repeat(name not in self.model.signed for name in self.model.species)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """K: the linear terms are source(t) − K u."""
        return -self.iteration_matrix(self.linear_terms, 0.0, np.zeros(self.layout.size))

    def source(self, time: float) -> Floats:
        """The part of the linear terms that names no species."""
        if self.has_constant_source:
            return self._constant_source
        return self.load(self.source_terms, time, np.zeros(self.layout.size))

    @cached_property
    def has_constant_source(self) -> bool:
        return all(term.is_autonomous for term in self.linear_terms)

    @cached_property
    def _constant_source(self) -> Floats:
        return self.load(self.source_terms, 0.0, np.zeros(self.layout.size))

    @cached_property
    def source_terms(self) -> list[Term]:
        """The linear terms that may have a source."""
        return [term for term in self.linear_terms if not isinstance(term, LinearDiffusion)]

    def stiffness_at(self, time: float, values: Floats) -> sparse.csr_array:
        """K, with the other implicit terms linearised about these values."""
        if not self.nonlinear_terms:
            return self.stiffness
        return self.stiffness - self.iteration_matrix(self.nonlinear_terms, time, values)

    @cached_property
    def dissipation(self) -> sparse.csr_array:
        """The part of K that is sure to be symmetric and positive semidefinite, as each species' own diffusion is."""
        own = [term for term in self.linear_terms if term.is_dissipative]
        return -self.iteration_matrix(own, 0.0, np.zeros(self.layout.size))

    def reaction_rates(self, time: float, values: Floats, delayed: Sequence[Floats]) -> Floats:
        """The rate of change that the explicit terms cause at each place."""
        inputs = self.inputs(time, values, delayed, self.explicit_terms)
        with np.errstate(all="ignore"):
            return self.layout.vector((term.species, term.reaction_rate(time, inputs)) for term in self.explicit_terms)

    def reaction_slopes(
        self, terms: Iterable[Term], time: float, values: Floats, delayed: Sequence[Floats]
    ) -> Pointwise:
        """The Jacobian of pointwise terms: how each rate of change responds to each input at its own place."""
        inputs = self.inputs(time, values, delayed, terms := tuple(terms))
        return _summed((term.species, term.reaction_slopes(time, inputs)) for term in terms)

    def jacobian_blocks(
        self, terms: Iterable[Term], time: float, values: Floats, delayed: Sequence[Floats]
    ) -> dict[tuple[int, int], sparse.csr_array]:
        """Under (species, input), the derivative of these terms of that species' equation by that input."""
        inputs = self.inputs(time, values, delayed or self._at_rest(values, time), terms := tuple(terms))
        return _summed((term.species, term.jacobian(time, inputs)) for term in terms)

    @cached_property
    def is_autonomous(self) -> bool:
        if self.dilutes or any(part.has(TIME) for _, part in self.model.past_formulas):
            return False
        return self.dirichlet.is_autonomous and all(term.is_autonomous for term in self.terms)

    @property
    def boundary_conditions(self) -> list[FacetCondition]:
        """All that are not zero flux."""
        fixed = (each for each in self.dirichlet.conditions if each.condition.kind == "value")
        return [*fixed, *(term.located for term in self.terms if isinstance(term, BoundaryFlux))]

    def undelayed(self, values: Floats, time: float | None = None) -> list[Floats]:
        """The delayed values of a state that has never changed. The time is by default that of the start."""
        time = self.start_time if time is None else time
        remembered = [self.remembered(memory)(time, values) for memory in self.model.memories]
        return [values[self.layout.slices[delay.species]] for delay in self.model.delays] + remembered

    def _at_rest(self, values: Floats, time: float) -> list[Floats]:
        """What stands for the delayed values in transport, where only the size of its slopes matters."""
        return self.undelayed(values, time) if self.model.has_delayed_transport else []

    def with_parameters(self, model: Model, constants: Mapping[Symbol, float]) -> "Problem":
        """The problem of a model that differs only in its parameters' values. What they cannot change is shared."""
        if self.stretched:  # whose equations were rewritten
            model = replace(self.model, constants=model.constants, fields={**self.model.fields, **model.fields})
        new = {old: old.with_parameters(model, constants) for old in dict.fromkeys(self.coefficients)}
        coefficients = [new[old] for old in self.coefficients]
        changed = Problem(
            coefficients,
            [term.with_coefficients(coefficients[term.species]) for term in self.terms],
            self.start,
            fixed=self.dirichlet.conditions,
            noise=[term.with_coefficients(coefficients[term.species]) for term in self.noise],
            mass=self.own_mass,
        )
        same = ["structure", "domain_parameters", "free", "_mass", "weighted_means"]
        if changed.linear_terms == self.linear_terms:
            same += ["stiffness", "dissipation"]
        vars(changed).update({name: vars(self)[name] for name in same if name in vars(self)})
        return changed

    def with_terms(self, terms: Iterable[Term]) -> "Problem":
        """The problem with another form of the same equations."""
        fixed = self.dirichlet.conditions
        changed = Problem(self.coefficients, terms, self.start, fixed=fixed, noise=self.noise, mass=self.own_mass)
        same = "domain_parameters", "initial_values", "weighted_means"
        vars(changed).update({name: vars(self)[name] for name in same if name in vars(self)})
        return changed

    @property
    def unlimited(self) -> "Problem":
        """With central advection and taxis. Its Jacobian has the true speeds, and no limiter's numerical diffusion."""
        return self._unlimited or self

    @cached_property
    def _unlimited(self) -> "Problem | None":
        terms = tuple(central for term in self.terms for central in term.unlimited())
        return None if terms == self.terms else self.with_terms(terms)

    def inputs(
        self, time: float, values: Floats, delayed: Sequence[Floats] = (), terms: Sequence[Term] | None = None
    ) -> list[Floats]:
        """What the terms read, by default all of them: the species, the delayed values and the non-local values."""
        return self.non_local.added_to([*self.layout.split(values), *delayed], time, terms)

    def non_local_fields(self, time: float, values: Floats, formulas: Sequence[Expr]) -> dict[Symbol, Floats]:
        """At the nodes, the non-local values that these formulas name, for a state that has never changed."""
        named = {j: part for j, part in self.non_local.parts.items() if any(f.has(part.value.symbol) for f in formulas)}
        inputs = self.inputs(time, values, self.undelayed(values)) if named else ()
        return {part.value.symbol: part.space.on_nodes(inputs[j]) for j, part in named.items()}

    @cached_property
    def non_local(self) -> NonLocalInputs:
        return NonLocalInputs(self.model, self.terms, self.coefficients_for, self.weighted_means, self.operand_slopes)

    def _delayed(self, time: float, u: Floats, history: History | None, other: "Problem | None" = None) -> list[Floats]:
        """From a user's history. The lags, kernels and operands are those of the `other` problem, if there is one."""
        other, slices = other or self, self.layout.slices
        model = other.model
        if history is None and model.reach:
            raise ValueError("The model has a delay, so pass `history`: a function from a time to the unknowns then.")
        if isinstance(history, Unchanging) and self.is_autonomous:
            return other.undelayed(self.with_fixed(history.state, time))

        def ago(age: float) -> Floats:
            return self.with_fixed(history(time - age) if history and age else u, time - age)

        def remembered(memory: DistributedDelay, weights: Weights) -> Floats:
            return weighted_mean(weights, lambda age: other.remembered(memory)(time - age, ago(age)))

        lags = model.weights_at(time)[: len(model.delays)]
        earlier = {lag: ago(mean_of(lag)) for lag in lags}
        delayed = [earlier[lag][slices[delay.species]] for delay, lag in zip(model.delays, lags, strict=True)]
        return delayed + list(map(remembered, model.memories, model.weights))

    def _derivative_through_delays(self, time: float, u: Floats, parameter: Symbol, history: History | None) -> Floats:
        """What a parameter changes by a delay's length, or by a memory's kernel or operand: a central difference."""
        value, trials = self.model.values[parameter], dict[float, Problem]()
        for p in (value - difference_step(value), value, value + difference_step(value)):
            with suppress(ScenarioError):  # as for a negative mean
                model = self.model.with_parameters({parameter.name: p})
                if min(map(mean_of, model.weights_at(time))) >= 0:
                    trials[p] = self.with_parameters(model, {**self.coefficients[0].constants, **model.values})
        if len(trials) < 2:
            raise ScenarioError(f"the problem has no derivative by {parameter}, which can be neither more nor less")
        low, *_, high = trials
        terms = [term for term in self.terms if not term.is_implicit or term.is_delayed or term.is_non_local]
        below, above = (
            self.load(terms, time, self.with_fixed(u, time), self._delayed(time, u, history, trials[p]))
            for p in (low, high)
        )
        return (above - below) / (high - low)


def _summed(rows: Iterable[tuple[int, Mapping[int, Any]]]) -> dict[tuple[int, int], Any]:
    total: dict[tuple[int, int], Any] = {}
    with np.errstate(all="ignore"):
        for i, row in rows:
            for j, entry in row.items():
                total[i, j] = total[i, j] + entry if (i, j) in total else entry
    return total
