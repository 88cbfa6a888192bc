"""The part of a constraint that holds no derivative. Like a reaction it has the weak form

    ∫ f(u) v,

but a constraint holds at the end of each step, so every scheme solves for it.
"""

from collections.abc import Iterator

import numpy as np
import sympy
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.model.evaluation import formulas
from fem_rd.model.non_local import values_in
from fem_rd.model.symbols import TIME
from fem_rd.scenario import Scenario
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.integral import Integral, is_linear_in
from fem_rd.terms.term import Inputs


class ConstraintSource(Integral):
    """∫ f(u) v, by the rule of the mass matrix."""

    is_pointwise = True

    def __init__(self, coefficients: Coefficients, species: int, source: Expr) -> None:
        place = coefficients.model.places[species]
        super().__init__(coefficients, species, place, sites=coefficients.space.volume_sites, factor=source)

    def reaction_slopes(self, time: float, inputs: Inputs) -> dict[int, Floats]:
        source = self.coefficients.confined(self.factor)
        values = {**self.coefficients.known_at([source], self.space.node_of), TIME: time}
        values |= {symbol: inputs[j] for j, symbol in self._inputs.items()}
        slopes = formulas((source,), self._order, tuple(self._inputs.values()))(values)
        return {j: np.broadcast_to(slope, self.space.size) for j, slope in zip(self._inputs, slopes, strict=True)}


def constraint_terms(scenario: Scenario, coefficients: Coefficients) -> Iterator[ConstraintSource]:
    """The linear part of each is a term of its own, which needs no iteration."""
    model = scenario.model
    for species in model.constrained:
        parts = sympy.Add.make_args(model.reactions[species])
        linear = [
            part for part in parts if is_linear_in([part], model.symbols) and not values_in([part], model.non_local)
        ]
        sums = sympy.Add(*linear), sympy.Add(*(part for part in parts if part not in linear))
        yield from (ConstraintSource(coefficients, species, source) for source in sums if source != 0)
