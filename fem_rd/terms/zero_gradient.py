"""Sides with no diffusive flux, which `zero-gradient` and `neumann` name.

Advection and taxis are integrated by parts, and leaving out the boundary term makes a side a wall to them. Here that
term is put back. For the flux J of a flow it is

    − ∮ J·n v,

whether the flow enters or leaves. A species that no flow carries needs no term.
"""

from collections.abc import Iterator
from dataclasses import replace

import sympy

from fem_rd.fem import boundaries
from fem_rd.fem.sites import FacetPointsWithCellGradients
from fem_rd.model.model import Model
from fem_rd.model.symbols import COORDINATES
from fem_rd.model.transport import Advection, Diffusion, Transport
from fem_rd.scenario import Condition, Scenario
from fem_rd.terms.boundary import NORMAL, BoundaryFlux, FacetCondition, locate_conditions
from fem_rd.terms.coefficients import Coefficients


def zero_gradient_terms(scenario: Scenario, coefficients: Coefficients) -> Iterator[BoundaryFlux]:
    model, space, boundary = scenario.model, coefficients.space, scenario.boundary
    flows = [term for term in model.transport if _is_flow(model, term)]
    is_named = boundary.everywhere == "zero-gradient" or any(c.kind == "zero-gradient" for c in boundary.conditions)
    if not (flows and is_named):
        return
    located, edge = locate_conditions(boundary.conditions, space), boundaries.outer_facets(space)
    if boundary.everywhere:
        conditions = (
            Condition("all", i, "zero-gradient", sympy.S.Zero, boundary.place) for i in range(len(model.species))
        )
        located = [FacetCondition(condition, edge) for condition in conditions]
    for each in (each for each in located if each.condition.kind == "zero-gradient"):
        inner = boundaries.without(each.facets, edge)  # a named line inside the habitat holds no flow back
        side = replace(each, facets=boundaries.without(each.facets, inner))
        for term in (term for term in flows if term.species == each.condition.species and side.facets):
            if isinstance(term, Advection):
                yield BoundaryFlux(coefficients, side, term.quantity * NORMAL[term.axis], outer=term.outer)
            else:
                yield from _taxis_through(side, term, coefficients, sloped=_sloped(model, term, located, side, flows))


def _is_flow(model: Model, term: Transport) -> bool:
    return model.is_flux(term) if isinstance(term, Advection) else model.is_taxis(term)


def _taxis_through(
    side: FacetCondition, term: Diffusion, coefficients: Coefficients, *, sloped: boundaries.Facets
) -> Iterator[BoundaryFlux]:
    """The signal's slope comes from the neighbouring cells on the `sloped` facets, and from its formula elsewhere."""
    pairs = [term.axes] if term.axes else [(axis, axis) for axis in range(coefficients.space.points.shape[1])]
    slope = sympy.Add(*(NORMAL[i] * term.potential.diff(COORDINATES[j]) for i, j in pairs))
    if slope != 0 and (rest := boundaries.without(side.facets, sloped)):
        yield BoundaryFlux(coefficients, replace(side, facets=rest), term.coefficient * slope, outer=term.outer)
    if sloped:
        sites = FacetPointsWithCellGradients(coefficients.space.mesh, coefficients.space.boundary_sites(sloped).patches)
        for i, j in pairs:
            yield BoundaryFlux(
                coefficients,
                replace(side, facets=sloped),
                term.coefficient * NORMAL[i],
                outer=term.outer,
                sites=sites,
                potential=term.potential,
                axes=[(None, j)],
            )


def _sloped(
    model: Model, term: Diffusion, located: list[FacetCondition], side: FacetCondition, flows: list[Transport]
) -> boundaries.Facets:
    """The facets of a side across which the data or the species in a signal may have a gradient."""
    kernels = (value.symbol for value in model.convolutions)
    flat = () if term.potential.has(*model.fields, *kernels) else side.facets
    for species in model.species_in(model.as_present(term.potential)):
        own = [each for each in located if each.condition.species == species]
        if any(flow.species == species for flow in flows):  # which piles it up at a wall
            opened = [block for each in own if each.condition.kind == "zero-gradient" for block in each.facets]
            flat = boundaries.without(flat, boundaries.without(flat, opened))
        else:
            forced = [block for each in own if each.condition.kind != "zero-gradient" for block in each.facets]
            flat = boundaries.without(flat, forced)
    return boundaries.without(side.facets, flat)
