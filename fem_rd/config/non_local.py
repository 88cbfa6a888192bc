"""The functions convolve, mean and integral in the equations, the boundary fluxes and the events."""

from dataclasses import replace
from typing import TYPE_CHECKING

from sympy import Expr, Symbol
from sympy.core.symbol import Str

from fem_rd.errors import Place, ScenarioError, suggest
from fem_rd.model import syntax
from fem_rd.model.limits import with_limits
from fem_rd.model.model import Model
from fem_rd.model.non_local import INTEGRAL, KERNELS, MEAN, Convolved, NonLocalValue, size_of, values_in, with_operands
from fem_rd.model.reductions import Average, Reduction, Total
from fem_rd.model.symbols import SpatialOperator, as_written
from fem_rd.scenario import Boundary, Scenario

if TYPE_CHECKING:
    from fem_rd.config.scope import Scope


def read_convolution(call: syntax.Call, scope: "Scope") -> Symbol:
    """The symbol for convolve(f, kernel(size))."""
    kernel = call.arguments[-1] if len(call.arguments) == 2 else None
    if not (isinstance(kernel, syntax.Call) and len(kernel.arguments) == 1):
        remedy = "Write convolve(u, tophat(R)), convolve(u, gaussian(sd)) or convolve(u, exponential(length))."
        raise ScenarioError("convolve takes a formula, and a kernel with one size", remedy)
    if kernel.name not in KERNELS:
        raise ScenarioError(f"unknown kernel '{kernel.name}'", suggest(kernel.name, KERNELS))
    if scope.declares(kernel.name):
        raise ScenarioError(f"'{kernel.name}' is a kernel, and a name of your own too", "Rename yours.")
    operand, size = with_limits(scope.part(call.arguments[0])), scope.part(kernel.arguments[0])
    if not size.free_symbols <= scope.values.keys() or size.has(Reduction, SpatialOperator):
        problem = f"the size of the kernel {kernel.name}({as_written(size)}) is no constant"
        raise ScenarioError(problem, "Give a number, or a formula of constant parameters.")
    operand = _with_symbols_for_means(operand, scope, scope.place)
    symbol = Symbol(f"convolve({as_written(operand)}, {kernel.name}({as_written(size)}))")
    size_of(value := NonLocalValue(symbol, operand, kernel.name, size, scope.place), scope.values)
    return _declared(value, scope)


def with_means_as_inputs(expression: Expr, scope: "Scope", place: Place | None = None) -> Expr:
    """With a symbol for each mean(…) and integral(…). The `place` is by default that which is being read."""
    found = _with_symbols_for_means(expression, scope, place or scope.place)
    for part in with_operands([found], list(scope.non_local.values())):
        for extreme in sorted(part.atoms(Reduction), key=str):
            remedy = "It has no derivative, and belongs in `events`. The equations take mean(…) and integral(…)."
            raise ScenarioError(f"{as_written(extreme)} cannot be used here", remedy, place)
    return found


def _with_symbols_for_means(expression: Expr, scope: "Scope", place: Place) -> Expr:
    def declared(part: Expr) -> Symbol:
        kind = MEAN if isinstance(part, Average) else INTEGRAL
        return _declared(NonLocalValue(Symbol(as_written(part)), part.args[0], kind, place=place), scope)

    return expression.replace(lambda part: isinstance(part, Average | Total), declared)


def _declared(value: NonLocalValue, scope: "Scope") -> Symbol:
    if value.operand.has(SpatialOperator):
        remedy = "Write it outside, as in grad(convolve(u, tophat(1))); or give it a name under `constraints`."
        raise ScenarioError(f"a derivative stands within {value.symbol}", remedy, value.place)
    return scope.declare_input(scope.non_local.get(value.symbol, value))


def as_functions(expression: Expr, scope: "Scope") -> Expr:
    """With each non-local value written out, for an event, which computes its own."""
    for value in reversed(values_in([expression], list(scope.non_local.values()))):
        if value.size is None:
            written = (Average if value.kind == MEAN else Total)(value.operand)
        else:
            written = Convolved(value.operand, Str(value.kind), value.size)
        expression = expression.xreplace({value.symbol: written})
    return expression


def uniform_values(scope: "Scope") -> set[Symbol]:
    """The symbols that are the same everywhere, and so may as well stand inside a derivative."""
    return {*scope.values, *(symbol for symbol, value in scope.non_local.items() if value.size is None)}


def with_values_of_fluxes(model: Model, boundary: Boundary, scope: "Scope") -> Model:
    """With the non-local values that only boundary fluxes name."""
    named = [*(value.symbol for value in model.non_local), *(each.expression for each in boundary.conditions)]
    return replace(model, non_local=values_in(named, list(scope.non_local.values())))


def refuse_unsupported(scenario: Scenario) -> None:
    """Where a non-local value has no meaning, or would be computed wrongly."""
    model, domain = scenario.model, scenario.domain
    for species in model.constrained:
        for value in values_in((part for own, part in model.formulas if own == species), model.non_local):
            if named := sorted(value.operand.free_symbols & {model.symbols[i] for i in model.constrained}, key=str):
                problem = f"{value.symbol} stands in a constraint or a higher derivative, and {named[0]} is constrained"
                remedy = "There a non-local value may name only species under `equations`."
                raise ScenarioError(problem, remedy, model.places[species])
    if domain and domain.coordinates.is_radial and (kernels := kernels_of(scenario)):
        problem = f"convolve needs Cartesian coordinates, and these are {domain.coordinates.name}"
        raise ScenarioError(problem, "Use a disc or a ball. mean(…) and integral(…) work in any.", kernels[0].place)


def kernels_of(scenario: Scenario) -> list[NonLocalValue]:
    """The convolutions of the equations, the boundary fluxes and the events."""
    found = list(scenario.model.convolutions)
    for event in scenario.events:
        parts = {part for formula in event.formulas for part in formula.atoms(Convolved)}
        found += [part.value(event.place) for part in sorted(parts, key=str)]
    return found
