"""What differs between two points of one step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from fem_rd.analysis.linearisation import Complexes
from fem_rd.arrays import Floats
from fem_rd.continuation.arc import Arc, Mark
from fem_rd.continuation.stability import Spectrum


@dataclass(frozen=True, eq=False)
class Bracket:
    arc: Arc
    low: Mark
    high: Mark

    @property
    def width(self) -> float:
        return self.high.share - self.low.share

    @property
    def reach(self) -> float:
        """Its width in the parameter."""
        return abs(self.high.point.value - self.low.point.value)

    @property
    def size(self) -> float:
        assert self.arc.plane.problem.parameter is not None
        return min(self.arc.plane.problem.parameter.size_at(end.point.value) for end in (self.low, self.high))

    @property
    def slopes(self) -> tuple[float, float]:
        """Of the parameter along the branch."""
        return self.low.point.tangent[-1], self.high.point.tangent[-1]

    @property
    def turns(self) -> bool:
        return (self.slopes[0] > 0) != (self.slopes[1] > 0)

    @cached_property
    def spectra(self) -> list[Spectrum]:
        """First that with fewer growing modes."""
        return sorted((self.low.point.spectrum, self.high.point.spectrum), key=lambda found: len(found.modes))

    @property
    def is_known(self) -> bool:
        return not any(found.doubt for found in self.spectra)

    @cached_property
    def groups(self) -> list[list[int]]:
        """The eigenvalues that cross, by their places in the spectrum. Equal and conjugate ones go together."""
        fewer, more = self.spectra
        values = more.values.real + 1j * abs(more.values.imag)
        left, groups = list(range(len(fewer.modes), len(more.modes)) if self.is_known else ()), []
        while left:
            groups.append([i for i in left if abs(values[i] - values[left[0]]) < 1e-8 * more.pace])
            left = [i for i in left if i not in groups[-1]]
        return groups

    @cached_property
    def is_one_way(self) -> bool:
        """If not, some modes have stopped growing while others began, which their number does not show."""
        fewer, more = self.spectra
        if not (self.is_known and len(fewer.modes)):
            return True
        inner, outer = real_span(fewer.span), real_span(more.span)
        return inner.shape[1] <= outer.shape[1] and np.linalg.svd(inner.T @ outer, compute_uv=False).min() > 0.7

    @property
    def is_crowded(self) -> bool:
        """Whether another eigenvalue could be mistaken for the one that crosses."""
        if len(self.groups) != 1:
            return bool(self.groups)
        (group,) = self.groups
        change = np.ptp(self.rates(group[0]))
        return any(abs(rate) < change for index in (group[0] - 1, group[-1] + 1) for rate in self.rates(index))

    def rates(self, index: int) -> tuple[float, float]:
        return self.low.point.spectrum.rate(index), self.high.point.spectrum.rate(index)

    def error(self, index: int) -> float:
        """How far the parameter goes while this eigenvalue is lost in rounding."""
        blur, change = self.spectra[1].blur, np.ptp(self.rates(index))
        return float(self.reach * blur / change) if change > 0 else self.reach


def real_span(modes: Complexes | Floats) -> Floats:
    """(size, dimensions), real and orthonormal."""
    modes = modes / np.linalg.norm(modes, axis=1, keepdims=True)
    return orth(np.vstack([modes.real, modes.imag]).T, rcond=1e-6)
