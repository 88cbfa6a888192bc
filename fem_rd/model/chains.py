"""Gamma memories of whole shape as ordinary species: the linear chain trick.

With the rate r = n/mean, the last of the stages  w₁' = r·(f − w₁), …, wₙ' = r·(wₙ₋₁ − wₙ)  is memory(f, mean, n).
See MacDonald (1978), Time Lags in Biological Models, Springer, chapter 2.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sympy import Dummy, Expr, Symbol

from fem_rd.errors import ScenarioError
from fem_rd.model.evaluation import number_of
from fem_rd.model.memory import DistributedDelay, GammaKernel
from fem_rd.model.past_weights import GammaWeights, weights_of

MOST_STAGES = 32  # of one memory, since step control costs their cube; a higher shape is read from the history


@dataclass(frozen=True)
class Chain:
    """The species that stand for a memory. The last of them has the memory's own symbol."""

    memory: DistributedDelay
    stages: range

    @property
    def symbols(self) -> tuple[Symbol, ...]:
        last = self.memory.symbol
        return *(Symbol(f"{last}#{k}") for k in range(1, len(self.stages))), last

    @property
    def reactions(self) -> tuple[Expr, ...]:
        assert isinstance(self.memory.kernel, GammaKernel)
        rate, sources = len(self.stages) / self.memory.kernel.mean, (self.memory.operand, *self.symbols[:-1])
        return tuple(rate * (source - stage) for source, stage in zip(sources, self.symbols, strict=True))

    def has_shape(self, values: Mapping[Symbol, float]) -> bool:
        """Whether the memory's shape is the number of stages, at these values of the constants."""
        assert isinstance(self.memory.kernel, GammaKernel)
        return number_of(self.memory.kernel.shape, values) == len(self.stages)

    def require_other_than_shape(self, constants: Collection[Symbol]) -> None:
        """Refuse to vary constants that set the number of stages."""
        assert isinstance(self.memory.kernel, GammaKernel)
        if self.memory.kernel.shape.has(*constants):
            problem = f"the shape of {self.memory.symbol} is a whole number, which cannot vary here"
            raise ScenarioError(problem, "Start from a shape that is not whole, or use a sweep.")

    def is_signed(self, densities: Collection[Symbol]) -> bool:
        """Whether the stages may be negative while these species are not."""
        operand = self.memory.operand
        signs = {s: Dummy(nonnegative=True) if s in densities else Dummy(real=True) for s in operand.free_symbols}
        return not operand.xreplace(signs).is_nonnegative


def stage_count(memory: DistributedDelay, values: Mapping[Symbol, float]) -> int:
    """The length of its chain at these values of the constants, and 0 if it has none."""
    weights = weights_of(memory, values)
    if isinstance(weights, GammaWeights) and weights.shape.is_integer() and weights.shape <= MOST_STAGES:
        return int(weights.shape)
    return 0
