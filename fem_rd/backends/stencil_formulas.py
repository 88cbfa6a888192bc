"""One explicit Euler step on a grid, as formulas: at every node, on every edge, and at the sites of a boundary.

With the trapezoidal mass, an `Integral` on the edges' midpoints is a finite-volume balance (Hundsdorfer and Verwer
2003, Numerical Solution of Time-Dependent Advection-Diffusion-Reaction Equations, section I.4). If F is its integrand,
a node gains (F_low − F_high)/h where it is tested with a gradient, and (F_low + F_high)/2 where with a value. A node on
a wall has half a cell and one edge. That equals a ghost edge beyond it, which carries −F in the first case and F in
the second.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.stencil_operands import NOW, STEP, Formula, Operands
from fem_rd.fem import boundaries
from fem_rd.fem.differences import EdgeMidpoints, FiniteDifferences
from fem_rd.fem.sites import QuadraturePoints, Sites
from fem_rd.model.measured import measured_maps
from fem_rd.model.symbols import OrderedSum, as_one_factor
from fem_rd.problem import Problem
from fem_rd.terms.diffusion import LinearDiffusion, TimedDiffusion
from fem_rd.terms.integral import Integral
from fem_rd.terms.noise import NoiseTerm
from fem_rd.terms.reaction import Reaction
from fem_rd.terms.term import Term

DIRECTIONS = (("west", "east"), ("south", "north"), ("below", "above"))
NORMAL_DEVIATE, RISE = Symbol("deviate"), Symbol("rise")


@dataclass(frozen=True)
class EdgeFlux:
    """A formula on the edges along one axis. Its `RISE` is the potential at the high end less that at the low end.

    Its fields are given on the edges, with one more at each end of the axis. The potential's are at the nodes.
    """

    axis: int
    formula: Formula
    potential: Formula | None
    summed: frozenset[Symbol]  # the species that the formula takes as the sum of the two ends; the others are the mean
    # An edge on a periodic side has a copy on the opposite one, where its data may differ. The flux is the mean of
    # one evaluation for each entry here, which gives for each axis the share of the far copy in the fields.
    seams: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class SiteFormula:
    """A change of a species at some of its unknowns, or else its new value there. Each field has a value for each."""

    species: int
    formula: Formula
    unknowns: Ints
    is_fixed: bool = False
    noise: tuple[int, Ints] | None = None  # which noise draws the `NORMAL_DEVIATE`, and with which indices


def has_formulas(problem: Problem) -> bool:
    """Whether `StepFormulas` can express the problem."""
    space = problem.layout.spaces[0]
    if not isinstance(space, FiniteDifferences) or set(problem.layout.spaces) != {space} or problem.own_mass:
        return False
    if not problem.is_evenly_stretched:
        return False
    formulas = [part for term in problem.terms for part in term.expressions] + [
        each.amplitude for each in problem.noise
    ]
    if any(map(measured_maps, [*formulas, *problem.dirichlet.expressions])):
        return False
    return all(map(_is_local, problem.terms)) and not any(noise._filter for noise in problem.noise)


def _is_local(term: Term) -> bool:
    if term.is_non_local:
        return False
    if not isinstance(term, Integral):
        return type(term) in (LinearDiffusion, Reaction)
    model, sites = term.coefficients.model, term.sites
    if type(term).residual is not Integral.residual or any(delay.symbol in term.symbols for delay in model.delays):
        return False
    if isinstance(sites, EdgeMidpoints):
        return True
    is_pointwise = term.potential is None and all(test is None for test, _ in term.axes)
    return is_pointwise and isinstance(sites, QuadraturePoints) and _lie_on_nodes(sites)


def _lie_on_nodes(sites: Sites) -> bool:
    return bool((np.diff(sites.values.indptr) == 1).all() and (sites.values.data == 1).all())


def edge_ends(space: FiniteDifferences, axis: int) -> tuple[Ints, Ints]:
    """The nodes at the low and high end of each edge along an axis, from the one before the first unknown to the one
    after the last. Beyond a wall these are mirror images."""
    count = space.grid.nodes[axis]
    low = np.arange(count - 1)
    if axis in space.periodic:
        return np.r_[count - 2, low], np.r_[count - 1, low + 1]
    return np.r_[1, low, count - 1], np.r_[0, low + 1, count - 2]


class StepFormulas:
    """`outputs` are the new values at every node, to which the `sites` are then applied in turn.

    Besides the names of `Operands`, the outputs have u0_west and so on for the neighbours, flux0_low and flux0_high
    for each of the `fluxes`, and deviate0 for each noise. Data on the grid have the axes (z, y, x).
    """

    def __init__(self, problem: Problem) -> None:
        space = problem.layout.space
        assert isinstance(space, FiniteDifferences)
        self.space, self._coefficients = space, problem.coefficients[0]
        self.operands = operands = Operands(self._coefficients)
        self.fluxes: list[EdgeFlux] = []
        self.sites: list[SiteFormula] = []
        first = space.grid.spacing[0]
        spacings = [first if math.isclose(h, first, rel_tol=1e-15) else h for h in space.grid.spacing]
        reciprocals = {h: operands.parameter(1 / h) for h in dict.fromkeys(spacings)}
        self._reciprocals = [reciprocals[h] for h in spacings]

        self._dilution = [sympy.S.One] * len(operands.species)
        for species in problem.model.diluted if problem.dilutes else ():
            volume = self._at_nodes(problem.model.deformations[species].volume)
            self._dilution[species] = as_one_factor(volume / volume.xreplace({NOW: OrderedSum(NOW, STEP)}))

        changes: list[list[Expr]] = [[] for _ in operands.species]
        for term in sorted(problem.terms, key=lambda term: not isinstance(term, Reaction)):
            changes[term.species] += self._changes(term)
        for number, noise in enumerate(problem.noise):
            changes[noise.species].append(self._noise(noise, number))
        for fixed in problem.dirichlet.conditions:
            nodes, condition = boundaries.nodes_of(fixed.facets), fixed.condition
            value = self._at_some_nodes(condition.expression, nodes).xreplace({NOW: OrderedSum(NOW, STEP)})
            unknowns = space.unknown_of[nodes]
            self.sites.append(SiteFormula(condition.species, operands.formulas(value)[0], unknowns, is_fixed=True))
        # Adding one product at a time makes each addition part of a fused multiplication.
        sums = (reduce(OrderedSum, parts, u) for u, parts in zip(operands.species, changes, strict=True))
        self.outputs = operands.formulas(*(ratio * each for ratio, each in zip(self._dilution, sums, strict=True)))

    def _changes(self, term: Term) -> list[Expr]:
        """What a term adds at every node."""
        if isinstance(term, Reaction):
            return [STEP * self._at_nodes(term.expressions[0])]
        if isinstance(term, LinearDiffusion):
            diffusivity, potential, outer = term.expressions
            axes = range(len(self.space.shape))
            return list(self._on_edges(-diffusivity, potential, outer, [(axis, True) for axis in axes]))
        assert isinstance(term, Integral)
        if not isinstance(term.sites, EdgeMidpoints):
            self._add_boundary_integral(term)
            return []
        # An edge has a slope along its own axis only.
        edges = [
            (axis, test is not None)
            for test, slope in term.axes
            for axis in range(len(self.space.shape))
            if test in (None, axis) and (term.potential is None or slope == axis)
        ]
        factor = term.factor / term.rate * as_one_factor(term.rate) if isinstance(term, TimedDiffusion) else term.factor
        return list(self._on_edges(factor, term.potential, term.outer, edges, given=term._given))

    def _on_edges(
        self,
        factor: Expr,
        potential: Expr | None,
        outer: Expr,
        edges: list[tuple[int, bool]],
        *,
        given: Mapping[Symbol, Floats] | None = None,
    ) -> Iterator[Expr]:
        """`edges` has pairs of an axis and of whether the test function is differentiated along it."""
        operands, scale, nodal = self.operands, STEP * self._at_nodes(outer), None
        if potential is not None:
            uniform, nodal = operands.uniform_factor(self._at_nodes(potential))
            scale *= uniform
        is_uniform = not (operands.varying_in_space(factor) or factor.has(*self._coefficients.model.symbols))
        if is_uniform and nodal in operands.species and all(is_gradient for _, is_gradient in edges):
            for reciprocal in dict.fromkeys(self._reciprocals):  # axes of one spacing share their arithmetic
                if axes := [axis for axis, _ in edges if self._reciprocals[axis] == reciprocal]:
                    yield -scale * reciprocal**2 * self._at_nodes(factor) * _second_difference(nodal, axes)
            return
        for axis, is_gradient in edges:
            integrand = self._at_edges(factor, axis, given or {})
            if is_gradient != (nodal is not None) and axis not in self.space.periodic:  # a mirror gives the other sign
                signs = np.r_[-1.0, np.ones(self.space.shape[axis] - 1), -1.0]
                integrand *= operands.datum(signs.reshape(-1, *[1] * axis))
            low, high = (Symbol(f"flux{len(self.fluxes)}_{side}") for side in ("low", "high"))
            uniform = self._add_flux(axis, integrand, nodal) * (1 if nodal is None else self._reciprocals[axis])
            if is_gradient:
                yield scale * uniform * self._reciprocals[axis] * OrderedSum(low, -high)
            else:
                yield scale * uniform * OrderedSum(low, high) / 2

    def _add_flux(self, axis: int, integrand: Expr, potential: Expr | None) -> Expr:
        """Returns the uniform factor that the flux leaves out."""
        operands, space = self.operands, self.space
        if potential is not None and not potential.has(NOW, *operands.species):  # its rise is a field
            integrand, potential = integrand * operands.datum(self._rise(potential, axis)), None
        uniform, rest = operands.uniform_factor(integrand)
        summed = frozenset(u for u in operands.species if rest.has(u) and not (rest / u).has(u))
        (factor,) = operands.formulas(rest if potential is None else rest * RISE)
        (nodal,) = (None,) if potential is None else operands.formulas(potential)
        # The mean of a flux that is affine in its fields is the flux of their means.
        is_affine = sum(_degree(part) for part in (factor, nodal) if part) <= 1
        shares = [
            ((0.5,) if is_affine else (0.0, 1.0)) if other in space.periodic and other != axis else (0.0,)
            for other in range(len(space.shape))
        ]
        self.fluxes.append(flux := EdgeFlux(axis, factor, nodal, summed, tuple(product(*shares))))
        return uniform / (2 ** len(summed) * len(flux.seams))

    def _rise(self, potential: Expr, axis: int) -> Floats:
        values = np.broadcast_to(self.operands.evaluate(potential, 0.0), self.space.grid.nodes[::-1])
        low, high = (values.take(nodes, axis=-1 - axis) for nodes in edge_ends(self.space, axis))
        return high - low

    def _add_boundary_integral(self, term: Integral) -> None:
        """The facets that meet at a node each have a site there. Those with the same data are taken as one."""
        space, sites, operands = self.space, term.sites, self.operands
        known = {**self._coefficients.known([term.factor], sites), **term._given}
        columns = [np.asarray(known[part]) for part in operands.varying_in_space(term.factor)]
        unknowns = space.unknown_of[sites.values.indices]
        _, kept, merged = np.unique(
            np.column_stack([unknowns, *columns]), axis=0, return_index=True, return_inverse=True
        )
        unknowns = unknowns[kept]
        shares = len(term.axes) * np.bincount(merged.ravel(), sites.weights) / space.unknown_weights[unknowns]
        factor = operands.renamed(term.factor, lambda part: np.asarray(known[part])[kept])
        change = STEP * operands.datum(shares) * self._at_some_nodes(term.outer, space.node_of[unknowns]) * factor
        self.sites.append(
            SiteFormula(term.species, operands.formulas(self._dilution[term.species] * change)[0], unknowns)
        )

    def _noise(self, noise: NoiseTerm, number: int) -> Expr:
        """Each node draws a deviate, and the far copies of periodic nodes add theirs to the near one's."""
        space, operands = self.space, self.operands
        shares = np.sqrt(space.weights) / space.on_nodes(space.unknown_weights)
        if len(copies := np.delete(np.arange(len(shares)), space.node_of)):
            amplitude = self._at_some_nodes(noise.amplitude, copies) * operands.datum(shares[copies])
            (change,) = operands.formulas(self._dilution[noise.species] * sympy.sqrt(STEP) * amplitude * NORMAL_DEVIATE)
            self.sites.append(SiteFormula(noise.species, change, space.unknown_of[copies], noise=(number, copies)))
        amplitude = self._at_nodes(noise.amplitude) * operands.datum(shares.reshape(space.grid.nodes[::-1]))
        return sympy.sqrt(STEP) * amplitude * Symbol(f"{NORMAL_DEVIATE}{number}")

    def _at_nodes(self, expression: Expr) -> Expr:
        shape = self.space.grid.nodes[::-1]
        return self.operands.renamed(expression, lambda part: self._nodal(part).reshape(shape), shared_as="nodes")

    def _at_some_nodes(self, expression: Expr, nodes: Ints) -> Expr:
        return self.operands.renamed(expression, lambda part: self._nodal(part)[nodes])

    def _nodal(self, part: Expr) -> Floats:
        return np.asarray(self._coefficients.known([part], self.space.node_sites)[part])

    def _at_edges(self, expression: Expr, axis: int, given: Mapping[Symbol, Floats]) -> Expr:
        def values_of(part: Expr) -> Floats:
            edges, nodes = self.space.flux_sites, self.space.grid.nodes
            values = np.asarray(given[part] if part in given else self._coefficients.known([part], edges)[part])
            shape = [count - (other == axis) for other, count in enumerate(nodes)][::-1]
            own = values[edges.starts[axis] : edges.starts[axis + 1]].reshape(shape)
            return own.take(np.minimum(*edge_ends(self.space, axis)), axis=-1 - axis)

        return self.operands.renamed(expression, values_of)


def _second_difference(centre: Expr, axes: list[int]) -> Expr:
    """Doubling is exact, so two axes at a time give exactly 0 on a uniform state."""
    sums = [OrderedSum(*(Symbol(f"{centre}_{name}") for name in DIRECTIONS[axis])) for axis in axes[:2]]
    difference = OrderedSum(reduce(OrderedSum, sums), -2 * len(sums) * centre)
    return OrderedSum(difference, _second_difference(centre, axes[2:])) if axes[2:] else difference


def _degree(formula: Formula) -> float:
    """As a polynomial in its fields. It is infinite if the formula is none."""
    fields = [Symbol(f"f{index}") for index in range(len(formula.fields))]

    def of(part: Expr) -> float:
        if part in fields or not part.has(*fields):
            return float(part in fields)
        return max(map(of, part.args)) if part.is_Add else sum(map(of, part.args)) if part.is_Mul else math.inf

    return of(formula.expression)
