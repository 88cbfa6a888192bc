"""Takes from an outline the detail that would fill its shore with tiny cells.

Shapely simplifies lines after Douglas and Peucker (1973), Cartographica 10, 112–122.
"""

from collections.abc import Callable

import numpy as np
import shapely

from fem_rd.arrays import Floats

MAX_DEVIATION = 0.05  # of the spacing: how far the mesh's boundary may stray from the outline
MAX_AREA_CHANGE = 1e-3  # and how much of the area that may gain or lose
_SPECK = 0.25  # of the spacing: the width of a piece or a hole of a mask that may be left out
_MAX_SPECK_AREA = 0.01  # of the habitat's: for all such pieces together, and likewise for the holes


def simplified(shape: shapely.Geometry, tolerances: Floats) -> shapely.Geometry:
    """The shape with every island and nearly its area. `tolerances` says how far it may move at each vertex."""
    for halvings in range(12):
        simple = _within(shape, tolerances / 2.0**halvings)
        if simple.is_valid and abs(simple.area - shape.area) < MAX_AREA_CHANGE * shape.area:
            return simple
    return shape


def _within(shape: shapely.Geometry, tolerances: Floats) -> shapely.Geometry:
    """A vertex stays if it would when the whole shape were simplified to its tolerance, or to up to half of that."""
    levels = np.ceil(np.log2(tolerances.max() / tolerances) - 0.2).astype(int)
    if not levels.any():
        return shape.simplify(tolerances.max(), preserve_topology=True)
    rings, polygon = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    is_kept = np.zeros(len(vertices), dtype=bool)
    for level in np.union1d(levels, [0]):
        simple = shapely.get_coordinates(shape.simplify(tolerances.max() / 2.0**level, preserve_topology=True))
        is_kept |= (levels >= level) & np.isin(vertices @ (1, 1j), simple @ (1, 1j))
    rings = shapely.linearrings(vertices[is_kept], indices=ring[is_kept])
    return shapely.multipolygons(shapely.polygons(rings, indices=polygon))


def without_staircase(
    shape: shapely.Geometry, pixel: float, spacing_at: Callable[[Floats], Floats], repairs: list[str]
) -> shapely.Geometry:
    """The outline of a mask with its area, but without the steps and specks that are much smaller than the cells."""
    area = shape.area
    shape = _without_specks(_parted(shape, pixel).simplify(pixel / 100), spacing_at, repairs)
    rings, polygon = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    cut = [shapely.LinearRing(_corners_cut(shapely.get_coordinates(ring)[:-1], pixel, spacing_at)) for ring in rings]
    smooth = shapely.multipolygons(shapely.polygons(cut, indices=polygon))
    shape = smooth if smooth.is_valid else shape
    sizes = spacing_at(shapely.get_coordinates(shape))
    tolerances = np.where(sizes > 2 * pixel, np.maximum(MAX_DEVIATION * sizes, 0.7 * pixel), pixel / 100)
    shape = next((each for share in (1, 0.5, 0.1) if (each := _within(shape, share * tolerances)).is_valid), shape)
    shape = _with_area(shape, area)
    if abs(shape.area / area - 1) > 5 * MAX_AREA_CHANGE:
        repairs.append(f"The meshed area differs from the mask's by {shape.area / area - 1:.1%}. Use a finer spacing.")
    return shape


def _parted(shape: shapely.Geometry, pixel: float) -> shapely.Geometry:
    """With a gap wherever two pixels meet only at a corner, through which a shared node would let species pass."""
    vertices, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    points, counts = np.unique(vertices[:-1][ring[:-1] == ring[1:]], axis=0, return_counts=True)
    if counts.max() == 1:
        return shape
    return shape - shapely.union_all(shapely.buffer(shapely.points(points[counts > 1]), pixel / 5, quad_segs=1))


def _without_specks(
    shape: shapely.Geometry, spacing_at: Callable[[Floats], Floats], repairs: list[str]
) -> shapely.Geometry:
    rings, polygon = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    is_shell, areas = np.diff(polygon, prepend=-1) > 0, shapely.area(shapely.polygons(rings))
    is_small = areas < (_SPECK * spacing_at(shapely.get_coordinates(shapely.get_point(rings, 0)))) ** 2
    is_kept = np.ones(len(rings), dtype=bool)
    for chosen, done in ((is_shell, "Left out pieces"), (~is_shell, "Filled holes")):
        specks = np.flatnonzero(chosen & is_small)
        specks = specks[np.argsort(areas[specks], kind="stable")]
        if len(specks := specks[np.cumsum(areas[specks]) <= _MAX_SPECK_AREA * shape.area]):
            is_kept[specks], share = False, areas[specks].sum() / shape.area
            repairs.append(
                f"{done} of the mask that are much smaller than a cell: {len(specks):,}, with {100 * share:.2g}% of "
                "its area."
            )
    is_kept &= is_kept[is_shell][polygon]
    polygons = shapely.polygons(rings[is_kept], indices=np.cumsum(is_shell[is_kept]) - 1)
    return shapely.union_all(polygons)  # a piece may have lain in a hole that is now filled


def _corners_cut(ring: Floats, pixel: float, spacing_at: Callable[[Floats], Floats]) -> Floats:
    """Where cells are wider than two pixels, each step of one pixel is cut at its middle, as by marching squares."""
    arms = np.stack([np.roll(ring, 1, axis=0) - ring, np.roll(ring, -1, axis=0) - ring], axis=1)
    lengths = np.linalg.norm(arms, axis=2, keepdims=True)
    is_step = (lengths.min(axis=(1, 2)) < 1.5 * pixel) & (spacing_at(ring) > 2 * pixel) & (len(ring) > 4)
    shares = np.minimum(pixel / np.maximum(lengths, pixel / 100), 1) / 2 * is_step[:, None, None]
    cut = (ring[:, None] + shares * arms).reshape(-1, 2)
    return cut[np.hypot(*(cut - np.roll(cut, 1, axis=0)).T) > 1e-6 * pixel]


def _with_area(shape: shapely.Geometry, area: float) -> shapely.Geometry:
    """The shape with its border moved evenly in or out to enclose this area, except at narrow necks and gaps."""
    for _ in range(3):
        if abs(excess := shape.area - area) < 0.1 * MAX_AREA_CHANGE * area:
            break
        rings, polygon = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)), return_index=True)
        loops = [shapely.get_coordinates(ring)[:-1] for ring in rings]
        ring = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
        numbers = np.split(np.arange(len(ring)), np.flatnonzero(np.diff(ring)) + 1)
        points, (before, after) = np.vstack(loops), (np.concatenate([np.roll(n, k) for n in numbers]) for k in (1, -1))
        edges, step = shapely.linestrings(np.stack([points, points[after]], axis=1)), abs(excess) / shape.length
        is_free = np.bincount(shapely.STRtree(edges).query(edges, "dwithin", 6 * step)[0]) <= 3  # itself and two more
        gradient = (points[after] - points[before])[:, ::-1] * (0.5, -0.5)  # of the area, by each vertex
        lengths = np.hypot(*gradient.T)
        is_free &= is_free[before] & (lengths > 0)
        if not is_free.any():
            break
        distance = np.clip(excess / lengths[is_free].sum(), -2 * step, 2 * step)
        points[is_free] -= distance * gradient[is_free] / lengths[is_free, None]
        moved = shapely.multipolygons(shapely.polygons(shapely.linearrings(points, indices=ring), indices=polygon))
        shape = moved if moved.is_valid else shape
    return shape
