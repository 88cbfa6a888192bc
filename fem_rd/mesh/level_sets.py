"""The part of a mesh in which a field is above a level, and what a moving contour sweeps over."""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.mesh.coordinates import Coordinates
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.simplices import Simplices


class LevelSets:
    """A field is taken to be linear between the nodes, so a contour is placed to second order."""

    def __init__(self, mesh: Mesh, coordinates: Coordinates) -> None:
        self._simplices = simplices = Simplices.of(mesh)
        self._corners, self._sizes = simplices.corners, simplices.sizes
        if coordinates.is_radial:
            self._sizes = self._sizes * coordinates.volume_element(mesh.points[self._corners, 0]).mean(axis=0)

    def has_contour(self, excess: Floats) -> bool:
        """Whether the field is above 0 in only a part of some cell."""
        is_above = (excess > 0)[self._corners]
        return bool((is_above.any(axis=0) & ~is_above.all(axis=0)).any())

    def measure_above(self, excess: Floats) -> float:
        """The length, area or volume in which a field is above 0."""
        is_above = (excess > 0).take(self._corners)
        is_whole = is_above.all(axis=0)
        cut = np.flatnonzero(is_above.any(axis=0) & ~is_whole)
        parts = self._sizes[cut] * _shares_above(excess[self._corners[:, cut]])
        return float(np.einsum("i,i", self._sizes, is_whole) + parts.sum())

    def swept(self, times: Floats, first: float, last: float) -> tuple[float, float]:
        """From when a contour passed each node, or NaN: what it swept between two times, and ∫ its length dt.

        The second is the integral of |∇times| over the first, by the coarea formula. Their ratio is its mean speed.
        """
        at_corners = times[self._corners]
        cells = np.flatnonzero((at_corners.max(axis=0) > first) & (at_corners.min(axis=0) < last))
        at_corners = at_corners[:, cells]
        sizes = self._sizes[cells] * (_shares_above(at_corners - first) - _shares_above(at_corners - last))
        slopes = np.einsum("ci,ica->ia", at_corners - at_corners[0], self._simplices.gradients(cells))
        return float(sizes.sum()), float((sizes * np.linalg.norm(slopes, axis=1)).sum())


def _shares_above(values: Floats) -> Floats:
    """Of each simplex, the share in which a linear function is above 0, from its values: (corners, simplices)."""
    values, count = np.sort(values, axis=0), (values > 0).sum(axis=0)
    low, high, corners = values[0], values[-1], len(values)
    with np.errstate(all="ignore"):  # a corner alone on its side cuts off a smaller simplex
        shares = np.where(
            count == 1, (high / (high - values[:-1])).prod(axis=0), 1 - (low / (low - values[1:])).prod(axis=0)
        )
        if corners == 4:
            c, d, a, b = abs(values) / (high - low)
            wedge = a * b * (a * b + (a + b) * (c + d)) + c * d * (a * a + a * b + b * b)
            shares = np.where(count == 2, wedge / ((a + c) * (a + d) * (b + c) * (b + d)), shares)
    return np.where(count == 0, 0.0, np.where(count == corners, 1.0, shares))
