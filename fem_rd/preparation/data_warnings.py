"""Warnings about what a mesh loses of maps and of point releases."""

from collections.abc import Iterator

from sympy import Dummy, Expr, Symbol

from fem_rd.errors import at
from fem_rd.maps.fields import MapField
from fem_rd.model.model import PointField
from fem_rd.model.reductions import Reduction
from fem_rd.problem import Problem
from fem_rd.scenario import Scenario


def data_warnings(scenario: Scenario, problem: Problem) -> Iterator[str]:
    moving = frozenset().union(*(term.symbols for term in problem.implicit_terms if not term.is_on_boundary))
    for symbol, field in problem.model.fields.items():
        if isinstance(field, MapField):
            with at(field.place):
                yield from field.warnings(problem.layout.space.mesh, moves_species=symbol in moving)
        elif isinstance(field, PointField):
            yield from _lost_releases(scenario, problem, symbol)


def _lost_releases(scenario: Scenario, problem: Problem, point: Symbol) -> Iterator[str]:
    """For each species that is given a part of this point's mass on nodes whose values are held."""
    model, layout = problem.model, problem.layout
    for species, name in zip(model.shown, model.declared, strict=True):
        formulas = [scenario.initial[species].value, model.reactions[species]]
        formulas += [event.species.get(species) for event in scenario.events]
        if not any(isinstance(formula, Expr) and _is_released(point, formula) for formula in formulas):
            continue
        space = layout.spaces[species]
        masses = problem.coefficients[species].nodal(point)[space.node_of] * space.unknown_weights
        if (lost := layout.vector([(species, masses)])[problem.dirichlet.indices].sum()) > 1e-9:
            yield (
                f"{100 * lost:.3g}% of {point} falls on nodes where {name} is held, and is lost at once. Move the "
                "point a cell away from them, or use a finer spacing."
            )


def _is_released(point: Symbol, formula: Expr) -> bool:
    """Within an integral it only reads a density, which may be that of another compartment."""
    return formula.xreplace({part: Dummy() for part in formula.atoms(Reduction)}).has(point)
