"""Gives each species the space of its compartment, and refuses a species that is named where it does not live."""

from collections.abc import Iterable, Iterator

import numpy as np
import sympy

from fem_rd.errors import Place, ScenarioError, at, point_text
from fem_rd.fem import boundaries
from fem_rd.fem.layout import Layout
from fem_rd.fem.space import Space
from fem_rd.mesh.mesh import Cells
from fem_rd.model.evaluation import evaluate
from fem_rd.model.model import Model, PointField
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import COORDINATES, as_written
from fem_rd.scenario import Condition, Scenario
from fem_rd.terms.boundary import FacetCondition, locate_conditions


def absences(layout: Layout, model: Model) -> Iterator[FacetCondition]:
    """The values of a species outside its compartment are no unknowns. They are fixed at 0."""
    for species, compartment in model.compartments.items():
        space = layout.spaces[species]
        if len(nodes := space.node_of[~space.is_inside]):
            condition = Condition(compartment.name, species, "absent", sympy.S.Zero, compartment.place)
            yield FacetCondition(condition, (Cells("vertex", nodes[:, None]),), is_inside=True)


def require_species_present(scenario: Scenario, layout: Layout) -> None:
    """In each equation, boundary condition, noise, form and event, every species that is named must live there."""
    model = scenario.model
    formulas = [(i, formula, model.places[i]) for i, formula in model.formulas]
    formulas += [(noise.species, noise.amplitude, noise.place) for noise in scenario.noise]
    formulas += [(form.species, model.symbols[form.trial], form.place) for form in scenario.forms]
    formulas += [(i, formula, event.place) for event in scenario.events for i, formula in event.species.items()]
    for species, formula, place in formulas:
        where = f"{model.species[species]} lives {model.home_of(species)}"
        _require_at(
            layout.spaces[species].is_inside, model.named_locally(formula), layout, model, where=where, place=place
        )
    _require_living_together(scenario, layout)
    _refuse_exchange_at_a_point(scenario)
    for condition in scenario.boundary.conditions:
        _require_touching(condition, layout.spaces[condition.species], model)
    for space in dict.fromkeys(layout.spaces):
        for each in locate_conditions(scenario.boundary.conditions, space):
            if layout.spaces[each.condition.species] is space:
                unknowns = np.isin(np.arange(space.size), space.unknown_of[boundaries.nodes_of(each.facets)])
                named, where = model.named_locally(each.condition.expression), f"this holds on '{each.condition.part}'"
                _require_at(unknowns, named, layout, model, where=where, place=each.condition.place)
                _require_periodic(each, space, model)


def _require_at(
    is_needed: np.ndarray, named: Iterable[int], layout: Layout, model: Model, *, where: str, place: Place
) -> None:
    for species in sorted(named):
        if len(missing := np.flatnonzero(is_needed & ~layout.spaces[species].is_inside)):
            name, point = model.species[species], layout.space.points[layout.space.node_of[missing[-1]]]
            raise ScenarioError(
                f"{name} is named where it does not live, as at {point_text(point)}: {where}, and {name} only "
                f"{model.home_of(species)}",
                f"Compartments exchange species by a `flux` under `boundary`. For all of {name}, write "
                f"integral({name}) or mean({name}).",
                place,
            )


def _require_periodic(located: FacetCondition, space: Space, model: Model) -> None:
    """Regions that meet across periodic sides have their two ends as one border, and must see one flux there."""
    condition = located.condition
    for axis in space.periodic if "/" in condition.part and condition.expression.has(*COORDINATES) else ():
        corners = np.vstack([space.points[block.nodes] for block in located.facets])
        is_on_side = np.any(np.isclose(corners[:, :, [axis]], space.bounds[:, axis]).all(axis=1), axis=1)
        on_sides = corners[is_on_side].reshape(-1, corners.shape[2])
        symbols, generator = sorted(condition.expression.free_symbols, key=str), np.random.default_rng(0)
        known = {symbol: generator.uniform(0.1, 0.9, len(on_sides)) for symbol in symbols} | model.values
        known |= dict(zip(COORDINATES, on_sides.T, strict=False))
        low, high = (evaluate(condition.expression, known | {COORDINATES[axis]: x}) for x in space.bounds[:, axis])
        if len(on_sides) and not np.allclose(low, high, rtol=1e-9, atol=1e-12, equal_nan=True):
            problem = f"'{condition.part}' lies on the periodic sides too, and this differs between the two"
            raise ScenarioError(problem, f"Make it periodic in {'xyz'[axis]}.", condition.place)


def _require_living_together(scenario: Scenario, layout: Layout) -> None:
    """An integral or a mean is taken where all of its species live."""
    model = scenario.model
    summed = [(total.expression, total.place) for total in scenario.output.integrals]
    summed += [(part.args[0], place) for each, place in scenario.expressions for part in each.atoms(Reduction)]
    for formula, place in summed:
        if (named := sorted(model.named_locally(formula))) and layout.innermost(named) is None:
            homes = ", and ".join(f"{model.species[i]} {model.home_of(i)}" for i in named)
            problem = f"{as_written(formula)} names species that do not live together: {homes}"
            raise ScenarioError(problem, "Take the integral or the mean of each apart.", place)


def _refuse_exchange_at_a_point(scenario: Scenario) -> None:
    """A unit mass has one density on a membrane and another in the bulk, so the two sides would not cancel."""
    model = scenario.model
    points = {symbol for symbol, field in model.fields.items() if isinstance(field, PointField)}
    on_membranes = [model.reactions[i] for i, home in model.compartments.items() if home.is_membrane]
    for condition in scenario.boundary.conditions:
        for point in sorted(points & condition.expression.free_symbols, key=str):
            if condition.kind == "flux" and any(reaction.has(point) for reaction in on_membranes):
                problem = f"{point} cannot stand both in a flux and in the equation of a membrane"
                raise ScenarioError(
                    problem, "Exchange through a patch, such as distance(PLACE) < 0.1.", condition.place
                )


def _require_touching(condition: Condition, space: Space, model: Model) -> None:
    """One word for all species is meant for those that are there."""
    if condition.is_for_all or not (compartment := model.compartments.get(condition.species)):
        return
    name = model.species[condition.species]
    with at(condition.place):
        if compartment.is_membrane and (condition.part == compartment.name or not space.edge):
            problem = f"{name} lives on {compartment}, and takes a condition only where that ends"
            raise ScenarioError(problem, f"What {name} gains or loses on it belongs in its equation.")
        if not boundaries.facets_named(space, condition.part, may_be_axis=True):
            problem = f"{name} lives {model.home_of(condition.species)}, which does not touch '{condition.part}'"
            raise ScenarioError(problem, "Remove the condition. The border of two regions is named as in core/edge.")
