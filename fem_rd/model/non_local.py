"""Non-local values: a weighted mean of a formula around each point, or its mean or integral over the habitat."""

from dataclasses import dataclass

from sympy import Expr, Symbol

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
