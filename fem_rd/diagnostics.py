"""What the transport coefficients say about a problem: negative diffusivities, and cell Péclet numbers."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.delayed_diffusion import delayed_diffusion_warnings
from fem_rd.errors import ScenarioError, point_text
from fem_rd.fem.sites import Sites
from fem_rd.model.evaluation import evaluate
from fem_rd.model.model import Model
from fem_rd.model.symbols import TIME, as_written
from fem_rd.model.transport import Advection, Diffusion
from fem_rd.problem import Problem
from fem_rd.terms import advection
from fem_rd.terms.diffusion import GradientFlux
from fem_rd.terms.limited_flow import can_be_limited
from fem_rd.well_posedness import short_wave_warnings

_TIMES_CHECKED = 33  # of a diffusivity that changes in time


def diffusivity(model: Model, species: int, axis: int) -> Expr:
    """The coefficient of a species' own second derivative along one axis."""
    terms = tuple(t for t in model.transport if isinstance(t, Diffusion) and t.species == species)
    return model.as_present(_own_coefficient(terms, model.symbols[species], axis))


@lru_cache(maxsize=256)
def _own_coefficient(terms: tuple[Diffusion, ...], own: Symbol, axis: int) -> Expr:
    """Kept, since a run asks for it at each check of its step and its mesh."""
    return sympy.Add(
        *(t.outer * t.coefficient * t.potential.diff(own) for t in terms if t.axes in (None, (axis, axis)))
    )


def refuse_negative_diffusion(problem: Problem, values: Floats, end: float, start: float = 0.0) -> None:
    """Check each diffusivity everywhere, at these values of the species and at times from `start` to `end`."""
    model = problem.model
    for species, (place, space) in enumerate(zip(model.places, problem.layout.spaces, strict=True)):
        axes = range(space.points.shape[1] * model.has_plain_diffusion(species))  # or else `well_posedness` judges it
        for formula in {diffusivity(model, species, axis) for axis in axes}:
            subject = f"the diffusion coefficient {as_written(formula)}"
            if formula.free_symbols <= model.values.keys():
                if not 0 <= (value := float(evaluate(formula, model.values))) < math.inf:
                    raise ScenarioError(f"{subject} is {value:g}", "It must be 0 or more, and finite.", place)
                continue
            changes = formula.has(TIME) and not formula.has(*model.symbols)
            for time in np.linspace(start, end, _TIMES_CHECKED) if changes else [start]:
                found = _at_sites(problem, species, formula, sites=space.flux_sites, values=values, time=time)
                if not np.all(found >= 0):
                    worst = int(np.argmin(found))
                    where = f"{point_text(space.flux_sites.points[worst])}, t = {time:g}"
                    raise ScenarioError(f"{subject} is {found[worst]:g} at {where}", "It must be 0 or more.", place)


def conservation_warnings(model: Model) -> list[str]:
    """About transport that is written in a form that does not conserve mass."""
    warnings = []
    for term in model.transport:
        if model.is_literal(term) and term.species in model.evolving:
            conserving = "dx(c*u)" if isinstance(term, Advection) else "div(D*grad(u))"
            warnings.append(
                f"In the equation for {model.species[term.species]}, a varying factor stands outside a derivative. "
                f"It is taken literally, and in general does not conserve mass; the form {conserving} does."
            )
        elif model.is_flux(term) and not any(part.has(*model.inputs) for part in term.parts):
            warnings.append(
                f"In the equation for {model.species[term.species]}, a derivative names no species. It is taken as a "
                "flux, which piles up at a closed boundary; for a plain source, write the derivative out."
            )
    return list(dict.fromkeys(warnings))


@dataclass(frozen=True)
class Drift:
    """A species' speed by advection and taxis, and its diffusivity along that direction, at each site."""

    species: int
    speed: Floats
    diffusivity: Floats
    spacing: float

    @property
    def peclet(self) -> Floats:
        """The cell Péclet number."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.speed * self.spacing / (2 * self.diffusivity)


def drifts(problem: Problem, values: Floats, time: float) -> list[Drift]:
    """One for each species that central advection or taxis carries."""
    model, found = problem.model, []
    transport = [term for term in problem.terms if isinstance(term, GradientFlux | advection.Advection)]
    literal = [term for term in problem.terms if isinstance(term, advection.FirstDerivative)]
    for species, (own, space) in enumerate(zip(model.symbols, problem.layout.spaces, strict=True)):
        terms = [term for term in transport if term.species == species and own in term.factor.free_symbols]
        terms = [term for term in terms if term.potential is None or not term.potential.has(own)]
        slopes = [term for term in literal if term.species == species and own in term.expressions[1].free_symbols]
        if not (terms or slopes) or model.is_of_higher_order(species) or species in model.constrained:
            continue
        sample, sites = partial(_at_sites, problem, species, values=values, time=time), space.flux_sites
        velocity = np.zeros(sites.points.T.shape)
        for term in terms:
            potential = sample(term.potential or sympy.S.One, sites=space.node_sites)
            rate = sample(term.outer * term.factor.diff(own), sites=sites)
            for (axis, _), slope in zip(term.axes, term.gradient(potential), strict=True):
                velocity[axis] += rate * slope
        for first in slopes:
            velocity[first.axes[0][1]] -= sample(first.outer * first.expressions[1].diff(own), sites=sites)
        squares = velocity**2
        with np.errstate(invalid="ignore"):  # a speed may be infinite
            along = sum(s * sample(diffusivity(model, species, axis), sites=sites) for axis, s in enumerate(squares))
        total = squares.sum(axis=0)
        along = np.divide(along, total, out=np.ones_like(total), where=total > 0)
        found.append(Drift(species, np.sqrt(total), along, space.spacing))
    return found


def peclet_warnings(problem: Problem, values: Floats, time: float) -> list[str]:
    """Central differences and Galerkin elements both oscillate above a cell Péclet number of 1."""
    warnings = short_wave_warnings(problem, values, time) + delayed_diffusion_warnings(problem, values, time)
    for drift in drifts(problem, values, time):
        space, peclet = problem.layout.spaces[drift.species], drift.peclet
        worst = int(np.argmax(peclet))
        if peclet[worst] > 1 + 1e-9:
            spacing = space.spacing / peclet[worst]
            remedy = f"Use a spacing below {spacing:.3g}" if spacing else "Give it some diffusion"
            if any(can_be_limited(term) for term in problem.terms if term.species == drift.species):
                remedy += ", or use `method.advection: limited`"
            warnings.append(
                f"The cell Péclet number of {problem.model.species[drift.species]}, speed·spacing/(2·diffusivity), is "
                f"{peclet[worst]:.3g} at {point_text(space.flux_sites.points[worst])}, t = {time:g}. "
                f"Above 1, sharp fronts make wiggles that are not real. {remedy}."
            )
    return warnings


def _at_sites(problem: Problem, species: int, formula: Expr, *, sites: Sites, values: Floats, time: float) -> Floats:
    """A formula of one species' equation, at some sites of that species' space."""
    formula = problem.model.as_present(formula)
    nodal = list(zip(problem.model.symbols, problem.layout.fields(values).values(), strict=True))
    nodal += problem.non_local_fields(time, values, [formula]).items()
    named = {symbol: sites.values @ row for symbol, row in nodal if formula.has(symbol)}
    return problem.coefficients[species].evaluate(formula, sites, {**named, TIME: time})
