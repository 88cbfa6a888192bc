"""Makes the facets of a mesh follow level surfaces.

Nodes near a surface slide onto it along an edge, and the edges that still cross it are split there, as in isosurface
stuffing: Labelle and Shewchuk (2007), ACM Trans. Graph. 26, 57.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.editable_mesh import CREASE, Constraints, EditableMesh
from fem_rd.mesh.node_moves import NodeMoves

# The sharpest bend of a boundary, in radians, over which a node may slide, and by what share of an edge.
_SLIDES = ((CREASE, 0.5), (0.9, 0.1))
_PASSES = 4  # more than one is needed where borders meet within a cell, or on periodic sides
_CUT_QUALITY = 0.8  # a cut at a share s of an edge leaves about this times s of a cell's quality


class Cutter:
    """`on_a_border` says which points of a level bound a region. The mesh follows only those parts of it."""

    def __init__(self, mesh: EditableMesh, on_a_border: Callable[[Floats], Bools]) -> None:
        self.mesh, self._on_a_border = mesh, on_a_border

    @cached_property
    def moves(self) -> NodeMoves:
        return NodeMoves(self.mesh)

    def follow(self) -> bool:
        """Returns whether the mesh had to change."""
        levels, passes = range(self.mesh.is_round, len(self.mesh.levels)), 0
        while passes < _PASSES and sum(map(self._follow, levels)):
            passes += 1
        return passes > 0

    def _follow(self, index: int) -> bool:
        mesh = self.mesh
        if len(edges := self._crossing_edges(index, np.ones(len(mesh.points), dtype=bool))):
            edges = edges[self._on_a_border(self._crossings(index, edges, mesh.constraints(edges))[1])]
        if not len(edges):
            return False
        # Cutting a cell further than the border goes lets the next level find the corner.
        is_near = mesh.with_twins(mesh.cells[mesh.cells_at(edges.ravel())].ravel())
        for bend, most in _SLIDES:
            self._snap(index, self._crossing_edges(index, is_near), bend, most)
        if len(edges := self._crossing_edges(index, is_near)):
            mesh.split(edges, *self._crossings(index, edges, mesh.constraints(edges)), index)
        return True

    def _crossing_edges(self, index: int, is_near: Bools) -> Ints:
        mesh = self.mesh
        signs = mesh.signs(index) * is_near
        edges = mesh.edges_of(np.flatnonzero(np.ptp(signs[mesh.cells], axis=1) == 2))
        return edges[signs[edges].prod(axis=1) < 0]

    def _crossings(self, index: int, edges: Ints, constraints: Constraints) -> tuple[Floats, Floats]:
        """Where a level crosses edges: as shares of them, and as points, which also lie on the edges' own levels."""
        starts, ends = self.mesh.points[edges.T]
        shares = self.mesh.levels[index].crossings(starts, ends)
        points, is_on = starts + shares[:, None] * (ends - starts), constraints.is_on.copy()
        is_on[:, index] = is_on.any(axis=1)
        return shares, self.mesh.projected(points, replace(constraints, is_on=is_on), ends - starts)

    def _snap(self, index: int, edges: Ints, bend: float, most: float) -> None:
        """Move nodes onto a level, the nearest first, wherever that harms the cells less than a cut would."""
        mesh, moves, level = self.mesh, self.moves, self.mesh.levels[index]
        edges = np.vstack([edges, edges[:, ::-1]])
        edges = edges[level.crossings(*mesh.points[edges.T]) <= most + 1e-9]
        if not len(edges):
            return
        edges, constraints = moves.allowed(edges, bend)
        shares, targets = self._crossings(index, edges, constraints)
        is_on = (mesh.signs(index) == 0)[:, None]
        lands_on = constraints.is_on | (np.arange(len(mesh.levels)) == index)
        is_done, images = mesh.with_twins(np.flatnonzero(is_on)), mesh.images[edges[:, 0]]

        def least_shares(chosen: Ints) -> Floats:
            least = np.ones(len(mesh.points))
            np.minimum.at(least, images[chosen], shares[chosen])
            return least[images[chosen]]

        for chosen in moves.rounds(edges[:, 0], (10 * least_shares(np.arange(len(edges))) + 1e-6).astype(np.int64)):
            chosen = chosen[~is_done[edges[chosen]].any(axis=1)]
            nodes = edges[chosen, 0]
            after, before = moves.worst(nodes, targets[chosen], is_on, lands_on=lands_on[chosen, index, None])
            best = moves.best(nodes, after, after > _CUT_QUALITY * least_shares(chosen) * before.clip(0))
            mesh.move(nodes[best], targets[chosen[best]], lands_on[chosen[best]])
            is_on[nodes[best]] = True
            is_done |= mesh.with_twins(nodes[best])
