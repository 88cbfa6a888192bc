"""Where a stretched habitat is at each time, and how far its growth dilutes the species.

With the factor J by which each node's share has grown, the equations are d(J M u)/dt = J F. A scheme applies its
formula to the amounts J M u, and divides by the J at the end of the step. That leaves the constant mass M, and the
ratio of two values of J on all that earlier steps contribute. So each total is kept to rounding.

It is the conservative form of an arbitrary Lagrangian–Eulerian method: Formaggia and Nobile (2004), Computer Methods in
Applied Mechanics and Engineering 193, 4097–4116.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.fem.layout import Layout
from fem_rd.fem.space import Space
from fem_rd.mesh.mesh import MovedNodes
from fem_rd.model.constants import derivatives_of_constants
from fem_rd.model.evaluation import formulas
from fem_rd.model.symbols import TIME
from fem_rd.terms.coefficients import Coefficients


class StretchedHabitat:
    """For a model that has `deformations`. `coefficients` has an entry for each species."""

    def __init__(self, coefficients: Sequence[Coefficients], layout: Layout) -> None:
        self._coefficients, self._layout, self._model = coefficients, layout, coefficients[0].model
        self.deformations = self._model.deformations
        first = self.deformations[0]
        self.moves, self.symbols, self.place = first.moves, first.symbols, first.place
        self.is_even = all(each.is_even for each in self.deformations)
        self.volumes = lru_cache(4)(self._volumes)

    def _volumes(self, time: float) -> Floats:
        """J for each value. It is 1 for a constrained species, which has no amount to dilute."""
        found = np.ones(self._layout.size)
        for species in self._model.evolving:
            found[self._layout.slices[species]] = self.volume_of(species, time)
        return found

    def volume_of(self, species: int, time: float, *, by: tuple[Symbol] | None = None) -> Floats:
        """J at each of one species' unknowns, or its derivative."""
        volume, known = self.deformations[species].nodal_volume, self._known[species]
        (found,) = formulas((volume,), tuple(known), by)({**known, TIME: time})
        return np.broadcast_to(found, self._layout.spaces[species].size)

    def unknown_weights(self, time: float, species: int = 0) -> Floats:
        """Those of the present habitat."""
        return self._layout.spaces[species].mass @ self.volume_of(species, time)

    def expansion(self, time: float) -> Floats:
        """(∂J/∂t)/J for each value: the rate per head at which it is diluted."""
        rates = ((i, self.volume_of(i, time, by=(TIME,)) / self.volume_of(i, time)) for i in self._model.evolving)
        return self._layout.vector(rates)

    def expansion_derivative(self, time: float, parameter: Symbol) -> Floats:
        """By a constant parameter."""
        rates, total = derivatives_of_constants(self._model, parameter, self.symbols), np.zeros(self._layout.size)
        for species in self._model.evolving:
            volume, known = self.deformations[species].nodal_volume, self._known[species]
            slopes = formulas((volume.diff(TIME) / volume,), tuple(known), tuple(rates))({**known, TIME: time})
            total[self._layout.slices[species]] = sum(map(np.multiply, rates.values(), slopes))
        return total

    def points(self, time: float) -> Floats:
        """Where the nodes are, (nodes, axes)."""
        return self._at_nodes(self.deformations[0].map, time).T.copy()

    def spacing(self, time: float) -> float:
        """The distance between neighbouring nodes, at the place and along the axis at which it has grown most."""
        space, gradient = self._layout.spaces[0], self.deformations[0].gradient
        entries = self._at_nodes(tuple(gradient), time).reshape(*gradient.shape, -1)
        stretches = np.linalg.norm(entries, axis=0).max(axis=1)
        return float(np.max(stretches * (space.grid.spacing if space.grid else space.spacing)))

    def space_at(self, time: float, species: int = 0) -> Space:
        """The space of one species, as it is then."""
        from fem_rd.fem.stretched_space import StretchedSpace

        space = self._layout.spaces[species]
        return StretchedSpace(space, self.points(time), self.volume_of(species, time), self.spacing(time))

    def moved_nodes(self, time: float) -> MovedNodes:
        """For a frame."""
        space = self.space_at(time)
        return MovedNodes(space.points, space.weights)

    def _at_nodes(self, expressions: tuple[Expr, ...], time: float) -> Floats:
        coefficients = self._coefficients[0]
        known = coefficients.known(expressions, coefficients.space.node_sites)
        found = formulas(expressions, tuple(known))({**known, TIME: time})
        return np.array([np.broadcast_to(each, len(coefficients.space.points)) for each in found])

    @cached_property
    def _known(self) -> list[dict[Symbol, ArrayLike]]:
        pairs = zip(self._coefficients, self.deformations, strict=True)
        return [each.known_at([deformation.nodal_volume], each.space.node_of) for each, deformation in pairs]
