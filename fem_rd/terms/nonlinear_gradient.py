"""Terms that are nonlinear in gradients. A source g(u, ∇u) and a flux, ∇·F(u, ∇u), have the weak forms

    ∫ g v    and    − ∫ F·∇v.

Zero flux is the natural boundary condition of the second. Both are plain Galerkin forms, with no upwinding.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.fem.differences import Differences
from fem_rd.fem.sites import Sites
from fem_rd.fem.space import Space
from fem_rd.model.evaluation import formulas
from fem_rd.model.gradients import GradientTerm, components
from fem_rd.model.jumps import averaged
from fem_rd.model.symbols import TIME
from fem_rd.scenario import Scenario
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.integral import is_linear_in
from fem_rd.terms.operations import Operand, formula, product, symbols_for, total
from fem_rd.terms.term import Blocks, Inputs, Motion, Term, are_invariant, diagonal

_Values = dict[Symbol, ArrayLike]


class NonlinearGradient(Term):
    """outer · (∫ g v − Σᵢ ∫ Fᵢ ∂ᵢv), by quadrature at `sites`.

    As in `Integral`, what is differentiated is evaluated at the nodes, and so is the outer factor.
    """

    _cached_values = ("_known",)

    def __init__(self, coefficients: Coefficients, written: GradientTerm, sites: Sites) -> None:
        model, self.written, self.sites = coefficients.model, written, sites
        integrands, self._slopes = components(written, sites.points.shape[1])
        self._axes = tuple(integrands)
        self._integrands = tuple(averaged(part, coefficients.constants) for part in integrands.values())
        self._nodal = (averaged(written.outer, coefficients.constants), *(s.potential for s in self._slopes.values()))
        self._nodal = tuple(map(coefficients.finite_outside, self._nodal))
        super().__init__(coefficients, written.species, model.places[written.species], self._integrands + self._nodal)
        self._inputs = {j: symbol for j, symbol in enumerate(model.inputs) if symbol in self.symbols}
        self._order = (*model.symbols, *coefficients.constants)
        self.is_mild = self.is_first_order = not written.is_flux
        living = [symbol for symbol, slope in self._slopes.items() if slope.potential.has(*model.symbols)]
        self.is_linear = (
            TIME not in self.symbols
            and not (self.is_non_local or self.is_delayed)
            and all(is_linear_in([self._nodal[0], part], [*model.symbols, *living]) for part in self._integrands)
            and all(is_linear_in([potential], model.symbols) for potential in self._nodal[1:])
        )

    def residual(self, time: float, inputs: Inputs) -> Floats:
        at_sites, at_nodes = self._values(time, inputs)
        return self._at_nodes(at_nodes)[0][self.space.node_of] * self._integral(at_sites)

    def jacobian(self, time: float, inputs: Inputs) -> Blocks:
        (at_sites, at_nodes), space, blocks = self._values(time, inputs), self.space, {}
        outer = self._at_nodes(at_nodes)[0][space.node_of]
        by_slope = [self._response(at_sites, symbol) @ gradient for symbol, gradient in self._gradients.items()]
        for j, symbol in self._inputs.items():  # by the chain rule
            d_outer, *d_potentials = self._at_nodes(at_nodes, by=(symbol,))
            change = self._response(at_sites, symbol) @ self.sites.values
            for response, potential, d_potential in zip(by_slope, self._nodal[1:], d_potentials, strict=True):
                if potential.has(symbol):
                    change += response @ diagonal(d_potential)
            blocks[j] = diagonal(outer) @ space.of_unknowns(change)
            if d_outer.any():
                blocks[j] += diagonal(d_outer[space.node_of] * self._integral(at_sites))
        return blocks

    def operations(self, inputs: Sequence[Operand]) -> Operand:
        space, named = self.space, {symbol: inputs[j] for j, symbol in self._inputs.items()}
        to_nodes, to_sites = (space.of_unknowns(sites.values) for sites in (space.node_sites, self.sites))
        nodal = {symbol: product(to_nodes, each) if space.periodic else each for symbol, each in named.items()}
        potentials = {f: formula(f, {**nodal, **self._known[1]}, len(space.points)) for f in self._nodal[1:]}
        operands = {**{symbol: product(to_sites, each) for symbol, each in named.items()}, **self._known[0]}
        for (symbol, gradient), potential in zip(self._gradients.items(), self._nodal[1:], strict=True):
            operands[symbol] = product(gradient, potentials[potential])
        pairs = zip(self._tests, self._integrands, strict=True)
        integral = total([product(test, formula(part, operands, test.shape[1])) for test, part in pairs], space.size)
        (symbol,), known = symbols_for([integral]), self.coefficients.known_at(self._nodal[:1], space.node_of)
        return formula(self._nodal[0] * symbol, {symbol: integral, **named, **known}, space.size)

    def is_invariant(self, motion: Motion) -> bool:
        is_isotropic = motion.rotation is None or not self.written.axes_named
        return is_isotropic and are_invariant(self.expressions, self.coefficients, motion)

    def slopes(self, time: float, inputs: Inputs) -> dict[Symbol, Floats]:
        """At the sites, under the symbols of the term's `components`."""
        at_sites = self._values(time, inputs)[0]
        return {symbol: np.asarray(at_sites[symbol]) for symbol in self._slopes}

    def _values(self, time: float, inputs: Inputs) -> tuple[_Values, _Values]:
        """Of every symbol that is needed at the sites, and of every one that is needed at the nodes."""
        at_sites, at_nodes = ({**known, TIME: time} for known in self._known)
        for j, symbol in self._inputs.items():
            at_nodes[symbol] = nodal = self.space.on_nodes(inputs[j])
            at_sites[symbol] = self.sites.values @ nodal
        for (symbol, gradient), potential in zip(self._gradients.items(), self._at_nodes(at_nodes)[1:], strict=True):
            at_sites[symbol] = gradient @ potential
        return at_sites, at_nodes

    def _at_nodes(self, values: _Values, by: tuple[Symbol] | None = None) -> list[Floats]:
        """The outer factor and each slope's potential, or their derivatives."""
        found = formulas(self._nodal, self._order, by)(values)
        return [np.broadcast_to(each, len(self.space.points)) for each in found]

    def _at_sites(self, values: _Values, by: tuple[Symbol] | None = None) -> list[tuple[sparse.csr_array, Floats]]:
        """Each integrand, or its derivative, after the matrix that tests it."""
        found = formulas(self._integrands, self._order, by)(values)
        return [(test, np.broadcast_to(each, test.shape[1])) for test, each in zip(self._tests, found, strict=True)]

    def _integral(self, values: _Values) -> Floats:
        return np.sum([test @ integrand for test, integrand in self._at_sites(values)], axis=0)

    def _response(self, values: _Values, symbol: Symbol) -> sparse.csr_array:
        """The derivative of the integral by one symbol's value at each site."""
        return sparse.csr_array(sum(test @ diagonal(slope) for test, slope in self._at_sites(values, (symbol,))))

    @cached_property
    def _known(self) -> tuple[_Values, _Values]:
        known = self.coefficients.known
        return known(self._integrands, self.sites), known(self._nodal, self.space.node_sites)

    @property
    def _gradients(self) -> Mapping[Expr, sparse.csr_array]:
        """For each slope, from the nodes to the sites."""
        return {symbol: self.sites.gradients[slope.axis] for symbol, slope in self._slopes.items()}

    @cached_property
    def _tests(self) -> list[sparse.csr_array]:
        """From each integrand at the sites to its integrals against v, or against −∂ᵢv."""
        tests = (self.sites.values if axis is None else -self.sites.gradients[axis] for axis in self._axes)
        return [self.space.of_unknowns(diagonal(self.sites.weights) @ test).T.tocsr() for test in tests]


def gradient_sites(space: Space) -> Sites:
    """Sites at which the whole gradient is known.

    A difference along an edge gives only one component. At the corners of a grid's cells there are all, and
    diffusion evaluated there is the same stencil.
    """
    if not isinstance(space, Differences):
        return space.flux_sites
    from fem_rd.fem.elements import FiniteElements

    return FiniteElements(space.mesh, True, space.periodic, space.coordinates).flux_sites


def nonlinear_gradient_terms(scenario: Scenario, coefficients: Coefficients) -> Iterator[NonlinearGradient]:
    if terms := scenario.model.gradient_terms:
        sites = gradient_sites(coefficients.space)
        yield from (NonlinearGradient(coefficients, term, sites) for term in terms)
