"""Warnings about a flow that is written as c*dx(u), and is held back where its author may not expect it."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.errors import point_text
from fem_rd.fem import boundaries
from fem_rd.fem.sites import Sites
from fem_rd.model.symbols import TIME
from fem_rd.model.transport import Advection
from fem_rd.scenario import Boundary
from fem_rd.terms.coefficients import Coefficients

_TIMES = 0.9871 * np.linspace(0, 1, 33)  # as shares of the run; they do not all fall on the zeros of a seasonal flow
# As shares of the greatest speed: how much a flow along a curved edge, or over a curved surface, crosses flat cells.
_ALONG_EDGE, _ALONG_SURFACE = 0.01, 0.2


def wall_warnings(boundary: Boundary, by_species: Sequence[Coefficients], end: float) -> list[str]:
    """For each such flow that meets a side with no condition, or leaves a curved habitat, in a run up to `end`."""
    model, warnings = by_species[0].model, []
    flows = [term for term in model.transport if isinstance(term, Advection) and model.is_flux(term)]
    bare = {(t.species, u) for t in flows for u in model.symbols if t.is_bare and t.quantity.has(u)}
    for species, carried in sorted(bare, key=str):
        coefficients, space = by_species[species], by_species[species].space
        name, velocity = model.species[species], [sympy.S.Zero] * space.points.shape[1]
        for term in (term for term in flows if term.species == species):
            velocity[term.axis] += term.outer * term.quantity.diff(carried)
        if (place := _meets_unnamed_side(velocity, species, boundary, coefficients, end=end)) is not None:
            warnings.append(
                f"The flow of {name} meets a side that has no condition, as at {point_text(place)}. Such a side is a "
                f"wall: {name} piles up where the flow runs into it, and thins out where the flow comes from it. Under "
                "`boundary`, write `zero-gradient` or `outflow` to let the flow pass, or `zero-flux` for a wall."
            )
        if not space.grid and 0 < space.mesh.dimension < len(velocity) and _leaves_surface(velocity, coefficients, end):
            warnings.append(
                f"The flow of {name} points out of the habitat, which is a curve or a surface. Its part along the "
                f"habitat is taken as a flux, so {name} piles up where that part slows."
            )
    return list(dict.fromkeys(warnings))


def _meets_unnamed_side(
    velocity: list[Expr], species: int, boundary: Boundary, coefficients: Coefficients, *, end: float
) -> Floats | None:
    """A point at which the flow crosses a side on which the species has no condition."""
    space = coefficients.space
    if boundary.everywhere or len(boundary.periodic) == len(velocity):
        return None
    from fem_rd.fem.bases import centroid_rule  # here, since scikit-fem is slow to import

    parts = [condition.part for condition in boundary.conditions if condition.species == species]
    named = [block for part in parts for block in boundaries.facets_named(space, part, may_be_axis=True)]
    if unnamed := boundaries.without(boundaries.outer_facets(space), named):
        sites = space.boundary_sites(unnamed, centroid_rule)
        for speeds in _samples(velocity, coefficients, sites, end):
            across = abs(np.sum(speeds * sites.normals, axis=1))
            if across.max() > (1e-9 if space.grid else _ALONG_EDGE) * abs(speeds).max():
                return sites.points[np.argmax(across)]
    return None


def _leaves_surface(velocity: list[Expr], coefficients: Coefficients, end: float) -> bool:
    space, sites = coefficients.space, coefficients.space.flux_sites
    projection = np.array([gradient @ space.points for gradient in sites.gradients])  # onto the tangents
    return any(
        abs(speeds - np.einsum("isj,sj->si", projection, speeds)).max() > _ALONG_SURFACE * abs(speeds).max()
        for speeds in _samples(velocity, coefficients, sites, end)
    )


def _samples(velocity: list[Expr], coefficients: Coefficients, sites: Sites, end: float) -> Iterator[Floats]:
    """The velocity, (sites, axes), at each of some times."""
    start = coefficients.start_time
    for time in start + (end - start) * _TIMES if any(part.has(TIME) for part in velocity) else [start]:
        known = {**dict.fromkeys(coefficients.model.inputs, 1.0), TIME: time}
        yield np.column_stack([coefficients.evaluate(part, sites, known) for part in velocity])
