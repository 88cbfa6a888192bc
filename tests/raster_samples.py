"""Writes small rasters, NetCDF files and outlines, and reads back what a scenario makes of them."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import rasterio

import fem_rd

RECTANGLE = {"rectangle": [4, 3], "spacing": 0.5}


def write_tiff(path, values, corner=(0, 3), pixel=1, **options):
    """`corner` is the top left one."""
    bands = values.reshape(-1, *values.shape[-2:])
    transform = rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1])
    count, rows, columns = bands.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, count, dtype=bands.dtype, transform=transform, **options
    ) as f:
        f.write(bands)
    return str(path)


def write_netcdf(path, axes, formula, *, attributes=None, dtype="f8", kind="NETCDF4"):
    """The variable `v` is a formula of the axes, in their order. `attributes` are by variable."""
    attributes = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}} | (attributes or {})
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file.createVariable("v", dtype, tuple(axes), fill_value=-32767)
        for name, given in attributes.items():
            if name == "crs":
                file.createVariable(name, "i4")
            if name in file.variables:
                file[name].setncatts(given)
        values = formula(**dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)))
        file["v"][:] = np.ma.array(np.nan_to_num(values), mask=np.isnan(values))
    return str(path)


def lake(lon=33.0, lat=-1.0, radius=1.0, spacing=30):
    """The domain of a round lake."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = np.column_stack([(lon + radius * np.cos(angles) + 180) % 360 - 180, lat + radius * np.sin(angles)]).tolist()
    Path("lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [[*ring, ring[0]]]}))
    return {"outline": "lake.geojson", "spacing": spacing}


def degrees(result, crs="EPSG:4326"):
    """The nodes' longitudes and latitudes, or their coordinates in another system."""
    return pyproj.Transformer.from_crs(result.crs, crs, always_xy=True).transform(*result.points.T)


def sampled(entry, domain=RECTANGLE, **more):
    """A result whose species u has the values of a raster at the start."""
    scenario = {"equations": {"u": 0}, "parameters": {"a": entry}, "initial": {"u": "a"}, "domain": domain}
    return fem_rd.Simulation(scenario | {"signed": ["u"]} | more, backend="numpy").result()


def accumulation(entry, time, domain=RECTANGLE):
    """A scenario whose species u is the integral of a raster over time."""
    scenario = {"equations": {"u": "a"}, "parameters": {"a": entry}, "initial": {"u": 0}, "domain": domain}
    return scenario | {"time": time, "output": {"report": False}}


def values_at(entry, times, time, domain=RECTANGLE):
    """The values of a raster at the nodes at each of some times, with the result that has those nodes."""
    simulation = fem_rd.Simulation(accumulation(entry, time, domain), backend="numpy")
    problem = simulation.problem
    masses = problem.mass.diagonal()
    values = [problem.fields(problem.residual(t, problem.initial) / masses)["u"] for t in times]
    return np.array(values), simulation.result()
