"""Meshes of habitats that are drawn on a map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.mesh.curving import curved
from fem_rd.mesh.graded import triangulate_faces
from fem_rd.mesh.grading import Grading
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.polygons import triangulate
from fem_rd.mesh.regions import border_tolerance, cells_of_regions, divided, triangle_areas
from fem_rd.mesh.simplification import MAX_DEVIATION, simplified, without_staircase
from fem_rd.mesh.structured import flat_sides
from fem_rd.mesh.topology import piece_count

_MAX_REGION_ERROR = 0.015  # of its area, beyond which it is reported


@dataclass(frozen=True, eq=False)
class Outline:
    """A habitat in the plane, with the repairs that were made on reading it."""

    shape: shapely.Geometry  # in km if there is a projection
    projection: str | None = None  # a PROJ definition
    repairs: tuple[str, ...] = ()
    vertex_count: int = 0  # in its file
    pixel: float = 0.0  # the size of those of a mask
    geojson: bytes | None = None  # its file, if that is GeoJSON of which all was read

    def edge(self, name: str) -> shapely.Geometry:
        """The rings of the `shore`, or of the `islands`."""
        rings, polygon = shapely.get_rings(shapely.get_parts(self.shape), return_index=True)
        return shapely.MultiLineString(list(rings[(np.diff(polygon, prepend=-1) > 0) == (name == "shore")]))


def mesh_outline(outline: Outline, grading: Grading, regions: Mapping[str, shapely.Geometry] | None = None) -> Mesh:
    """Triangles, with the boundaries `shore`, `islands` and `all`, that follow the borders of the regions."""
    regions, repairs = regions or {}, list(outline.repairs)
    shape = _simplified(outline, grading, regions, repairs)
    if grading.foci or regions:
        mesh = _with_regions(shape, outline.shape, grading, regions, repairs)
    else:
        rings = shapely.get_rings(shapely.get_parts(shape))
        mesh = triangulate([shapely.get_coordinates(ring) for ring in rings], grading.spacing)
    (edges,), shores = mesh.boundaries["all"], Outline(shape).edge("shore")
    shapely.prepare(shores)
    on_shore = shapely.dwithin(shores, shapely.points(mesh.points[edges.nodes].mean(axis=1)), 1e-7 * grading.spacing)
    named = {
        name: (Cells(edges.name, edges.nodes[chosen]),) if chosen.any() else ()
        for name, chosen in (("shore", on_shore), ("islands", ~on_shore))
    }
    if (pieces := piece_count(mesh)) > 1:
        repairs.append(f"Kept {pieces} separate pieces, between which nothing can move.")
    return replace(mesh, boundaries={**mesh.boundaries, **named}, repairs=tuple(repairs), projection=outline.projection)


def mesh_rectangle(box: shapely.Polygon, grading: Grading, regions: Mapping[str, shapely.Geometry]) -> Mesh:
    """Likewise, with the names of a rectangle's sides."""
    mesh = _with_regions(box, box, grading, regions, repairs := list[str]())
    sides = flat_sides(mesh.points, mesh.boundaries["all"])
    return replace(mesh, boundaries={**mesh.boundaries, **sides}, repairs=tuple(repairs))


def mesh_disc(polygon: shapely.Polygon, grading: Grading, regions: Mapping[str, shapely.Geometry]) -> Mesh:
    """Likewise for the disc about the origin in which a polygon is inscribed. Nodes of the rim lie on the circle."""
    mesh = _with_regions(polygon, polygon, grading, regions, repairs := list[str]())
    rim, shifts = np.unique(mesh.boundaries["all"][0].nodes), np.zeros_like(mesh.points)
    shifts[rim] = mesh.points[rim] * (polygon.bounds[2] / np.hypot(*mesh.points[rim].T)[:, None] - 1)
    return replace(curved(mesh, shifts, np.arange(len(shifts))), repairs=tuple(repairs))


def _simplified(
    outline: Outline, grading: Grading, regions: Mapping[str, shapely.Geometry], repairs: list[str]
) -> shapely.Geometry:
    """The outline with as much detail as its cells, and the regions that reach it, need."""
    parts = [region & outline.shape for region in regions.values()]

    def spacing_at(points: Floats) -> Floats:
        return _spacing_for_regions(points, grading, parts)

    if outline.pixel:
        return without_staircase(outline.shape, outline.pixel, spacing_at, repairs)
    shape = simplified(outline.shape, MAX_DEVIATION * spacing_at(shapely.get_coordinates(outline.shape)))
    before, after = shapely.get_num_coordinates([outline.shape, shape])
    if (dropped := min(before, outline.vertex_count) - after) > 0:
        distance = f"{MAX_DEVIATION * grading.spacing:.3g}{' km' * bool(outline.projection)}"
        repairs.append(f"Left out vertices within {distance} of the meshed outline: {dropped:,}.")
    return shape


def _spacing_for_regions(points: Floats, grading: Grading, parts: Sequence[shapely.Geometry]) -> Floats:
    """The spacing to which the shore is simplified at these successive vertices. It is less at a small region."""
    sizes = grading.at(points)
    edges = shapely.linestrings(np.stack([points, np.roll(points, -1, axis=0)], axis=1)) if parts else []
    for part in parts:
        shapely.prepare(part)
        is_near = shapely.dwithin(part, edges, MAX_DEVIATION * grading.spacing)
        is_near |= np.roll(is_near, 1)
        sizes[is_near] = np.minimum(sizes[is_near], border_tolerance(part, grading.spacing) / MAX_DEVIATION)
    return sizes


def _with_regions(
    shape: shapely.Geometry,
    drawn: shapely.Geometry,
    grading: Grading,
    regions: Mapping[str, shapely.Geometry],
    repairs: list[str],
) -> Mesh:
    """The mesh of `shape`, which is `drawn` simplified."""
    faces = divided(shape, drawn, regions, grading)
    mesh = triangulate_faces(faces, grading)
    found = cells_of_regions(mesh, faces, regions) if regions else {}
    for name, cells in found.items():
        if not len(cells):
            raise ScenarioError(f"the region '{name}' is too thin for any cell to lie in it", "Use a finer spacing.")
        if abs(error := triangle_areas(mesh)[cells].sum() / (regions[name] & drawn).area - 1) > _MAX_REGION_ERROR:
            repairs.append(f"The meshed area of the region '{name}' is off by {error:.1%}. Use a finer spacing.")
    return replace(mesh, regions=found)
