"""How fast a disturbance that does not decay can change, where transport reads the past.

A norm of the delayed terms would be that of the shortest waves, which present diffusion damps. So the coefficients are
frozen at a few nodes, and each wavenumber k is taken apart. Let −aᵢ be the present part of the diagonal of
reaction − i k·velocity − k²·diffusivity, and S the sizes of all other parts, each times a bound on its kernel's
transform. Then a rate λ gives the matrix Sᵢⱼ/|λ + aᵢ| a spectral radius of 1 or more: see Varga (2000), Matrix
Iterative Analysis, section 2.2.
"""

import numpy as np

from fem_rd.arrays import Bools, Floats
from fem_rd.delayed_diffusion import has_growing_root
from fem_rd.model.past_weights import growth_factor, mean_of
from fem_rd.problem import Problem
from fem_rd.timestep.frozen_coefficients import FrozenCoefficients
from fem_rd.timestep.non_local_rates import NonLocalResponses


class DelayedWaves:
    """Those whose Re λ is above the `abscissa`, from which λ is then counted. Arrays begin (wavenumbers, nodes)."""

    def __init__(
        self, problem: Problem, frozen: FrozenCoefficients, far: NonLocalResponses, time: float, *, abscissa: float = 0
    ) -> None:
        model, space, count = problem.model, problem.layout.space, len(problem.model.species)
        self._model, self._abscissa = model, abscissa
        weights = (0.0,) * count + model.weights_at(time, of_slopes=True)
        entries = [*frozen.reaction.values(), *frozen.diffusivity.values(), *frozen.velocity.values()]
        sizes = [abs(np.atleast_2d(entry)).sum(axis=0) for entry in entries]
        nodes = np.unique([0, *(int(pick(size)) for size in sizes for pick in (np.argmin, np.argmax))])
        k = np.r_[0, np.geomspace(1 / np.ptp(space.bounds, axis=0).max(), 4 / space.spacing, 40)][:, None]
        shape = (len(k), len(nodes), count)
        self._damping, self._drift = np.full(shape, float(abscissa)), np.zeros(shape)
        # Under each lag or kernel: S, and k²·diffusivity − reaction.
        self._sizes, self._losses = ({kernel: np.zeros((*shape, count)) for kernel in weights} for _ in range(2))
        for i, j in sorted({*frozen.reaction, *frozen.diffusivity, *frozen.velocity, *frozen.boundary}):
            reaction, boundary, diffusivity = (
                part[i, j][nodes] if (i, j) in part else 0.0
                for part in (frozen.reaction, frozen.boundary, frozen.diffusivity)
            )
            speed = np.linalg.norm(frozen.velocity[i, j][:, nodes], axis=0) if (i, j) in frozen.velocity else 0.0
            loss = k**2 * diffusivity - reaction
            if j not in problem.non_local.parts:
                self._losses[weights[j]][..., i, model.slope_species[j]] += loss
            if model.slope_species[j] == i and not weights[j]:
                self._damping[..., i] += loss - np.maximum(boundary, 0)
                self._drift[..., i] += k * speed
            else:
                for (_, source), size in far.sizes({(i, j): np.hypot(loss, k * speed) + abs(boundary)}, nodes).items():
                    self._sizes[weights[source]][..., i, model.slope_species[source]] += size

    def bound(self) -> float:
        """About the greatest |λ|."""
        high = float(2 * (self._rest(0).sum(axis=-1) + self._drift + abs(self._damping)).max()) or 1.0
        low = 1e-14 * high
        for _ in range(9):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if self._may_reach(middle).any() else (low, middle)
        return high

    def rate(self) -> float:
        """What a step must resolve. Of the oscillations that a delay τ drives, those of period 2τ or more lead."""
        shortest = min((mean_of(each) for each in self._sizes if each), default=0.0)
        return min(self.bound(), np.pi / shortest if shortest else np.inf)

    def rate_above(self, least: float) -> float:
        """As `rate`, for the waves that the past drives more than the present does. It is 0 unless it is higher."""

        def is_driven(modulus: float) -> bool:
            whole = self._radii(self._rest(modulus), modulus)
            return bool(((whole >= 1) & (self._radii(self._sizes[0.0], modulus) < 0.7 * whole)).any())

        if not is_driven(least or 1e-100):
            return 0.0
        rate = self.rate()
        while rate > max(least, 1e-100) and not is_driven(rate / 2):
            rate /= 2
        return rate if rate > least else 0.0

    def grows(self, modulus: float) -> bool:
        """Whether a wave for which |λ| may be so large does grow, leaving out flows. It is much slower than `bound`."""
        losses, count = self._losses.items(), len(self._model.evolving)
        places = zip(*np.nonzero(self._may_reach(modulus)), strict=True)
        return any(has_growing_root({kernel: each[at] for kernel, each in losses}, count) for at in places)

    def _rest(self, modulus: float) -> Floats:
        return np.sum([s * growth_factor(kernel, self._abscissa, modulus) for kernel, s in self._sizes.items()], axis=0)

    def _may_reach(self, modulus: float) -> Bools:
        grows_alone = (-self._damping[..., self._model.evolving] > modulus).any(axis=-1)
        return grows_alone | (self._radii(self._rest(modulus), modulus) >= 1)

    def _radii(self, sizes: Floats, modulus: float) -> Floats:
        damping, drift, constrained = self._damping, self._drift, self._model.constrained
        distance = np.hypot(np.maximum(damping, 0), np.maximum(modulus - drift + np.minimum(damping, 0), 0))
        distance[..., constrained] = np.hypot(damping - self._abscissa, drift)[..., constrained]
        ratios = np.minimum(sizes / (distance[..., None] + 1e-30 * modulus), 1e100)
        return abs(np.linalg.eigvals(ratios)).max(axis=-1)
