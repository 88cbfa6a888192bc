"""The functions that make one number of a formula's values over the whole habitat."""

from typing import ClassVar

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.model.symbols import SymbolicFunction


class Reduction(SymbolicFunction):
    """`of` takes a value and a weight for each node. Its sums are in an order that no number of threads changes."""

    is_integral: ClassVar[bool] = False
    is_number = False  # not even integral(1) is known without the habitat

    @staticmethod
    def of(values: Floats, weights: Floats) -> float:
        raise NotImplementedError


class Total(Reduction):
    written, is_integral = "integral({})", True
    of = staticmethod(lambda values, weights: np.einsum("i,i", weights, values))


class Average(Reduction):
    written, is_integral = "mean({})", True
    of = staticmethod(lambda values, weights: Total.of(values, weights) / weights.sum())


class Greatest(Reduction):
    written = "maximum({})"
    of = staticmethod(lambda values, weights: values.max())


class Least(Reduction):
    written = "minimum({})"
    of = staticmethod(lambda values, weights: values.min())


REDUCTIONS: dict[str, type[Reduction]] = {"integral": Total, "mean": Average, "maximum": Greatest, "minimum": Least}
