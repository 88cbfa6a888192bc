"""Gives a mesh the regions in which conditions of the place hold, and makes it follow their borders."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import sympy

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.borders import Level, PlaceFormula, levels_of, on_a_border
from fem_rd.mesh.cell_order import with_order
from fem_rd.mesh.curving import curved
from fem_rd.mesh.cutting import Cutter
from fem_rd.mesh.editable_mesh import EditableMesh
from fem_rd.mesh.locate import interpolation
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.periodic import periodic_images
from fem_rd.mesh.region_checks import MEASURES, region_warnings, thin_cell_warnings
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.topology import label_node_sets
from fem_rd.mesh.triangulation import triangulated
from fem_rd.model.symbols import COORDINATES

_ROUNDING = 1e-9  # of the mesh's extent: a node that is so near to a border lies on it
_ROUNDING_IN_FILES = 2e-7  # of the largest coordinate, since files often hold single precision


def with_formula_regions(
    mesh: Mesh,
    conditions: Mapping[str, PlaceFormula],
    *,
    order: int,
    periodic: Sequence[int] = (),
    radius: float | None = None,
    is_file: bool = False,
) -> Mesh:
    """The mesh at this order, with the regions. It keeps its cells if they follow the borders already.

    `radius` is that of a disc, ball or sphere.
    """
    if radius and mesh.dimension < mesh.points.shape[1]:
        conditions = {name: condition.on_sphere(radius) for name, condition in conditions.items()}
    mesh = with_order(mesh, min(order, mesh.order))
    simplices, parents = triangulated(with_order(mesh, 1))
    tolerance = _tolerance(simplices, is_file)
    levels = levels_of(conditions, tolerance)
    rim = [_circle(radius, mesh.points.shape[1], tolerance)] if radius else []
    editable = EditableMesh(simplices, [*rim, *levels], periodic, is_round=bool(radius))
    cutter = Cutter(editable, partial(on_a_border, conditions, tolerance=tolerance))
    is_cut = cutter.follow()
    editable.members = _members(editable, conditions)
    if is_cut:
        cutter.moves.improve()
    cut = editable.finished(list(conditions))
    warnings = [text for name, each in conditions.items() for text in region_warnings(name, each, cut)]
    if is_cut:
        warnings += thin_cell_warnings(cut, cutter.moves.quality(editable.points[editable.cells], editable.parents))

    whole = None if is_cut else _whole_cells(cut, conditions, parents)
    if whole is None:
        if is_file or not _is_simplicial(mesh):
            warnings.insert(0, _change(mesh, simplices, cut))
        found, shifts = _like(mesh, with_order(cut, order))
    else:
        found = with_order(replace(mesh, regions={**mesh.regions, **whole}), order)
        shifts = np.zeros_like(found.points)
    if order == 2 and (whole is None or (mesh.order == 1 and _is_simplicial(mesh))):
        found = curved(found, shifts + _shifts_onto_levels(found, editable), periodic_images(found, periodic))
    return replace(found, repairs=(*mesh.repairs, *warnings))


def _is_simplicial(mesh: Mesh) -> bool:
    return all(block.kind.is_simplex for block in mesh.cells)


def _whole_cells(simplices: Mesh, names: Iterable[str], parents: Ints) -> dict[str, Ints] | None:
    """The regions as the cells that the simplices came from, unless a border runs through one of those."""
    counts = {name: np.bincount(parents[simplices.regions[name]], minlength=parents[-1] + 1) for name in names}
    if any((count % np.bincount(parents)).any() for count in counts.values()):
        return None
    return {name: np.flatnonzero(count) for name, count in counts.items()}


def _tolerance(mesh: Mesh, is_file: bool) -> float:
    cells, largest = mesh.cells[0].nodes, abs(mesh.points).max()
    shortest = np.linalg.norm(mesh.points[cells[:, 0]] - mesh.points[cells[:, 1]], axis=1).min()
    wanted = _ROUNDING_IN_FILES * largest if is_file else _ROUNDING * np.ptp(mesh.points, axis=0).max()
    return float(max(min(wanted, 1e-3 * shortest), 1e-15 * largest))


def _circle(radius: float, axes: int, tolerance: float) -> Level:
    return Level(PlaceFormula(sum(x**2 for x in COORDINATES[:axes]) - sympy.Float(radius, 17) ** 2), tolerance)


def _members(mesh: EditableMesh, conditions: Mapping[str, PlaceFormula]) -> Bools:
    """Which regions each cell lies in, (cells, regions).

    Its corners that are on no level decide, since the centre of a straight cell can lie beyond a curved border.
    If it has none, the middle of its shortest edge from one level to another does, or else its centre.
    """
    is_on = mesh.on_levels()[:, int(mesh.is_round) :]
    is_free, pairs = (is_on.sum(axis=1) == 0)[mesh.cells], list(combinations(range(mesh.cells.shape[1]), 2))
    centres, bound = mesh.points[mesh.cells].mean(axis=1), np.flatnonzero(~is_free.any(axis=1))
    edges = mesh.cells[bound][:, pairs]
    lengths = np.linalg.norm(np.diff(mesh.points[edges], axis=2), axis=(2, 3))
    lengths[(is_on[edges[..., 0]] & is_on[edges[..., 1]]).any(axis=2)] = np.inf
    middles = mesh.points[edges[np.arange(len(edges)), lengths.argmin(axis=1)]].mean(axis=1)
    is_found = np.isfinite(lengths.min(axis=1))
    centres[bound[is_found]] += 0.999 * (middles - centres[bound])[is_found]
    members = []
    for condition in conditions.values():
        votes = (is_free * (2 * condition.holds(mesh.points) - 1)[mesh.cells]).sum(axis=1)
        members.append(np.where(votes == 0, condition.holds(centres), votes > 0))
    return np.array(members, dtype=bool).reshape(len(conditions), len(mesh.cells)).T


def _change(given: Mesh, before: Mesh, after: Mesh) -> str:
    """What was done to the given mesh, whose simplices are `before`."""
    kinds = "quadrilaterals into triangles" if given.dimension == 2 else "hexahedra into tetrahedra"
    text = "Moved nodes and split cells" if _is_simplicial(given) else f"Split the {kinds}, and cut these,"
    text += (
        f" to follow the borders of the regions. The mesh had {given.cell_count:,} cells, and has {after.cell_count:,}."
    )
    change = Simplices.of(after).sizes.sum() / Simplices.of(before).sizes.sum() - 1
    if given.order == 1 and abs(change) > 1e-9:
        text += f" Its {MEASURES[given.dimension - 1]} changed by {100 * change:.2g}%."
    return text


def _like(old: Mesh, new: Mesh) -> tuple[Mesh, Floats]:
    """The new mesh with the old one's point data, and the shifts of its nodes that curve it as the old one is."""
    shifts, straight = np.zeros_like(new.points), old.points.copy()
    if old.order == 1 and not old.point_data:
        return new, shifts
    for block in old.cells:
        for node, group in enumerate(block.kind.middles, len(block.kind.corners)):
            straight[block.nodes[:, node]] = old.points[block.nodes[:, group]].mean(axis=1)
    matrix = interpolation(replace(old, points=straight, grid=None), new.points)[0]
    matrix.data[abs(matrix.data) < 1e-12] = 0  # so that a missing value does not spread
    matrix.eliminate_zeros()
    if old.order == 2:
        shifts = matrix @ old.points - new.points
        for name in (name for name, blocks in new.boundaries.items() if blocks and old.dimension > 1):
            nodes, facets = np.unique(new.boundaries[name][0].nodes), Mesh(straight, old.boundaries[name], {})
            shifts[nodes] = interpolation(facets, new.points[nodes])[0] @ old.points - new.points[nodes]
    return replace(new, point_data={name: matrix @ values for name, values in old.point_data.items()}), shifts


def _shifts_onto_levels(mesh: Mesh, straight: EditableMesh) -> Floats:
    """How far each node of a second-order mesh is from the curved border or rim that its edge follows."""
    kind, shifts = mesh.cells[0].kind, np.zeros_like(mesh.points)
    is_on = straight.on_levels().sum(axis=1) > 0
    edges, middles = straight.cells[:, kind.middles], mesh.cells[0].nodes[:, len(kind.corners) :]
    is_chosen = is_on[edges].all(axis=2)
    first = label_node_sets(edges[is_chosen])[1]
    if len(first):
        edges, middles = edges[is_chosen][first], middles[is_chosen][first]
        points, (starts, ends) = mesh.points[middles], straight.points[edges.T]
        shifts[middles] = straight.projected(points, straight.constraints(edges), ends - starts) - points
    return shifts
