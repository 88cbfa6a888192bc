"""How much of a species leaves through a boundary in unit time.

It is what the discrete equations lose there, so it balances the totals. Where a value is held, that is what the
equations of the held nodes leave over: the consistent flux of Hughes, Engel, Mazzei and Larson (2000), Journal of
Computational Physics 163, 467–488.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import sympy
from scipy.sparse.linalg import SuperLU, splu

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, at
from fem_rd.fem.boundaries import Facets, facets_named, nodes_of, outer_facets, without
from fem_rd.model.symbols import TIME
from fem_rd.model.transport import Advection
from fem_rd.problem import Problem
from fem_rd.scenario import Condition, RecordedFlux
from fem_rd.terms.boundary import NORMAL, BoundaryFlux, FacetCondition
from fem_rd.terms.user_form import UserFormTerm


class OutwardFlux:
    """One of `output.fluxes`. Its boundary may also be a region on which the species is held."""

    def __init__(self, flux: RecordedFlux, problem: Problem) -> None:
        self._problem, self._species, self._space = problem, flux.species, problem.layout.spaces[flux.species]
        self._terms = [term for term in problem.terms if term.species == flux.species]
        fixed = [each for each in problem.dirichlet.conditions if each.condition.species == flux.species]
        fixed = [each for each in fixed if each.condition.kind == "value"]
        is_region = any(each.is_inside and each.condition.part == flux.boundary for each in fixed)
        with at(flux.place):
            facets = () if is_region else self._facets(flux.boundary)
        on_boundary = [term for term in self._terms if isinstance(term, BoundaryFlux)]
        self._inflows = [(term, term.sites_on(facets)) for term in (*on_boundary, *self._carried(flux, facets))]
        self._shares = self._shares_of_held(fixed, facets, flux.boundary)

    def __call__(self, time: float, values: Floats, delayed: Sequence[Floats]) -> float:
        problem, part = self._problem, self._problem.layout.slices[self._species]
        volumes = problem.stretched.volume_on[problem.layout.spaces[self._species]](time) if problem.stretched else 1.0
        inputs = problem.inputs(time, values, delayed, [term for term, _ in self._inflows])
        with np.errstate(all="ignore"):
            loads = (volumes * term.residual_at(sites, time, inputs) for term, sites in self._inflows if sites.any())
            outward = -sum(each.sum() for each in loads)
        if not self._shares.any():
            return float(outward) + 0.0
        load, rates, mass = (
            problem.load(self._terms, time, values, delayed),
            np.zeros(len(values)),
            problem.mass_at(time),
        )
        load -= problem.expansion(time) * (mass @ values)
        rates[problem.dirichlet.indices] = problem.dirichlet.values(time, TIME)
        if not self._space.lumped and self._species in problem.model.evolving:
            rates[self._free] = self._mass_factor.solve((load - mass @ rates)[self._free])
        return float(outward + np.einsum("i,i", volumes * self._shares, (load - mass @ rates)[part]))

    def _facets(self, name: str) -> Facets:
        problem, species = self._problem, self._problem.model.species[self._species]
        facets, located = facets_named(self._space, name), problem.boundary_conditions
        with_condition = [block for each in located if each.condition.species == self._species for block in each.facets]
        if not facets:
            home = problem.model.home_of(self._species)
            raise ScenarioError(f"{species} lives {home}, and does not pass through '{name}'", "Name a side of that.")
        if without(facets, [*self._space.edge, *with_condition]):
            remedy = "Name a part of the edge; or record the total on one side, under `output.integrals`."
            raise ScenarioError(f"'{name}' lies within the habitat, and {species} has no condition there", remedy)
        if any(isinstance(term, UserFormTerm) and term.is_on_boundary for term in self._terms):
            remedy = "Write that flux under `boundary`."
            raise ScenarioError(f"{species} has a form of your own on a boundary, whose flux is not known", remedy)
        return facets

    def _carried(self, flux: RecordedFlux, facets: Facets) -> Iterator[BoundaryFlux]:
        """A flow that is written as a(x)*dx(u) passes through the edge without any condition."""
        model, edge = self._problem.model, without(facets, without(facets, outer_facets(self._space)))
        side = FacetCondition(Condition(flux.boundary, flux.species, "outflow", sympy.S.Zero, flux.place), edge)
        own = model.symbols[flux.species]
        for term in (term for term in model.transport if isinstance(term, Advection) and term.species == flux.species):
            if edge and not model.is_flux(term) and term.quantity.has(own):
                if term.outer.has(own):
                    problem = f"a term such as {own}*dx({own}) does not say what passes the boundary"
                    raise ScenarioError(problem, f"Write it as a flux, such as dx({own}^2/2).", flux.place)
                inward = term.outer * term.quantity * NORMAL[term.axis]
                yield BoundaryFlux(self._problem.coefficients[flux.species], side, inward)

    def _shares_of_held(self, fixed: Sequence[FacetCondition], facets: Facets, name: str) -> Floats:
        """For each unknown: of the facets round it on which the value is held, the share that is on this boundary."""
        unknown_of, size = self._space.unknown_of, self._space.size

        def counts(blocks: Facets) -> Floats:
            nodes = np.concatenate([np.zeros(0, dtype=int), *(block.nodes.ravel() for block in blocks)])
            return np.bincount(unknown_of[nodes], minlength=size).astype(float)

        held = tuple(block for each in fixed if not each.is_inside for block in each.facets)
        shares = 1 - counts(without(held, facets)) / np.maximum(counts(held), 1) - (counts(held) == 0)
        for each in (each for each in fixed if each.is_inside):
            shares[unknown_of[nodes_of(each.facets)]] = each.condition.part == name
        return shares

    @cached_property
    def _free(self) -> np.ndarray:
        part, free = self._problem.layout.slices[self._species], self._problem.free
        return free[(free >= part.start) & (free < part.stop)]

    @cached_property
    def _mass_factor(self) -> SuperLU:
        mass = self._problem.mass_at(self._problem.start_time)
        return splu(mass[self._free][:, self._free].tocsc(), permc_spec="MMD_AT_PLUS_A")
