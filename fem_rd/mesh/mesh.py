"""`Mesh`, the form that every mesh takes inside fem-rd, with its `Cells` and its optional `Grid`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.reference_cells import KINDS, CellKind


@dataclass(frozen=True)
class Grid:
    """Evenly spaced nodes on an interval, rectangle or box, numbered with x fastest."""

    lengths: tuple[float, ...]
    nodes: tuple[int, ...]
    origin: tuple[float, ...] = ()  # the lowest corner; by default 0 on each axis

    def __post_init__(self) -> None:
        object.__setattr__(self, "origin", self.origin or (0.0,) * len(self.nodes))

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / (count - 1) for length, count in zip(self.lengths, self.nodes, strict=True))

    @property
    def size(self) -> int:
        return prod(self.nodes)

    def refined(self, halvings: int) -> "Grid":
        """With every cell halved so many times."""
        return replace(self, nodes=tuple((count - 1) * 2**halvings + 1 for count in self.nodes))

    def along(self, axis: int) -> Floats:
        """The coordinates of the nodes along one axis."""
        return self.origin[axis] + np.linspace(0, self.lengths[axis], self.nodes[axis])

    def points(self) -> Floats:
        """The nodes' coordinates, (nodes, dimension)."""
        axes = [self.along(axis) for axis in range(len(self.nodes))]
        return np.stack([axis.ravel() for axis in np.meshgrid(*axes[::-1], indexing="ij")[::-1]], axis=1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one kind. `nodes` is (cells, nodes of a cell), in VTK's order."""

    name: str
    nodes: Ints

    @property
    def kind(self) -> CellKind:
        return KINDS[self.name]

    def __len__(self) -> int:
        return len(self.nodes)


@dataclass(frozen=True, eq=False)
class Mesh:
    """A valid mesh: every point is used, none is repeated, and all cells share one dimension and order.

    Cells are numbered through the blocks of `cells` in turn. `boundaries` holds facets of the cells' own order, and
    always has `all`, which is empty on a closed surface.
    """

    points: Floats  # (nodes, dimension of the space that the mesh lies in)
    cells: tuple[Cells, ...]
    boundaries: Mapping[str, tuple[Cells, ...]]
    regions: Mapping[str, Ints] = field(default_factory=dict)  # cell numbers
    point_data: Mapping[str, Floats] = field(default_factory=dict)  # (nodes,)
    cell_data: Mapping[str, Floats] = field(default_factory=dict)  # (cells,)
    repairs: tuple[str, ...] = ()  # one sentence for each thing that was changed on the way in
    grid: Grid | None = None  # set when `points` are exactly this grid's
    projection: str | None = None  # a PROJ definition of the coordinates, when they come from a map
    # For each species that does not live everywhere: the cells of its region, or the facets of its membrane.
    compartments: Mapping[str, tuple[Cells, ...]] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """The dimension of the cells, which is 2 for a surface in space."""
        return self.cells[0].kind.dimension

    @property
    def order(self) -> int:
        return self.cells[0].kind.order

    @property
    def cell_count(self) -> int:
        return sum(len(block) for block in self.cells)


@dataclass(frozen=True, eq=False)
class MovedNodes:
    """The nodes of a growing habitat at one time."""

    points: Floats  # (nodes, axes)
    weights: Floats  # (nodes,): `weights @ u` is the integral of u over the habitat as it is then
    own_weights: Mapping[str, Floats] = field(default_factory=dict)  # the same over each species' compartment


def compact(nodes: Ints) -> Ints:
    """Node numbers in 32 bits where they fit, which halves the memory of a mesh."""
    return nodes.astype(np.int32 if nodes.max(initial=0) < 2**31 else np.int64, copy=False)


def place_text(point: Floats) -> str:
    """A point as messages write it."""
    return "(" + ", ".join(f"{coordinate + 0.0:.9g}" for coordinate in point) + ")"
