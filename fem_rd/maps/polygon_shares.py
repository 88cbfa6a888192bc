"""Polygons as a field: the share of each cell that they cover."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from fem_rd.arrays import Floats
from fem_rd.errors import Place
from fem_rd.maps.fields import CellwiseField
from fem_rd.maps.mending import polygons_in
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.topology import corners

_TILE_VERTICES = 200
_ROUNDING = 1e-9  # of a share


@dataclass(frozen=True, eq=False)
class PolygonField(CellwiseField):
    """1 inside a shape, which is in the mesh's coordinates, and 0 outside."""

    name: str
    shape: shapely.Geometry
    place: Place

    def in_cells(self, mesh: Mesh) -> Floats:
        return np.concatenate([self._shares(mesh.points[corners(block)]) for block in mesh.cells])

    def _shares(self, vertices: Floats) -> Floats:
        """For cells whose vertices are (cells, corners, 2). Only those on the border are intersected."""
        shares = np.zeros(len(vertices))
        if self.shape.is_empty:
            return shares
        low, high = np.reshape(self.shape.bounds, (2, 2))
        near = np.flatnonzero(((vertices.max(axis=1) >= low) & (vertices.min(axis=1) <= high)).all(axis=1))
        cells, parts = shapely.polygons(vertices[near]), polygons_in(self.shape)
        shapely.prepare(self.shape)
        shares[near] = shapely.contains_xy(self.shape, *vertices[near].mean(axis=1).T)
        on_border = np.unique(shapely.STRtree(cells).query(shapely.get_rings(parts), "intersects")[1])
        cut, tiles = cells[on_border], np.array([tile for part in parts for tile in _tiles(part)])
        cell, tile = shapely.STRtree(tiles).query(cut)
        covered = np.bincount(cell, shapely.area(shapely.intersection(cut[cell], tiles[tile])), len(cut))
        covered = covered / shapely.area(cut)
        shares[near[on_border]] = np.where(covered > 1 - 1e-12, 1, covered)
        return shares

    def warnings(self, mesh: Mesh, *, moves_species: bool) -> list[str]:
        shares = self.in_cells(mesh)
        if not shares.any():
            return [f"The polygons of {self.name} miss the habitat, so it is 0 everywhere. Check `where` and `crs`."]
        if not moves_species or (narrow := self._narrow_part(mesh, shares)) is None:
            return []
        x, y = narrow.representative_point().coords[0]
        return [
            f"The polygons of {self.name} are thinner than two cells near ({x:.6g}, {y:.6g}), so they may not act as "
            "a barrier there. Use a finer spacing, or name them under `domain.regions`, which the mesh follows."
        ]

    def _narrow_part(self, mesh: Mesh, shares: Floats) -> shapely.Polygon | None:
        """A part that cuts through cells, and across which those on its two sides may share a node."""
        is_cut = (shares > 0) & (shares < 1 - _ROUNDING) & ((shares > _ROUNDING) | (shares.max() <= _ROUNDING))
        if not is_cut.any():
            return None
        by_block = zip(mesh.cells, np.split(is_cut, np.cumsum([len(block) for block in mesh.cells])), strict=False)
        cut = np.concatenate([shapely.polygons(mesh.points[corners(block)[chosen]]) for block, chosen in by_block])
        widths = 2 * shapely.minimum_bounding_radius(cut)
        reach, tree = float(np.quantile(widths, 0.9)), shapely.STRtree(cut)
        for polygon in polygons_in(self.shape):
            # A morphological opening removes what is narrower than twice its radius.
            wide = polygon.simplify(reach / 20).buffer(-reach).buffer(1.5 * reach)
            for part in polygons_in(polygon - wide):
                touched = widths[tree.query(part, predicate="intersects")]
                is_strip = part.length > 8 * reach or wide.is_empty  # and not just a corner
                if is_strip and len(touched) and part.area / part.length < touched.max():
                    return part
        return None


def _tiles(polygon: shapely.Polygon, depth: int = 0) -> Iterator[shapely.Polygon]:
    """The polygon in pieces with few vertices, which are quick to intersect."""
    if shapely.get_num_coordinates(polygon) <= _TILE_VERTICES or depth > 40:
        yield polygon
        return
    west, south, east, north = polygon.bounds
    x, y = (west + east) / 2, (south + north) / 2
    if east - west > north - south:
        halves = shapely.box([west, x], south, [x, east], north)
    else:
        halves = shapely.box(west, [south, y], east, [y, north])
    for part in polygons_in(shapely.intersection(polygon, halves)):
        yield from _tiles(part, depth + 1)
