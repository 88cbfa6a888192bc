"""The surfaces, curves and corners of a mesh of simplices that moving its nodes must keep."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.topology import find_node_sets, label_node_sets


@dataclass(frozen=True, eq=False)
class Stratum:
    """Simplices of one dimension. Those with the same label form one part, such as a region or a named boundary."""

    nodes: Ints  # (simplices, corners)
    labels: Ints
    is_exact: Bools  # whether it lies on a surface whose formula is known

    def __add__(self, other: "Stratum") -> "Stratum":
        """Both, with a simplex that is listed twice under a label of its own. It is exact only if all copies are."""
        nodes = np.vstack([self.nodes, other.nodes])
        same, first = label_node_sets(nodes)
        is_inexact = np.bincount(same, ~np.r_[self.is_exact, other.is_exact], len(first)) > 0
        return Stratum(nodes[first], _joint_labels(same, np.r_[self.labels, other.labels]), ~is_inexact)

    def rim(self, points: Floats, bend: float) -> "Stratum":
        """The faces at which a part ends or branches, or bends by more than this angle in radians."""
        width = self.nodes.shape[1]
        faces = self.nodes[:, [[c for c in range(width) if c != left_out] for left_out in range(width)]]
        faces, labels = faces.reshape(-1, width - 1), np.repeat(self.labels, width)
        same, first = label_node_sets(faces)

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(same, values, len(first))

        is_exact = total(np.repeat(self.is_exact, width)) > 0
        is_rim = (np.bincount(same) != 2) | (total(labels != labels[first][same]) > 0)
        if width <= points.shape[1]:
            arms = points[self.nodes.ravel()] - points[faces[:, 0]]
            if width == 3:
                along = _unit(points[faces[:, 1]] - points[faces[:, 0]])
                arms -= along * (arms * along).sum(axis=1, keepdims=True)
            is_rim |= ~is_exact & (np.linalg.norm([total(arm) for arm in _unit(arms).T], axis=0) > bend)
        return Stratum(faces[first][is_rim], _joint_labels(same, labels)[is_rim], is_exact[is_rim])

    def holding(self, edges: Ints) -> Ints:
        """For each edge, a simplex that has it, or −1."""
        return _holding(self.nodes, edges)


def _holding(simplices: Ints, edges: Ints) -> Ints:
    pairs = list(combinations(range(simplices.shape[1]), 2))
    if not (pairs and len(simplices) and len(edges)):
        return np.full(len(edges), -1)
    return find_node_sets(edges, simplices[:, pairs].reshape(-1, 2)) // len(pairs)


def may_slide(strata: list[Stratum], edges: Ints) -> Bools:
    """Whether the first node of each edge may move along it: the edge lies in every part that the node does.

    `strata` run from the cells down to the corners.
    """
    allowed = ~np.isin(edges[:, 0], strata[-1].nodes)
    for stratum in strata[1:-1]:
        for label in np.unique(stratum.labels):
            part = stratum.nodes[stratum.labels == label]
            touching = np.flatnonzero(np.isin(edges[:, 0], part))
            allowed[touching] &= _holding(part, edges[touching]) >= 0
    return allowed


def free_directions(strata: list[Stratum], points: Floats, edges: Ints) -> Floats:
    """For each edge, the projection onto the directions in which a point of it stays within the flat strata."""
    projections = np.tile(np.eye(points.shape[1]), (len(edges), 1, 1))
    for stratum in (each for each in strata if 1 < each.nodes.shape[1] <= points.shape[1]):
        flat = stratum.nodes[~stratum.is_exact]
        holder = _holding(flat, edges)
        chosen = np.flatnonzero(holder >= 0)
        corners = points[flat[holder[chosen]]]
        sides = corners[:, 1:] - corners[:, :1]
        tangential = np.linalg.pinv(sides) @ sides
        projections[chosen] = np.where(abs(tangential) < 1e-13, 0, tangential)  # so that a side stays exactly flat
    return projections


def scrambled(numbers: Ints) -> Ints:
    """Numbers with no order or linear relation left among them: Steele, Lea and Flood (2014), OOPSLA, 453–472."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(24)).astype(np.int64)


def _joint_labels(groups: Ints, labels: Ints) -> Ints:
    """For each group, a label that stands for those of its members."""
    return np.bincount(groups, scrambled(labels)).astype(np.int64)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
