"""The kernels of distributed delays, with numbers for their formulas. An age is how long ago a time lies."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sympy import Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.evaluation import number_of
from fem_rd.model.memory import DistributedDelay, GammaKernel

TAIL = 1e-10  # the weight of the past that lies beyond a gamma kernel's reach
_LEAST_SHAPE, _GREATEST_SHAPE = 1e-3, 1e6
_GAUSS_POINTS = 0.5 + np.array([[-1], [1]]) / 12**0.5
_LEAST_WIDTH = 1e-9  # of a window, beside its far end; a narrower one is a plain delay


@dataclass(frozen=True)
class GammaWeights:
    """A gamma distribution of ages, with a positive mean."""

    mean: float
    shape: float

    @property
    def rate(self) -> float:
        return self.shape / self.mean

    @cached_property
    def reach(self) -> float:
        """The greatest age that counts."""
        from scipy.special import gammainccinv

        return float(gammainccinv(self.shape, TAIL)) / self.rate

    def between(self, ages: Floats) -> tuple[Floats, Floats]:
        """The integrals of the kernel, and of the age times the kernel, between each two of these ascending ages."""
        from scipy.special import gammaincc

        scaled, shape = self.rate * np.maximum(ages, 0), self.shape
        low, lengths = scaled[:-1], np.diff(scaled)
        with np.errstate(all="ignore"):
            # Where the kernel hardly changes, two Gauss points are good to 1e-9, and far quicker than the exact form.
            points = low + _GAUSS_POINTS * lengths
            parts = np.exp((shape - 1) * np.log(points) - points - math.lgamma(shape)) * (lengths / 2)
            masses, moments = parts.sum(axis=0), (parts * points).sum(axis=0) / self.rate
            steep = np.flatnonzero(~(lengths * (1 + (shape + 1) / low) < 0.04))
        for found, order, scale in ((masses, shape, 1), (moments, shape + 1, self.mean)):
            found[steep] = scale * (gammaincc(order, scaled[steep]) - gammaincc(order, scaled[steep + 1]))
        return masses, moments

    def transform(self, rates: np.ndarray) -> np.ndarray:
        """The Laplace transform, which is the mean of exp(−rate·age)."""
        return (1 + rates / self.rate) ** -self.shape


@dataclass(frozen=True)
class WindowWeights:
    """A uniform distribution of ages, from `nearest` to `reach`. The methods are those of `GammaWeights`."""

    nearest: float
    reach: float

    @property
    def mean(self) -> float:
        return (self.nearest + self.reach) / 2

    def between(self, ages: Floats) -> tuple[Floats, Floats]:
        inside = np.clip(ages, self.nearest, self.reach)
        masses = np.diff(inside) / (self.reach - self.nearest)
        return masses, masses * (inside[:-1] + inside[1:]) / 2

    def transform(self, rates: np.ndarray) -> np.ndarray:
        return np.exp(-rates * self.mean) * np.sinc(1j * rates * (self.reach - self.nearest) / (2 * np.pi))


Weights = GammaWeights | WindowWeights | float  # a number is the one age that has all the weight


def weights_of(memory: DistributedDelay, values: Mapping[Symbol, float]) -> Weights:
    """For these values of the constants. Numbers that have no meaning are refused."""
    kernel = memory.kernel
    if isinstance(kernel, GammaKernel):
        mean, shape = number_of(kernel.mean, values), number_of(kernel.shape, values)
        if not 0 <= mean < math.inf:
            raise ScenarioError(f"the mean of {memory.symbol} is {mean:g}", "It must be 0 or more, and finite.")
        if not _LEAST_SHAPE <= shape <= _GREATEST_SHAPE:
            remedy = f"It must lie between {_LEAST_SHAPE:g} and {_GREATEST_SHAPE:g}. Without spread, write u(t - tau)."
            raise ScenarioError(f"the shape of {memory.symbol} is {shape:g}", remedy)
        return GammaWeights(mean, shape) if mean else 0.0
    nearest, furthest = number_of(kernel.nearest, values), number_of(kernel.furthest, values)
    if not 0 <= nearest <= furthest * (1 + 1e-14) < math.inf:
        remedy = "window(f, a, b) is the mean of f from t - b to t - a, and needs 0 ≤ a ≤ b."
        raise ScenarioError(f"{memory.symbol} goes from {nearest:g} to {furthest:g} ago", remedy)
    return WindowWeights(nearest, furthest) if furthest - nearest > _LEAST_WIDTH * furthest else furthest


def reach_of(weights: Weights) -> float:
    """The greatest age that counts."""
    return weights if isinstance(weights, float) else weights.reach


def mean_of(weights: Weights) -> float:
    """The mean age."""
    return weights if isinstance(weights, float) else weights.mean


def transform_of(weights: Weights, rates: np.ndarray) -> np.ndarray:
    """The factor by which the weighted past of exp(rate·t) exceeds its present value."""
    return np.exp(-rates * weights) if isinstance(weights, float) else weights.transform(rates)


def growth_factor(weights: Weights, abscissa: float, distance: float = 0.0) -> float:
    """A bound on the transform's modulus, for the rates that are this far from `abscissa` and not to the left of it."""
    with np.errstate(all="ignore"):
        if isinstance(weights, GammaWeights):
            nearest = np.hypot(1 + abscissa / weights.rate, distance / weights.rate)
            bound = nearest**-weights.shape if abscissa > -weights.rate else math.inf
        else:
            bound = abs(transform_of(weights, np.array(abscissa)))
        if isinstance(weights, WindowWeights) and distance > abs(abscissa):
            ends = np.exp(-abscissa * weights.nearest) + np.exp(-abscissa * weights.reach)
            bound = np.fmin(bound, ends / ((distance - abs(abscissa)) * (weights.reach - weights.nearest)))
    return float(np.fmin(bound, math.exp(100)))


def spread_of(weights: Weights) -> float:
    """The standard deviation of the ages."""
    if isinstance(weights, WindowWeights):
        return (weights.reach - weights.nearest) / 12**0.5
    return 0.0 if isinstance(weights, float) else weights.mean / weights.shape**0.5


def edges_of(weights: Weights) -> tuple[float, ...]:
    """The ages at which the kernel begins or ends abruptly."""
    if isinstance(weights, WindowWeights):
        return weights.nearest, weights.reach
    return (weights,) if isinstance(weights, float) else ()


def weighted_mean(weights: Weights, at_age: Callable[[float], Floats]) -> Floats:
    """Of a function of the age, by adaptive quadrature. For a gamma kernel that is over the logit of the quantile."""
    if isinstance(weights, float):
        return at_age(weights)
    from scipy.integrate import quad_vec
    from scipy.special import expit, gammainccinv

    if isinstance(weights, WindowWeights):
        total = quad_vec(at_age, weights.nearest, weights.reach, epsrel=1e-11, norm="max", limit=500)[0]
        return total / (weights.reach - weights.nearest)

    def weighted(logit: float) -> Floats:
        return expit(logit) * expit(-logit) * at_age(gammainccinv(weights.shape, expit(-logit)) / weights.rate)

    limit = -math.log(TAIL)
    inner = quad_vec(weighted, -limit, limit, epsrel=1e-11, norm="max", limit=500, points=(-3, 0, 3))[0]
    return inner + expit(-limit) * (at_age(0.0) + at_age(weights.reach))
