"""The formulas whose past a memory weights, as values at a state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.fem.layout import Layout
from fem_rd.model.evaluation import formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.symbols import TIME
from fem_rd.terms.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class Unchanging:
    """The history of a state that has never changed, whose memories need no quadrature."""

    state: Floats

    def __call__(self, time: float) -> Floats:
        return self.state


class RememberedFormula:
    """The operand of a memory, at the unknowns. What jumps in space is averaged, as in a reaction."""

    def __init__(self, operand: Expr, coefficients: Coefficients, layout: Layout) -> None:
        self.coefficients, self.space, self._layout = coefficients, coefficients.space, layout
        self.species, self._symbols = coefficients.model.species_in(operand), coefficients.model.symbols
        self.formula = coefficients.confined(averaged(operand, coefficients.constants))
        self._known = coefficients.known_at([self.formula], coefficients.space.node_of)

    def __call__(self, time: float, values: Floats) -> Floats:
        """From the vector of all values."""
        return self._evaluate(time, values, None)[0]

    def slopes(self, time: float, values: Floats) -> dict[int, Floats]:
        """The derivative by each species that it names."""
        by = tuple(self._symbols[species] for species in self.species)
        return dict(zip(self.species, self._evaluate(time, values, by) if by else (), strict=True))

    def _evaluate(self, time: float, values: Floats, by: tuple[Symbol, ...] | None) -> Sequence[Floats]:
        named = {self._symbols[species]: values[self._layout.slices[species]] for species in self.species}
        with np.errstate(all="ignore"):
            found = formulas((self.formula,), self._symbols, by)({**self._known, **named, TIME: time})
        return [np.broadcast_to(each, self.space.size) for each in found]
