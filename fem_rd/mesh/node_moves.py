"""Tries moves of many nodes of a mesh at once, and judges them by the quality of the cells."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.editable_mesh import Constraints, EditableMesh
from fem_rd.mesh.features import scrambled

_POOR, _VERY_POOR = 0.5, 0.35  # of the quality that a cell's parent had
_SWEEPS = 6
_SHARES = (0.08, 0.25)  # of an edge, by which a node is moved on trial
_MOST_STRETCH = 1.5  # of the longest edge of a cell's parent
_GAIN = 1.02
_FLAT = 1e-6  # radians


class NodeMoves:
    """A node always moves along one of its edges, and its partners on periodic sides move with it."""

    def __init__(self, mesh: EditableMesh) -> None:
        self.mesh = mesh
        corners = mesh.points[mesh.cells]
        shapes, self._longest = _shapes(corners), _MOST_STRETCH**2 * _squared_edges(corners).max(axis=0)
        self._inverse_shapes = shapes / (shapes**2).sum(axis=1, keepdims=True)

    def quality(self, corners: Floats, parents: Ints) -> Floats:
        """The shape of simplices as a share of their parents', or in 1-D the length. Negative if one is inverted."""
        return np.asarray((_shapes(corners) * self._inverse_shapes[parents]).sum(axis=1))

    def allowed(self, edges: Ints, bend: float) -> tuple[Ints, Constraints]:
        """Those edges along which the first node may move, over bends of up to this angle."""
        mesh = self.mesh
        twins, owners = mesh.twins_of(edges)
        constraints = mesh.constraints(np.vstack([edges, twins]), bend)
        agreeing = np.bincount(owners, constraints.may_slide[len(edges) :], len(edges))
        chosen = np.flatnonzero(agreeing == np.bincount(mesh.images)[mesh.images[edges[:, 0]]])
        return edges[chosen], constraints[chosen]

    def rounds(self, nodes: Ints, urgency: Ints | int = 0) -> Iterator[Ints]:
        """Indices into `nodes`, in groups within which no two different nodes share a cell. Low `urgency` is first.

        This is the colouring of Jones and Plassmann (1993), SIAM J. Sci. Comput. 14, 654–669.
        """
        mesh, last = self.mesh, np.iinfo(np.int64).max
        cells, nodes = mesh.images[mesh.cells[mesh.cells_at(nodes)]], mesh.images[nodes]
        ranks = np.full(len(mesh.points), last)
        ranks[nodes] = urgency * 2**40 + scrambled(nodes)
        while len(cells := cells[(ranks[cells] < last).any(axis=1)]):
            is_first = ranks < last
            is_first[cells[ranks[cells] > ranks[cells].min(axis=1, keepdims=True)]] = False
            yield np.flatnonzero(is_first[nodes])
            ranks[is_first] = last

    def worst(
        self, nodes: Ints, targets: Floats, is_on: Bools, *, lands_on: Bools, merged: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """The least quality of each node's cells if it alone moved to its target, and as they are.

        `is_on` and `lands_on` say on which levels all nodes and the targets lie: no cell may lie wholly on one.
        If a target is the node `merged`, the cells that have both go.
        """
        mesh = self.mesh
        near = mesh.cells_at(nodes)
        owners = mesh.images[mesh.cells[near]].ravel()
        order = np.argsort(owners, kind="stable")
        first, last = (np.searchsorted(owners[order], mesh.images[nodes], side) for side in ("left", "right"))
        starts, move = np.cumsum(last - first) - (last - first), np.repeat(np.arange(len(nodes)), last - first)
        local = order[first[move] + np.arange(len(move)) - starts[move]] // mesh.cells.shape[1]
        corners = mesh.cells[near[local]]
        is_moved = (mesh.images[corners] == mesh.images[nodes[move], None])[:, :, None]
        places = mesh.points[corners] + is_moved * (targets - mesh.points[nodes])[move, None]
        after = self.quality(places, mesh.parents[near[local]])
        after[np.where(is_moved, lands_on[move, None], is_on[corners]).min(axis=1).any(axis=1)] = 0
        after[_squared_edges(places).max(axis=0) > self._longest[mesh.parents[near[local]]]] = 0
        if merged is not None:
            after[(mesh.images[corners] == mesh.images[merged[move], None]).any(axis=1)] = np.inf
        before = self.quality(mesh.points[mesh.cells[near]], mesh.parents[near])[local]
        return np.minimum.reduceat(after, starts), np.minimum.reduceat(before, starts)

    def best(self, nodes: Ints, merits: Floats, is_good: Bools) -> Ints:
        """For each node that has good moves, the index of its best."""
        order = np.argsort(-merits.round(9), kind="stable")
        order = order[is_good[order]]
        return order[np.unique(self.mesh.images[nodes[order]], return_index=True)[1]]

    def improve(self) -> None:
        """Merge or move the nodes of poor cells, wherever that makes the worst of their cells better.

        See Freitag and Ollivier-Gooch (1997), Int. J. Numer. Methods Eng. 40, 3979–4002.
        """
        for _ in range(_SWEEPS):
            if len(edges := self._edges_from_cells_below(_VERY_POOR)):
                self._merge(self.allowed(edges, _FLAT)[0])
            if not len(edges := self._edges_from_cells_below(_POOR)):
                return
            self._smooth(*self.allowed(edges, _FLAT))

    def _edges_from_cells_below(self, quality: float) -> Ints:
        mesh = self.mesh
        near = mesh.cells_at(np.flatnonzero(mesh.is_edited))
        cells = mesh.cells[near]
        nodes = np.unique(cells[self.quality(mesh.points[cells], mesh.parents[near]) < quality])
        edges = mesh.edges_of(mesh.cells_at(nodes))
        edges = np.vstack([edges, edges[:, ::-1]])
        return edges[np.isin(edges[:, 0], nodes)]

    def _on_levels(self) -> Bools:
        """All of a sphere lies on its own level, which is left out."""
        return self.mesh.on_levels()[:, int(self.mesh.is_sphere) :]

    def _merge(self, edges: Ints) -> None:
        mesh, is_on = self.mesh, self._on_levels()
        is_changed = np.zeros(len(mesh.points), dtype=bool)
        for chosen in list(self.rounds(edges[:, 0])):
            nodes, others = edges[chosen[~is_changed[edges[chosen, 0]]]].T
            after, before = self.worst(nodes, mesh.points[others], is_on, lands_on=is_on[others], merged=others)
            is_good = (before < _VERY_POOR) & (after > _GAIN * before.clip(0)) & np.isfinite(after)
            if len(best := self.best(nodes, after, is_good)):
                is_changed |= mesh.with_twins(mesh.cells[mesh.cells_at(nodes[best])].ravel())
                mesh.merge(np.column_stack([nodes[best], others[best]]))

    def _smooth(self, edges: Ints, constraints: Constraints) -> None:
        mesh, is_on = self.mesh, self._on_levels()
        for chosen in self.rounds(edges[:, 0]):
            shares, chosen = np.tile(_SHARES, len(chosen)), np.repeat(chosen, len(_SHARES))
            nodes, kept, (starts, ends) = edges[chosen, 0], constraints[chosen], mesh.points[edges[chosen].T]
            targets = mesh.projected(starts + shares[:, None] * (ends - starts), kept, ends - starts)
            after, before = self.worst(nodes, targets, is_on, lands_on=kept.is_on[:, int(mesh.is_sphere) :])
            is_good = after > _GAIN * before.clip(0)
            for level, must in zip(mesh.levels, kept.is_on.T, strict=True):
                is_good[must] &= level.signs(targets[must]) == 0
            best = self.best(nodes, after, is_good)
            mesh.move(nodes[best], targets[best], kept.is_on[best])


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
    return measure / _squared_edges(corners).sum(axis=0)[:, None] ** (dimension / 2)


def _squared_edges(corners: Floats) -> Floats:
    """(edges, simplices)."""
    edges = (corners[:, a] - corners[:, b] for a, b in combinations(range(corners.shape[1]), 2))
    return np.array([np.einsum("ij,ij->i", edge, edge) for edge in edges])
