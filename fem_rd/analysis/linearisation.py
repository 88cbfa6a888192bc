"""A model linearised about a uniform state.

A perturbation w·exp(λt + i k·x) of it satisfies λw = (A + Σ Aⱼ exp(−λτⱼ) − kₐk_b Dₐ_b + i kₐ Vₐ) w.
The rows of constrained species have 0 in place of λw, and those species are eliminated at each wavevector.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr, Symbol

from fem_rd.analysis.nonsmooth_points import jacobian_at
from fem_rd.arrays import Floats
from fem_rd.constraints import eliminated
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import formulas_of, require_one_habitat
from fem_rd.model.evaluation import Formulas
from fem_rd.model.kinetics import symbolic_jacobian
from fem_rd.model.linearised_transport import about_uniform_state
from fem_rd.model.model import Model
from fem_rd.model.symbols import as_written
from fem_rd.model.transport import Diffusion, Transport

Complexes = NDArray[np.complex128]
Delayed = tuple[tuple[float, Floats], ...]


@dataclass(frozen=True, eq=False)
class UniformLinearisation:
    """The matrices of the equations linearised about a uniform state, named as in the module's formula."""

    present: Floats  # A, (species, species), with any delay of 0 in it
    delayed: Delayed  # (τⱼ, Aⱼ), the shortest first
    diffusion: Floats  # D, (axes, axes, species, species)
    flow: Floats  # V, (axes, species, species)
    constraints: int = 0  # how many of the last species are constrained; the Aⱼ are without them

    @property
    def evolving(self) -> int:
        """The number of the other species."""
        return len(self.present) - self.constraints

    @property
    def axes(self) -> int:
        return len(self.flow)

    @cached_property
    def jacobian(self) -> Floats:
        """A + ΣAⱼ: the Jacobian of the reactions with delayed values equal to present ones, as they are for λ = 0."""
        return eliminated(self.whole_jacobian, self.evolving)

    @cached_property
    def whole_jacobian(self) -> Floats:
        """With the rows and columns of the constrained species."""
        return sum((np.pad(matrix, (0, self.constraints)) for _, matrix in self.delayed), self.present)

    @cached_property
    def isotropic(self) -> bool:
        """Whether there is no flow, and diffusion is the same in every direction."""
        alike = np.eye(self.axes)[:, :, None, None] * self.diffusion[0, 0]
        return not self.flow.any() and bool((self.diffusion == alike).all())

    @cached_property
    def rates(self) -> Floats:
        """The rates of the reactions, in 1/time. They do not depend on the species' units."""
        return magnitudes(
            [eliminated(self.present, self.evolving), self.jacobian, *(matrix for _, matrix in self.delayed)]
        )

    def diffusion_along(self, direction: Floats) -> Floats:
        """The (species, species) diffusion matrix for waves along a unit vector."""
        return np.einsum("a,b,abij->ij", direction, direction, self.diffusion)

    def matrices(self, wavevectors: Floats) -> Floats | Complexes:
        """The part without delay, (wavevectors, evolving, evolving), for each of (wavevectors, axes)."""
        matrices = self.present - np.einsum("ma,mb,abij->mij", wavevectors, wavevectors, self.diffusion)
        carried = np.einsum("ma,aij->mij", wavevectors, self.flow)
        return eliminated(matrices + 1j * carried if carried.any() else matrices, self.evolving)


def magnitudes(matrices: list[Floats] | Floats) -> Floats:
    """The sizes of the eigenvalues and diagonal entries, but for zeros. No change of units alters them."""
    stack = np.asarray(matrices)
    sizes = np.abs(np.concatenate([np.linalg.eigvals(stack), np.diagonal(stack, 0, -2, -1)], axis=None))
    return sizes[sizes > 1e-13 * sizes.max()]


def axes_named(model: Model) -> int:
    """The fewest axes that the model can be run on."""
    named = [(term.axes or (0,)) if isinstance(term, Diffusion) else (term.axis,) for term in model.transport]
    others = (axis for term in model.gradient_terms for axis in term.axes_named)
    return 1 + max([*map(max, named), *others], default=0)


def uniform_transport(model: Model, axes: int) -> tuple[Transport, ...] | None:
    """The transport that a small disturbance of a uniform state feels. None if some term is not smooth there."""
    found = [about_uniform_state(term, axes) for term in model.gradient_terms]
    return None if None in found else (*model.transport, *(part for parts in found for part in parts or ()))


def require_uniform(model: Model) -> None:
    """Refuse a model that has no dispersion relation."""
    model.require_no_operator_terms("the linear theory does not apply")
    require_one_habitat(model, "the linear theory of uniform states does not apply")
    for species, part in formulas_of(model):
        if model.varies(model.at_uniform_state((part,))[0]):
            raise ScenarioError(
                f"the equation of {model.species[species]} varies in space or time, so the linear theory "
                "of uniform states does not apply",
                "The model still runs. To analyse it, give its parameters constant values with --set.",
                model.places[species] if model.places else None,
            )
    for term in model.gradient_terms:
        if about_uniform_state(term, axes_named(model)) is None:
            raise ScenarioError(
                f"{as_written(term.written)} is not smooth where the gradient is 0, so the linear theory of uniform "
                "states does not apply",
                "The model still runs. To analyse it, round the kink off, as sqrt(dx(u)^2 + 1e-6) does for abs(dx(u)).",
                model.places[term.species],
            )


def linearise(model: Model, state: Floats, axes: int = 1) -> UniformLinearisation | None:
    """The linearisation about a uniform state, or None where the model has no derivative there.

    It is None too if a constraint is singular for some wave, whose rate would have no bound.
    """
    n, axes = len(state), max(axes, axes_named(model))
    if (transport := uniform_transport(model, axes)) is None:
        return None
    variables = (*model.symbols, *(delay.symbol for delay in model.delays))
    point = np.concatenate([state, [state[delay.species] for delay in model.delays]])
    signed = [name in model.signed for name in model.species]
    signed += [signed[delay.species] for delay in model.delays]
    slopes = jacobian_at(model.reactions, variables, values=model.values, point=point, signed=np.array(signed))
    entries = _transport_formulas(transport, model.symbols)
    rows = np.array(entries({**model.values, **dict(zip(model.symbols, state, strict=True))})).reshape(-1, n)
    if slopes is None or not np.isfinite(rows).all():
        return None

    diffusion, flow = np.zeros((axes, axes, n, n)), np.zeros((axes, n, n))
    for term, row in zip(transport, rows, strict=True):
        if isinstance(term, Diffusion):
            for first, second in [term.axes] if term.axes else [(axis, axis) for axis in range(axes)]:
                diffusion[first, second, term.species] += row
        else:
            flow[term.axis, term.species] += row

    by_lag = {0.0: slopes[:, :n].copy()}
    for delay, lag, column in zip(model.delays, model.lags, slopes[:, n:].T, strict=True):
        by_lag.setdefault(lag, np.zeros((n, n)))[:, delay.species] += column
    present = by_lag.pop(0.0)
    if by_lag:
        # A delay that lies on no feedback loop drops out of the characteristic equation.
        links = abs(present) + sum(map(abs, by_lag.values())) + abs(diffusion).sum((0, 1)) + abs(flow).sum(0)
        on_loop = np.linalg.matrix_power((links > 0) | np.eye(n, dtype=bool), n).T
        present = present + sum(matrix * ~on_loop for matrix in by_lag.values())
        by_lag = {lag: matrix * on_loop for lag, matrix in by_lag.items()}
    count = len(model.evolving)
    delayed = tuple((lag, by_lag[lag][:count, :count]) for lag in sorted(by_lag) if by_lag[lag].any())
    linear = UniformLinearisation(present, delayed, diffusion, flow, n - count)
    return linear if _has_regular_constraints(linear) else None


def _has_regular_constraints(linear: UniformLinearisation) -> bool:
    """Whether their own block of A − k²D is regular at every real k along each axis."""
    own = (slice(linear.evolving, None),) * 2
    if not np.isfinite(linear.jacobian).all():
        return False
    for axis in range(linear.axes if linear.constraints else 0):
        inverses = np.linalg.eigvals(np.linalg.solve(linear.present[own], linear.diffusion[axis, axis][own]))
        if np.any((inverses.imag == 0) & (inverses.real > 0)):  # each is 1/k²
            return False
    return True


def transport_row(term: Transport, species: tuple[Symbol, ...]) -> list[Expr]:
    """What a term adds to its row of D or V. A uniform state has no gradient, so factors are frozen."""
    *factors, carried = term.parts
    return [sympy.Mul(*factors, slope) for slope in symbolic_jacobian([carried], species)]


@lru_cache(maxsize=64)
def _transport_formulas(terms: tuple[Transport, ...], species: tuple[Symbol, ...]) -> Formulas:
    return Formulas([entry for term in terms for entry in transport_row(term, species)], species)
