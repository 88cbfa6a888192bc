"""The geometry of a stretched habitat, as formulas on the mesh that it was stretched from.

With the deformation gradient F = ∂X/∂x of the map X(x, t), volumes grow by J = det F, and gradients become F⁻ᵀ∇. On a
surface or a curve the metric FᵀF, taken along it, gives both: see Dziuk and Elliott (2013), Acta Numerica 22, 289–396.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy
from sympy import Expr, LeviCivita, Matrix, Symbol

from fem_rd.errors import Place
from fem_rd.model.jumps import averaged
from fem_rd.model.symbols import COORDINATES, TIME, cos, sin

# The entries of the projection onto the unstretched surface or curve.
TANGENTS = {(i, j): Symbol(f"@tangent{min(i, j)}{max(i, j)}") for i, j in product(range(3), repeat=2)}
_LONGEST = 200  # operations, in a formula that is multiplied out


@dataclass(frozen=True)
class Deformation:
    """Of a habitat or a compartment whose cells have this `dimension`. `power` is that of radial coordinates."""

    map: tuple[Expr, ...]
    dimension: int
    power: int
    place: Place

    def present(self, formula: Expr) -> Expr:
        """The formula, whose coordinates meant the present position, in those of the mesh."""
        return formula.xreplace(dict(zip(COORDINATES, self.map, strict=False)))

    @cached_property
    def symbols(self) -> frozenset[Symbol]:
        return frozenset().union(*(part.free_symbols for part in self.map))

    @property
    def moves(self) -> bool:
        return TIME in self.symbols

    @cached_property
    def gradient(self) -> Matrix:
        """F."""
        return Matrix([[part.diff(x) for x in COORDINATES[: len(self.map)]] for part in self.map])

    @cached_property
    def scale(self) -> Expr | None:
        """The factor, if it is the same at all places and along all axes."""
        first = self.gradient[0, 0]
        return first if self.gradient == first * sympy.eye(len(self.map)) and not first.has(*COORDINATES) else None

    @property
    def needs_tangents(self) -> bool:
        return self.scale is None and 0 < self.dimension < len(self.map)

    @cached_property
    def volume(self) -> Expr:
        """J: the length, area or volume of a piece of tissue, over that which it has on the mesh."""
        ring = self.gradient[0, 0] ** self.power
        if self.scale is not None or not self.dimension:
            return ring * self.gradient[0, 0] ** self.dimension
        return ring * (sympy.sqrt(self._squared_volume) if self.needs_tangents else self._determinant)

    @cached_property
    def is_even(self) -> bool:
        """Whether J is the same at all places."""
        return not self.volume.has(*COORDINATES, *TANGENTS.values())

    @cached_property
    def nodal_volume(self) -> Expr:
        """J for a node's share of the habitat, which may lie on both sides of a kink in the map."""
        return averaged(self.volume, self.symbols - {TIME, *COORDINATES})

    @property
    def weight(self) -> Expr:
        """The factor that an integrand gains. One that is the same everywhere would cancel with `per_volume`."""
        return sympy.S.One if self.is_even else self.volume

    @property
    def per_volume(self) -> Expr:
        """The factor of a node's equation that leaves it the mass of the unstretched mesh."""
        return sympy.S.One if self.is_even else 1 / self.nodal_volume

    @cached_property
    def derivatives(self) -> Matrix:
        """Row a gives the derivative along the axis a of the present habitat, from those on the mesh."""
        if self.scale is not None:
            return sympy.eye(len(self.map)) / self.scale
        if self.needs_tangents:
            return self.gradient * self._along_surface
        return _adjugate(self.gradient).T / self._determinant

    @cached_property
    def inverse_metric(self) -> Matrix:
        """G⁻¹, with which the scalar product of two gradients is ∇f·G⁻¹∇g."""
        if self.scale is not None:
            return self.derivatives / self.scale
        if not self.needs_tangents:
            adjugate = _adjugate(self.gradient)
            return (adjugate * adjugate.T).applyfunc(_cancelled) / self._determinant**2
        # No gradient has a part along the normal. The entry for that only keeps the matrix positive definite.
        return self._along_surface + (self._normal / self.volume if self.dimension == 2 else 0 * self._normal)

    def across(self, normal: Sequence[Symbol]) -> Expr:
        """A boundary's measure grows by J times this, where `normal` is its own on the mesh. It is Nanson's formula."""
        if self.scale is not None or len(self.map) == 1:
            return 1 / self.gradient[0, 0]
        vector = Matrix(normal[: len(self.map)])
        return sympy.sqrt((vector.T * self.inverse_metric * vector)[0])

    @cached_property
    def _determinant(self) -> Expr:
        return _cancelled((_adjugate(self.gradient) * self.gradient)[0, 0])

    @cached_property
    def _metric(self) -> Matrix:
        return (self.gradient.T * self.gradient).applyfunc(_cancelled)

    @cached_property
    def _projection(self) -> Matrix:
        return Matrix(len(self.map), len(self.map), lambda i, j: TANGENTS[i, j])

    @cached_property
    def _normal(self) -> Matrix:
        return sympy.eye(len(self.map)) - self._projection

    @cached_property
    def _along_surface(self) -> Matrix:
        """G⁻¹ for tangent vectors. Within a plane, the adjugate is the matrix turned by a right angle."""
        if self.dimension == 1:
            return sympy.eye(len(self.map)) / self._squared_volume

        def turned(i: int, j: int) -> Expr:
            indices = product(range(3), repeat=4)
            signs = ((LeviCivita(i, k, a) * LeviCivita(j, m, b), k, m, a, b) for k, m, a, b in indices)
            return sympy.Add(*(sign * self._metric[k, m] * self._normal[a, b] for sign, k, m, a, b in signs if sign))

        return Matrix(3, 3, turned) / self._squared_volume

    @cached_property
    def _squared_volume(self) -> Expr:
        if self.dimension == 1:
            return (self._metric * self._projection).trace()
        cofactors = _adjugate(self.gradient).T
        return ((cofactors.T * cofactors).applyfunc(_cancelled) * self._normal).trace()


def _cancelled(formula: Expr) -> Expr:
    """Multiplied out, with sin² + cos² = 1, if that is shorter. A rotation would leave rounding errors that vary."""
    if not formula.is_Add or sympy.count_ops(formula) > _LONGEST:
        return formula
    expanded = sympy.expand(formula, deep=True, power_base=False, power_exp=False, log=False)
    squares = [power for power in expanded.atoms(sympy.Pow) if isinstance(power.base, sin) and power.exp in (2, 4)]
    expanded = expanded.xreplace({each: (1 - cos(*each.base.args) ** 2) ** (each.exp / 2) for each in squares})
    return min(formula, sympy.expand_mul(sympy.expand_multinomial(expanded)), key=sympy.count_ops)


def _adjugate(matrix: Matrix) -> Matrix:
    """Written out, since SymPy's own tries to simplify."""
    if matrix.rows < 3:
        return matrix.trace() * sympy.eye(2) - matrix if matrix.rows == 2 else sympy.eye(1)
    return Matrix.vstack(*(matrix[:, i - 2].cross(matrix[:, i - 1]).T for i in range(3)))
