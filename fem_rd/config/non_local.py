"""The functions convolve, mean and integral in the equations."""

from typing import TYPE_CHECKING

from sympy import Expr, Symbol

from fem_rd.errors import ScenarioError, suggest
from fem_rd.model import syntax
from fem_rd.model.non_local import INTEGRAL, KERNELS, MEAN, NonLocalValue
from fem_rd.model.reductions import Average, Total
from fem_rd.model.symbols import as_written

if TYPE_CHECKING:
    from fem_rd.config.scope import Scope


def read_convolution(call: syntax.Call, scope: "Scope") -> Symbol:
    """The symbol for convolve(f, kernel(size))."""
    kernel = call.arguments[-1] if len(call.arguments) == 2 else None
    if not (isinstance(kernel, syntax.Call) and len(kernel.arguments) == 1):
        raise ScenarioError("convolve takes a formula and a kernel", "Write convolve(u, tophat(R)).")
    if kernel.name not in KERNELS:
        raise ScenarioError(f"unknown kernel '{kernel.name}'", suggest(kernel.name, KERNELS))
    operand, size = with_means_as_inputs(scope.part(call.arguments[0]), scope), scope.part(kernel.arguments[0])
    symbol = Symbol(f"convolve({as_written(operand)}, {kernel.name}({as_written(size)}))")
    return scope.declare_input(NonLocalValue(symbol, operand, kernel.name, size))


def with_means_as_inputs(expression: Expr, scope: "Scope") -> Expr:
    """With a symbol for each mean(…) and integral(…)."""

    def declared(part: Expr) -> Symbol:
        kind = MEAN if isinstance(part, Average) else INTEGRAL
        return scope.declare_input(NonLocalValue(Symbol(as_written(part)), part.args[0], kind))

    return expression.replace(lambda part: isinstance(part, Average | Total), declared)
