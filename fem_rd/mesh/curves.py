"""The nodes of a mesh of lines in their order along it, with their arc length."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.simplices import Simplices


@dataclass(frozen=True, eq=False)
class Curve:
    """A chain of nodes that does not branch. A closed one ends with its first node again."""

    nodes: Ints

    @property
    def is_closed(self) -> bool:
        return bool(self.nodes[0] == self.nodes[-1])

    def arc_lengths(self, points: Floats) -> Floats:
        """From its first node to each of them."""
        return np.r_[0, np.linalg.norm(np.diff(points[self.nodes], axis=0), axis=1).cumsum()]

    def from_node(self, position: int) -> "Curve":
        """The same closed curve, begun at `nodes[position]`."""
        return Curve(np.r_[self.nodes[position:-1], self.nodes[: position + 1]])


def curves_of(mesh: Mesh) -> list[Curve]:
    """A mesh of lines, cut where it branches. Each curve begins on the left; a closed one runs anticlockwise in xy."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for one, other in Simplices.of(mesh).corners.T.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    ends = {node for node, beside in neighbours.items() if len(beside) != 2}
    from_left = np.lexsort(mesh.points.T[::-1]).tolist()
    curves = []
    for first in sorted(from_left, key=lambda node: node not in ends):
        while neighbours[first]:
            chain = [first]
            while len(chain) == 1 or (chain[-1] not in ends and chain[-1] != first):
                chain.append(neighbours[chain[-1]].pop())
                neighbours[chain[-1]].remove(chain[-2])
            x, y = mesh.points[chain, :2].T
            is_clockwise = chain[-1] == first and (x[:-1] - x[0]) @ y[1:] < (x[1:] - x[0]) @ y[:-1]
            curves.append(Curve(np.array(chain[::-1] if is_clockwise else chain)))
    return curves
