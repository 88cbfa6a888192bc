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
    forms = [linear.with_weights(factor) for factor in (0, 1, -1)] if linear.weighted else [linear]
    moved = [1 / term.past.span for term in linear.weighted if term.past and term.moves]
    longest = max((past.span for past in linear.pasts), default=0)
    rates = np.r_[linear.rates, moved, [1 / longest] if longest * linear.rates.sum() > 1 else []]
    diffusivities = magnitudes(np.concatenate([np.einsum("aaij->aij", form.diffusion) for form in forms]))
    speeds = magnitudes(np.concatenate([form.flow for form in forms]))
    # In transport, a transform that falls as 1/k outweighs diffusion up to the ratio of the two.
    weighted = [term.diffusion for term in linear.weighted if term.kernels and term.moves]
    own = magnitudes(np.einsum("aaij->aij", linear.diffusion)) if weighted else np.empty(0)
    ratio = max(1, diffusivities.max() / own.min()) if own.size else 1
    found = np.concatenate(
        [
            np.sqrt(np.divide.outer(rates, diffusivities)),
            np.divide.outer(rates, speeds),
            np.divide.outer(speeds, diffusivities),
            np.outer([1, ratio], [1 / kernel.size for kernel in linear.kernels]),
            *(constrained_wavenumbers(form) for form in forms if linear.constraints or linear.weighted),
        ],
        axis=None,
    )
    return (float(found.min()), float(found.max())) if found.size else (1.0, 1.0)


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
