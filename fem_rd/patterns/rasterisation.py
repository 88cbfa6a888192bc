"""A field on a flat mesh as an array over its bounding box, ready for a fast transform."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.mesh import Grid
from fem_rd.mesh.simplices import Simplices
from fem_rd.patterns.scaling import standardised

_MAX_PIXELS = 2**21
_EDGE_TOLERANCE = 1e-6  # so that rounding loses no pixel on an edge
_sampling_cache: WeakKeyDictionary[Simplices, tuple[Ints, sparse.csr_array]] = WeakKeyDictionary()


@dataclass(frozen=True)
class PixelField:
    """A field on a regular array of pixels: standardised values, and 0 outside the domain.

    Everything is in the array's order of axes, with x last.
    """

    values: Floats
    lengths: tuple[float, ...]
    max_wavenumber: float = math.inf  # the largest wavenumber that the mesh resolves
    node_spacing: float = 0.0  # the spacing of the nodes that the values were interpolated between; 0 if they were not

    def is_periodic(self, axis: int) -> bool:
        """Whether the field is periodic along an axis, which shows in equal values at its two ends."""
        ends = self.values.take([0, -1], axis).swapaxes(0, axis)
        return not self.node_spacing and self.values.shape[axis] > 2 and np.array_equal(ends[0], ends[1])

    def interpolation_correction(self, k: Floats) -> Floats:
        """The factor on power that undoes what linear interpolation takes from short waves."""
        return np.sinc(np.minimum(np.abs(k) * self.node_spacing, np.pi / 2) / (2 * np.pi)) ** -4.0


def trapezium_weights(shape: tuple[int, ...]) -> Floats:
    """The trapezium rule's weights for a grid's nodes, summing to 1."""
    rules = [np.r_[0.5, np.ones(count - 2), 0.5] / (count - 1) for count in shape]
    return reduce(np.multiply.outer, rules)


def rasterise_grid(grid: Grid, values: Floats) -> PixelField:
    """A field on a grid, with a pixel for each node."""
    shape = grid.nodes[::-1]
    return PixelField(standardised(values.reshape(shape), trapezium_weights(shape)), grid.lengths[::-1])


def rasterise_simplices(simplices: Simplices, values: Floats) -> PixelField:
    """A field on an unstructured mesh, interpolated linearly at each pixel."""
    cells, sampling = _cached_sampling(simplices)
    lengths, spacing = np.ptp(simplices.points, axis=0), simplices.spacing
    image = (sampling @ standardised(values, simplices.weights)).reshape(cells[::-1] + 1)
    return PixelField(image, tuple(lengths[::-1]), np.pi / max(spacing, (lengths / cells).max()), spacing)


def interpolator(domain: Grid | Simplices, values: Floats) -> Callable[[Floats], Floats]:
    """A function that interpolates a field of a flat mesh at (points, axes), through its pixels. Outside it is NaN."""
    from scipy import ndimage

    if isinstance(domain, Grid):
        image, low, pixel = values.reshape(domain.nodes[::-1]), np.array(domain.origin), np.array(domain.spacing)
    else:
        cells, sampling = _cached_sampling(domain)
        image = np.where(np.diff(sampling.indptr) > 0, sampling @ values, np.nan).reshape(cells[::-1] + 1)
        low, pixel = domain.points.min(axis=0), np.ptp(domain.points, axis=0) / cells
    return lambda points: ndimage.map_coordinates(image, ((points - low) / pixel).T[::-1], order=1, cval=np.nan)


def _cached_sampling(simplices: Simplices) -> tuple[Ints, sparse.csr_array]:
    if simplices not in _sampling_cache:
        _sampling_cache[simplices] = _pixel_sampling(simplices)
    return _sampling_cache[simplices]


def _pixel_sampling(simplices: Simplices) -> tuple[Ints, sparse.csr_array]:
    """The number of intervals between pixels along each axis, and the interpolation matrix from nodes to pixels.

    Each simplex tries the pixels in its bounding box, which is far quicker than a search for each pixel.
    """
    dimension, low, lengths = (
        simplices.dimension,
        simplices.points.min(axis=0),
        np.ptp(simplices.points, axis=0),
    )
    pixel = max(simplices.spacing, (lengths.prod() / _MAX_PIXELS) ** (1 / dimension))
    cells = np.clip(np.ceil(lengths / pixel), 1, _MAX_PIXELS).astype(int)
    places = ((simplices.points - low) / lengths * cells)[simplices.corners]  # (corners, simplices, axes)
    first = np.ceil(places.min(axis=0) - _EDGE_TOLERANCE).astype(int)
    spans = np.floor(places.max(axis=0) + _EDGE_TOLERANCE).astype(int) - first + 1
    counts = spans.prod(axis=1)
    chosen = np.flatnonzero(counts)
    slopes = np.repeat(simplices.gradients(chosen) * (lengths / cells), counts[chosen], axis=0)
    owner = np.repeat(chosen, counts[chosen])
    rest, pixels = np.arange(len(owner)) - (counts.cumsum() - counts)[owner], first[owner]
    for axis in range(dimension):
        rest, offset = np.divmod(rest, spans[owner, axis])
        pixels[:, axis] += offset
    barycentric = np.einsum("pca,pa->pc", slopes, pixels - places[0, owner])
    barycentric[:, 0] += 1
    inside = np.flatnonzero(barycentric.min(axis=1) >= -_EDGE_TOLERANCE)
    rows, once = np.unique(np.ravel_multi_index(pixels[inside].T[::-1], cells[::-1] + 1), return_index=True)
    kept = inside[once]
    entries = np.repeat(rows, dimension + 1), simplices.corners[:, owner[kept]].T.ravel()
    return cells, sparse.csr_array((barycentric[kept].ravel(), entries), ((cells + 1).prod(), len(simplices.points)))
