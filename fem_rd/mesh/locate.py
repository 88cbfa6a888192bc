"""Point location: finds the cell that holds each point, and interpolates nodal values there."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import combinations, product

import numpy as np
from scipy.sparse import csr_array, vstack

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.errors import ScenarioError, point_text
from fem_rd.mesh.mesh import Cells, Grid, Mesh
from fem_rd.mesh.reference_cells import KINDS, CellKind

ClosestPoint = Callable[[CellKind, Floats, Floats], tuple[Floats, Floats]]

_CHUNK_SIZE = 20_000
_ROUNDING = 1e-13  # a distance below this share of a cell's size is rounding
_NEAR = 0.5  # cells: a point of a curved boundary or surface lies a little off its straight-sided mesh
_NEWTON_STEPS = 20
_MAX_PAIRS = 50_000  # of points and boxes, searched at once


def interpolation(mesh: Mesh, points: Floats) -> tuple[csr_array, Floats]:
    """The matrix (points × nodes) that takes nodal values to `points`, and their distances from the mesh.

    A point off the mesh gets the values at the nearest place on it. Its distance is in units of the
    diameter of the cell there.
    """
    points = np.asarray(points, dtype=float)
    space = mesh.points.shape[1]
    if points.ndim != 2 or points.shape[1] != space or not np.isfinite(points).all():
        raise ScenarioError(
            "a point does not fit the mesh's coordinates",
            f"Give a finite number for each of: {', '.join('xyz'[:space])}.",
        )
    if not len(points):
        return csr_array((0, len(mesh.points))), np.zeros(0)
    if mesh.grid:
        return _on_grid(mesh.grid, mesh.cells[0].kind.is_simplex, points)
    if mesh.dimension == 0:
        return _at_nearest_vertex(mesh, points)
    searches = [_PointLocation(mesh.points, block, points) for block in mesh.cells]
    if len(searches) == 1:
        return searches[0].result()
    matrices, distances = zip(*(search.result() for search in searches), strict=True)
    rows = np.argmin([search.distance for search in searches], axis=0) * len(points) + np.arange(len(points))
    return vstack(matrices, format="csr")[rows], np.concatenate(distances)[rows]


def _at_nearest_vertex(mesh: Mesh, points: Floats) -> tuple[csr_array, Floats]:
    """On the membrane of an interval. A vertex has no diameter, so distances are in the mean spacing of all nodes."""
    nodes = np.concatenate([block.nodes.ravel() for block in mesh.cells])
    distances = np.linalg.norm(points[:, None] - mesh.points[nodes], axis=2)
    matrix = _interpolation_matrix(np.ones((len(points), 1)), nodes[distances.argmin(axis=1), None], len(mesh.points))
    return matrix, distances.min(axis=1) * (len(mesh.points) - 1) / np.ptp(mesh.points, axis=0).max()


def are_outside(mesh: Mesh, distances: Floats) -> Bools:
    """From the distances that `interpolation` gives."""
    return np.asarray(distances) > (1e-9 if mesh.grid else _NEAR)


def require_inside(mesh: Mesh, point: Sequence[float] | Floats, distance: Floats) -> None:
    """Refuse a point at this distance from the mesh, if that is outside."""
    if are_outside(mesh, distance):
        spans = zip("xyz", mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
        remedy = f"Move it inside; the domain spans {', '.join(f'{x} from {a:g} to {b:g}' for x, a, b in spans)}."
        on_map = " These are km from its centre: for degrees write {lon, lat}, each with its name." * bool(
            mesh.projection
        )
        raise ScenarioError(f"the point {point_text(point)} is outside the domain", remedy + on_map)


class _PointLocation:
    """For each target, the closest point in one block of cells: its `cell`, reference coordinates `at` and
    `distance`.
    """

    def __init__(self, points: Floats, cells: Cells, targets: Floats) -> None:
        from scipy.spatial import KDTree

        self.points, self.cells, self.targets = points, cells, targets
        self.cell = np.zeros(len(targets), dtype=int)
        self.at = np.zeros((len(targets), cells.kind.dimension))
        self.distance = np.full(len(targets), np.inf)

        # The cell with the nearest centre holds most targets, and bounds the search for the others.
        low, high = _bounding_boxes(points, cells)
        rounding = _ROUNDING * np.linalg.norm(high - low, axis=1)
        centres = sum(points[column] for column in cells.nodes.T) / cells.nodes.shape[1]
        guesses = KDTree(centres, balanced_tree=False, compact_nodes=False).query(targets)[1]
        for chunk in _chunks(len(targets)):
            self._keep_closer(_approximate_closest_point, chunk, guesses[chunk])
        outside = np.flatnonzero(self.distance > rounding[self.cell])
        if not len(outside):
            return

        radius = self.distance[outside, None] * (1 + 1e-9)
        in_range = (low <= (targets[outside] + radius).max(axis=0)) & (high >= (targets[outside] - radius).min(axis=0))
        in_range[self.cell[outside]] = True
        candidates = np.flatnonzero(in_range.all(axis=1))
        tree = _BoxTree(low[candidates], high[candidates])
        for target, box in tree.within(targets[outside], rounding[self.cell[outside]]):
            self._keep_closer(_approximate_closest_point, outside[target], candidates[box])
        outside = np.flatnonzero(self.distance > rounding[self.cell])
        for target, box in tree.within(targets[outside], self.distance[outside]):
            self._keep_closer(_closest_point, outside[target], candidates[box])

    def _keep_closer(self, closest: ClosestPoint, target: Ints, cell: Ints) -> None:
        """Keep whichever of these (target, cell) pairs beat the best so far."""
        at, distance = closest(self.cells.kind, self.points[self.cells.nodes[cell]], self.targets[target])
        np.fmin.at(self.distance, target, distance)
        best = np.flatnonzero(distance == self.distance[target])
        best = best[np.unique(target[best], return_index=True)[1]]
        self.cell[target[best]], self.at[target[best]] = cell[best], at[best]

    def result(self) -> tuple[csr_array, Floats]:
        """The interpolation matrix, and each target's distance in diameters of its cell."""
        kind, nodes = self.cells.kind, self.cells.nodes[self.cell]
        weights = np.vstack([kind.shape(self.at[chunk]) for chunk in _chunks(len(nodes))])
        chords = (
            np.linalg.norm(self.points[a] - self.points[b], axis=1)
            for a, b in combinations(nodes.T[: len(kind.corners)], 2)
        )
        return _interpolation_matrix(weights, nodes, len(self.points)), self.distance / reduce(np.maximum, chords)


def _bounding_boxes(points: Floats, cells: Cells) -> tuple[Floats, Floats]:
    """The low and high corners of a box round each cell, allowing for curved sides."""
    kind = cells.kind
    corners = [points[column] for column in cells.nodes.T[: len(kind.corners)]]
    bulge = np.zeros_like(corners[0])
    for column, group in zip(cells.nodes.T[len(corners) :], kind.middles, strict=True):
        bulge = np.maximum(bulge, np.abs(points[column] - sum(corners[i] for i in group) / len(group)))
    # The middle nodes' shape functions sum, in absolute value, to less than 2.
    return reduce(np.minimum, corners) - 2 * bulge, reduce(np.maximum, corners) + 2 * bulge


def _on_grid(grid: Grid, simplices: bool, points: Floats) -> tuple[csr_array, Floats]:
    """`interpolation` on a grid, where a point's cell follows from its coordinates without a search."""
    points = points - grid.origin
    inside = np.clip(points, 0, grid.lengths)
    scaled = inside / grid.spacing
    cube = np.minimum(scaled.astype(int), np.array(grid.nodes) - 2)
    local = np.minimum(scaled - cube, 1)
    strides = np.cumprod((1, *grid.nodes[:-1]))
    if simplices:
        # A point's Kuhn simplex walks along the axes in the order of its falling local coordinates.
        walk = np.argsort(-local, axis=1)
        weights = -np.diff(np.take_along_axis(local, walk, axis=1), axis=1, prepend=1, append=0)
        offsets = np.pad(strides[walk].cumsum(axis=1), ((0, 0), (1, 0)))
    else:
        corners = np.array(list(product((0, 1), repeat=len(strides))))
        weights = np.column_stack([np.where(corner, local, 1 - local).prod(axis=1) for corner in corners])
        offsets = corners @ strides
    distance = np.linalg.norm(points - inside, axis=1) / np.linalg.norm(grid.spacing)
    return _interpolation_matrix(weights, (cube @ strides)[:, None] + offsets, grid.size), distance


def _interpolation_matrix(weights: Floats, nodes: Ints, node_count: int) -> csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1])
    matrix = csr_array((weights.ravel(), nodes.flatten(), starts), shape=(len(nodes), node_count))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _chunks(count: int) -> list[Ints]:
    return np.array_split(np.arange(count), -(-count // _CHUNK_SIZE))


def _approximate_closest_point(kind: CellKind, nodes: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """As `_closest_point`, but quicker: exact for a target in its cell, and an upper bound for the others."""
    offsets = nodes - targets[:, None]
    at = np.clip(_inverse_map(kind, offsets), 0, 1)
    if kind.is_simplex:
        at /= np.maximum(at.sum(axis=1, keepdims=True), 1)
    return at, _distance(kind, offsets, at)


def _closest_point(kind: CellKind, nodes: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The point of each cell that is closest to its target, in reference coordinates, and the distance between them.

    `nodes` is (pairs, nodes of a cell, space) and `targets` is (pairs, space): one cell for each target.
    """
    offsets = nodes - targets[:, None]
    at = _inverse_map(kind, offsets)
    distance = _distance(kind, offsets, at)
    if kind.dimension == 0:
        return at, distance
    # The nearest place to a point outside lies on one of the facets that it is beyond.
    beyond = _beyond_facets(kind, at)
    distance[beyond.any(axis=1)] = np.inf
    side = KINDS[kind.side]
    for facet, outside in zip(kind.facets, beyond.T, strict=True):
        pairs = np.flatnonzero(outside)
        on_facet, gap = _closest_point(side, nodes[pairs][:, facet], targets[pairs])
        better = gap < distance[pairs]
        at[pairs[better]] = side.shape(on_facet[better]) @ kind.reference[list(facet)]
        distance[pairs[better]] = gap[better]
    return at, distance


def _beyond_facets(kind: CellKind, at: Floats) -> np.ndarray:
    """Whether each reference point is on the outer side of each facet, (points, facets)."""
    centre = kind.reference.mean(axis=0)
    corners = [kind.reference[list(side)[: kind.dimension]] - centre for side in kind.sides]
    normals = np.array([np.linalg.solve(plane, np.ones(kind.dimension)) for plane in corners])
    return (at - centre) @ normals.T > 1


def _inverse_map(kind: CellKind, offsets: Floats) -> Floats:
    """The reference point that the cell's map, extended beyond the cell, takes closest to the target.

    It is found by the Gauss–Newton method. `offsets` are the cell's nodes less the target.
    """
    at = np.tile(kind.reference.mean(axis=0), (len(offsets), 1))
    if kind.dimension == 0:
        return at
    centre = kind.reference.mean(axis=0, keepdims=True)
    at -= _newton_step(kind, offsets, centre)
    if kind.is_simplex and kind.order == 1:
        return at
    active = np.arange(len(at))
    for _ in range(_NEWTON_STEPS):
        # Far outside its cell a curved map folds over, and Newton would find a false root there.
        active = active[np.abs(at[active] - centre).max(axis=1) < 3]
        if not len(active):
            break
        step = _newton_step(kind, offsets[active], at[active])
        size = np.abs(step).max(axis=1, keepdims=True)
        at[active] -= step / np.maximum(2 * size, 1)
        active = active[size[:, 0] > 1e-11]
    return at


def _newton_step(kind: CellKind, offsets: Floats, at: Floats) -> np.ndarray:
    columns = offsets.transpose(0, 2, 1)
    matrix, residual = columns @ kind.shape_gradient(at), columns @ kind.shape(at)[:, :, None]
    if matrix.shape[1] > matrix.shape[2]:
        transposed = matrix.transpose(0, 2, 1)
        matrix, residual = transposed @ matrix, transposed @ residual
    try:
        return np.linalg.solve(matrix, residual)[:, :, 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(matrix) @ residual)[:, :, 0]


def _distance(kind: CellKind, offsets: Floats, at: Floats) -> Floats:
    return np.linalg.norm(np.einsum("pn,pns->ps", kind.shape(at), offsets), axis=1)


class _BoxTree:
    """A bounding volume hierarchy of axis-aligned boxes, searched for many points at once.

    It is a complete binary tree: box i of one level holds boxes 2i and 2i + 1 of the next. `low` and `high` are the
    corners of the leaves, (boxes, space).
    """

    def __init__(self, low: Floats, high: Floats) -> None:
        count, space = low.shape
        depth = (count - 1).bit_length()
        order = np.arange(2**depth) * count // 2**depth  # some boxes twice, to fill the last level
        centres = (low + high).T.copy()
        for level in range(depth):
            groups = order.reshape(2**level, -1)
            places = centres[:, groups]
            widest = np.ptp(places, axis=2).argmax(axis=0)
            halves = places[widest, np.arange(len(groups))].argpartition(groups.shape[1] // 2, axis=1)
            order = np.take_along_axis(groups, halves, axis=1).ravel()
        self._leaves = order
        self._levels = [np.hstack([low[order], -high[order]])]
        for _ in range(depth):
            self._levels.insert(0, self._levels[0].reshape(-1, 2, 2 * space).min(axis=1))

    def within(self, points: Floats, radius: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Batches of (point, box) numbers: every pair that is no further apart than that point's radius."""
        signed = np.hstack([points, -points])
        pending = [(0, np.arange(len(points)), np.zeros(len(points), dtype=int))]
        while pending:
            level, point, box = pending.pop()
            if len(point) > _MAX_PAIRS:
                pending += zip((level, level), np.array_split(point, 2), np.array_split(box, 2), strict=True)
                continue
            gaps = np.maximum(self._levels[level].take(box, axis=0) - signed.take(point, axis=0), 0)
            near = np.einsum("ps,ps->p", gaps, gaps) <= radius[point] ** 2
            point, box = point[near], box[near]
            if level + 1 < len(self._levels):
                pending.append((level + 1, point.repeat(2), np.column_stack([2 * box, 2 * box + 1]).ravel()))
            elif len(point):
                yield point, self._leaves[box]
