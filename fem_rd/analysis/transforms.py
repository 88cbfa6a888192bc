"""The factors by which weighted means multiply a mode: the Fourier transforms of kernels, and Laplace's of the past."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fem_rd.arrays import Floats
from fem_rd.model.non_local import kernel_transform

Complexes = NDArray[np.complex128]
SPACES = {1: "on a line", 2: "on a plane", 3: "in a volume"}


@dataclass(frozen=True, order=True)
class Kernel:
    """The weights of a convolution, in a space without bounds."""

    kind: str
    size: float
    dimension: int

    def transform(self, k: Floats) -> Floats:
        """The factor of a wave with the wavenumber k. It is 1 at k = 0."""
        return kernel_transform(self.kind, self.size, k, self.dimension)


@dataclass(frozen=True, order=True)
class Past:
    """A weighted mean of the past. How long ago is a sum of independent parts, so their transforms multiply."""

    lag: float = 0.0
    windows: tuple[float, ...] = ()  # the widths of uniform distributions that start at 0
    gammas: tuple[tuple[float, float], ...] = ()  # the mean and the shape of each gamma distribution

    def __bool__(self) -> bool:
        """False for the present."""
        return bool(self.lag or self.windows or self.gammas)

    def __add__(self, other: "Past") -> "Past":
        """The one mean of the other."""
        windows, gammas = sorted(self.windows + other.windows), sorted(self.gammas + other.gammas)
        return Past(self.lag + other.lag, tuple(windows), tuple(gammas))

    @property
    def span(self) -> float:
        """How far back it reaches, with each gamma distribution counted by its mean."""
        return self.lag + sum(self.windows) + sum(mean for mean, _ in self.gammas)

    @property
    def branch_point(self) -> float:
        """The rightmost one of the transform, which a shape that is no whole number has; or −∞."""
        return max((-shape / mean for mean, shape in self.gammas if shape % 1), default=-math.inf)

    def transform(self, at: Complexes) -> tuple[Complexes, Complexes]:
        """The factor of exp(λt), and its derivative in λ, at each λ."""
        value = np.exp(-self.lag * at)
        slope: np.ndarray = -self.lag * value
        for width in self.windows:
            z = np.where(at == 0, 1e-100, width * at)
            share = -np.expm1(-z) / z
            change = width * np.where(abs(z) < 1e-4, z / 3 - 0.5, (1 - (1 + z) * share) / z)
            value, slope = value * share, slope * share + value * change
        for mean, shape in self.gammas:
            base = 1 + at * (mean / shape)
            factor = np.exp(-shape * np.log(base))
            value, slope = value * factor, (slope - value * mean / base) * factor
        return value, slope
