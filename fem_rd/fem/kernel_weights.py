"""The weights of a kernel on an evenly spaced lattice.

A top-hat is integrated against each point's multilinear basis function, which keeps the second order for any radius.
The other kernels are continuous, and are sampled. Weights are tabulated by the offset along each axis, from 0 up. On a
periodic axis the table holds the sum over all images, and ends at half the period.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.non_local import GAUSSIAN, TOPHAT

_TAIL = 36.9  # a kernel ends where it has fallen to exp(−36.9) = 1e-16
_MOST_CELLS = 2e7  # that a top-hat may cover, in one orthant
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_LOG_STEP = 0.125  # between the Gaussians whose sum is an exponential


@dataclass(frozen=True)
class Axis:
    """One of a lattice. If it is periodic, the point after the last is the first."""

    count: int
    spacing: float
    is_periodic: bool

    def folded(self, weights: Floats, along: int = 0) -> Floats:
        """The table for this axis, from weights at the offsets 0, 1, 2, … of an endless one."""
        weights = np.moveaxis(weights, along, 0)
        if not self.is_periodic or 2 * len(weights) <= self.count + 1:
            return np.moveaxis(weights[: self.count], 0, along)
        around = np.zeros((self.count, *weights.shape[1:]))
        np.add.at(around, np.arange(len(weights)) % self.count, weights)
        np.add.at(around, -np.arange(1, len(weights)) % self.count, weights[1:])
        return np.moveaxis(around[: self.count // 2 + 1], 0, along)

    def points_within(self, reach: float) -> int:
        """How many offsets from 0 on are needed for a kernel that ends at this distance."""
        return int(min(reach / self.spacing + 1, 1e12 if self.is_periodic else self.count))


def kernel_table(kind: str, size: float, axes: tuple[Axis, ...]) -> Floats:
    """With an index for each axis. The greatest weight is about 1."""
    if kind == TOPHAT:
        return _tophat(size, axes)
    if kind == GAUSSIAN:
        return reduce(np.multiply.outer, (gaussian_weights(size, axis) for axis in axes))
    return _exponential(size, axes)


def gaussian_weights(sd: float, axis: Axis, reach: float = math.inf) -> Floats:
    """The table along one axis. A Gaussian's is the product of these."""
    if axis.is_periodic and sd > 1.5 * (period := axis.count * axis.spacing):  # its images add up to a constant
        return np.full(axis.count // 2 + 1, math.sqrt(2 * math.pi) * min(sd / period, 1e50))
    offsets = axis.spacing * np.arange(axis.points_within(min(math.sqrt(2 * _TAIL) * sd, reach)))
    return axis.folded(np.exp(-((offsets / sd) ** 2) / 2))


def _exponential(length: float, axes: tuple[Axis, ...]) -> Floats:
    """As a sum of Gaussians, whose images are summed axis by axis. With r in lengths and s = exp(τ),

        exp(−r) = ∫ exp(−s − r²/4s) √(s/π) dτ,

    for which the trapezoidal rule is exact to rounding: Beylkin and Monzón (2010), Applied and Computational Harmonic
    Analysis 28, 131–149.
    """
    scales = np.exp(np.arange(-2 * _TAIL, 4.5, _LOG_STEP))
    shares = np.exp(-scales) * np.sqrt(scales / math.pi) * _LOG_STEP
    factors = []
    for axis in axes:
        rows = [gaussian_weights(length * math.sqrt(2 * scale), axis, _TAIL * length) for scale in scales]
        width = max(map(len, rows))
        factors.append(np.array([np.pad(row, (0, width - len(row))) for row in rows]))
    letters = "ijk"[: len(axes)]
    table = np.einsum(f"s,{','.join('s' + letter for letter in letters)}->{letters}", shares, *factors)
    return np.where(table > math.exp(-_TAIL) * table.max(), table, 0) / table.max()


def _tophat(radius: float, axes: tuple[Axis, ...]) -> Floats:
    spacings = np.array([axis.spacing for axis in axes])
    radius = max(radius, 1e-30 * spacings.min())
    counts = [axis.points_within(radius) for axis in axes]  # of the cells
    if math.prod(counts) > _MOST_CELLS and any(count > axis.count for count, axis in zip(counts, axes, strict=True)):
        problem = f"a top-hat of radius {radius:g} wraps round the periodic sides too many times to be summed"
        raise ScenarioError(problem, "So wide a kernel gives all places nearly the same weight: write mean(…).")
    lows = np.meshgrid(*(h * np.arange(n) for h, n in zip(spacings, counts, strict=True)), indexing="ij", sparse=True)
    is_whole = np.sqrt(sum((low + h) ** 2 for low, h in zip(lows, spacings, strict=True))) <= radius
    cut = np.argwhere(~is_whole & (np.sqrt(sum(low**2 for low in lows)) < radius))
    shares = _shares_within(np.full(len(cut), radius), cut * spacings, spacings)
    table = np.zeros([count + 1 for count in counts])
    for corner in product((0, 1), repeat=len(axes)):
        table[tuple(slice(at, at + n) for at, n in zip(corner, counts, strict=True))] += is_whole / 2 ** len(axes)
        table[tuple((cut + corner).T)] += shares.T[corner[::-1]]
    for along, axis in enumerate(axes):
        np.moveaxis(table, along, 0)[0] *= 2  # the cells on the other side of the axis
        table = axis.folded(table, along)
    return table / table.max()


def _shares_within(radii: Floats, lows: Floats, spacings: Floats) -> Floats:
    """(cells, 2, …, 2): the mean over each cell of each corner's basis function, cut off at a radius about 0.

    `lows` are the cells' lowest corners, in the first orthant. Along the last axis the position is radius·sin θ, and
    the integrand is smooth in θ between the places where the sphere passes an edge of the cell.
    """
    low, spacing = lows[:, -1], spacings[-1]
    if len(spacings) == 1:
        covered = np.clip((radii - low) / spacing, 0, 1)
        return np.column_stack([covered - covered**2 / 2, covered**2 / 2])
    corners = lows[:, None, :-1] + spacings[:-1] * np.array(list(product((0, 1), repeat=len(spacings) - 1)))
    crossings = np.sqrt(np.maximum(radii[:, None] ** 2 - (corners**2).sum(axis=2), 0))
    ends = np.sort(np.clip(np.column_stack([low, crossings]), low[:, None], low[:, None] + spacing), axis=1)
    angles = np.arcsin(np.minimum(ends / radii[:, None], 1))
    shares = np.zeros((len(lows), *[2] * len(spacings)))
    for first, width in zip(angles.T, np.diff(angles).T, strict=False):
        for point, weight in zip(_GAUSS_POINTS, _GAUSS_WEIGHTS, strict=True):
            angle = first + width * (1 + point) / 2
            across, along = radii * np.cos(angle), np.clip((radii * np.sin(angle) - low) / spacing, 0, 1)
            basis = np.column_stack([1 - along, along]) * (weight * width * across / (2 * spacing))[:, None]
            shares += np.einsum("c...,cj->c...j", _shares_within(across, lows[:, :-1], spacings[:-1]), basis)
    return shares


def end_corrections(radius: float, axis: Axis) -> Floats:
    """What a top-hat's table lacks at each offset from an end of a line, where only half a basis function is left."""
    offsets: Floats = np.arange(axis.count, dtype=float) * axis.spacing
    beyond, before = _shares_within(np.full(axis.count, radius), offsets[:, None], np.array([axis.spacing])).T
    return np.r_[0, before[:-1] - beyond[1:]] / (2 * beyond[0])
