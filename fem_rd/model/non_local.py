"""Non-local values: a weighted mean of a formula around each point, or its mean or integral over the habitat."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import Place, ScenarioError
from fem_rd.model.evaluation import number_of
from fem_rd.model.symbols import SymbolicFunction, as_written

TOPHAT, GAUSSIAN, EXPONENTIAL = KERNELS = "tophat", "gaussian", "exponential"
MEAN, INTEGRAL = "mean", "integral"


@dataclass(frozen=True)
class NonLocalValue:
    """`symbol` stands for the `operand`, weighted over the habitat. That may name earlier inputs of the model.

    At the distance r, the weight of a `kind` among `KERNELS` is in proportion to r < size, exp(−r²/(2·size²)) or
    exp(−r/size). The size is a formula of constants. The kinds `MEAN` and `INTEGRAL` have none.
    """

    symbol: Symbol
    operand: Expr
    kind: str
    size: Expr | None = None
    place: Place = field(default_factory=Place, compare=False)

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (self.operand,) if self.size is None else (self.operand, self.size)


class Convolved(SymbolicFunction):
    """convolve(operand, kernel(size)) in the formula of an event."""

    written = "convolve({}, {}({}))"

    def value(self, place: Place) -> NonLocalValue:
        operand, kernel, size = self.args
        return NonLocalValue(Symbol(as_written(self)), operand, kernel.name, size, place)


def values_in(expressions: Iterable[Expr], values: Sequence[NonLocalValue]) -> tuple[NonLocalValue, ...]:
    """Those that the expressions name, and those within these. Here as in `values`, inner ones come first."""
    named, found = set().union(*(expression.free_symbols for expression in expressions)) if values else set(), []
    for value in reversed(values):
        if value.symbol in named:
            named |= value.operand.free_symbols
            found.append(value)
    return tuple(found[::-1])


def with_operands(expressions: Iterable[Expr], values: Sequence[NonLocalValue]) -> tuple[Expr, ...]:
    """The expressions, and the operands and sizes of the values in them."""
    own = tuple(expressions)
    return *own, *(part for value in values_in(own, values) for part in value.parts)


def size_of(value: NonLocalValue, constants: Mapping[Symbol, float]) -> float:
    """That of its kernel, which is refused unless it is positive; or 0 if it has none."""
    if value.size is None:
        return 0.0
    if not 1e-100 < (size := number_of(value.size, constants)) < 1e100:
        problem = f"the size of the kernel {value.kind}({as_written(value.size)}) is {size:g}"
        raise ScenarioError(problem, "It must be above 0, and within 1e-100 to 1e100.", value.place)
    return size


def kernel_transform(kind: str, size: float, k: Floats, dimension: int) -> Floats:
    """The factor by which the weighted mean multiplies a wave with the wavenumber k, far from any edge."""
    x = k * size
    if kind == GAUSSIAN:
        return np.exp(-x * x / 2)
    if kind == EXPONENTIAL:
        return (1 + x * x) ** (-(dimension + 1) / 2)
    if dimension == 1:
        return np.sinc(x / np.pi)
    from scipy.special import j1, spherical_jn

    x = np.maximum(x, 1e-9)
    return np.asarray(dimension * (j1(x) if dimension == 2 else spherical_jn(1, x)) / x)
