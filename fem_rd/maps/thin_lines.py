"""Finds lines in a raster that are too thin for a mesh, such as roads and fences.

What is thin is what a morphological opening or closing removes: the top-hat transform (Serra 1982, "Image Analysis and
Mathematical Morphology").
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints

_LEAST_LENGTH = 10  # pixels
_MOST_SHARE = 0.2  # of the habitat. More thin pixels are a texture
_MOST_JUMPS = 4  # in a single row. More are noise
_MOST_CLASSES = 32
_SHARE_OF_RANGE = 0.6  # by which a line differs from its sides
_RATIO = 10  # or else the factor by which it is lower


def thin_line(values: Floats, nodes: Floats, width: float, *, is_classes: bool, must_be_closed: bool) -> Floats | None:
    """The (column, row) of a pixel on a line that is narrower than `width` pixels, if there is one.

    `nodes` are the pixel coordinates of the mesh. With `must_be_closed`, a line whose pixels touch only at their
    corners counts too, however fine the mesh.
    """
    from scipy import ndimage

    size = math.ceil(width - 1e-6)
    if size < 2 and not must_be_closed:
        return None
    if len(values) == 1 and (abs(np.diff(values)) > np.ptp(values) / 4).sum() > _MOST_JUMPS:
        return None
    habitat = np.zeros(values.shape, bool)
    habitat[tuple(np.rint(nodes[:, ::-1]).astype(int).T)] = True
    habitat = ndimage.maximum_filter(habitat, size | 1)
    area, across = np.count_nonzero(habitat), (habitat.any(axis=1).sum(), habitat.any(axis=0).sum())
    lengths = np.minimum(max(_LEAST_LENGTH, 3 * size), across)
    for thin in _thin_pixels(values.astype(np.float32), habitat, max(size, 2), is_classes):
        thin &= habitat
        if not 0 < (count := np.count_nonzero(thin)) <= _MOST_SHARE * area:
            continue
        lines = _long_parts(thin, lengths)
        if np.count_nonzero(lines) < count / 2:  # they are what chance has joined among specks
            continue
        if size < 2:
            lines = _corner_contacts(lines)
        if len(found := np.argwhere(lines)):
            return found[len(found) // 2, ::-1].astype(float)
    return None


def _thin_pixels(values: np.ndarray, habitat: Bools, size: int, is_classes: bool) -> Iterator[Bools]:
    """For each way of standing out, the pixels that do so sharply, and in no square of this size."""
    from scipy import ndimage

    if is_classes and len(classes := np.unique(values[habitat])) <= _MOST_CLASSES:
        low, high = (
            extreme(values, size, mode="nearest") for extreme in (ndimage.minimum_filter, ndimage.maximum_filter)
        )
        is_thin = ~ndimage.grey_dilation(low == high, size, mode="nearest")
        yield from (is_thin & (values == value) for value in classes)
        return
    contrast = _SHARE_OF_RANGE * np.ptp(values[habitat])
    above = np.minimum(_beyond_edge(ndimage.grey_closing, values, size), ndimage.maximum_filter(values, 3))
    yield above - values > contrast
    if values.min() >= 0:
        yield above > _RATIO * values
    below = np.maximum(_beyond_edge(ndimage.grey_opening, values, size), ndimage.minimum_filter(values, 3))
    yield values - below > contrast


def _beyond_edge(operation: Callable[..., np.ndarray], values: np.ndarray, size: int) -> np.ndarray:
    """With the outermost pixels repeated, so that the end of a slope is no line."""
    return operation(np.pad(values, size, "edge"), size, mode="nearest")[size:-size, size:-size]


def _long_parts(thin: Bools, lengths: Ints) -> Bools:
    """The connected parts that span at least so many rows, or so many columns."""
    from scipy import ndimage

    labels, count = ndimage.label(thin, np.ones((3, 3)))
    parts, is_long = labels[thin], np.zeros(count + 1, bool)
    for along, length in zip(np.nonzero(thin), lengths, strict=True):
        first, last = np.full(count + 1, max(thin.shape)), np.zeros(count + 1, int)
        np.minimum.at(first, parts, along)
        np.maximum.at(last, parts, along)
        is_long |= last - first + 1 >= length
    return is_long[labels]


def _corner_contacts(lines: Bools) -> Bools:
    """The top left pixels of the squares of four in which just the two of one diagonal are set."""
    top_left, top_right, bottom_left, bottom_right = lines[:-1, :-1], lines[:-1, 1:], lines[1:, :-1], lines[1:, 1:]
    return (top_left == bottom_right) & (top_right == bottom_left) & (top_left != top_right)
