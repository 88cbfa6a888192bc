"""Exchange between compartments: the reactions on a membrane, and the fluxes through a membrane or a border.

What one compartment loses another gains, and the total is kept only if a step treats both terms alike. So they are
integrated at the same points, and all that meet at one place are implicit if all are linear, and else explicit.
A constraint is always solved for, so where one takes part the others are implicit too, unless they read the past.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np

from fem_rd.arrays import Ints
from fem_rd.fem.boundaries import nodes_of, outer_facets, without
from fem_rd.mesh.topology import components
from fem_rd.terms.boundary import BoundaryFlux
from fem_rd.terms.reaction import MembraneReaction
from fem_rd.terms.term import Term


def with_conservative_exchange(terms: Sequence[Term]) -> list[Term]:
    """The same terms, with each group of those that exchange species made all implicit or all explicit."""
    nodes = {term: _unknowns(term) for term in terms if _may_exchange(term)}
    members = list(nodes)
    pairs = [(i, j) for i, a in enumerate(members) for j, b in enumerate(members) if _overlap(a, b, nodes)]
    groups = components(len(members), np.array(pairs, dtype=int).reshape(-1, 2))
    changed: dict[Term, Term] = {}
    for number in np.unique(groups):
        group = [term for term, own in zip(members, groups, strict=True) if own == number]
        if any(map(_exchanges, group)):
            constrained = [term for term in group if term.species in term.coefficients.model.constrained]
            is_implicit = all(map(_reads_only_present, group)) and bool(constrained or all(t.is_linear for t in group))
            for term in (term for term in group if term not in constrained):
                changed[term] = other = copy(term)
                other.is_exchange, other.is_implicit, other.is_linear = (
                    True,
                    is_implicit,
                    is_implicit and term.is_linear,
                )
    return [changed.get(term, term) for term in terms]


def _may_exchange(term: Term) -> bool:
    is_flux = isinstance(term, BoundaryFlux) and term.located.condition.kind == "flux"
    return is_flux or isinstance(term, MembraneReaction)


def _exchanges(term: Term) -> bool:
    """Whether it lies on a membrane or within the habitat, or reads another compartment."""
    if not isinstance(term, BoundaryFlux):
        return True
    model, facets = term.coefficients.model, term.located.facets
    named = {model.compartments.get(i) for i, symbol in enumerate(model.symbols) if symbol in term.symbols}
    return bool(named - {model.compartments.get(term.species)} or without(facets, outer_facets(term.space.habitat)))


def _unknowns(term: Term) -> Ints:
    cells = term.located.facets if isinstance(term, BoundaryFlux) else term.space.mesh.cells
    return np.unique(term.space.unknown_of[nodes_of(cells)])


def _overlap(one: Term, other: Term, nodes: dict[Term, Ints]) -> bool:
    """Whether they share more than a rim, which the facets of neighbouring sides do."""
    cells = one.located.facets if isinstance(one, BoundaryFlux) else one.space.mesh.cells
    return any(np.isin(one.space.unknown_of[block.nodes], nodes[other]).all(axis=1).any() for block in cells)


def _reads_only_present(term: Term) -> bool:
    """Whether it reads the species only at its own time and place."""
    model = term.coefficients.model
    return term.symbols.isdisjoint(model.inputs[len(model.species) :])
