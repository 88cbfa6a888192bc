"""A model's weak form, for people to read."""

from collections.abc import Mapping

import sympy
from sympy import Expr

from fem_rd.model.gradients import GradientTerm
from fem_rd.model.model import Model
from fem_rd.model.symbols import as_written
from fem_rd.model.transport import Advection, Transport


def weak_form(model: Model, fluxes: Mapping[int, Mapping[str, Expr]] = {}) -> dict[str, str]:
    """For each species and auxiliary field, with test function φ. `fluxes` are inward, by species and boundary."""
    forms = {}
    for species, name in enumerate(model.species):
        if species in model.stages:
            continue
        terms = "".join(_integral(model, term) for term in model.transport if term.species == species)
        others = [term for term in model.operator_terms if term.species == species]
        rest = sum(
            (term.factor * sympy.Function(term.name)(*term.arguments) for term in others), model.reactions[species]
        )
        for term in (term for term in model.gradient_terms if term.species == species):
            terms, rest = (terms + _flux_integral(term), rest) if term.is_flux else (terms, rest + term.written)
        left = f"∫ ∂{name}/∂t φ{terms}" if species in model.evolving else terms.removeprefix(" +").strip() or "0"
        right = [f"∫ {_bracketed(rest)} φ"] * (rest != 0 or species not in fluxes)
        right += [f"∮ {_bracketed(flux)} φ on {part}" for part, flux in fluxes.get(species, {}).items()]
        forms[name] = f"{left} = {' + '.join(right)}"
        if species in model.compartments:
            forms[name] += f", {model.home_of(species)}"
    return forms


def _integral(model: Model, term: Transport) -> str:
    if isinstance(term, Advection) and not model.is_flux(term):
        return f" − ∫ {_bracketed(term.outer)} ∂{_bracketed(term.quantity)}/∂{'xyz'[term.axis]} φ"
    test = "φ" if term.outer == 1 else f"({_bracketed(term.outer)} φ)"
    factor = term.quantity if isinstance(term, Advection) else term.coefficient
    sign, factor = ("−", -factor) if factor.could_extract_minus_sign() else ("+", factor)
    scale = "" if factor == 1 else f"{_bracketed(factor)} "
    if isinstance(term, Advection):
        return f" {sign} ∫ {scale}∂{test}/∂{'xyz'[term.axis]}"
    if term.axes:
        outer, inner = ("xyz"[axis] for axis in term.axes)
        return f" {sign} ∫ {scale}∂{_bracketed(term.potential)}/∂{inner} ∂{test}/∂{outer}"
    return f" {sign} ∫ {scale}∇{_bracketed(term.potential)}·∇{test}"


def _flux_integral(term: GradientTerm) -> str:
    test = "φ" if term.outer == 1 else f"({_bracketed(term.outer)} φ)"
    tested = f"·∇{test}" if term.axis is None else f" ∂{test}/∂{'xyz'[term.axis]}"
    return f" + ∫ {_bracketed(term.formula)}{tested}"


def _bracketed(expression: Expr) -> str:
    return as_written(expression) if isinstance(expression, sympy.Atom) else f"({as_written(expression)})"
