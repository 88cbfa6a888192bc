"""What delayed and non-local values come to at a state that is the same everywhere and at all times."""

from functools import lru_cache

from sympy import Expr, Symbol

from fem_rd.model.memory import DistributedDelay
from fem_rd.model.non_local import INTEGRAL, NonLocalValue


@lru_cache(maxsize=256)
def at_uniform_state(
    expressions: tuple[Expr, ...],
    present: tuple[tuple[Symbol, Symbol], ...],
    weighted: tuple[DistributedDelay | NonLocalValue, ...],
    measure: Expr | None,
) -> tuple[Expr, ...]:
    """With each delayed value as its `present` one, and each `weighted` mean as its operand.

    An integral is the habitat's `measure` times its operand, and keeps its symbol where that is not known.
    """
    values: dict[Symbol, Expr] = dict(present)
    for value in weighted:
        if not (isinstance(value, NonLocalValue) and value.kind == INTEGRAL):
            values[value.symbol] = value.operand
        elif measure is not None:
            values[value.symbol] = measure * value.operand
    for _ in range(len(weighted) + 1):  # an operand may name other such values
        expressions = tuple(expression.xreplace(values) for expression in expressions)
    return expressions
