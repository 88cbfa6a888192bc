"""The wavenumbers at which a dispersion relation changes, and grids of them that resolve it."""

import math
from collections.abc import Sequence

import numpy as np

from fem_rd.analysis.bands import Band, constrained_wavenumbers
from fem_rd.analysis.linearisation import UniformLinearisation, magnitudes
from fem_rd.arrays import Floats

PER_RIPPLE = 8  # points of a grid to one period of a top hat's transform
_RIPPLES = {False: (16, 500), True: (3, 20)}  # the fewest and the most that are resolved, by whether roots are costly


def natural_wavenumbers(linear: UniformLinearisation) -> tuple[float, float]:
    """The least and the greatest k at which one of reaction, diffusion, flow and a kernel takes over from another."""
    moved = [1 / term.past.span for term in linear.weighted if term.past and term.moves]
    longest = max((past.span for past in linear.pasts), default=0)
    rates = np.r_[linear.rates, moved, [1 / longest] if longest * linear.rates.sum() > 1 else []]
    diffusions = np.einsum("taaij->taij", [linear.diffusion, *(term.diffusion for term in linear.weighted)])
    flows = np.array([linear.flow, *(term.flow for term in linear.weighted)])
    if linear.weighted:  # terms may act together, but do not cancel at every k
        diffusions, flows = (np.concatenate([stack, [abs(stack).sum(0)]]) for stack in (diffusions, flows))
    diffusivities, speeds = magnitudes(diffusions), magnitudes(flows)
    found = np.concatenate(
        [
            np.sqrt(np.divide.outer(rates, diffusivities)),
            np.divide.outer(rates, speeds),
            np.divide.outer(speeds, diffusivities),
            constrained_wavenumbers(linear) if linear.constraints else [],
        ],
        axis=None,
    )
    if linear.kernels:
        found = np.r_[found, _of_kernels(linear, diffusivities, found)]
    return (float(found.min()), float(found.max())) if found.size else (1.0, 1.0)


def _of_kernels(linear: UniformLinearisation, diffusivities: Floats, others: Floats) -> Floats:
    """Those that the kernels set: their own, and the zeros of the determinant with their transforms at ±1."""
    found = np.array([1 / kernel.size for kernel in linear.kernels])
    own = magnitudes(np.einsum("aaij->aij", linear.diffusion))
    if own.size and any(term.kernels and term.moves for term in linear.weighted):
        found = np.r_[found, found * diffusivities.max() / own.min()]  # a transform may fall as slowly as 1/k
    zeros = np.concatenate([constrained_wavenumbers(linear.with_weights(factor)) for factor in (0, 1, -1)])
    known = np.r_[found, others]
    return np.r_[found, zeros.clip(known.min() / 100, known.max() * 100)]  # beyond that, terms cancel by chance


def resolved_range(linear: UniformLinearisation, is_costly: bool) -> float:
    """The k up to which grids follow each ripple of a top hat's transform. It is ∞ if there is none."""
    if math.isinf(linear.ripple):
        return math.inf
    ripples = math.ceil(2 * natural_wavenumbers(linear)[1] / linear.ripple)
    return float(np.clip(ripples, *_RIPPLES[is_costly])) * linear.ripple


def resolving(linear: UniformLinearisation, k: Floats, is_costly: bool) -> Floats:
    """A logarithmic grid, with even steps where its own are too long for the ripples."""
    if math.isinf(end := resolved_range(linear, is_costly)):
        return k
    step = linear.ripple / PER_RIPPLE
    start = step / (k[1] / k[0] - 1)
    even = step * np.arange(math.ceil(start / step + 0.5), round(end / step) + 1)
    return np.concatenate([k[k < start], even, k[k > end + step]])


def resolved_bands(linear: UniformLinearisation, bands: Sequence[Band], is_costly: bool) -> tuple[Band, ...]:
    """Without those past the resolved range, if they still alternate there, since some would be missing among them."""
    if math.isinf(linear.ripple):
        return tuple(bands)
    end = resolved_range(linear, is_costly) - 2 * linear.ripple
    early = [band for band in bands if band[0] < end]
    return tuple(early if early and len(bands) > len(early) + 1 else bands)
