"""Conforming Delaunay meshes of polygons that share borders, with a spacing that may vary.

Nodes are laid along the contours of the spacing, a row of cells apart, and on a lattice where it is constant. They are
then evened out and added to as in `fem_rd.mesh.polygons`.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.grading import Grading
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.polygons import CLEARANCE, LONGEST_SEGMENT, lattice, smoothed_mesh


def triangulate_faces(faces: np.ndarray, grading: Grading) -> Mesh:
    """Triangles that follow the border of every face. Neighbouring faces must have the same vertices along theirs."""
    vertices, ring = shapely.get_coordinates(shapely.get_rings(faces), return_index=True)
    vertices, number = np.unique(vertices, axis=0, return_inverse=True)
    pairs = np.sort(np.column_stack([number[:-1], number[1:]])[ring[:-1] == ring[1:]], axis=1)
    pairs, uses = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0, return_counts=True)
    fixed, edges, parent = _divided(vertices, pairs, grading)
    habitat, ends = shapely.union_all(faces), fixed[edges]
    shapely.prepare(habitat)
    border = KDTree(np.vstack([fixed, *(ends[:, 0] + share * (ends[:, 1] - ends[:, 0]) for share in (1 / 3, 2 / 3))]))

    def is_clear(points: Floats) -> np.ndarray:
        distances = border.query(points, distance_upper_bound=grading.spacing)[0]
        return shapely.contains_xy(habitat, *points.T) & (distances > CLEARANCE * grading.at(points))

    inner = _inner_points(habitat, grading)
    inner = _thinned(inner[is_clear(inner)], grading)
    origin, unit = fixed.min(axis=0), grading.finest
    edges = np.repeat(edges, uses[parent], axis=0)  # a shared border is there twice, and so bounds no hole
    points = (np.vstack([fixed, inner]) - origin) / unit
    return smoothed_mesh(points, edges, lambda moved: is_clear(origin + unit * moved), origin=origin, unit=unit)


def _divided(vertices: Floats, pairs: Ints, grading: Grading) -> tuple[Floats, Ints, Ints]:
    """Divide segments by the local spacing. Returns the points, the new segments, and the old one of each."""
    start, vector = vertices[pairs[:, 0]], vertices[pairs[:, 1]] - vertices[pairs[:, 0]]
    # Halve them into pieces over which the spacing hardly varies. Segment i runs from the position i to i + 1.
    knots = np.arange(len(pairs) + 1.0)
    while True:
        middles = (knots[:-1] + knots[1:]) / 2
        segment, share = middles.astype(int), middles % 1
        sizes = grading.at(start[segment] + share[:, None] * vector[segment])
        steps = np.diff(knots) * np.hypot(*vector[segment].T) / sizes
        if steps.max() <= 1:
            break
        knots = np.sort(np.r_[knots, middles[steps > 1]])
    totals = np.bincount(segment, steps)
    counts = np.ceil(totals / LONGEST_SEGMENT).astype(int)
    parent = np.repeat(np.arange(len(pairs)), counts)
    rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
    walked = (np.cumsum(totals) - totals)[parent] + rank * (totals / counts)[parent]
    share = np.interp(walked, np.r_[0, np.cumsum(steps)], knots) - parent
    added = (start[parent] + share[:, None] * vector[parent])[rank > 0]
    first = np.where(rank > 0, len(vertices) + np.cumsum(rank > 0) - 1, pairs[parent, 0])
    last = np.where(rank == counts[parent] - 1, pairs[parent, 1], np.roll(first, -1))
    return np.vstack([vertices, added]), np.column_stack([first, last]), parent


def _inner_points(habitat: shapely.Geometry, grading: Grading) -> Floats:
    """From the finest to the coarsest. Some may lie outside the habitat, or too near to each other."""
    rows = [shapely.get_coordinates([focus.geometry for focus in grading.foci if not focus.geometry.length])]
    size, frame = grading.finest, habitat.envelope
    while (size := size * (1 + grading.growth * np.sqrt(3) / 2)) < grading.spacing:
        for contour in shapely.get_parts(grading.finer_than(size).boundary & frame):
            if count := round(contour.length / size):
                rows.append(_evenly_along(shapely.get_coordinates(contour), count))
    origin, spacing = np.array(frame.bounds[:2]), grading.spacing
    scaled = shapely.transform(habitat, lambda at: (at - origin) / spacing)
    shapely.prepare(scaled)
    even = origin + spacing * lattice(scaled)
    return np.vstack([*rows, even[grading.at(even) >= spacing * (1 - grading.growth / 3)]])


def _evenly_along(line: Floats, count: int) -> Floats:
    walked = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
    wanted = (np.arange(count) + 0.5) / count * walked[-1]
    return np.column_stack([np.interp(wanted, walked, coordinate) for coordinate in line.T])


def _thinned(points: Floats, grading: Grading) -> Floats:
    """Without the points that lie too near to an earlier one, as where the contours of two shores meet."""
    if not (grading.foci and len(points)):
        return points
    tree, radii = KDTree(points), 0.6 * grading.at(points)
    is_kept = np.ones(len(points), dtype=bool)
    for index in np.flatnonzero(tree.query_ball_point(points, radii, return_length=True) > 1):
        if is_kept[index]:
            is_kept[tree.query_ball_point(points[index], radii[index])] = False
            is_kept[index] = True
    return points[is_kept]
