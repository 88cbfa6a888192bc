"""A mesh of straight simplices whose nodes can be moved and whose edges can be split."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.borders import Level
from fem_rd.mesh.curving import curved
from fem_rd.mesh.features import Stratum, free_directions, may_slide
from fem_rd.mesh.mesh import Cells, Mesh, compact
from fem_rd.mesh.periodic import periodic_images
from fem_rd.mesh.structured import SIMPLICES
from fem_rd.mesh.topology import find_node_sets, label_node_sets

CREASE = 0.25  # radians: a boundary that bends by more has an edge or a corner
_NEWTON_STEPS = 6
_MOST_MATERIALS = 0.05  # cell data with more distinct values than this share of the cells vary smoothly


@dataclass(frozen=True, eq=False)
class Constraints:
    """What a point on each of some edges must keep to."""

    may_slide: Bools  # whether the edge's first node may move along it
    directions: Floats  # (edges, axes, axes): the projection onto those in which the point may be moved
    is_on: Bools  # (edges, levels)

    def __getitem__(self, chosen: Ints | Bools) -> "Constraints":
        return Constraints(self.may_slide[chosen], self.directions[chosen], self.is_on[chosen])


class EditableMesh:
    """Named boundaries, the borders of a file's regions, and the match of periodic sides are all kept.

    `levels` are the surfaces that nodes are kept on, once they lie there. If the habitat `is_round`, the first is
    its circle or sphere. `members` says which regions each cell lies in, (cells, regions). Once that is set,
    only the parts of the levels that lie between regions are kept.
    """

    def __init__(self, mesh: Mesh, levels: Sequence[Level], periodic: Sequence[int], *, is_round: bool) -> None:
        self._original, self.levels, self.is_round = mesh, levels, is_round
        self.is_sphere = is_round and mesh.dimension < mesh.points.shape[1]
        self.members: Bools | None = None
        self.points = mesh.points.copy()
        self.cells: Ints = mesh.cells[0].nodes.astype(np.int64)
        self.parents = np.arange(len(self.cells))  # the original cell of each
        self.images = periodic_images(mesh, periodic)  # the same for partners on periodic sides
        self.is_edited = np.zeros(len(self.points), dtype=bool)  # whether the cells at a node have changed
        # The levels that each node was put on. It may have stopped short of a curved one, to keep its cells valid.
        self._is_put_on = np.zeros((len(self.points), len(levels)), dtype=bool)
        self._period = np.ptp(mesh.points, axis=0)
        named = [(index, b.nodes) for index, blocks in enumerate(mesh.boundaries.values()) for b in blocks]
        self._facets = np.vstack([np.zeros((0, mesh.dimension), dtype=np.int64), *(nodes for _, nodes in named)])
        self._names = np.repeat([index for index, _ in named], [len(nodes) for _, nodes in named]).astype(int)
        self._materials = _materials(mesh)

    def finished(self, names: Sequence[str]) -> Mesh:
        """With `members` as the regions of these names, and without the original's point data."""
        assert self.members is not None
        mesh, kind = self._original, SIMPLICES[self._original.dimension - 1]
        is_used = np.bincount(self.cells.ravel(), minlength=len(self.points)) > 0
        numbers = compact(np.cumsum(is_used) - 1)
        named = {name: numbers[self._facets[self._names == index]] for index, name in enumerate(mesh.boundaries)}
        regions = {name: np.isin(self.parents, cells) for name, cells in mesh.regions.items()}
        regions |= dict(zip(names, self.members.T, strict=True))
        return replace(
            mesh,
            points=self.points[is_used],
            cells=(Cells(SIMPLICES[mesh.dimension], numbers[self.cells]),),
            boundaries={name: (Cells(kind, nodes),) if len(nodes) else () for name, nodes in named.items()},
            regions={name: np.flatnonzero(is_inside) for name, is_inside in regions.items()},
            cell_data={name: values[self.parents] for name, values in mesh.cell_data.items()},
            point_data={},
            grid=None,
        )

    def signs(self, level: int, nodes: Ints | slice = slice(None)) -> Ints:
        """−1 or 1 for each node's side of a level, or 0 if it lies on it."""
        return self.levels[level].signs(self.points[nodes]) * ~self._is_put_on[nodes, level]

    def on_levels(self) -> Bools:
        """Whether each node lies on each level, (nodes, levels)."""
        is_on = [self.signs(level) == 0 for level in range(len(self.levels))]
        return np.array(is_on, dtype=bool).reshape(len(self.levels), len(self.points)).T

    def with_twins(self, nodes: Ints) -> Bools:
        """For every node, whether it is one of these, or their partner on a periodic side."""
        is_chosen = np.zeros(len(self.points), dtype=bool)
        is_chosen[self.images[nodes]] = True
        return is_chosen[self.images]

    def cells_at(self, nodes: Ints) -> Ints:
        """The numbers of the cells that have one of these nodes, or a partner of one."""
        return np.flatnonzero(self.with_twins(nodes)[self.cells].any(axis=1))

    def edges_of(self, cells: Ints) -> Ints:
        """Each once, from the node with the lower image, so that partners on periodic sides run the same way."""
        edges = self.cells[cells][:, list(combinations(range(self.cells.shape[1]), 2))].reshape(-1, 2)
        edges = edges[label_node_sets(edges)[1]]
        start, end = (self.images[edges] * len(self.points) + edges).T
        return np.where((start > end)[:, None], edges[:, ::-1], edges)

    def _twin_labels(self, edges: Ints) -> Ints:
        """A label for each directed edge, which it shares with its partners on periodic sides."""
        wraps = np.rint((self.points[edges] - self.points[self.images[edges]]) / self._period.clip(1e-300))
        turns = ((wraps[:, 1] - wraps[:, 0] + 1) @ 3 ** np.arange(wraps.shape[2])).astype(np.int64)
        start, end = self.images[edges].T
        return np.unique((start * len(self.points) + end) * 27 + turns, return_inverse=True)[1]

    def twins_of(self, edges: Ints) -> tuple[Ints, Ints]:
        """These directed edges with their partners, and for each the edge that it stands for, or the last such."""
        around = self.edges_of(self.cells_at(edges[:, 0]))
        around = np.vstack([around, around[:, ::-1]])
        own, others = np.split(self._twin_labels(np.vstack([edges, around])), [len(edges)])
        owners = np.full(len(around), -1)
        owners[own] = np.arange(len(edges))
        return around[owners[others] >= 0], owners[others][owners[others] >= 0]

    def constraints(self, edges: Ints, bend: float = CREASE) -> Constraints:
        """A surface whose formula is unknown has a crease where it bends by more than `bend`, in radians."""
        near, is_on = self.cells_at(edges[:, 0]), np.zeros((len(edges), len(self.levels)), dtype=bool)
        cells = Stratum(self.cells[near], self._materials[self.parents[near]], np.full(len(near), self.is_sphere))
        chosen = np.flatnonzero(self.with_twins(edges[:, 0])[self._facets].any(axis=1))
        named = Stratum(self._facets[chosen], self._names[chosen], np.zeros(len(chosen), dtype=bool))
        facets = cells.rim(self.points, bend) + named
        if self.is_round:
            facets = replace(facets, is_exact=(self.signs(0, facets.nodes) == 0).all(axis=1))
            is_on[:, 0] = self.is_sphere or named.holding(edges) >= 0
        for index, border in self._borders(near):
            facets, is_on[:, index] = facets + border, border.holding(edges) >= 0
        strata = [cells, facets]
        while strata[-1].nodes.shape[1] > 1:
            strata.append(strata[-1].rim(self.points, bend))
        return Constraints(may_slide(strata, edges), free_directions(strata, self.points, edges), is_on)

    def _borders(self, near: Ints) -> Iterator[tuple[int, Stratum]]:
        """For each level but the habitat's own: its number, and the facets of these cells that are kept on it."""
        cells = self.cells[near]
        if self.members is None:
            facets = cells[:, list(combinations(range(cells.shape[1]), cells.shape[1] - 1))]
            facets = facets.reshape(-1, cells.shape[1] - 1)
        else:
            labels = np.unique(self.members[near], axis=0, return_inverse=True)[1].ravel()
            facets = Stratum(cells, labels, labels < 0).rim(self.points, np.inf).nodes
        nodes, local = np.unique(facets, return_inverse=True)
        for index in range(self.is_round, len(self.levels)):
            is_zero = self.signs(index, nodes) == 0
            if len(found := facets[is_zero[local.reshape(facets.shape)].all(axis=1)]):
                found = found[label_node_sets(found)[1]]
                yield index, Stratum(found, np.full(len(found), -1 - index), np.ones(len(found), dtype=bool))

    def projected(self, points: Floats, constraints: Constraints, edges: Floats) -> Floats:
        """The nearest points on their levels, by Gauss–Newton steps. One stays if none is within half its edge."""
        reach = np.linalg.norm(edges, axis=1) / 2
        used, moved = np.flatnonzero(constraints.is_on.any(axis=0)), points.copy()
        if not len(used):
            return moved
        is_on, step = constraints.is_on[:, used], np.zeros_like(points)
        for _ in range(_NEWTON_STEPS):
            distances, normals = np.zeros(is_on.shape), np.zeros((*is_on.shape, points.shape[1]))
            for column, level in enumerate(self.levels[index] for index in used.tolist()):
                rows = is_on[:, column]
                with np.errstate(all="ignore"):
                    gradients = level.gradients(moved[rows], 1e-4 * reach[rows])
                    slopes = np.linalg.norm(gradients, axis=1)
                    distances[rows, column] = level.function(moved[rows]) / slopes
                    normals[rows, column] = gradients / slopes[:, None]
            normals, distances = (np.where(np.isfinite(each), each, 0) for each in (normals, distances))
            distances[abs(distances) < 1e-13 * reach[:, None]] = 0
            # Two formulas may give one surface, and a level may run along a side: the damping covers both.
            normals = normals @ constraints.directions
            gram = normals.swapaxes(1, 2) @ normals + 1e-6 * np.eye(points.shape[1])
            step = np.linalg.solve(gram, normals.swapaxes(1, 2) @ distances[:, :, None])[:, :, 0]
            moved -= step
        is_found = (abs(step).max(axis=1) < 1e-7 * reach) & (np.linalg.norm(moved - points, axis=1) < reach)
        return np.where(is_found[:, None], moved, points)

    def move(self, nodes: Ints, targets: Floats, is_on: Bools) -> None:
        """Move these nodes, and their partners alike. `is_on` says on which levels the targets lie."""
        self._is_put_on[nodes] = is_on
        shifts = np.zeros_like(self.points)
        shifts[self.images[nodes]] = targets - self.points[nodes]
        self.points = self.points + shifts[self.images]
        self.is_edited |= self.with_twins(nodes)

    def merge(self, edges: Ints) -> None:
        """Merge the first node of each edge into its second, and their partners alike."""
        assert self.members is not None
        numbers, twins = np.arange(len(self.points)), self.twins_of(edges)[0]
        numbers[twins[:, 0]], self.is_edited[twins[:, 1]] = twins[:, 1], True
        cells, facets = numbers[self.cells], numbers[self._facets]
        is_kept, is_facet = (np.diff(np.sort(each, axis=1), axis=1).all(axis=1) for each in (cells, facets))
        self.cells, self.parents, self.members = cells[is_kept], self.parents[is_kept], self.members[is_kept]
        self._facets, self._names = facets[is_facet], self._names[is_facet]

    def split(self, edges: Ints, shares: Floats, targets: Floats, level: int) -> None:
        """Halve the cells and facets at these shares of edges, where a level crosses them, and at their partners.

        Every simplex splits its edges in the same order, the longest first, so that neighbours match. The new nodes
        then move towards their targets, which differ on a curved surface, as far as their cells stay valid.
        """
        own, (edges, owners) = edges, self.twins_of(edges)
        twins, numbers = np.unique(owners, return_inverse=True)[1], len(self.points) + np.arange(len(edges))
        starts, ends = self.points[edges.T]
        points, is_on = starts + shares[owners, None] * (ends - starts), self.constraints(edges).is_on
        is_own = (edges == own[owners]).all(axis=1)
        is_on[:, level] = is_own
        shifts = np.vstack([np.zeros_like(self.points), is_own[:, None] * (targets[owners] - points)])
        self._is_put_on = np.vstack([self._is_put_on, is_on])
        first = np.unique(twins, return_index=True)[1][twins]
        lengths = np.linalg.norm(np.diff(self.points[edges], axis=1)[:, 0], axis=1)
        order = np.lexsort((twins, -(lengths[first] / lengths.max()).round(9)))
        self.points, self.images = np.vstack([self.points, points]), np.r_[self.images, numbers[first]]
        self.is_edited = np.r_[self.is_edited, np.ones(len(edges), dtype=bool)]
        self.cells, source = _bisected(self.cells, edges[order], numbers[order])
        self.parents = self.parents[source]
        self._facets, source = _bisected(self._facets, edges[order], numbers[order])
        self._names = self._names[source]
        cells = Cells(SIMPLICES[self.cells.shape[1] - 1], self.cells)
        self.points = curved(Mesh(self.points, (cells,), {}), shifts, self.images).points


def _bisected(simplices: Ints, edges: Ints, middles: Ints) -> tuple[Ints, Ints]:
    """The simplices split at these edges in turn, and the old number of each part. All keep their orientation."""
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)))
    is_near = np.isin(simplices, edges).sum(axis=1) > 1
    parts, sources = [simplices[~is_near]], [np.flatnonzero(~is_near)]
    rest, source = simplices[is_near], np.flatnonzero(is_near)
    while len(rest):
        ranks = find_node_sets(rest[:, pairs].reshape(-1, 2), edges).reshape(len(rest), -1) % (len(edges) + 1)
        is_done = ranks.min(axis=1) == len(edges)
        parts.append(rest[is_done])
        sources.append(source[is_done])
        rest, source, ranks = np.repeat(rest[~is_done], 2, axis=0), np.repeat(source[~is_done], 2), ranks[~is_done]
        rest[np.arange(len(rest)), pairs[ranks.argmin(axis=1)].ravel()] = np.repeat(middles[ranks.min(axis=1)], 2)
    order = np.argsort(np.concatenate(sources), kind="stable")
    return np.vstack(parts)[order], np.concatenate(sources)[order]


def _materials(mesh: Mesh) -> Ints:
    """A label for each cell, which differs where a region ends or cell data jump."""
    labels = np.zeros(mesh.cell_count, dtype=np.int64)
    members = [np.isin(np.arange(mesh.cell_count), cells) for cells in mesh.regions.values()]
    for values in (*members, *mesh.cell_data.values()):
        distinct, numbers = np.unique(values, return_inverse=True)
        if len(distinct) <= max(8, _MOST_MATERIALS * mesh.cell_count):
            labels = np.unique(labels * len(distinct) + numbers, return_inverse=True)[1]
    return labels
