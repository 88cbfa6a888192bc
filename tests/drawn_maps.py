"""Small maps for tests, and the meshes that are made of them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import rasterio
import shapely

import fem_rd
from fem_rd.fem.discretisation import build_space

UTM = "EPSG:32632"
EAST, NORTH = 500_000, 5_500_000  # on its central meridian
UTM_SCALE = 0.9996  # there


def km_box(west, south, east, north):
    """A rectangle in UTM whose sides are this many km on the ground."""
    return shapely.box(*(1000 * UTM_SCALE * np.array([west, south, east, north]) + (EAST, NORTH) * 2))


def transformed(shape, source, target):
    return shapely.transform(
        shape, pyproj.Transformer.from_crs(source, target, always_xy=True).transform, interleaved=False
    )


def geodesic_area(shape):
    """In km², of a shape whose edges are straight in degrees."""
    dense = shapely.orient_polygons(shape.segmentize(0.01))
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(dense)[0] / 1e6


def write_map(name, shapes, crs=UTM, /, layer=None, **columns):
    """With GDAL, in the format of the name's suffix."""
    if str(name).endswith(".shp.zip"):  # which older releases of pyogrio do not write
        Path("unzipped").mkdir()
        write_map(f"unzipped/{Path(name).stem}", shapes, crs, layer, **columns)
        shutil.make_archive(str(name).removesuffix(".zip"), "zip", "unzipped")
        return name
    values, binary = [np.array(column) for column in columns.values()], shapely.to_wkb(shapes)
    values = [column.astype(object) if column.dtype.kind == "U" else column for column in values]
    pyogrio.raw.write(name, binary, values, list(columns), crs=crs, layer=layer, geometry_type=shapes[0].geom_type)
    return name


def write_geojson(name, *rings, **members):
    """One polygon, with its vertices just as they are given."""
    coordinates = [np.asarray(ring, dtype=float).tolist() for ring in rings]
    Path(name).write_text(json.dumps({"type": "Polygon", "coordinates": coordinates, **members}))
    return name


def write_mask(name, values, pixel=100, corner=(EAST, NORTH), crs=UTM, **more):
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    more |= {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype, "crs": crs}
    with rasterio.open(name, "w", transform=rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1]), **more) as file:
        file.write(bands)
    return name


def scenario_on(domain, **more):
    time = {"end": 0.2, "step": 0.1}
    return {"equations": {"u": "lap(u)"}, "domain": domain, "initial": {"u": 1}, "time": time} | more


def loaded(domain, **more):
    return fem_rd.load(scenario_on(domain, **more))


def mesh_on(domain, **more):
    return build_space(loaded(domain, **more)).mesh


def cell_areas(mesh):
    corners = mesh.points[mesh.cells[0].nodes[:, :3]]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2


def edge_length(mesh, name="all"):
    return sum(np.linalg.norm(np.diff(mesh.points[each.nodes], axis=1), axis=2).sum() for each in mesh.boundaries[name])
