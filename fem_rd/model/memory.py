"""Distributed delays: weighted means of the past of a formula."""

from dataclasses import dataclass

from sympy import Expr, Symbol


@dataclass(frozen=True)
class GammaKernel:
    """The weight of the time s ago is in proportion to s^(shape − 1)·exp(−shape·s/mean)."""

    mean: Expr
    shape: Expr


@dataclass(frozen=True)
class WindowKernel:
    """All times between `nearest` and `furthest` ago have the same weight."""

    nearest: Expr
    furthest: Expr


@dataclass(frozen=True)
class DistributedDelay:
    """`symbol` stands for the past of the `operand` under a kernel, whose numbers are formulas of constants."""

    symbol: Symbol
    operand: Expr
    kernel: GammaKernel | WindowKernel
