"""The linear theory of a habitat that is stretched, or that grows.

Uniform growth dilutes every species at the rate of growth of the habitat's measure. Only exponential growth makes that
a constant, which leaves uniform equilibria: Crampin, Gaffney and Maini (1999), Bull. Math. Biol. 61, 1093–1120.
"""

from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.analysis.linearise import require_uniform
from fem_rd.arrays import Floats
from fem_rd.errors import Place, ScenarioError
from fem_rd.model.evaluation import evaluate
from fem_rd.model.model import Model
from fem_rd.model.symbols import TIME
from fem_rd.model.written_form import without_stages
from fem_rd.scenario import Scenario


def is_moving(scenario: Scenario) -> bool:
    growth = scenario.domain.growth if scenario.domain else None
    return bool(growth and any(position.has(TIME) for position in growth.map))


def analysed_model(scenario: Scenario) -> Model:
    """The model as written, with dilution among its reactions. Refuses one that has no theory of uniform states."""
    model = without_stages(scenario.model)
    if is_moving(scenario):
        rate = dilution(scenario)
        losses = [rate * symbol * int(index in model.evolving) for index, symbol in enumerate(model.symbols)]
        model = replace(model, reactions=tuple(gain - loss for gain, loss in zip(model.reactions, losses, strict=True)))
    require_uniform(model)
    return model


def dilution(scenario: Scenario) -> Expr:
    """The rate at which a moving habitat dilutes its species, as a formula of constants."""
    domain = scenario.required_domain()
    assert domain.growth is not None
    scales, is_curved = domain.growth.scales, domain.dimension < domain.axes
    if scales is None or (is_curved and len(set(scales)) > 1):
        cause = "`domain.map` moves the habitat" if scales is None else "`domain.scale` changes the habitat's shape"
    elif sympy.Tuple(*(rates := [sympy.factor_terms(scale.diff(TIME) / scale) for scale in scales])).has(TIME):
        cause = "`domain.scale` is not exponential in time, and dilutes at a changing rate"
    else:
        return sympy.Add(*rates[: domain.dimension]) + domain.coordinates.power * rates[0]
    raise ScenarioError(
        f"{cause}, so the linear theory of uniform states does not apply",
        "The model still runs. For slow growth, write `scale: L` with a constant L, and --vary L=a:b gives the sizes "
        "at which each mode grows.",
        domain.growth.place,
    )


def scales_of(scenario: Scenario, model: Model) -> Floats:
    """The factor of each axis at the start, with the parameters of this model. It is NaN for a map."""
    domain = scenario.required_domain()
    if domain.growth is None or domain.growth.scales is None:
        return np.full(domain.axes, np.nan if domain.growth else 1.0)
    return np.array([evaluate(scale, {**model.values, TIME: scenario.time.start}) for scale in domain.growth.scales])


def stretches(scenario: Scenario, parameter: str) -> bool:
    """Whether a parameter stands in `domain.scale` or `domain.map`."""
    growth, names = scenario.domain.growth if scenario.domain else None, scenario.model.dependents(Symbol(parameter))
    return bool(growth and any(position.has(*names) for position in growth.map))


def sets_sides(scenario: Scenario, parameter: str) -> bool:
    """Whether the domain's own numbers were computed from a parameter, and so would not follow it."""
    return bool(scenario.domain and scenario.domain.parameters & scenario.model.dependents(Symbol(parameter)))


def require_variable(scenario: Scenario, parameter: str, place: Place | None = None) -> None:
    """Refuse a parameter that would change an integral in a way that the theory does not see."""
    if scenario.model.measure is not None and sets_sides(scenario, parameter):
        raise ScenarioError(
            f"{parameter} has gone into the numbers of the domain, on whose size integral(…) depends",
            f"Give the domain fixed sides, and stretch it with `scale: {parameter}`.",
            place,
        )
