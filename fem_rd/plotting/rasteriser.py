"""A rasteriser: finds the cell that each pixel sees, with no need of a display or OpenGL.

Cells are split into triangles, and those are scanned by their edge functions with a depth buffer (Pineda 1988,
Computer Graphics 22(4), 17–20). The outcome is a matrix from nodes to pixels, so every further frame costs one
sparse product. Points come in the viewer's frame, (nodes, 3): right, up, and towards the viewer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.mesh import Cells
from fem_rd.mesh.reference_cells import CellKind

# Each kind of cell as simplices on its own nodes. Volumes are split on their corners alone.
SIMPLICES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0, 1)],
    "line3": [(0, 2), (2, 1)],
    "triangle": [(0, 1, 2)],
    "triangle6": [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    "quad": [(0, 1, 2), (0, 2, 3)],
    "quad9": [(0, 4, 8), (4, 1, 8), (1, 5, 8), (5, 2, 8), (2, 6, 8), (6, 3, 8), (3, 7, 8), (7, 0, 8)],
    "tetra": [(0, 1, 2, 3)],
    "hexahedron": [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)],
}
# The triangles in which a plane cuts a tetrahedron with 1, 2 or 3 corners behind it, as the edges cut.
_TETRAHEDRON_CUTS = (
    (1, ((0, 1), (0, 2), (0, 3))),
    (2, ((0, 2), (0, 3), (1, 3))),
    (2, ((0, 2), (1, 3), (1, 2))),
    (3, ((0, 3), (1, 3), (2, 3))),
)
_EDGE_TOLERANCE = 1e-7  # pixels: a centre on a shared edge belongs to both triangles rather than to neither
_CREASE_COSINE = np.cos(np.radians(50))


@dataclass(frozen=True, eq=False)
class Triangles:
    """Triangles that each lie in one cell, whose shape functions give a pixel its value."""

    kind: CellKind
    nodes: Ints  # of the cell, (triangles, nodes of a cell)
    corners: Floats  # (triangles, 3, 3)
    reference: Floats  # the corners within the cell, (triangles, 3, dimension)


def surface_triangles(cells: Cells, points: Floats) -> Triangles:
    """The triangles of two-dimensional cells."""
    return Triangles(cells.kind, *_split(cells, points, cells.name))


def curve_triangles(cells: Cells, points: Floats, width: float) -> Triangles:
    """Line cells, widened into a band. A longer copy behind each one fills the wedge that a bend leaves open.

    A vertex becomes a square.
    """
    is_point = cells.kind.dimension == 0
    cells = Cells("line", cells.nodes.repeat(2, axis=1)) if is_point else cells
    nodes, ends, reference = _split(cells, points, cells.name)
    along = (ends[:, 1] - ends[:, 0]) * (1, 1, 0) + (is_point, 0, 0)
    along *= width / 2 / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    across = along[:, [1, 0, 2]] * (-1, 1, 0)
    longer = ends + np.stack([-along, along], axis=1) - (0, 0, width)
    halves = (([0, 1, 1], (-1, -1, 1)), ([0, 1, 0], (-1, 1, 1)))
    corners = [
        line[:, end] + across[:, None] * np.array(side)[:, None] for line in (ends, longer) for end, side in halves
    ]
    within = [reference[:, end] for end, _ in halves] * 2
    return Triangles(cells.kind, np.vstack([nodes] * 4), np.vstack(corners), np.vstack(within))


def section_triangles(cells: Cells, points: Floats, depth: float) -> Triangles:
    """The triangles in which a plane that faces the viewer cuts tetrahedra or hexahedra (marching tetrahedra)."""
    behind = (points[:, 2] <= depth)[cells.nodes]
    crossed = Cells(cells.name, cells.nodes[behind.any(axis=1) & ~behind.all(axis=1)])
    nodes, corners, reference = _split(crossed, points, cells.kind.linear)
    order = np.argsort(corners[..., 2], axis=1)[..., None]
    both = np.take_along_axis(np.concatenate([corners, reference], axis=2), order, axis=1)
    count = (both[..., 2] <= depth).sum(axis=1)
    owners, cuts = [], []
    for number, edges in _TETRAHEDRON_CUTS:
        far, near = (both[count == number][:, list(ends)] for ends in zip(*edges, strict=True))
        cuts.append(far + (near - far) * (depth - far[..., 2:3]) / (near - far)[..., 2:3])
        owners.append(nodes[count == number])
    triangles = np.vstack(cuts)
    return Triangles(cells.kind, np.vstack(owners), triangles[..., :3], triangles[..., 3:])


def _split(cells: Cells, points: Floats, shape: str) -> tuple[Ints, Floats, Floats]:
    """Cells as simplices: for each, its cell's nodes, its corners, and their places in the reference cell."""
    simplices = np.array(SIMPLICES[shape])
    return (
        cells.nodes.repeat(len(simplices), axis=0),
        points[cells.nodes[:, simplices].reshape(-1, simplices.shape[1])],
        np.tile(cells.kind.reference[simplices], (len(cells), 1, 1)),
    )


@dataclass(frozen=True, eq=False)
class PixelInterpolation:
    """A linear map from values at the nodes to an image, which is NaN where no cell is seen."""

    weights: sparse.csr_array  # (pixels, nodes)
    covered: Bools  # (rows, columns), from the bottom up

    def __call__(self, values: Floats) -> Floats:
        return np.where(self.covered, (self.weights @ values).reshape(self.covered.shape), np.nan)


def rasterise(
    groups: Sequence[Triangles],
    nodes: int,
    bounds: Floats,
    shape: tuple[int, int],
    *,
    creases: bool = False,
    hiding: Sequence[Floats] = (),
) -> PixelInterpolation:
    """The map from nodes to the pixels of an image of `shape`, (rows, columns), that shows the nearest triangles.

    `bounds` is (low and high, right and up). With `creases`, sharp edges and contours are left blank. They stand in
    for shading, which would make a pixel's colour differ from the scale's. `hiding` has the corners of further
    triangles, which are blank and hide what lies behind them.
    """
    corners = np.vstack([*(group.corners for group in groups), *hiding])
    pitch = (bounds[1] - bounds[0]) / shape[::-1]
    x, y = ((corners[..., axis].T - bounds[0, axis]) / pitch[axis] - 0.5 for axis in (0, 1))
    pixel, triangle, barycentric = _pixels_inside(x, y, shape)

    depth = np.einsum("pc,pc->p", barycentric, corners[triangle, :, 2])
    nearest, seen = np.full(shape[0] * shape[1], -np.inf), np.full(shape[0] * shape[1], -1)
    np.maximum.at(nearest, pixel, depth)
    in_front = np.flatnonzero((depth == nearest[pixel]) & (triangle < len(corners) - sum(map(len, hiding))))
    seen[pixel[in_front]] = in_front
    covered, kept = (seen >= 0).reshape(shape), seen[seen >= 0]
    pixel, triangle, barycentric = pixel[kept], triangle[kept], barycentric[kept]

    weights, first = sparse.csr_array((covered.size, nodes)), 0
    for group in groups:
        own = (triangle >= first) & (triangle < first + len(group.nodes))
        local = triangle[own] - first
        entries = group.kind.shape(np.einsum("pc,pcd->pd", barycentric[own], group.reference[local]))
        starts = np.searchsorted(pixel[own], np.arange(covered.size + 1)) * entries.shape[1]
        weights += sparse.csr_array((entries.ravel(), group.nodes[local].ravel(), starts), weights.shape)
        first += len(group.nodes)
    if creases:
        covered &= ~_creases(corners[triangle], covered, nearest.reshape(shape), pitch[0])
    return PixelInterpolation(weights, covered)


def _pixels_inside(x: Floats, y: Floats, shape: tuple[int, int]) -> tuple[Ints, Ints, Floats]:
    """Each pixel centre in each triangle, with its barycentric coordinates. x and y are (3, triangles)."""
    area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    triangle, row = _integers_between(y.min(axis=0), np.where(abs(area) > 1e-10, y.max(axis=0), -1), shape[0])
    x, y = x[:, triangle], y[:, triangle] - row
    after, before = [1, 2, 0], [2, 0, 1]
    # Along a row, each barycentric coordinate is start + slope * column.
    start = (x[after] * y[before] - x[before] * y[after]) / area[triangle]
    slope = (y[after] - y[before]) / area[triangle]
    with np.errstate(divide="ignore", invalid="ignore"):
        zero = -(start + _EDGE_TOLERANCE) / slope
    left = np.where(slope > 0, zero, -np.inf).max(axis=0)
    right = np.where(slope < 0, zero, np.inf).min(axis=0)
    span, column = _integers_between(left, right, shape[1])
    return row[span] * shape[1] + column, triangle[span], (start[:, span] + slope[:, span] * column).T


def _integers_between(low: Floats, high: Floats, limit: int) -> tuple[Ints, Ints]:
    """The whole numbers below `limit` in each range, beside the number of that range."""
    first = np.clip(np.ceil(low - _EDGE_TOLERANCE), 0, limit).astype(int)
    counts = np.maximum(np.clip(np.floor(high + _EDGE_TOLERANCE) + 1, 0, limit).astype(int) - first, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]


def _creases(corners: Floats, covered: Bools, depth: Floats, pitch: float) -> Bools:
    """Pixels whose neighbour faces another way, or lies far behind. `corners` are of each covered pixel."""
    normal = np.cross(*((corners[:, 1:] - corners[:, :1]) / pitch).swapaxes(0, 1))
    normals = np.full((*covered.shape, 3), np.nan)
    normals[covered] = normal / np.linalg.norm(normal, axis=1, keepdims=True)
    depth, sharp = np.where(covered, depth, np.nan), np.zeros_like(covered)
    for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        sharp[here] |= abs(np.einsum("ijk,ijk->ij", normals[here], normals[there])) < _CREASE_COSINE
        sharp[here] |= abs(depth[here] - depth[there]) > 15 * pitch
    return sharp
