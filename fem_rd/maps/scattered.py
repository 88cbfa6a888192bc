"""Values at scattered points, such as those of a survey."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import Place, ScenarioError
from fem_rd.maps.fields import PointwiseField
from fem_rd.mesh.mesh import Mesh

MAX_POINTS = 100_000

_FLAT = 1e-6  # a width that counts as none, as a share of the length
_NARROW = 0.02  # likewise, for points that follow each other along a transect


@dataclass(frozen=True, eq=False)
class ScatteredField(PointwiseField):
    """Linear on the Delaunay triangulation of distinct points. Beyond, the value at the nearest point of their hull.

    Points on a line or in a plane are triangulated within it. See Amidror (J. Electron. Imaging 11, 2002).
    """

    points: Floats  # (points, len(axes))
    values: Floats
    axes: tuple[int, ...]  # of the habitat; nothing varies along the others
    place: Place

    def at(self, points: Floats) -> Floats:
        own, asked = (self._within_span(each) for each in (self.points, points[:, self.axes]))
        if own.shape[1] == 0:
            return np.full(len(points), self.values[0])
        if own.shape[1] == 1:
            order = np.argsort(own[:, 0])
            return np.interp(asked[:, 0], own[order, 0], self.values[order])
        from scipy.interpolate import LinearNDInterpolator

        found = LinearNDInterpolator(self._triangulation, self.values)(asked)
        if (outside := np.isnan(found)).any():
            found[outside] = _at_nearest_point(own, self.values, self._triangulation.convex_hull, asked[outside])
        return np.clip(found, self.values.min(), self.values.max())  # so that rounding makes no density negative

    def warnings(self, mesh: Mesh, *, moves_species: bool) -> list[str]:
        if len(self._directions) != 1:
            return []
        along = self._within_span(self.points)
        width = np.linalg.norm(self.points - self.points[0] - along @ self._directions, axis=1).max()
        note = f"The rows of {self.place.key} lie almost on one line. They are read as a transect, the same across it."
        return [note] if width > 0.1 * _NARROW * np.ptp(along) else []

    def _within_span(self, points: Floats) -> Floats:
        return (points - self.points[0]) @ self._directions.T

    @cached_property
    def _directions(self) -> Floats:
        """Orthonormal rows that span the points."""
        centred = self.points - self.points.mean(axis=0)
        directions = np.linalg.svd(centred, full_matrices=False).Vh
        coordinates = centred @ directions.T
        widths = np.ptp(coordinates, axis=0)
        # The hull of a slightly bent transect would hide all but its end points from one side.
        steps = abs(np.diff(coordinates[np.argsort(coordinates[:, 0])], axis=0))
        is_transect = (widths[1:] < _NARROW * widths[0]).all() and (steps[:, 1:] < steps[:, :1]).all()
        count = 0 if len(centred) == 1 else 1 if is_transect else int((widths > _FLAT * widths[0]).sum())
        return np.eye(count) if count == len(self.axes) else directions[:count]

    @cached_property
    def _triangulation(self) -> Any:
        from scipy.spatial import Delaunay, QhullError

        try:
            return Delaunay(self._within_span(self.points))
        except QhullError:
            raise ScenarioError("the table's places cannot be triangulated", "Check their coordinates.") from None


def _at_nearest_point(points: Floats, values: Floats, facets: Ints, asked: Floats) -> Floats:
    """The linear interpolant on a hull, at its nearest point to each that is asked for.

    That point is a corner, or the foot of the perpendicular on an edge or a triangle.
    """
    from scipy.spatial import KDTree

    corners = np.unique(facets)
    distances, nearest = KDTree(points[corners]).query(asked)
    found, squares = values[corners[nearest]], distances**2
    for first, *others in _faces(facets):
        edges, offsets = points[others] - points[first], asked - points[first]
        weights = offsets @ np.linalg.pinv(edges)
        over = np.flatnonzero((weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1))
        square = ((offsets[over] - weights[over] @ edges) ** 2).sum(axis=1)
        nearer = over[square < squares[over]]
        squares[over] = np.minimum(square, squares[over])
        found[nearer] = values[first] + weights[nearer] @ (values[others] - values[first])
    return found


def _faces(facets: Ints) -> Iterator[tuple[int, ...]]:
    """The edges of a hull, and in space its triangles too."""
    for size in range(2, facets.shape[1] + 1):
        yield from sorted({face for facet in np.sort(facets).tolist() for face in combinations(facet, size)})
