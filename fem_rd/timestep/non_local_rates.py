"""What non-local values add to the frozen coefficients, at each wavenumber.

A value c = W f(u) follows a wave in u by W(∂f/∂u) times the transform of its kernel, and a mean follows only the
uniform mode. So each coefficient by c is one by u, with that factor.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.weighted_means import WeightedMean
from fem_rd.problem import Pointwise, Problem
from fem_rd.timestep.frozen_coefficients import FrozenCoefficients, matrices_at

_SHARES = np.geomspace(0.3, 12, 30)  # wavenumber × size, over which a kernel's transform changes
_DAMPED = 3  # a term that is taken from earlier steps is stable beside an implicit one so many times as large

_POWERS = 6  # a multiple of the lengths of the usual cycles among species


class _Response(NamedTuple):
    """How the input `value` follows the input `source`, by one path through the weighted `means`."""

    value: int
    source: int
    slope: Floats  # at each unknown, for a uniform disturbance
    size: Floats  # a bound on it, for any disturbance
    means: tuple[WeightedMean, ...]
    entries: tuple[Floats, ...]  # the slope of the operand of each

    def bound(self, disturbance: Floats) -> Floats:
        """On the value's change, from the size of the source's."""
        for mean, entries in zip(self.means[::-1], self.entries[::-1], strict=True):
            disturbance = mean(abs(np.nan_to_num(entries, posinf=0, neginf=0)) * disturbance)
        return disturbance

    def factor(self, wavenumbers: Floats) -> Floats:
        return np.prod([mean.factor(wavenumbers) for mean in self.means], axis=0)


class NonLocalResponses:
    """Those of a problem at one state. Without non-local values, each method gives back what it is given."""

    def __init__(self, problem: Problem, time: float, values: Floats, delayed: Sequence[Floats]) -> None:
        self._problem, self._parts = problem, problem.non_local.parts
        self.inputs = problem.inputs(time, values, delayed)
        self._responses = list(self._find(time))

    def _find(self, time: float) -> Iterator[_Response]:
        for index in self._parts:
            for source, links in self._problem.non_local.paths(index, time, self.inputs):
                slope = size = np.ones(1)
                for mean, entries in zip(links[-2::-2], links[::-2], strict=True):
                    entries = np.nan_to_num(entries, posinf=0, neginf=0)
                    slope = mean(entries * slope)
                    size = slope if entries.min() >= 0 and size.shape == (1,) else mean(abs(entries) * size)
                yield _Response(index, source, slope, size, links[::2], links[1::2])

    def sizes(self, slopes: Pointwise, nodes: Ints | slice = slice(None)) -> Pointwise:
        """The slopes at these nodes, with a bound on each by a non-local value moved to the inputs that it follows."""
        found = {(i, j): slope for (i, j), slope in slopes.items() if j not in self._parts}
        for each in self._responses:
            for (i, _), slope in (entry for entry in slopes.items() if entry[0][1] == each.value):
                found[i, each.source] = np.abs(found.get((i, each.source), 0.0)) + abs(slope) * each.size[nodes]
        return found

    def feedback_rate(self, slopes: Pointwise) -> float:
        """The spectral radius of the sizes of these slopes, as one operator on the habitat, by the power method."""
        species_of, layout = self._problem.model.slope_species, self._problem.layout
        sizes, logs = [np.ones(space.size) for space in layout.spaces], list[float]()
        for _ in range(2 * _POWERS):
            found = [np.zeros(space.size) for space in layout.spaces]
            inputs = {j: sizes[species] for j, species in enumerate(species_of) if j not in self._parts}
            for each in self._responses:
                inputs[each.value] = inputs.get(each.value, 0.0) + each.bound(inputs[each.source])
            for (i, j), slope in slopes.items():
                found[i] += abs(slope) * inputs.get(j, 0.0)
            if not 0 < (largest := max(each.max() for each in found)) < np.inf:
                return 0.0
            sizes, logs = [each / largest for each in found], [*logs, np.log(largest)]
        return float(np.exp(np.mean(logs[_POWERS:])))

    def wavenumbers(self, others: Floats) -> Floats:
        """With more where a kernel's transform changes, since it can leave only a narrow band to grow."""
        if not (more := [_SHARES / part.size for part in self._parts.values() if part.size]):
            return others
        found = np.unique(np.concatenate([others, *more]))
        return found[found <= others.max()]

    def nodes(self, frozen: FrozenCoefficients) -> set[int]:
        """Where the non-local terms are strongest."""
        entries = (*frozen.reaction.items(), *frozen.diffusivity.items(), *frozen.boundary.items())
        return {
            int(abs(e * each.size).argmax()) for each in self._responses for (_, j), e in entries if j == each.value
        }

    def added_to(
        self, symbols: np.ndarray, frozen: FrozenCoefficients, k: Floats, group: Sequence[int], nodes: Ints
    ) -> np.ndarray:
        """To (wavenumbers, nodes, species, species): reaction − k² diffusivity. `k` has as many axes."""
        for each in (each for each in self._responses if each.source in group):
            reaction, diffusivity, boundary = (
                matrices_at(entries, group, nodes, [each.value])
                for entries in (frozen.reaction, frozen.diffusivity, self._spread(frozen.boundary, each))
            )
            column = (reaction + boundary - k**2 * diffusivity) * each.factor(k) * each.slope[nodes, None, None]
            symbols = symbols + column * np.equal(group, each.source)
        return symbols

    def velocities(self, frozen: FrozenCoefficients, k: Floats, group: Sequence[int], nodes: Ints) -> Floats:
        """(wavenumbers, axes, nodes, species, species); the first axis has one entry if no value is carried along."""
        found = matrices_at(frozen.velocity, group, nodes)[None]
        for each in (each for each in self._responses if each.source in group):
            column = matrices_at(frozen.velocity, group, nodes, [each.value]) * each.slope[nodes, None, None]
            found = found + each.factor(k)[:, None] * column * np.equal(group, each.source)
        return found

    def transport_rate(self, frozen: FrozenCoefficients, k: Floats) -> float:
        """The fastest change by transport or boundary fluxes through these values, which no scheme solves for.

        Waves that the species' own diffusion damps far faster do not count.
        """
        if not self._responses:
            return 0.0
        group, nodes = self._problem.model.evolving, np.array(sorted(self.nodes(frozen) | {0}))
        moving = FrozenCoefficients(diffusivity=frozen.diffusivity, boundary=frozen.boundary)
        sizes = abs(self.added_to(np.zeros((len(k), len(nodes), len(group), len(group))), moving, k, group, nodes))
        if frozen.velocity:
            carried = self.velocities(frozen, k, group, nodes) - matrices_at(frozen.velocity, group, nodes)
            sizes += k * np.linalg.norm(carried, axis=1)
        damping = k[..., 0] ** 2 * matrices_at(frozen.diffusivity, group, nodes).diagonal(axis1=1, axis2=2)
        rates = abs(np.linalg.eigvals(sizes)).max(axis=-1)
        return float(np.max(rates, where=_DAMPED * rates > damping.min(axis=-1), initial=0))

    def _spread(self, boundary: Pointwise, response: _Response) -> Pointwise:
        """A boundary flux counts as a reaction of the whole width over which the value is taken."""
        found, width = {}, self._parts[response.value].size
        for (i, j), slope in (entry for entry in boundary.items() if entry[0][1] == response.value):
            space = self._problem.layout.spaces[i]
            share = max(space.mass.diagonal() @ (slope != 0) / space.measure, width and space.spacing / (2 * width))
            found[i, j] = min(share, 1.0) * slope
        return found
