"""Stationary bands where a kernel makes the determinant no polynomial in k.

The matrix of a disturbance that does not change is sampled along k. A band's edge is where a real eigenvalue of it
passes through 0. Each trough of the least eigenvalue is refined first, so that no narrow band slips between samples.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fem_rd.analysis.bands import Band
from fem_rd.analysis.linearisation import UniformLinearisation
from fem_rd.analysis.wavenumbers import natural_wavenumbers, resolving
from fem_rd.arrays import Floats, Ints

_PER_DECADE = 24
_ROUNDING = 1e-14  # an eigenvalue this small beside the largest has no sign


@dataclass(frozen=True)
class KernelBands:
    """The bands along a direction, and the wave that decides whether there are any."""

    bands: tuple[Band, ...]
    critical: float  # the k at which an eigenvalue is nearest to 0 or, with bands, furthest past it
    margin: float  # how far that is


@dataclass(frozen=True, eq=False)
class _Spectra:
    """The eigenvalues along a direction, but for the `idle` ones that are 0 at every k."""

    linear: UniformLinearisation
    direction: Floats
    idle: int = 0

    def eigenvalues(self, k: Floats) -> np.ndarray:
        """(*k.shape, eigenvalues), the least in size first."""
        matrices = self.linear.stationary(np.outer(k, self.direction)).real
        found = matrices[:, 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
        n = self.linear.evolving - self.idle
        return np.take_along_axis(found, abs(found).argsort(-1), -1)[:, self.idle :].reshape(*k.shape, n)

    def __call__(self, k: Floats) -> tuple[Ints, Floats]:
        """The number of real and positive eigenvalues, and the size of the least one."""
        found = self.eigenvalues(k)
        return ((found.real > 0) & (abs(found.imag) <= 1e-7 * found.real)).sum(-1), abs(found[..., 0])


def kernel_bands(linear: UniformLinearisation, direction: Floats) -> KernelBands:
    """Along a direction in which nothing flows. A band may begin at 0, and may have no end."""
    low, high = natural_wavenumbers(linear)
    k = np.geomspace(low / 1e4, high * 1e4, int(_PER_DECADE * (8 + math.log10(high / low))))
    k = np.r_[0, resolving(linear, k, is_costly=False)]
    sizes = abs(_Spectra(linear, direction).eigenvalues(k))
    spectra = _Spectra(linear, direction, idle=int((sizes <= 1e-12 * sizes[:, -1:]).sum(1).min()))
    if spectra.idle == linear.evolving:
        return KernelBands((), 0.0, 1.0)
    has_sign = sizes[:, spectra.idle] > _ROUNDING * sizes[:, -1]
    at_zero = spectra.eigenvalues(k[:1])[0]
    baseline = int(((at_zero.real > _ROUNDING * sizes[0, -1]) & (at_zero.imag == 0)).sum())

    k = k[has_sign]
    k = np.union1d(k, _troughs(spectra, k))
    counts, least = spectra(k)
    changes = np.flatnonzero(np.diff(counts))
    edges = _bisected(spectra, k[changes], k[changes + 1])
    # Two real eigenvalues may also become a complex pair, far from 0.
    is_edge = (np.diff(counts)[changes] % 2 == 1) | (spectra(edges)[1] < 1e-6 * (least[changes] + least[changes + 1]))
    bands: list[Band] = []
    bounds = [0.0, *edges[is_edge].tolist(), math.inf]
    for (start, stop), count in zip(pairwise(bounds), counts[np.r_[0, changes[is_edge] + 1]], strict=True):
        if count % 2 or (count > baseline and stop < math.inf and not linear.pasts):
            bands.append((bands.pop()[0] if bands and bands[-1][1] == start else start, stop))

    if not has_sign[0]:  # a total is conserved, so the eigenvalue falls as k²
        least = least / k**2
    inside = np.searchsorted(np.ravel(bands), k, "right") % 2 == 1
    critical = int((least * inside).argmax() if bands else least.argmin())
    return KernelBands(tuple(bands), float(k[critical]), float(least[critical]))


def _troughs(spectra: _Spectra, k: Floats) -> Floats:
    """The lowest point of each trough that could reach 0 between samples, with the eigenvalue negative beyond that."""
    counts, least = spectra(k)
    before, after = least[:-2], least[2:]
    is_trough = (least[1:-1] <= np.minimum(before, after)) & (least[1:-1] < 0.7 * np.maximum(before, after))
    found = 1 + np.flatnonzero(is_trough & (counts[:-2] == counts[2:]))
    if not found.size:
        return k[:0]
    low, high, rows = k[found - 1], k[found + 1], np.arange(len(found))
    for _ in range(7):
        points = np.linspace(low, high, 9, axis=1)
        count, size = spectra(points)
        signed = np.where(count == counts[found - 1, None], size, -size)
        best = np.clip(signed.argmin(1), 1, 7)
        low, high = points[rows, best - 1], points[rows, best + 1]
    left, middle, right = (signed[rows, best + shift] for shift in (-1, 0, 1))
    curvature = np.maximum(left - 2 * middle + right, abs(left - right) / 2 + 1e-300)
    return np.asarray((low + high) / 2 + (high - low) / 4 * (left - right) / curvature)  # the vertex of a parabola


def _bisected(spectra: _Spectra, low: Floats, high: Floats) -> Floats:
    """Where the number of positive eigenvalues changes between each two wavenumbers, or its parity if that does."""
    if low.size:
        first = spectra(low)[0]
        is_odd = (spectra(high)[0] - first) % 2 == 1
        for _ in range(46):
            change = spectra(middle := (low + high) / 2)[0] - first
            is_before = np.where(is_odd, change % 2, change) == 0
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2
