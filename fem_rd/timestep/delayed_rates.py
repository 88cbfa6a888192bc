"""How fast a disturbance that does not decay can change, where transport reads the past.

A norm of the delayed terms would be that of the shortest waves, which present diffusion damps. So the coefficients are
frozen at a few nodes, and each wavenumber k is taken apart. Let −aᵢ be the present part of the diagonal of
reaction − i k·velocity − k²·diffusivity, and S the sizes of all other parts, each times a bound on its kernel's
transform. Then a rate λ gives the matrix Sᵢⱼ/|λ + aᵢ| a spectral radius of 1 or more: see Varga (2000), Matrix
Iterative Analysis, section 2.2.
"""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.model.past_weights import growth_factor, mean_of
from fem_rd.problem import Problem
from fem_rd.timestep.frozen_coefficients import FrozenCoefficients
from fem_rd.timestep.non_local_rates import NonLocalResponses


def delayed_transport_rate(problem: Problem, frozen: FrozenCoefficients, far: NonLocalResponses, time: float) -> float:
    """The rate that a step must resolve. Of the oscillations that a delay τ drives, those of period 2τ or more lead."""
    shortest = min((mean_of(each) for each in problem.model.weights_at(time) if each), default=0.0)
    return min(rate_bound(problem, frozen, far, time), np.pi / shortest if shortest else np.inf)


def rate_bound(
    problem: Problem, frozen: FrozenCoefficients, far: NonLocalResponses, time: float, *, abscissa: float = 0.0
) -> float:
    """About the greatest |λ − abscissa| of the modes whose Re λ is above the abscissa."""
    model, space, count = problem.model, problem.layout.space, len(problem.model.species)
    weights = (0.0,) * count + model.weights_at(time, of_slopes=True)
    entries = [*frozen.reaction.values(), *frozen.diffusivity.values(), *frozen.velocity.values()]
    sizes = [abs(np.atleast_2d(entry)).sum(axis=0) for entry in entries]
    nodes = np.unique([0, *(int(pick(size)) for size in sizes for pick in (np.argmin, np.argmax))])
    k = np.r_[0, np.geomspace(1 / np.ptp(space.bounds, axis=0).max(), 4 / space.spacing, 40)][:, None]
    shape = (len(k), len(nodes), count)
    damping, drift = np.full(shape, abscissa), np.zeros(shape)
    others = {kernel: np.zeros((*shape, count)) for kernel in weights}
    for i, j in {*frozen.reaction, *frozen.diffusivity, *frozen.velocity, *frozen.boundary}:
        reaction, boundary, diffusivity = (
            part[i, j][nodes] if (i, j) in part else 0.0
            for part in (frozen.reaction, frozen.boundary, frozen.diffusivity)
        )
        speed = np.linalg.norm(frozen.velocity[i, j][:, nodes], axis=0) if (i, j) in frozen.velocity else 0.0
        real = reaction - k**2 * diffusivity
        if model.slope_species[j] == i and not weights[j]:
            damping[..., i] -= real + np.maximum(boundary, 0)
            drift[..., i] += k * speed
        else:
            for (_, source), size in far.sizes({(i, j): np.hypot(real, k * speed) + abs(boundary)}, nodes).items():
                others[weights[source]][..., i, model.slope_species[source]] += size

    def rest(modulus: float) -> Floats:
        return np.sum([sizes * growth_factor(kernel, abscissa, modulus) for kernel, sizes in others.items()], axis=0)

    def may_grow(modulus: float) -> bool:
        distance = np.hypot(np.maximum(damping, 0), np.maximum(modulus - drift + np.minimum(damping, 0), 0))
        distance[..., model.constrained] = np.hypot(damping - abscissa, drift)[..., model.constrained]
        ratios = rest(modulus) / (distance[..., None] + 1e-30 * modulus)
        is_unstable = (-damping[..., model.evolving] > modulus).any()
        return bool(is_unstable or abs(np.linalg.eigvals(np.minimum(ratios, 1e100))).max() >= 1)

    high = float(2 * (rest(0).sum(axis=-1) + drift + abs(damping)).max()) or 1.0
    low = 1e-14 * high
    for _ in range(9):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if may_grow(middle) else (low, middle)
    return high
