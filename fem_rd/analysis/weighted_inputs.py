"""The delayed values, memories and non-local values in a model's equations, and the chain rule through them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from sympy import Expr, Symbol

from fem_rd.analysis.transforms import Kernel, Past
from fem_rd.model.evaluation import number_of
from fem_rd.model.memory import DistributedDelay, GammaKernel
from fem_rd.model.model import Delay, Model
from fem_rd.model.non_local import INTEGRAL, KERNELS, NonLocalValue

Input = Delay | DistributedDelay | NonLocalValue
Nesting = tuple[Input, ...]  # inputs within one another, the outermost first


def inputs_of(model: Model, formulas: Iterable[Expr] | None = None) -> tuple[Input, ...]:
    """Those that the equations read, or these formulas of theirs. Each comes after any that its operand names."""
    parts = tuple(part for _, part in model.formulas) if formulas is None else tuple(formulas)
    return _inputs(parts, (*model.delays, *model.memories, *model.non_local))


@lru_cache(maxsize=64)
def _inputs(formulas: tuple[Expr, ...], declared: tuple[Input, ...]) -> tuple[Input, ...]:
    found: list[Input] = []
    for value in declared:
        if any(formula.has(value.symbol) for formula in formulas):
            found += [*(() if isinstance(value, Delay) else _inputs((value.operand,), declared)), value]
    return tuple(dict.fromkeys(found))


def operand_of(value: Input, model: Model) -> Expr:
    """What it is a delayed value or a weighted mean of."""
    if isinstance(value, Delay):
        return model.symbols[value.species]
    is_integral = isinstance(value, NonLocalValue) and value.kind == INTEGRAL
    return model.measure * value.operand if is_integral else value.operand


def numbers_of(value: Input) -> tuple[Expr, ...]:
    """The formulas of its lag, or of its kernel's size and shape."""
    if isinstance(value, NonLocalValue):
        return () if value.size is None else (value.size,)
    if isinstance(value, Delay):
        return (value.lag,)
    kernel = value.kernel
    return (kernel.mean, kernel.shape) if isinstance(kernel, GammaKernel) else (kernel.nearest, kernel.furthest)


def variables_of(model: Model, inputs: Sequence[Input]) -> tuple[Symbol, ...]:
    return *model.symbols, *(value.symbol for value in inputs)


def is_kernel(value: Input) -> bool:
    return isinstance(value, NonLocalValue) and value.kind in KERNELS


def is_mean(value: Input) -> bool:
    """Whether it is a mean or an integral over the whole habitat."""
    return isinstance(value, NonLocalValue) and value.kind not in KERNELS


def chain_rule(slopes: np.ndarray, operands: np.ndarray, inputs: Sequence[Input]) -> dict[Nesting, np.ndarray]:
    """The derivatives of some formulas by the species, (formulas, species), through each nesting of inputs.

    `slopes` and `operands` are those of the formulas and of the inputs' operands by the species and then the inputs.
    They are numbers or SymPy expressions.
    """
    n = slopes.shape[1] - len(inputs)
    found: dict[Nesting, np.ndarray] = {(): slopes[:, :n]}
    for index, value in enumerate(inputs):
        if (column := slopes[:, [n + index]]).astype(bool).any():
            inner = chain_rule(operands[[index], : n + index], operands, inputs[:index])
            found |= {(value, *nesting): column * row for nesting, row in inner.items()}
    return found


def kernels_of(nesting: Nesting, model: Model, dimension: int) -> tuple[Kernel, ...]:
    """The convolutions among them, with the model's parameters."""
    sized = (value for value in nesting if isinstance(value, NonLocalValue) and value.size is not None)
    kernels = (Kernel(value.kind, number_of(value.size, model.values), dimension) for value in sized)
    return tuple(sorted(kernel for kernel in kernels if kernel.size > 0))


def past_of(nesting: Nesting, model: Model) -> Past:
    """The delays and memories among them taken together, with the model's parameters."""
    past = Past()
    for value in (value for value in nesting if not isinstance(value, NonLocalValue)):
        first, *others = (number_of(number, model.values) for number in numbers_of(value))
        if isinstance(value, Delay):
            past += Past(first)
        elif isinstance(value.kernel, GammaKernel):
            past += Past(gammas=((first, others[0]),) * (first > 0))
        else:
            past += Past(first, (others[0] - first,) * (others[0] > first))
    return past
