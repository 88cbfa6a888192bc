"""Splits the right-hand side of an equation into transport terms and a reaction."""

from collections.abc import Container
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from fem_rd.errors import ScenarioError
from fem_rd.model.gradients import GradientProduct, GradientTerm, is_first_order, without_gradients
from fem_rd.model.symbols import (
    Absolute,
    Divergence,
    Dot,
    Gradient,
    Laplacian,
    NamedOperator,
    Partial,
    SpatialOperator,
    as_written,
)

_FORMS = (
    "Transport is a sum of terms such as D*lap(u), div(D*grad(u)), div(u*grad(v)), lap(u^2) and dx(c*u), "
    "each with any factor that holds no derivative. First derivatives may also stand in any formula, as in "
    "dx(u)^2, dot(grad(u), grad(v)) and div(grad(u)/(1 + abs(grad(u))^2))."
)


@dataclass(frozen=True)
class Diffusion:
    """outer·∇·(coefficient·∇potential); with `axes` = (i, j), outer·∂ᵢ(coefficient·∂ⱼ potential).

    `outer` is 1 unless it varies, and then the term does not conserve mass.
    """

    species: int
    outer: Expr
    coefficient: Expr
    potential: Expr
    axes: tuple[int, int] | None = None
    unstretched: "Transport | None" = None  # the term as it was written, if this is its form on a stretched habitat

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.outer, self.coefficient, self.potential


@dataclass(frozen=True)
class Advection:
    """outer·∂(quantity) along `axis`, so `quantity` is the flux against that axis. `outer` is as in Diffusion."""

    species: int
    outer: Expr
    quantity: Expr
    axis: int
    is_bare: bool = (
        False  # written with no factor inside the derivative, as c*dx(u) is, and so perhaps meant as no flux
    )
    unstretched: "Transport | None" = None  # as in Diffusion

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.outer, self.quantity


Transport = Diffusion | Advection


@dataclass(frozen=True)
class OperatorTerm:
    """factor·name(arguments), for a name in `terms.OPERATORS`."""

    species: int
    name: str
    factor: Expr
    arguments: tuple[Expr, ...]

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.factor, *self.arguments


Spatial = Transport | GradientTerm | OperatorTerm


def with_scalar_products(expression: Expr) -> Expr:
    """The expression with each dot(…) and each length of a gradient made of products of two plain gradients."""
    if not expression.has(Dot, Gradient):
        return expression
    arguments = [with_scalar_products(argument) for argument in expression.args]
    if isinstance(expression, Absolute) and _is_vector(arguments[0]):
        return sympy.sqrt(_scalar_product(arguments[0], arguments[0]))
    return _scalar_product(*arguments) if isinstance(expression, Dot) else expression.func(*arguments)


def _is_vector(expression: Expr) -> bool:
    if isinstance(expression, SpatialOperator):
        return isinstance(expression, Gradient)
    return any(map(_is_vector, expression.args))


def _scalar_product(a: Expr, b: Expr) -> Expr:
    left, right = _gradients_in(a), _gradients_in(b)
    if not (left and right):
        remedy = "Write dot(grad(u), grad(v)); or a flow by its components, as a*dx(u) + b*dy(u)."
        raise ScenarioError(f"dot takes two gradients, and {as_written(b if left else a)} is none", remedy)
    return sympy.Add(
        *(
            left[f] * right[g] * GradientProduct(*sorted((f, g), key=sympy.default_sort_key))
            for f in left
            for g in right
        )
    )


def _gradients_in(vector: Expr) -> dict[Expr, Expr]:
    """The factor of each potential's gradient. It is empty if the expression is no sum of multiples of gradients."""
    if isinstance(vector, Gradient):
        return {vector.args[0]: sympy.S.One}
    if vector.is_Add and all(parts := [_gradients_in(part) for part in vector.args]):
        return _summed(parts)
    vectors = [factor for factor in vector.args if _is_vector(factor)]
    if not vector.is_Mul or len(vectors) != 1:
        return {}
    scale = sympy.Mul(*(factor for factor in vector.args if factor is not vectors[0]))
    return {potential: scale * factor for potential, factor in _gradients_in(vectors[0]).items()}


def split(species: int, right_side: Expr, constants: Container[Symbol]) -> tuple[list[Spatial], Expr]:
    """The terms of one species' equation that reach beyond a point, and the reaction that is left.

    The equation is at most of second order, and has been through `with_scalar_products`.
    """
    factors, reaction = _derivative_factors(right_side)
    terms: list[Spatial] = []
    for derivative, factor in factors.items():
        if isinstance(derivative, NamedOperator):
            terms.append(OperatorTerm(species, str(derivative.args[0]), factor, derivative.args[1:]))
        elif is_first_order(derivative) and not isinstance(derivative, Partial):
            uniform = without_gradients(derivative)
            terms.append(GradientTerm(species, sympy.S.One, factor * (derivative - uniform)))
            reaction += factor * uniform
        else:
            varying = [symbol for symbol in factor.free_symbols if symbol not in constants]
            inner, outer = factor.as_independent(*varying, as_Add=False) if varying else (factor, sympy.S.One)
            terms += _terms(species, outer, inner, derivative)
    for term in terms:
        if not isinstance(term, GradientTerm) and any(part.has(SpatialOperator) for part in term.parts):
            raise ScenarioError("derivatives are nested in a way that has no meaning here", _FORMS)
    return terms, reaction


def _terms(species: int, outer: Expr, inner: Expr, derivative: Expr) -> list[Spatial]:
    """The transport terms of outer·inner·derivative, where only the outer factor varies."""
    operand = derivative.args[0]
    if isinstance(derivative, Laplacian):
        return [Diffusion(species, outer, inner, operand)]
    gradients = _gradients_in(operand) if isinstance(derivative, Divergence) else {}
    if gradients and all(is_first_order(factor) and not f.has(SpatialOperator) for f, factor in gradients.items()):
        return [
            GradientTerm(species, outer, inner * factor * Gradient(f))
            if factor.has(SpatialOperator)
            else Diffusion(species, outer, inner * factor, f)
            for f, factor in gradients.items()
        ]
    if isinstance(derivative, Partial) and is_first_order(operand):
        (factors, rest), axis = _derivative_factors(operand), int(derivative.args[1])
        advection = Advection(species, outer, inner * rest, axis, is_bare=bool(rest.is_Symbol))
        terms: list[Spatial] = [advection] if rest != 0 else []
        return terms + [
            Diffusion(species, outer, inner * factor, part.args[0], (axis, int(part.args[1])))
            if isinstance(part, Partial)
            else GradientTerm(species, outer, inner * factor * part, axis)
            for part, factor in factors.items()
        ]
    raise ScenarioError(f"{as_written(derivative)} is not a form of transport", _FORMS)


def _derivative_factors(expression: Expr) -> tuple[dict[Expr, Expr], Expr]:
    """The factor of each derivative in a sum, and the remainder. Nothing is expanded that need not be.

    A nonlinear function of first derivatives counts as one derivative.
    """
    if not expression.has(SpatialOperator):
        return {}, expression
    if isinstance(expression, SpatialOperator):
        return {expression: sympy.S.One}, sympy.S.Zero
    if expression.is_Add:
        parts = [_derivative_factors(term) for term in expression.args]
        return _summed([factors for factors, _ in parts]), sympy.Add(*(rest for _, rest in parts))
    holding = [factor for factor in sympy.Mul.make_args(expression) if factor.has(SpatialOperator)]
    scale = sympy.Mul(*(factor for factor in sympy.Mul.make_args(expression) if factor not in holding))
    if expression.is_Mul and len(holding) == 1:
        factors, rest = _derivative_factors(holding[0])
        return {derivative: scale * factor for derivative, factor in factors.items()}, scale * rest
    if not is_first_order(expression):
        raise ScenarioError(f"{as_written(expression)} is not linear in its derivatives, nor of first order", _FORMS)
    return {sympy.Mul(*holding): scale}, sympy.S.Zero


def _summed(parts: list[dict[Expr, Expr]]) -> dict[Expr, Expr]:
    total: dict[Expr, Expr] = {}
    for factors in parts:
        for key, factor in factors.items():
            total[key] = total.get(key, 0) + factor
    return total
