"""Finds lines in a raster that are too thin for a mesh, such as roads and fences.

What is thin is what a morphological opening or closing removes: the top-hat transform (Serra 1982, "Image Analysis and
Mathematical Morphology").
"""

import math
from collections.abc import Iterator

import numpy as np

from fem_rd.arrays import Bools, Floats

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
    for thin in _thin_pixels(values, habitat, max(size, 2), is_classes):
        thin &= habitat
        if not 0 < thin.sum() <= _MOST_SHARE * habitat.sum():
            continue
        lines = _long_parts(thin, habitat, max(_LEAST_LENGTH, 3 * size))
        if lines.sum() < thin.sum() / 2:  # they are what chance has joined among specks
            continue
        if size < 2:
            lines = _corner_contacts(lines)
        if len(found := np.argwhere(lines)):
            return found[len(found) // 2, ::-1].astype(float)
    return None


def _thin_pixels(values: Floats, habitat: Bools, size: int, is_classes: bool) -> Iterator[Bools]:
    """For each way of standing out, the pixels that do so sharply, and in no square of this size."""
    from scipy import ndimage

    if is_classes and len(classes := np.unique(values[habitat])) <= _MOST_CLASSES:
        for value in classes:
            yield (values == value) & ~ndimage.grey_opening(values == value, size, mode="nearest")
        return
    contrast = _SHARE_OF_RANGE * np.ptp(values[habitat])
    above = np.minimum(ndimage.grey_closing(values, size, mode="nearest"), ndimage.maximum_filter(values, 3))
    yield above - values > contrast
    if values.min() >= 0:
        yield above > _RATIO * values
    below = np.maximum(ndimage.grey_opening(values, size, mode="nearest"), ndimage.minimum_filter(values, 3))
    yield values - below > contrast


def _long_parts(thin: Bools, habitat: Bools, length: int) -> Bools:
    """The connected parts that have this length, or that cross the habitat."""
    from scipy import ndimage

    labels, _ = ndimage.label(thin, np.ones((3, 3)))
    spans = np.array([[axis.stop - axis.start for axis in box] for box in ndimage.find_objects(labels)])
    across = habitat.any(axis=1).sum(), habitat.any(axis=0).sum()
    return np.r_[False, (spans >= np.minimum(length, across)).any(axis=1)][labels]


def _corner_contacts(lines: Bools) -> Bools:
    """The top left pixels of the squares of four in which just the two of one diagonal are set."""
    top_left, top_right, bottom_left, bottom_right = lines[:-1, :-1], lines[:-1, 1:], lines[1:, :-1], lines[1:, 1:]
    return (top_left == bottom_right) & (top_right == bottom_left) & (top_left != top_right)
