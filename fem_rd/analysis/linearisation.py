"""The equations of a small disturbance of a uniform state.

A perturbation w·exp(λt + i k·x) of it satisfies λw = (A + Σ Aⱼ exp(−λτⱼ) − kₐk_b Dₐ_b + i kₐ Vₐ) w. Kernels, memories
and delays in transport add terms of the same form as the part without delay, each times its transforms in k and λ.
The rows of constrained species have 0 in place of λw, and those species are eliminated at each wavevector.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_rd.analysis.transforms import Complexes, Kernel, Past
from fem_rd.arrays import Floats
from fem_rd.constraints import eliminated, response
from fem_rd.model.non_local import TOPHAT

Delayed = tuple[tuple[float, Floats], ...]
Remembered = tuple[tuple[Past, Floats | Complexes], ...]  # each matrix is (wavevectors or 1, evolving, evolving)


def _combined(reaction: Floats, diffusion: Floats, flow: Floats, wavevectors: Floats) -> Floats | Complexes:
    """A − kₐk_b Dₐ_b + i kₐ Vₐ at each wavevector."""
    matrices = reaction - np.einsum("ma,mb,abij->mij", wavevectors, wavevectors, diffusion)
    carried = np.einsum("ma,aij->mij", wavevectors, flow)
    return matrices + 1j * carried if carried.any() else matrices


@dataclass(frozen=True, eq=False)
class WeightedTerm:
    """The matrices A, D and V that act on the disturbance under some kernels, and under a mean of its past."""

    kernels: tuple[Kernel, ...]
    past: Past
    reaction: Floats
    diffusion: Floats
    flow: Floats

    @property
    def moves(self) -> bool:
        return bool(self.diffusion.any() or self.flow.any())

    def matrices(self, wavevectors: Floats) -> Floats | Complexes:
        """At each wavevector, with the kernels' transforms and without that of the past."""
        k = np.linalg.norm(wavevectors, axis=1)[:, None, None]
        factor = math.prod(kernel.transform(k) for kernel in self.kernels)
        factor = np.where(np.abs(factor) > 1e-100, factor, 0)  # a Gaussian's would underflow in what follows
        return factor * _combined(self.reaction, self.diffusion, self.flow, wavevectors)


@dataclass(frozen=True, eq=False)
class UniformLinearisation:
    """The matrices of the equations linearised about a uniform state, named as in the module's formula.

    No wave has a mean over the habitat. So if the equations hold one, these are the matrices for k > 0, which at
    k = 0 give the limit of long waves, and `with_means` are those of a disturbance that is exactly uniform.
    """

    present: Floats  # A, (species, species), with any delay of 0 in it
    delayed: Delayed  # (τⱼ, Aⱼ), the shortest first
    diffusion: Floats  # D, (axes, axes, species, species)
    flow: Floats  # V, (axes, species, species)
    constraints: int = 0  # how many of the last species are constrained; the Aⱼ are without them
    weighted: tuple[WeightedTerm, ...] = ()
    with_means: "UniformLinearisation | None" = None

    @property
    def evolving(self) -> int:
        """The number of the other species."""
        return len(self.present) - self.constraints

    @property
    def axes(self) -> int:
        return len(self.flow)

    @property
    def uniform(self) -> "UniformLinearisation":
        """That of a disturbance that is the same everywhere."""
        return self.with_means or self

    @cached_property
    def kernels(self) -> tuple[Kernel, ...]:
        return tuple(kernel for term in self.weighted for kernel in term.kernels)

    @cached_property
    def pasts(self) -> tuple[Past, ...]:
        """The delays and the memories."""
        return *(Past(lag) for lag, _ in self.delayed), *(term.past for term in self.weighted if term.past)

    @property
    def has_delayed_transport(self) -> bool:
        return any(term.past and term.moves for term in self.weighted)

    @cached_property
    def ripple(self) -> float:
        """The shortest period in k with which the transforms of top hats oscillate, or ∞."""
        radii = (sum(kernel.size for kernel in term.kernels if kernel.kind == TOPHAT) for term in self.weighted)
        return min((2 * math.pi / radius for radius in radii if radius), default=math.inf)

    @cached_property
    def flows(self) -> Floats:
        """The V of every term, (axes, terms × species, species)."""
        return np.concatenate([self.flow, *(term.flow for term in self.weighted)], axis=1)

    @cached_property
    def jacobian(self) -> Floats:
        """A + ΣAⱼ: the Jacobian of the reactions with delayed values equal to present ones, as they are for λ = 0."""
        return eliminated(self.whole_jacobian, self.evolving)

    @cached_property
    def whole_jacobian(self) -> Floats:
        """With the rows and columns of the constrained species."""
        delayed = (np.pad(matrix, (0, self.constraints)) for _, matrix in self.delayed)
        return sum((*delayed, *(term.reaction for term in self.weighted)), self.present)

    @cached_property
    def isotropic(self) -> bool:
        """Whether there is no flow, and diffusion is the same in every direction."""
        every = [self.diffusion, *(term.diffusion for term in self.weighted)]
        alike = (np.eye(self.axes)[:, :, None, None] * diffusion[0, 0] for diffusion in every)
        return not self.flows.any() and all(map(np.array_equal, every, alike))

    @cached_property
    def rates(self) -> Floats:
        """The rates of the reactions, in 1/time. They do not depend on the species' units."""
        n = self.evolving
        others = [*(matrix for _, matrix in self.delayed), *(term.reaction[:n, :n] for term in self.weighted)]
        return magnitudes([eliminated(self.present, n), self.jacobian, *others])

    def with_weights(self, factor: float) -> "UniformLinearisation":
        """The local equations in which every weighted term has this factor in place of its transforms."""
        return replace(
            self,
            present=self.present + factor * sum(term.reaction for term in self.weighted),
            diffusion=self.diffusion + factor * sum(term.diffusion for term in self.weighted),
            flow=self.flow + factor * sum(term.flow for term in self.weighted),
            weighted=(),
        )

    def diffusion_along(self, direction: Floats) -> Floats:
        """The (species, species) diffusion matrix for long and slow waves along a unit vector."""
        diffusion = sum((term.diffusion for term in self.weighted), self.diffusion)
        return np.einsum("a,b,abij->ij", direction, direction, diffusion)

    def instantaneous(self, wavevectors: Floats) -> Floats | Complexes:
        """The part without delay, with the constrained species, for each of (wavevectors, axes)."""
        local = _combined(self.present, self.diffusion, self.flow, wavevectors)
        return sum((term.matrices(wavevectors) for term in self.weighted if not term.past), local)

    def matrices(self, wavevectors: Floats) -> Floats | Complexes:
        """The part without delay, (wavevectors, evolving, evolving), for each of (wavevectors, axes)."""
        return eliminated(self.instantaneous(wavevectors), self.evolving)

    def remembered(self, wavevectors: Floats) -> Remembered:
        """The other parts that are not 0, with the mean of the past that each acts on. The shortest comes first."""
        terms = [(term.past, term.matrices(wavevectors)) for term in self.weighted if term.past]
        if self.constraints and terms:
            terms = _without_constraints(self.instantaneous(wavevectors), terms, self.evolving)
        found: dict[Past, Floats | Complexes] = defaultdict(lambda: np.zeros(()))
        for past, matrices in [*((Past(lag), matrix[None]) for lag, matrix in self.delayed), *terms]:
            found[past] = found[past] + matrices
        return tuple((past, found[past]) for past in sorted(found, key=lambda past: past.span) if found[past].any())

    def stationary(self, wavevectors: Floats) -> Floats | Complexes:
        """The sum of all parts, which is the matrix of a disturbance that does not change."""
        return sum((matrices for _, matrices in self.remembered(wavevectors)), self.matrices(wavevectors))


def _without_constraints(
    present: np.ndarray, terms: list[tuple[Past, np.ndarray]], n: int
) -> list[tuple[Past, np.ndarray]]:
    """The terms with a past in the Schur complement. No constraint reads the past of a constrained species."""
    follows, drives, inverse = response(present, n), response(present.mT, n).mT, np.linalg.inv(present[:, n:, n:])
    single = [(past, a[:, :n, :n] + a[:, :n, n:] @ follows + drives @ a[:, n:, :n]) for past, a in terms]
    return single + [(one + other, -a[:, :n, n:] @ inverse @ b[:, n:, :n]) for one, a in terms for other, b in terms]


def magnitudes(matrices: list[Floats] | Floats) -> Floats:
    """The sizes of the eigenvalues and diagonal entries, but for zeros. No change of units alters them."""
    stack = np.asarray(matrices)
    sizes = np.abs(np.concatenate([np.linalg.eigvals(stack), np.diagonal(stack, 0, -2, -1)], axis=None))
    return sizes[sizes > 1e-13 * sizes.max()]
