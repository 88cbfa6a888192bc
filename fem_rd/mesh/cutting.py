"""Makes the facets of a mesh follow level surfaces.

Nodes near a surface slide onto it along an edge, and the edges that still cross it are split there, as in isosurface
stuffing: Labelle and Shewchuk (2007), ACM Trans. Graph. 26, 57. The nodes of poor cells then move to where those are
better: Freitag and Ollivier-Gooch (1997), Int. J. Numer. Methods Eng. 40, 3979–4002.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.editable_mesh import Constraints, EditableMesh
from fem_rd.mesh.features import scrambled

# The sharpest bend of a boundary, in radians, over which a node may slide, and how far along an edge.
_SLIDES = ((0.25, 0.5), (0.9, 0.1))
_CREASE = _SLIDES[0][0]
_PASSES = 4  # more than one is needed where borders meet within a cell, or on periodic sides
_POOR = 0.5  # of the quality that a cell's parent had
_SMOOTHINGS = 4
_SMOOTHING_SHARES = (0.08, 0.25)  # of an edge
_LOSS = 0.8


class Cutter:
    """`on_a_border` says which points of a level bound a region. The mesh follows only those parts of it."""

    def __init__(self, mesh: EditableMesh, on_a_border: Callable[[Floats], Bools]) -> None:
        self.mesh, self._on_a_border = mesh, on_a_border
        self._points, self._cells = mesh.points, mesh.cells  # as they were

    def follow(self, levels: range) -> bool:
        """Returns whether the mesh had to change."""
        for count in range(_PASSES):
            if not [index for index in levels if self._follow(index)]:
                break
        if has_changed := count > 0:
            for _ in range(_SMOOTHINGS):
                self._smooth()
        return has_changed

    def _follow(self, index: int) -> bool:
        mesh = self.mesh
        edges = self._crossing_edges(index, np.ones(len(mesh.points), dtype=bool))
        if len(edges):
            edges = edges[self._on_a_border(self._crossings(index, edges, mesh.constraints(edges, _CREASE))[1])]
        if not len(edges):
            return False
        # Cutting a cell further than the border goes lets the next level find the corner.
        is_near = mesh.with_twins(mesh.cells[mesh.cells_at(edges.ravel())].ravel())
        for bend, most in _SLIDES:
            self._snap(index, self._crossing_edges(index, is_near), bend, most)
        if len(edges := self._crossing_edges(index, is_near)):
            self._split(index, edges)
        return True

    def _crossing_edges(self, index: int, is_near: Bools) -> Ints:
        mesh = self.mesh
        signs = mesh.levels[index].signs(mesh.points) * is_near
        edges = mesh.edges_of((signs > 0)[mesh.cells].any(axis=1) & (signs < 0)[mesh.cells].any(axis=1))
        return edges[signs[edges].prod(axis=1) < 0]

    def _crossings(self, index: int, edges: Ints, constraints: Constraints) -> tuple[Floats, Floats]:
        """Where a level crosses edges: as shares of them, and as points, which also lie on the edges' own levels."""
        starts, ends = self.mesh.points[edges.T]
        shares = self.mesh.levels[index].crossings(starts, ends)
        points, is_on = starts + shares[:, None] * (ends - starts), constraints.is_on.copy()
        is_on[:, index] = is_on.any(axis=1)
        reach = 0.5 * np.linalg.norm(ends - starts, axis=1)
        return shares, self.mesh.projected(points, replace(constraints, is_on=is_on), reach)

    def _split(self, index: int, edges: Ints) -> None:
        mesh = self.mesh
        points = self._crossings(index, edges, mesh.constraints(edges, _CREASE))[1]
        around = mesh.edges_of(mesh.cells_at(edges[:, 0]))
        own, others = np.split(mesh.twin_labels(np.vstack([edges, around])), [len(edges)])
        offsets = np.full((others.max() + 1, points.shape[1]), np.nan)
        offsets[own] = points - mesh.points[edges[:, 0]]
        is_split = np.isin(others, own)
        mesh.split(around[is_split], mesh.points[around[is_split, 0]] + offsets[others[is_split]])

    def _snap(self, index: int, edges: Ints, bend: float, most: float) -> None:
        """Move nodes onto a level, wherever that harms the cells less than a cut would."""
        mesh, level = self.mesh, self.mesh.levels[index]
        edges = np.vstack([edges, edges[:, ::-1]])
        edges = edges[level.crossings(*mesh.points[edges.T]) <= most + 1e-9]
        if not len(edges):
            return
        edges, constraints = self._slides(edges, bend)
        shares, targets = self._crossings(index, edges, constraints)
        is_on = level.signs(mesh.points) == 0
        is_done = mesh.with_twins(np.flatnonzero(is_on))
        urgency = np.ones(len(mesh.points))
        np.minimum.at(urgency, mesh.images[edges[:, 0]], shares)
        for chosen in self._rounds(edges[:, 0], (10 * urgency + 1e-6).astype(int)):
            chosen = chosen[~is_done[edges[chosen]].any(axis=1)]
            after, before = self._worst_after(edges[chosen, 0], targets[chosen], is_on)
            nearest = np.ones(len(mesh.points))
            np.minimum.at(nearest, mesh.images[edges[chosen, 0]], shares[chosen])
            is_good = after > _LOSS * nearest[mesh.images[edges[chosen, 0]]] * before
            moved = self._move(edges[chosen[is_good], 0], targets[chosen[is_good]], after[is_good])
            is_on[moved] = True
            is_done |= mesh.with_twins(moved)

    def _smooth(self) -> None:
        mesh = self.mesh
        is_poor = self._quality(mesh.points[mesh.cells], mesh.parents) < _POOR
        if not len(nodes := np.unique(mesh.cells[is_poor])):
            return
        edges = mesh.edges_of(mesh.cells_at(nodes))
        edges = np.vstack([edges, edges[:, ::-1]])
        edges, constraints = self._slides(edges[np.isin(edges[:, 0], nodes)], 1e-6)
        for chosen in self._rounds(edges[:, 0], np.zeros(len(mesh.points), dtype=int)):
            shares, chosen = np.tile(_SMOOTHING_SHARES, len(chosen)), np.repeat(chosen, len(_SMOOTHING_SHARES))
            starts, ends = mesh.points[edges[chosen].T]
            reach = 0.5 * np.linalg.norm(ends - starts, axis=1)
            targets = mesh.projected(starts + shares[:, None] * (ends - starts), constraints[chosen], reach)
            after, before = self._worst_after(edges[chosen, 0], targets)
            is_good = after > 1.02 * before
            for level in mesh.levels:
                is_good &= level.signs(targets) == level.signs(starts)
            self._move(edges[chosen[is_good], 0], targets[is_good], after[is_good])

    def _slides(self, edges: Ints, bend: float) -> tuple[Ints, Constraints]:
        """Those edges along which the first node may move, and its partners on periodic sides too."""
        mesh = self.mesh
        around = mesh.edges_of(mesh.cells_at(edges[:, 0]))
        around = np.vstack([around, around[:, ::-1]])
        own, others = np.split(mesh.twin_labels(np.vstack([edges, around])), [len(edges)])
        is_twin = np.isin(others, own)
        constraints = mesh.constraints(np.vstack([edges, around[is_twin]]), bend)
        agreeing = np.bincount(others[is_twin], constraints.may_slide[len(edges) :])
        chosen = np.flatnonzero(agreeing[own] == np.bincount(mesh.images)[mesh.images[edges[:, 0]]])
        return edges[chosen], constraints[chosen]

    def _rounds(self, nodes: Ints, urgency: Ints) -> Iterator[Ints]:
        """Indices into `nodes`, in groups within which no two different nodes share a cell. Low `urgency` is first.

        This is the colouring of Jones and Plassmann (1993), SIAM J. Sci. Comput. 14, 654–669.
        """
        mesh, last = self.mesh, np.iinfo(np.int64).max
        cells, nodes = mesh.images[mesh.cells[mesh.cells_at(nodes)]], mesh.images[nodes]
        ranks = np.full(len(mesh.points), last)
        ranks[nodes] = (urgency[nodes] << 40) + scrambled(nodes)
        while len(cells := cells[(ranks[cells] < last).any(axis=1)]):
            is_first = ranks < last
            is_first[cells[ranks[cells] > ranks[cells].min(axis=1, keepdims=True)]] = False
            yield np.flatnonzero(is_first[nodes])
            ranks[is_first] = last

    def _worst_after(self, nodes: Ints, targets: Floats, is_on: Bools | None = None) -> tuple[Floats, Floats]:
        """The least quality of each node's cells if it alone moved to its target, and as it is.

        A cell would count for nothing if all its corners were then on the level that `is_on` describes.
        """
        mesh = self.mesh
        near = mesh.cells_at(nodes)
        owners = mesh.images[mesh.cells[near]].ravel()
        order = np.argsort(owners, kind="stable")
        first, last = (np.searchsorted(owners[order], mesh.images[nodes], side) for side in ("left", "right"))
        starts = np.cumsum(last - first) - (last - first)
        move = np.repeat(np.arange(len(nodes)), last - first)
        cells = near[order[first[move] + np.arange(len(move)) - starts[move]] // mesh.cells.shape[1]]
        corners = mesh.cells[cells]
        is_moved = mesh.images[corners] == mesh.images[nodes[move], None]
        shifts = is_moved[:, :, None] * (targets - mesh.points[nodes])[move, None]
        after = self._quality(mesh.points[corners] + shifts, mesh.parents[cells])
        if is_on is not None:
            after[(is_on[corners] | is_moved).all(axis=1)] = 0
        before = self._quality(mesh.points[mesh.cells[near]], mesh.parents[near])[np.searchsorted(near, cells)]
        return np.minimum.reduceat(after, starts), np.minimum.reduceat(before, starts)

    def _move(self, nodes: Ints, targets: Floats, merits: Floats) -> Ints:
        """Move each of these nodes to the best of its targets. Returns the nodes."""
        order = np.argsort(-merits.round(9), kind="stable")
        best = order[np.unique(self.mesh.images[nodes[order]], return_index=True)[1]]
        self.mesh.points = self.mesh.shifted(nodes[best], targets[best])
        return nodes[best]

    def _quality(self, corners: Floats, parents: Ints) -> Floats:
        """The shape of simplices as a share of their parents', or in 1-D the length. Negative if one is inverted."""
        return np.asarray((_shapes(corners) * self._inverse_shapes[parents]).sum(axis=1))

    @cached_property
    def _inverse_shapes(self) -> Floats:
        shapes = _shapes(self._points[self._cells])
        return shapes / (shapes**2).sum(axis=1, keepdims=True)


def _shapes(corners: Floats) -> Floats:
    """The oriented measure of each simplex, as a vector. From 2-D on it is divided by a power of its mean edge."""
    sides, dimension = corners[:, 1:] - corners[:, :1], corners.shape[1] - 1
    if dimension == 1:
        return sides[:, 0]
    if corners.shape[2] == 2:
        measure = sides[:, 0, :1] * sides[:, 1, 1:] - sides[:, 0, 1:] * sides[:, 1, :1]
    else:
        measure = np.cross(sides[:, 0], sides[:, 1])
    if dimension == 3:
        measure = np.einsum("ij,ij->i", measure, sides[:, 2])[:, None]
    edges = [corners[:, a] - corners[:, b] for a, b in combinations(range(dimension + 1), 2)]
    return measure / np.sum([np.einsum("ij,ij->i", edge, edge) for edge in edges], axis=0)[:, None] ** (dimension / 2)
