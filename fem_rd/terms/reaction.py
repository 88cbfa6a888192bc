"""Reactions: births, deaths, predation and all else that happens at one place. The term f(u) has the weak form

    ∫ f(u) v.

By default f is evaluated at the nodes and interpolated, which makes this the mass matrix times f. That is the
product approximation of Christie, Griffiths, Mitchell and Sanz-Serna (1981), IMA Journal of Numerical Analysis 1,
253–266. A factor that jumps in space is averaged over each node's share first. IMEX schemes treat reactions
explicitly.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from operator import mul
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sympy import Symbol

from fem_rd.arrays import Floats
from fem_rd.fem.sites import Sites
from fem_rd.fem.space import Space
from fem_rd.model.evaluation import formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.symbols import TIME
from fem_rd.scenario import Scenario
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.integral import Integral
from fem_rd.terms.operations import Operand, combined, formula, product, total
from fem_rd.terms.term import Blocks, Inputs, Motion, Term, are_invariant


class Reaction(Term):
    """M f(u), with f evaluated at the nodes."""

    is_implicit, is_pointwise = False, True
    _cached_values = ("_known",)

    def __init__(self, coefficients: Coefficients, species: int) -> None:
        model = coefficients.model
        rate = coefficients.confined(averaged(model.reactions[species], coefficients.constants))
        super().__init__(coefficients, species, model.places[species], [rate])
        self._inputs = {j: symbol for j, symbol in enumerate(model.inputs) if symbol in self.symbols}
        self._order = (*model.inputs, *coefficients.constants)

    def residual(self, time: float, inputs: Inputs) -> Floats:
        return self.space.mass @ self.reaction_rate(time, inputs)

    def operands(self, inputs: Sequence[Operand]) -> dict[Symbol, Operand]:
        """For the symbols of f."""
        return {**dict(zip(self.coefficients.model.inputs, inputs, strict=False)), **self._known}

    def operations(self, inputs: Sequence[Operand]) -> Operand:
        space = self.space
        rate = formula(self.expressions[0], self.operands(inputs), space.size)
        return (
            combined(mul, space.mass.diagonal(), rate, size=space.size) if space.lumped else product(space.mass, rate)
        )

    def jacobian(self, time: float, inputs: Inputs) -> Blocks:
        mass = self.space.mass
        return {
            j: sparse.csr_array((mass.data * slope[mass.indices], mass.indices, mass.indptr), mass.shape)
            for j, slope in self.reaction_slopes(time, inputs).items()
        }

    def parameter_derivative(self, time: float, inputs: Inputs, constant: Symbol) -> Floats:
        exact = self.space.mass @ self._evaluate(time, inputs, (constant,))[0]
        # The formula for the derivative of u^p by p has no value at u = 0, though the derivative has.
        return exact if np.isfinite(exact).all() else super().parameter_derivative(time, inputs, constant)

    def reaction_rate(self, time: float, inputs: Inputs) -> Floats:
        return self._evaluate(time, inputs, None)[0]

    def reaction_slopes(self, time: float, inputs: Inputs) -> dict[int, Floats]:
        return dict(zip(self._inputs, self._evaluate(time, inputs, tuple(self._inputs.values())), strict=True))

    def is_invariant(self, motion: Motion) -> bool:
        return are_invariant(self.expressions, self.coefficients, motion)

    def _evaluate(self, time: float, inputs: Inputs, by: tuple[Symbol, ...] | None) -> list[Floats]:
        """f at each unknown, or its derivative by each of these symbols."""
        values = {**self._known, **{symbol: inputs[j] for j, symbol in self._inputs.items()}, TIME: time}
        found = formulas(self.expressions, self._order, by)(values)
        return [entry if entry.ndim else np.full(self.space.size, entry) for entry in found]

    @cached_property
    def _known(self) -> dict[Symbol, ArrayLike]:
        return self.coefficients.known_at(self.expressions, self.space.node_of)


class QuadratureReaction(Integral):
    """∫ f(u) v, with f evaluated at Gauss points."""

    is_implicit, is_pointwise = False, True

    def __init__(self, coefficients: Coefficients, species: int) -> None:
        self._nodal = nodal = Reaction(coefficients, species)
        rate = coefficients.model.reactions[species]
        super().__init__(coefficients, species, nodal.place, sites=self._sites_of(coefficients.space), factor=rate)
        self.is_linear &= isinstance(self, MembraneReaction)  # any other stays explicit, whatever its formula

    @staticmethod
    def _sites_of(space: Space) -> Sites:
        return space.gauss_sites

    def with_coefficients(self, coefficients: Coefficients) -> Self:
        changed = super().with_coefficients(coefficients)
        changed._nodal = self._nodal.with_coefficients(coefficients)
        return changed

    def reaction_rate(self, time: float, inputs: Inputs) -> Floats:
        return self._nodal.reaction_rate(time, inputs)

    def reaction_slopes(self, time: float, inputs: Inputs) -> dict[int, Floats]:
        return self._nodal.reaction_slopes(time, inputs)


class MembraneReaction(QuadratureReaction):
    """∮ f(u) v over a membrane, at the points of the boundary fluxes. `exchange.py` may make it implicit."""

    @staticmethod
    def _sites_of(space: Space) -> Sites:
        return space.volume_sites


def nodal_reactions(terms: Iterable[Term], inputs: Sequence[Operand], *, species: int) -> list[Operand]:
    """For each of so many species, the rate of change by those of the terms that are evaluated at the nodes."""
    rates: list[Operand] = [0.0] * species
    for term in (term for term in terms if isinstance(term, Reaction)):
        rate = formula(term.expressions[0], term.operands(inputs), term.space.size)
        rates[term.species] = (
            rate if np.isscalar(rates[term.species]) else total([rates[term.species], rate], term.space.size)
        )
    return rates


def reaction_terms(scenario: Scenario, coefficients: Coefficients) -> Iterator[Term]:
    kind = Reaction if scenario.method.reaction == "nodal" else QuadratureReaction
    if coefficients.space.is_membrane:
        kind = MembraneReaction
    return (kind(coefficients, species) for species in scenario.model.evolving)
