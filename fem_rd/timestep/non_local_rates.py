"""What non-local values add to the frozen coefficients, at each wavenumber.

A value c = W f(u) follows a wave in u by W(∂f/∂u) times the transform of its kernel. A mean follows only the uniform
mode. So each coefficient by c is one by u, with that factor.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem

_SHARES = np.geomspace(0.3, 12, 30)  # wavenumber × size, over which a kernel's transform changes


class Response(NamedTuple):
    """How the input `index` follows the input `source`, by one path through the non-local values."""

    index: int
    source: int
    slope: Floats  # at each unknown, for a uniform disturbance
    size: Floats  # a bound on it, for any disturbance
    means: tuple  # the weighted means on the way

    def factor(self, wavenumbers: Floats) -> Floats:
        return np.prod([mean.factor(wavenumbers) for mean in self.means], axis=0)


def responses(problem: Problem, time: float, values: Floats, delayed: Sequence[Floats]) -> Iterator[Response]:
    """A slope that has no value counts as 0."""
    non_local = problem.non_local
    inputs = problem.inputs(time, values, delayed) if non_local else ()
    for index in non_local.parts:
        with np.errstate(all="ignore"):
            paths = list(non_local.paths(index, time, inputs))
        for source, links in paths:
            slope = size = np.ones(1)
            for mean, entries in zip(links[-2::-2], links[::-2], strict=True):
                entries = np.nan_to_num(entries, posinf=0, neginf=0)
                slope, size = mean(entries * slope), mean(abs(entries) * size)
            yield Response(index, source, slope, size, links[::2])


def with_kernel_wavenumbers(wavenumbers: Floats, problem: Problem) -> Floats:
    """A kernel can leave only a narrow band to grow."""
    more = [_SHARES / part.size for part in problem.non_local.parts.values() if part.size]
    found = np.concatenate([wavenumbers, *more])
    return np.unique(found[found <= wavenumbers.max()]) if more else wavenumbers
