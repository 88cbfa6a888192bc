"""The direction from which a habitat is seen, and axes that hold it at every size that it takes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.result import Result, has_moved, mesh_of
from fem_rd.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Framing:
    """What the pictures of several frames share."""

    outermost: Floats  # (points, axes): the nodes that reach farthest along each axis, and along each row of `basis`
    basis: Floats | None  # of an oblique view in space: right, up and towards the viewer, as rows
    moves: bool

    @staticmethod
    def of(mesh: Mesh, others: Iterable[Floats] = ()) -> "Framing":
        """`others` are the places of the mesh's nodes at other times."""
        axes = mesh.points.shape[1]
        basis = _oblique_basis(mesh.points) if axes == 3 else None
        directions = np.eye(axes) if basis is None else np.vstack([np.eye(axes), basis])

        def outermost(points: Floats) -> Floats:
            along = directions @ points.T
            return points[np.r_[along.argmin(axis=1), along.argmax(axis=1)]]

        found = [outermost(mesh.points), *map(outermost, others)]
        return Framing(np.vstack(found), basis, moves=len(found) > 1)

    @property
    def bounds(self) -> Floats:
        """(low and high, axes)."""
        return np.array([self.outermost.min(axis=0), self.outermost.max(axis=0)])


def framing_of(result: Result, frames: Iterable[int]) -> Framing | None:
    """That of these frames of a habitat that grows, and None for one that does not."""
    return Framing.of(mesh_of(result), map(result.points_at, frames)) if has_moved(result) else None


def _oblique_basis(points: Floats) -> Floats:
    """The view is from above a corner with z up; or, of something nearly flat, from the side that shows most of it."""
    towards, up = np.array([0.55, -0.7, 0.45]), np.array([0.0, 0.0, 1.0])
    sample = points[:: max(1, len(points) // 5000)]
    spreads, directions = np.linalg.eigh(np.cov(sample.T))
    if spreads[0] < 0.02 * spreads[1] and abs(directions[:, 0] @ towards) < 0.4:
        towards = directions[:, 0] + 0.5 * towards * np.copysign(1, directions[:, 0] @ towards)
    towards /= np.linalg.norm(towards)
    right = np.cross(up, towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])
