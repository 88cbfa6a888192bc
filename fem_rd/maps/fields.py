"""The kinds of data that vary over a habitat, and where on the map that habitat lies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from fem_rd.arrays import Floats
from fem_rd.errors import Place
from fem_rd.maps.transforms import WGS84, transformer
from fem_rd.mesh.mesh import Mesh
from fem_rd.model.model import Field


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where a habitat lies. It is known before any mesh, and is the same for all of them."""

    bounds: Floats  # (low and high, axes)
    projection: str | None  # a PROJ definition of the coordinates, if they come from a map
    spacing: float  # the usual distance between nodes, before any `refine`


class MapField(Field, ABC):
    """Data that have a value on any mesh."""

    def warnings(self, mesh: Mesh, *, moves_species: bool) -> list[str]:
        """What this mesh misses of the data, or must guess. `moves_species` is whether they stand in transport."""
        return []


class PointwiseField(MapField):
    """Data with a value at each point."""

    @abstractmethod
    def at(self, points: Floats) -> Floats:
        """One value for each row of (points, axes)."""

    def within(self, bounds: Floats) -> "PointwiseField":
        """For a mesh with this box, over which data that have no place of their own are stretched."""
        return self


class CellwiseField(MapField):
    """Data with a mean in each cell."""

    @abstractmethod
    def in_cells(self, mesh: Mesh) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Degrees(PointwiseField):
    """The longitude (axis 0) or the latitude (axis 1), on WGS84."""

    projection: str
    axis: int
    place: Place

    def at(self, points: Floats) -> Floats:
        return transformer(self.projection, WGS84).transform(*points.T[:2])[self.axis]
