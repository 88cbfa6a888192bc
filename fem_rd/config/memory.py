"""The functions memory and window."""

from typing import TYPE_CHECKING

from sympy import Symbol

from fem_rd.errors import ScenarioError
from fem_rd.model import syntax
from fem_rd.model.memory import DistributedDelay, GammaKernel, WindowKernel
from fem_rd.model.symbols import as_written

if TYPE_CHECKING:
    from fem_rd.config.scope import Scope


def read_distributed_delay(call: syntax.Call, scope: "Scope") -> Symbol:
    """The symbol for memory(f, mean, shape) or window(f, a, b)."""
    if len(call.arguments) != 3:
        remedy = "Write memory(f, mean, shape) or window(f, a, b)."
        raise ScenarioError(f"{call.name} takes 3 arguments, not {len(call.arguments)}", remedy)
    operand, *numbers = parts = [scope.part(argument) for argument in call.arguments]
    kernel = (GammaKernel if call.name == "memory" else WindowKernel)(*numbers)
    symbol = Symbol(f"{call.name}({', '.join(map(as_written, parts))})")
    return scope.declare_input(DistributedDelay(symbol, operand, kernel))
