"""The spacing of a graded mesh, as a function of the place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_rd.arrays import Floats

GROWTH = 0.2  # of the spacing, per unit of distance: so neighbouring cells differ by about a fifth


@dataclass(frozen=True, eq=False)
class Focus:
    """A point or lines at which the mesh has a spacing of its own."""

    geometry: shapely.Geometry
    spacing: float

    @cached_property
    def simple(self) -> shapely.Geometry:
        """The geometry without the detail that cells of this size do not see."""
        return self.geometry.simplify(self.spacing / 5)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(shapely.get_coordinates(self.simple.segmentize(self.spacing / 2)))

    def distance(self, points: Floats, limit: float) -> Floats:
        """Infinite beyond the limit."""
        return np.asarray(self._tree.query(points, distance_upper_bound=limit, eps=0.02)[0])


@dataclass(frozen=True, eq=False)
class Grading:
    """h(x) = min(spacing, hᵢ + growth · the distance from focus i): Persson (2006), Eng. Comput. 22, 95–109."""

    spacing: float
    foci: Sequence[Focus] = ()
    growth: float = GROWTH

    @property
    def finest(self) -> float:
        return min([self.spacing, *(focus.spacing for focus in self.foci)])

    def at(self, points: Floats) -> Floats:
        sizes = np.full(len(points), self.spacing, dtype=float)
        for focus in self.foci:
            sizes = np.minimum(sizes, focus.spacing + self.growth * focus.distance(points, self.spacing / self.growth))
        return sizes

    def finer_than(self, size: float) -> shapely.Geometry:
        """Where the spacing is less than `size`."""
        foci = (focus for focus in self.foci if focus.spacing < size)
        return shapely.union_all(
            [focus.simple.simplify(size / 10).buffer((size - focus.spacing) / self.growth) for focus in foci]
        )

    def expected_nodes(self, area: float) -> float:
        """About ∫ h⁻² over a habitat of this area, with each focus counted as if it were alone."""
        density = min(1 / self.spacing, 1e100)
        count = area * density * density
        for focus in self.foci:
            fine, share = min(1 / focus.spacing, 1e100), focus.spacing / self.spacing
            if length := focus.simple.length:
                extra = length * fine / self.growth * (1 - share) ** 2
            else:
                extra = 2 * np.pi / self.growth**2 * (-np.log(share) - (1 - share) * (3 - share) / 2)
            count += min(extra, area * fine * fine)
        return float(count)
