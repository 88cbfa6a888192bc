"""Where a stretched habitat is at each time, and how far its growth dilutes the species.

With the factor J by which each node's share has grown, the equations are d(J M u)/dt = J F. A scheme applies its
formula to the amounts J M u, and divides by the J at the end of the step. That leaves the constant mass M, and the
ratio of two values of J on all that earlier steps contribute. So each total is kept to rounding.

It is the conservative form of an arbitrary Lagrangian–Eulerian method: Formaggia and Nobile (2004), Computer Methods in
Applied Mechanics and Engineering 193, 4097–4116.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.fem.layout import Layout
from fem_rd.fem.space import Space
from fem_rd.mesh.mesh import MovedNodes
from fem_rd.model.constants import derivatives_of_constants
from fem_rd.model.deformation import Deformation
from fem_rd.model.evaluation import formulas
from fem_rd.model.symbols import TIME
from fem_rd.terms.coefficients import Coefficients


class VolumeRatio:
    """J at each unknown of one space, as a function of the time. It is 1 outside a compartment."""

    def __init__(self, coefficients: Coefficients, deformation: Deformation) -> None:
        self.formula, self._space = deformation.nodal_volume, coefficients.space
        self._known = coefficients.known_at([self.formula], self._space.node_of)

    def __call__(self, time: float) -> Floats:
        return self._evaluate(self.formula, time, outside=1.0)

    def expansion(self, time: float, *by: Symbol) -> Floats:
        """(∂J/∂t)/J, the rate per head of the dilution; or its derivative by a constant."""
        rate = self.formula.diff(TIME) / self.formula
        return self._evaluate(rate.diff(*by) if by else rate, time, outside=0.0)

    def _evaluate(self, formula: Expr, time: float, *, outside: float) -> Floats:
        (found,) = formulas((formula,), tuple(self._known))({**self._known, TIME: time})
        return np.where(self._space.is_inside, found, outside)


class StretchedHabitat:
    """For a model that has `deformations`. `coefficients` has an entry for each species."""

    def __init__(self, coefficients: Sequence[Coefficients], layout: Layout) -> None:
        self._layout, self._model = layout, coefficients[0].model
        self.coefficients = coefficients[0].on(layout.space)  # these two are those of the whole habitat
        self.deformation = replace(self._model.deformations[0], dimension=layout.space.mesh.dimension)
        pairs = dict(
            zip((self.coefficients, *coefficients), (self.deformation, *self._model.deformations), strict=True)
        )
        self.volume_on = {each.space: VolumeRatio(each, deformation) for each, deformation in pairs.items()}
        self.volumes = lru_cache(4)(self._volumes)

    def _volumes(self, time: float) -> Floats:
        """J for each value. It is 1 for a constraint or a memory, which has no amount to dilute."""
        found = np.ones(self._layout.size)
        for species in self._model.diluted:
            found[self._layout.slices[species]] = self.volume_on[self._layout.spaces[species]](time)
        return found

    def thinned(self, values: Floats, ratios: Floats) -> Floats:
        """The values whose M u is that of these, times a ratio of two `volumes`. So they have the same totals."""
        found = ratios * values
        for species in self._model.diluted if not self.deformation.is_even else ():
            space, part = self._layout.spaces[species], self._layout.slices[species]
            if not space.lumped:
                found[part] = space.solve_mass(ratios[part] * (space.mass @ values[part]))
        return found

    def expansion(self, time: float, *by: Symbol) -> Floats:
        """As that of `VolumeRatio`, for each value."""
        ratios = [self.volume_on[space] for space in self._layout.spaces]
        return self._layout.vector((i, ratios[i].expansion(time, *by)) for i in self._model.diluted)

    def expansion_derivative(self, time: float, parameter: Symbol) -> Floats:
        """By a constant parameter, with those that are formulas of it."""
        rates = derivatives_of_constants(self._model, parameter, self.deformation.symbols)
        return sum((rate * self.expansion(time, each) for each, rate in rates.items()), np.zeros(self._layout.size))

    def moved_nodes(self, time: float) -> MovedNodes:
        """For a frame."""
        spaces, model = self.spaces_at(time), self._model
        own = {model.species[i]: spaces[self._layout.spaces[i]].weights for i in model.compartments if i in model.shown}
        return MovedNodes(spaces[self._layout.space].points, spaces[self._layout.space].weights, own)

    def spacing(self, time: float) -> float:
        """The distance between neighbouring nodes, at the place and along the axis at which it is greatest."""
        space, gradient = self._layout.space, self.deformation.gradient
        entries = self.at_nodes(tuple(gradient), time).reshape(*gradient.shape, -1)
        stretches = np.hypot.reduce(abs(entries), axis=0).max(axis=1)
        return float(np.max(stretches * (space.grid.spacing if space.grid else space.spacing)))

    def spaces_at(self, time: float) -> dict[Space, Space]:
        """For the habitat's space and each compartment's, the same as it is then."""
        from fem_rd.fem.stretched_space import StretchedSpace

        points, whole = self.at_nodes(self.deformation.map, time).T.copy(), self._layout.space
        found: dict[Space, Space] = {whole: (habitat := StretchedSpace(whole, points, self.volume_on[whole](time)))}
        for species, compartment in self._model.compartments.items():
            own = self._layout.spaces[species]
            found.setdefault(own, StretchedSpace(own, points, self.volume_on[own](time), habitat))
            habitat.compartments[compartment] = found[own]
        return found

    def at_nodes(self, expressions: tuple[Expr, ...], time: float) -> Floats:
        """Formulas of the place and the time, (formulas, nodes)."""
        space = self._layout.space
        known = self.coefficients.known(expressions, space.node_sites)
        found = formulas(expressions, tuple(known))({**known, TIME: time})
        return np.array([np.broadcast_to(each, len(space.points)) for each in found])
