"""Exported files, as rasterio, xarray, pandas and GDAL's own programs read them."""

import json
import shutil
import subprocess
from datetime import date
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from runs import command, plain_run

import fem_rd
from fem_rd.io import netcdf
from fem_rd.workflows import export

ROOT = Path(__file__).parents[2]
TITLE = '=1+1 </Item> ../é "&'
# Far to the north and lopsided, so that the projection has a false easting and northing of over 100 m.
SHORE, ISLAND = [(20, 68), (26, 68), (26, 69), (20, 71)], [(22, 68.5), (23, 68.5), (23, 69), (22, 69)]
LAKE = shapely.Polygon(SHORE, [ISLAND])
ONE_STEP = {"end": 1, "step": 1}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """E and L stay the longitude and the latitude. N rises by 1 a day, and passes 0 after 10 (lon - 20) + 1 days."""
    folder = tmp_path_factory.mktemp("lake")
    (folder / "lake.geojson").write_text(shapely.to_geojson(LAKE))
    scenario = {
        "title": TITLE,
        "equations": {"E": "0", "L": "0", "N": "1"},
        "domain": {"outline": str(folder / "lake.geojson"), "spacing": 8},
        "initial": {"E": "lon", "L": "lat", "N": "-10*(lon - 20) - 1"},
        "time": {"start": "2020-02-01", "end": "2020-03-12", "unit": "day", "step": 1},
        "output": {"every": 10, "sample": 2.5, "arrival": {"N": 0}, "report": False},
    }
    return fem_rd.run(scenario, folder / "run")


def still(initial, domain, **more):
    return plain_run(dict.fromkeys(initial, "0"), domain, initial, ONE_STEP, **more)


def read_tif(path):
    """Its values, and the coordinates of their centres: degrees, if it has a coordinate system."""
    with rasterio.open(path) as raster:
        assert raster.count == 1 and np.isnan(raster.nodata)
        x, y = np.reshape(raster.xy(*np.indices(raster.shape).reshape(2, -1)), (2, *raster.shape))
        if raster.crs:
            x, y = pyproj.Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True).transform(x, y)
        return raster.read(1), x, y


def assert_close(found, expected, tolerance):
    known = ~np.isnan(found)
    assert known.sum() > 10 and abs(found - expected)[known].max() < tolerance


def test_a_geotiff_lies_on_its_lake(lake, caplog):
    paths = fem_rd.export(lake.folder, "out")
    assert [path.name for path in paths] == ["E.tif", "L.tif", "N.tif", "N.arrival.tif"] and not caplog.text
    (east, lon, lat), north = read_tif("out/E.tif"), read_tif("out/L.tif")[0]
    assert_close(east, lon, 3e-4)  # about 10 m
    assert_close(north, lat, 1e-4)
    off_shore = shapely.distance(LAKE.boundary, shapely.points(lon, lat)) > 0.01
    assert np.array_equal(~np.isnan(east[off_shore]), shapely.contains_xy(LAKE, lon, lat)[off_shore])


@pytest.mark.parametrize(("pixel", "metres"), [(None, 2500), (0.8, 800)])
def test_pixels_keep_the_area_and_the_integral(lake, pixel, metres):
    fem_rd.export(lake, "out", pixel=pixel, time=0)
    with rasterio.open("out/N.tif") as raster:
        assert raster.res == pytest.approx((metres, metres)) and raster.crs.linear_units == "metre"
        values, each = raster.read(1, masked=True), metres**2 / 1e6
    area = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(LAKE).segmentize(0.01))[0])
    assert values.count() * each == pytest.approx(area / 1e6, rel=3e-3)
    assert values.sum() * each == pytest.approx(lake.weights @ lake.frame(0)["N"], rel=5e-3)


def test_an_arrival_map_has_times_with_their_unit_and_origin(lake):
    fem_rd.export(lake, "out", time=0)
    times, lon, _ = read_tif("out/N.arrival.tif")
    assert_close(times, 10 * (lon - 20) + 1, 0.005)
    assert np.isnan(times[lon > 23.9]).all() and np.nanmax(times) > 38
    with rasterio.open("out/N.arrival.tif") as raster:
        expected = {"time_unit": "day", "time_origin": "2020-02-01", "date": "2020-03-12", "title": TITLE}
        assert expected.items() <= raster.tags().items() and raster.descriptions == ("N.arrival",)


@pytest.mark.parametrize("time", [30, "2020-03-02", date(2020, 3, 2), np.datetime64("2020-03-02"), 31])
def test_a_frame_is_chosen_by_time_or_date(lake, time, caplog):
    fem_rd.export(lake, "out", time=time, pixel=10)
    values, lon, _ = read_tif("out/N.tif")
    assert_close(values, 29 - 10 * (lon - 20), 0.005)
    assert ("the nearest, at 2020-03-02 (t = 30)" in caplog.text) == (str(time) == "31")


def test_netcdf_has_dates_degrees_and_a_grid_mapping(lake):
    (path,) = fem_rd.export(lake, "out", format="netcdf")
    with xr.open_dataset(path) as data:
        assert data["N"].dims == ("time", "y", "x") and data.attrs["title"] == TITLE
        assert list(data.time.values) == list(pd.date_range("2020-02-01", "2020-03-12", freq="10D"))
        assert_close(data["E"][0].values, data.lon.values, 3e-4)
        assert_close(data["L"][-1].values, data.lat.values, 1e-4)
        assert_close(data["N"].sel(time="2020-02-21").values, 19 - 10 * (data.lon.values - 20), 0.005)
        assert_close(data["N.arrival"].values, 10 * (data.lon.values - 20) + 1, 0.005)
        days = (data["N.arrival.date"] - np.datetime64("2020-02-01")) / np.timedelta64(1, "D")
        np.testing.assert_allclose(days, data["N.arrival"])
        # CF's own attributes place it too, without the WKT.
        mapping = {key: value for key, value in data[data["N"].grid_mapping].attrs.items() if key != "crs_wkt"}
        to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), 4326, always_xy=True)
        np.testing.assert_allclose(to_degrees.transform(*np.meshgrid(data.x, data.y)), [data.lon, data.lat])


@pytest.mark.parametrize(("unit", "days"), [("hour", 1 / 24), ("week", 7), ("month", 30.4375), ("year", 365.25)])
def test_every_unit_gives_true_dates(unit, days):
    time = {"start": "1999-12-31 06:00", "unit": unit} | ONE_STEP
    result = plain_run({"u": "0"}, {"interval": 1, "nodes": 3}, {"u": 1}, time)
    expected = pd.Timestamp("1999-12-31 06:00") + pd.Timedelta(seconds=round(86400 * days))
    with xr.open_dataset(fem_rd.export(result, "out", format="netcdf")[0]) as data:
        assert data.time.values[-1] == expected
    assert pd.Timestamp(pd.read_csv(fem_rd.export(result, "out", format="csv")[0])["date"][0]) == expected


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's programs are not on PATH")
@pytest.mark.parametrize(("format", "source"), [("geotiff", "out/{}.tif"), ("netcdf", "NETCDF:out/fields.nc:{}")])
def test_gdal_places_it_on_the_lake(lake, format, source):
    def printed(*arguments):
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return done.stdout

    fem_rd.export(lake, "out", format=format, pixel=1)
    info = json.loads(printed("gdalinfo", "-json", source.format("E")))
    extent = shapely.geometry.shape(info["wgs84Extent"])
    assert extent.buffer(0.05).contains(LAKE) and extent.area < 2 * LAKE.area
    assert len(info["bands"]) == (5 if format == "netcdf" else 1)
    for name, expected, half_pixel in (("E", 20.5, 0.015), ("L", 70.3, 0.005)):
        value = printed("gdallocationinfo", "-valonly", "-b", "1", "-wgs84", source.format(name), "20.5", "70.3")
        assert float(value) == pytest.approx(expected, abs=half_pixel)


def test_csv_has_nodes_and_series_with_degrees_and_dates(lake):
    nodes, series = (pd.read_csv(path) for path in fem_rd.export(lake, "out", format="csv"))
    assert " ".join(nodes) == "time date x y lon lat weight E L N N.arrival N.arrival.date"
    np.testing.assert_allclose(nodes[["x", "y", "N"]], np.c_[lake.points, lake["N"]], rtol=1e-11)
    np.testing.assert_allclose(nodes[["lon", "lat"]], nodes[["E", "L"]])
    np.testing.assert_allclose(nodes["N.arrival"], lake["N.arrival"])
    days = (pd.to_datetime(nodes["N.arrival.date"]) - pd.Timestamp("2020-02-01")) / pd.Timedelta(days=1)
    np.testing.assert_allclose(days, lake["N.arrival"], atol=2e-5)
    assert set(nodes["date"]) == {"2020-03-12"} and "nan" not in Path("out/nodes.csv").read_text().lower()
    assert list(pd.to_datetime(series["date"])) == list(pd.date_range("2020-02-01", "2020-03-12", freq="60h"))
    np.testing.assert_allclose(series[list(lake.series)].T, list(lake.series.values()), rtol=1e-11)


def test_xarray_pandas_and_pyvista_have_arrivals_and_dates(lake):
    data, expected = lake.to_xarray(), 10 * (lake["E"] - 20) + 1
    expected[expected > 40] = np.nan
    days = (data["N.arrival.date"] - np.datetime64("2020-02-01")) / np.timedelta64(1, "D")
    for found in (data["N.arrival"], days, lake.to_pyvista(0)["N.arrival"]):
        np.testing.assert_allclose(found, expected, atol=1e-7)
    assert data.time.values[3] == 30 and data.date.values[3] == np.datetime64("2020-03-02")
    assert lake.to_pandas().loc[2.5, "date"] == pd.Timestamp("2020-02-03 12:00")


@pytest.mark.parametrize("method", [{}, {"space": "fd"}, {"element": "P2"}], ids=str)
def test_a_grids_pixels_are_its_nodes(method):
    result = still({"u": "uniform(0, 1)"}, {"rectangle": [4, 1], "nodes": [5, 3]}, method=method)
    values, x, y = read_tif(*fem_rd.export(result, "out"))
    assert sorted(zip(x.flat, y.flat, values.flat, strict=True)) == sorted(
        zip(*result.points.T, result["u"], strict=True)
    )


@pytest.mark.parametrize(
    ("domain", "method", "formula"),
    [
        ({"disc": 1, "spacing": 0.3}, {}, "x + 3*y"),
        ({"disc": 1, "spacing": 0.3}, {"element": "P2"}, "x + 3*y"),
        ({"rectangle": [2, 1], "spacing": 0.5}, {"element": "P2"}, "x*x - 3*x*y"),
        ({"rectangle": [2, 1], "spacing": 0.5, "cells": "quad"}, {}, "x*y + y"),
    ],
)
def test_pixels_hold_the_elements_own_interpolant(domain, method, formula):
    values, x, y = read_tif(*fem_rd.export(still({"u": formula}, domain, method=method), "out", pixel=0.04))
    assert_close(values, eval(formula, {"x": x, "y": y}), 1e-10)
    assert (~np.isnan(values)).sum() * 0.04**2 == pytest.approx(np.pi if "disc" in domain else 2, rel=0.02)


@pytest.mark.parametrize("pixel", [None, 0.25])
@pytest.mark.parametrize(("shape", "axes"), [({"interval": 3}, "x"), ({"box": [3, 2, 1]}, "zyx")])
def test_intervals_and_volumes_go_to_netcdf(shape, axes, pixel):
    result = still({"u": "x" if axes == "x" else "x + 3*y + 9*z"}, shape | {"spacing": 0.5})
    with xr.open_dataset(*fem_rd.export(result, "out", format="netcdf", pixel=pixel)) as data:
        assert data["u"].dims == ("time", *axes) and list(data.time) == [1] and data.x[1] - data.x[0] == (pixel or 0.5)
        assert abs(data["u"] - sum(3 ** "xyz".index(axis) * data[axis] for axis in axes)).max(skipna=False) < 1e-12
    with pytest.raises(fem_rd.ScenarioError, match=r"(an interval|a volume). Use --format netcdf or csv"):
        fem_rd.export(result, "out")


def test_a_surface_goes_only_to_csv():
    result = still({"u": "z"}, {"sphere": 1, "spacing": 0.5})
    for format in ("geotiff", "netcdf"):
        with pytest.raises(fem_rd.ScenarioError, match=r"surface in space.*--format csv"):
            fem_rd.export(result, "out", format=format)
    nodes = pd.read_csv(fem_rd.export(result, "out", format="csv")[0])
    assert list(nodes) == ["time", "x", "y", "z", "weight", "u"] and nodes["u"].equals(nodes["z"])


def test_every_species_keeps_its_name_and_values():
    names = ["N", "n", "time", "date", "lon", "lon_", "crs", "weight", "β", "aux"]
    initial = {name: index for index, name in enumerate(names)}
    domain = {"outline": str(ROOT / "meshes" / "lake.geojson"), "spacing": 10}
    result = plain_run(dict.fromkeys(names, "0"), domain, initial, ONE_STEP | {"start": "2021-01-01", "unit": "day"})
    paths = fem_rd.export(result, "out")
    assert len({path.name.casefold() for path in paths}) == len(names) and paths[-1].name == "aux_.tif"
    assert [np.nanmean(read_tif(path)[0]) for path in paths] == pytest.approx(range(len(names)))
    with xr.open_dataset(*fem_rd.export(result, "out", format="netcdf")) as data:
        assert [float(data[name].mean()) for name in names] == pytest.approx(range(len(names)))
        assert set(data["N"].coords) == {"time_", "y", "x", "lon__", "lat"} and data["N"].grid_mapping == "crs_"
    nodes = pd.read_csv(fem_rd.export(result, "out", format="csv")[0])
    assert [nodes[name][0] for name in names] == pytest.approx(range(len(names))) and nodes["date_"][0] == "2021-01-02"


def test_a_species_may_have_the_name_of_an_axis():
    result = still({"y": "2*x"}, {"interval": 1, "nodes": 3})
    with xr.open_dataset(*fem_rd.export(result, "out", format="netcdf")) as data:
        assert list(data["y"][-1]) == pytest.approx([0, 1, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel": 1e-4}, r"over 10,000,000, the limit. Give a size from 0.1 to 3\d\d km"),
        ({"pixel": 5e-324}, "over 10,000,000"),
        ({"pixel": 500}, "500 km is larger than the habitat"),
        *(({"pixel": pixel}, "not the size of a pixel") for pixel in (0, -1, np.nan, np.inf, "1 km", True)),
        ({"pixel": 1, "format": "csv"}, "has no pixels"),
        ({"format": "geotif"}, "Did you mean 'geotiff'"),
        ({"time": "2021-01-01"}, r"no frame at 2021-01-01. The frames run from 2020-02-01 \(t = 0\)"),
        ({"time": [0, 10]}, "not one time"),
        ({"time": "June"}, "not one time"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(lake, options, message):
    with pytest.raises(fem_rd.ScenarioError, match=message):
        fem_rd.export(lake, "out", **options)
    assert not Path("out").exists()


def test_pixels_too_coarse_for_the_habitat_are_named(caplog):
    disc = still({"u": 1}, {"disc": 1, "spacing": 0.2})
    fem_rd.export(disc, "out", pixel=1)
    assert "add up to 128% of the habitat" in caplog.text  # 4/π, and a little for the polygon
    with pytest.raises(fem_rd.ScenarioError, match=r"no pixel of 1\.9 has its centre"):
        fem_rd.export(disc, "out", pixel=1.9)
    with pytest.raises(fem_rd.ScenarioError, match="is a date, and the run has none"):
        fem_rd.export(disc, "out", time="2021-01-01")


def test_the_limits_coarsen_the_default_and_refuse_a_huge_file(lake, monkeypatch, caplog):
    monkeypatch.setattr("fem_rd.io.pixels.MOST_PIXELS", 1000)
    assert 250 < read_tif(fem_rd.export(lake, "out")[0])[0].size <= 1000
    assert "a map has at most 1,000 pixels" in caplog.text
    monkeypatch.setattr(export, "_MOST_VALUES", 5000)
    with pytest.raises(fem_rd.ScenarioError, match="the limit is 5,000"):
        fem_rd.export(lake, "out", format="netcdf")
    with netCDF4.Dataset(*fem_rd.export(lake, "out", format="netcdf", time=10)) as data:
        assert list(data["time"][:]) == [10]


def test_only_its_own_unedited_files_are_replaced(lake, caplog):
    fem_rd.export(lake, "out")
    fem_rd.export(still({"N": 7}, {"disc": 1, "spacing": 0.5}), "out")
    assert np.nanmax(read_tif("out/N.tif")[0]) == pytest.approx(7)
    assert "another or an unfinished run: E.tif, L.tif, N.arrival.tif" in caplog.text
    Path("out/N.tif").write_text("mine")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(fem_rd.ScenarioError, match=r"N\.tif exists"):
        fem_rd.export(lake, "out", pixel=5)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    with pytest.raises(fem_rd.ScenarioError, match=r"series\.csv exists"):
        fem_rd.export(lake, lake.folder, format="csv")


def test_an_interrupted_export_leaves_the_earlier_file(lake, monkeypatch):
    (path,) = fem_rd.export(lake, "out", format="netcdf")
    before = path.read_bytes()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(netcdf, "arrivals_of", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fem_rd.export(lake, "out", format="netcdf", pixel=5)
    assert path.read_bytes() == before and not list(Path("out").glob("*.partial"))


def test_an_unfinished_run_gives_the_frames_that_it_has(caplog):
    def interrupt(time, fields):
        if time > 2:
            raise KeyboardInterrupt

    scenario = {"equations": {"u": "1"}, "domain": {"interval": 1, "nodes": 3}, "initial": {"u": 0}}
    with pytest.raises(KeyboardInterrupt):
        fem_rd.run(scenario | {"time": {"end": 9, "step": 1}, "output": {"every": 1}}, "run", observers=[interrupt])
    with xr.open_dataset(*fem_rd.export("run", "out", format="netcdf")) as data:
        assert 2 <= data.time[-1] < 9 and abs(data["u"] - data.time).max() < 1e-12
        assert data.run_status != "finished" and "The run has not finished" in caplog.text


def test_a_steady_state_is_one_frame():
    scenario = {"equations": {"u": "lap(u)"}, "domain": {"disc": 1, "spacing": 0.3}, "initial": {"u": 0}}
    result = fem_rd.steady(scenario | {"boundary": {"all": {"u": {"value": "x"}}}})
    values, x, _ = read_tif(*fem_rd.export(result, "out"))
    assert_close(values, x, 1e-8)


@pytest.mark.parametrize("name", ["format-1-reference", "format-1-mesh", "checkpoint-format-3"])
def test_stored_folders_are_exported(name):
    result = fem_rd.open(ROOT / "tests" / "stored" / name)
    species, nodes = result.species[0], pd.read_csv(fem_rd.export(result, "out", format="csv")[0])
    np.testing.assert_allclose(nodes[species], result[species])
    with xr.open_dataset(*fem_rd.export(result, "out", format="netcdf")) as data:
        assert np.array_equal(data.time, result.times)
        assert data[species][-1].mean() == pytest.approx(np.average(result[species], weights=result.weights), rel=0.1)


@pytest.mark.long
def test_the_command(lake):
    done = command("export", lake.folder, "-o", "out", "--pixel", "10/2", "--time", "2020-02-11", "--json")
    assert done.returncode == 0 and done.stderr == ""
    with rasterio.open(json.loads(done.stdout)["files"][2]) as raster:
        assert raster.res == (5000, 5000) and raster.tags()["time"] == "10.0"
    refused = command("export", lake.folder, "-o", "out", "--pixel", "1e-9")
    assert refused.returncode == 2 and refused.stderr.startswith("error: --pixel: pixels of 1e-09 km")
    assert "'2020-03' is not a date" in command("export", lake.folder, "-o", "out", "--time", "2020-03").stderr
