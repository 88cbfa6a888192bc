"""The rates of small disturbances where some species are constrained, as auxiliary fields are.

A constrained species has no rate of its own. It follows the others at once, and is eliminated at each wavenumber.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.constraints import eliminated, response
from fem_rd.problem import Pointwise, Problem
from fem_rd.timestep.frozen_coefficients import FrozenCoefficients, matrices_at
from fem_rd.timestep.non_local_rates import NonLocalResponses

_WAVENUMBERS = 160  # a fourth derivative can leave only a narrow band to grow
_LEAST_GROWTH = 1e-3  # of a wave, in the time that its phase takes to turn by one radian


class ReducedSymbols(NamedTuple):
    """Matrices among the species that have a time derivative. Each is (wavenumbers, nodes, species, species)."""

    still: Floats  # without any flow
    moving: list[np.ndarray]  # with the flow along each axis
    explicit: Floats  # of the explicit terms alone
    sizes: Floats | None  # a bound on each entry of those, with the delayed values; None if there are none

    @property
    def implicit_growth(self) -> float:
        """The fastest growth by the implicit terms alone, plus as much of it as the reactions cancel.

        The two parts are taken at different times, so their errors add up even where their rates do not.
        """
        implicit, whole = (
            np.linalg.eigvals(each).real.max(axis=-1) for each in (self.still - self.explicit, self.still)
        )
        return float(np.max(implicit + np.clip(implicit - whole, 0, np.maximum(implicit, 0))))


def reduced_symbols(
    problem: Problem, frozen: FrozenCoefficients, far: NonLocalResponses, nodes: Iterable[int]
) -> ReducedSymbols:
    """At these nodes, and at those where a coefficient is least or greatest. A singular constraint gives 0."""
    model, space = problem.model, problem.layout.space
    group, count = range(len(model.species)), len(model.evolving)
    entries = (*frozen.reaction.values(), *frozen.diffusivity.values())
    chosen: Ints = np.unique([*nodes, *(pick(entry) for entry in entries for pick in (np.argmin, np.argmax))])
    k = np.geomspace(1 / np.ptp(space.bounds, axis=0).max(), 2 / space.spacing, _WAVENUMBERS)
    # A constraint such as lap(c) + u, which its boundary condition alone makes regular, has no uniform mode.
    if not any(each.condition.species in model.constrained for each in problem.boundary_conditions):
        k = np.r_[0, k]
    k = k[:, None, None, None]
    still = matrices_at(frozen.reaction, group, chosen) - k**2 * matrices_at(frozen.diffusivity, group, chosen)
    still = far.added_to(still, frozen, k, group, chosen)
    velocities = far.velocities(frozen, k, group, chosen).swapaxes(0, 1) if frozen.velocity else ()
    explicit = FrozenCoefficients(reaction=frozen.explicit)
    slopes = far.added_to(matrices_at(frozen.explicit, group, chosen), explicit, k, group, chosen)[..., :count, :]
    follows = response(still, count)
    return ReducedSymbols(
        without_constraints(still, problem),
        [without_constraints(still - 1j * k * velocity, problem) for velocity in velocities],
        np.nan_to_num(slopes[..., :count] + slopes[..., count:] @ follows),
        _sizes(problem, far.sizes(frozen.explicit), follows, chosen) if model.past_symbols else None,
    )


def _sizes(problem: Problem, slopes: Pointwise, follows: Floats, nodes: Ints) -> Floats:
    """Each slope counts as one by the species whose past it reads, and a constrained one `follows` the others."""
    model, count = problem.model, len(problem.model.evolving)
    sizes = abs(matrices_at(slopes, model.evolving, nodes, range(len(model.slope_species))))
    sizes = sizes @ np.equal.outer(model.slope_species, range(len(model.species)))
    return np.nan_to_num(sizes[..., :count] + sizes[..., count:] @ abs(follows))


def without_constraints(matrices: np.ndarray, problem: Problem) -> np.ndarray:
    return np.nan_to_num(eliminated(matrices, len(problem.model.evolving)))


def fastest_drift(symbols: np.ndarray) -> float:
    """The greatest |λ| of the mode that grows fastest at each node; of the longest, where many grow alike."""
    roots = np.linalg.eigvals(symbols).transpose(1, 0, 2).reshape(symbols.shape[1], -1)
    growth = np.where(roots.real > _LEAST_GROWTH * abs(roots), roots.real, 0)
    first = (growth >= 0.99 * growth.max(axis=1, keepdims=True)).argmax(axis=1)
    return float(np.max(abs(roots[np.arange(len(roots)), first]), where=growth.any(axis=1), initial=0))
