"""The patches in which a field is high or low, and how many of them are round."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.topology import components

_MAX_ISOPERIMETRIC_QUOTIENT = 1.25  # that of an ellipse twice as long as it is wide is 1.19
_MIN_MOMENT_RATIO = 0.12  # of the moments of a patch's normals: 0 if straight, 0.22 for a quarter disc
_MIN_CONVEXITY = 0.7  # see _convexity
_CLOSED = 0.05  # the length of the mean normal of a contour that closes


@dataclass(frozen=True)
class Patches:
    """The patches on one side of a field's threshold."""

    centres: Floats  # of each patch's contour, (patches, axes)
    share: float  # of the domain
    round_share: float  # of their own area, in round patches
    contour_density: float  # the size of their contour over that of the domain
    is_enclosed: bool  # there is one patch, and its contour closes round it

    @property
    def count(self) -> int:
        return len(self.centres)


def high_and_low_patches(simplices: Simplices, values: Floats) -> tuple[Patches, Patches]:
    """The patches above and below the threshold of standardised values.

    Only the contour counts towards a perimeter, so a spot cut by the boundary is still round.
    """
    values = values - _threshold(values, simplices.weights)
    high = values > 0
    sides = high[simplices.corners]
    labels = _patch_labels(simplices.corners, sides, len(values))
    is_cut = sides.any(axis=0) & ~sides.all(axis=0)
    cut = np.flatnonzero(is_cut)
    count, dimension, total = int(labels.max()) + 1, simplices.dimension, simplices.sizes.sum()
    nodes = simplices.corners[:, cut]
    share, density = _share_above_zero(np.sort(values[nodes], axis=0))
    slopes = np.einsum("sca,cs->sa", simplices.gradients(cut), values[nodes]) * total ** (1 / dimension)
    steepness = np.linalg.norm(slopes, axis=1)
    sizes = simplices.sizes / total
    contour = sizes[cut] * density * steepness  # the coarea formula
    normals = slopes / np.maximum(steepness, 1e-100)[:, None]
    moments = contour[:, None, None] * normals[:, :, None] * normals[:, None, :]
    uncut_sizes = np.bincount(labels[simplices.corners[0]], sizes * ~is_cut, count)
    places = simplices.points[nodes].mean(axis=0)

    def patches(inside: Bools, corner: Ints, part: Floats, outward: Floats) -> Patches:
        own, patch = np.unique(labels[inside]), labels[nodes[corner, np.arange(len(cut))]]
        patch_sizes = (uncut_sizes + np.bincount(patch, sizes[cut] * part, count))[own].astype(float)
        patch_moments = np.zeros((count, *moments.shape[1:]))
        np.add.at(patch_moments, patch, moments)
        lengths = np.maximum(np.bincount(patch, contour, count), 1e-300)
        means = sparse.csr_array((contour / lengths[patch], (patch, np.arange(len(cut)))), (count, len(cut)))[own]
        is_convex = _convexity(means, places, outward) >= _MIN_CONVEXITY
        is_round = is_convex & _is_round(patch_sizes, patch_moments[own], dimension)
        return Patches(
            centres=means @ places,
            share=float(patch_sizes.sum()),
            round_share=float(patch_sizes[is_round].sum() / (patch_sizes.sum() or 1)),
            contour_density=float(contour.sum() / total ** (1 / dimension)),
            is_enclosed=bool(len(own) == 1 and is_convex[0] and np.linalg.norm(means @ outward) < _CLOSED),
        )

    return (
        patches(high, values[nodes].argmax(axis=0), share, -normals),
        patches(~high, values[nodes].argmin(axis=0), 1 - share, normals),
    )


def _convexity(means: sparse.csr_array, places: Floats, normals: Floats) -> Floats:
    """The correlation, along each patch's contour, between the place and the outward normal.

    It is 1 for any arc of a circle that has the patch inside, and −1 if it has the patch outside. `means` averages
    over each contour.
    """

    def covariance(first: Floats, second: Floats) -> Floats:
        return means @ np.sum(first * second, axis=1) - np.sum((means @ first) * (means @ second), axis=1)

    places = places - places[:1]
    variances = covariance(places, places) * covariance(normals, normals)
    return covariance(places, normals) / np.sqrt(np.maximum(variances, 1e-300))


def _threshold(values: Floats, weights: Floats) -> float:
    """The level that is midway between the means of the values above and below it.

    The iteration is that of Ridler and Calvard (1978), IEEE Trans. Syst. Man Cybern. 8, 630–632.
    """
    level = 0.0
    for _ in range(8):
        upper = weights * (values > level)
        if not 0 < (share := upper.sum()) < 1:
            break
        level = np.sum(upper * values) * (1 / share - 1 / (1 - share)) / 2  # the values' mean is 0
    return float(level)


def _patch_labels(corners: Ints, sides: Bools, count: int) -> Ints:
    """The patch of each of `count` nodes. Corners of a simplex that are on the same side share a patch."""
    links = [
        np.stack([corners[a][same := sides[a] == sides[b]], corners[b][same]], axis=1)
        for a in range(len(corners))
        for b in range(a)
    ]
    return components(count, np.vstack(links))


def _share_above_zero(knots: Floats) -> tuple[Floats, Floats]:
    """The share of a simplex where a linear function is positive, and that share's rate of change.

    `knots` holds the function's values at the corners, (corners, simplices), rising. Its values have a B-spline for
    their density, so both come from the recurrence of de Boor (1972), J. Approx. Theory 6, 50–62.
    """
    shares = (knots > 0).astype(float)
    for order in range(1, len(knots)):
        low, high = knots[:-order], knots[order:]
        crossed = (low <= 0) & (high > 0)
        span = np.where(crossed, high - low, 1)
        density = order * (shares[1:] - shares[:-1]) / span
        shares = np.where(crossed, (high * shares[1:] - low * shares[:-1]) / span, low > 0)
    return shares[0], density[0]


def _is_round(patch_sizes: Floats, moments: Floats, dimension: int) -> Bools:
    """Which patches are round. `moments` is ∮ n nᵀ over each patch's contour, so its trace is the perimeter."""
    if dimension == 1:
        return np.zeros(len(patch_sizes), dtype=bool)
    principal = np.linalg.eigvalsh(moments)
    ball = np.sqrt(4 * math.pi * patch_sizes) if dimension == 2 else np.cbrt(36 * math.pi * patch_sizes**2)
    is_compact = principal.sum(axis=1) ** 2 <= _MAX_ISOPERIMETRIC_QUOTIENT * ball**2
    return is_compact & (principal[:, -dimension] > _MIN_MOMENT_RATIO * principal[:, -1])
