"""Parameters that are measured through time, as parts of an expression."""

import math
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from fem_rd.data.time_series import TimeSeries
from fem_rd.errors import Place
from fem_rd.model.symbols import TIME, SymbolicFunction


@dataclass(frozen=True, eq=False)
class Measurements:
    """A series with the name that a scenario gives it. It has values for the times of `span`."""

    name: str
    series: TimeSeries
    place: Place
    span: tuple[float, float] = (-math.inf, math.inf)
    period: float | None = None  # if it repeats


class Handle(sympy.AtomicExpr):
    """Stands for measurements. As a number it is their series' `handle`, which kernels are given as a constant."""

    is_commutative = True
    __slots__ = ("measurements",)
    measurements: Measurements

    def __new__(cls, measurements: Measurements) -> "Handle":
        handle = super().__new__(cls)
        handle.measurements = measurements
        return handle

    def __getnewargs__(self) -> tuple[Measurements]:
        return (self.measurements,)

    def _hashable_content(self) -> tuple[str, float]:
        return self.measurements.name, self.measurements.series.handle

    def _sympystr(self, printer: Any) -> str:
        return self.measurements.name


class Measured(SymbolicFunction):
    """Of the arguments (handle, time) for a table, and (handle, time, column, row) for maps."""

    written = "{}"

    @property
    def measurements(self) -> Measurements:
        return self.args[0].measurements

    @property
    def is_map(self) -> bool:
        return len(self.args) > 2

    def _eval_derivative(self, symbol: sympy.Symbol) -> Expr:
        return MeasuredSlope(*self.args) * self.args[1].diff(symbol) if symbol == TIME else sympy.S.Zero


class MeasuredSlope(SymbolicFunction):
    """The derivative in time of `Measured`, of the same arguments."""

    written = "d{}/dt"


def measured_maps(expression: Expr) -> list[Measured]:
    """The maps that vary in time in an expression, in the order of their names."""
    return sorted((part for part in expression.atoms(Measured) if part.is_map), key=str)
