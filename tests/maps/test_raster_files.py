"""One map as a parameter: its formats, its place, its classes and its missing pixels."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from PIL import Image
from raster_samples import degrees, lake, sampled, write_tiff
from shared_files import shared_mesh

import fem_rd
from fem_rd import ScenarioError
from fem_rd.config import rasters

VALUES = np.arange(0.5, 4) + 10 * np.arange(2.5, 0, -1)[:, None]  # x + 10 y at the pixels' centres
LON, LAT = np.meshgrid(np.arange(0.25, 360, 0.5), np.arange(89.75, -90, -0.5))


def plane(result):
    """x + 10 y, which is constant across the outer half of the outermost pixels."""
    return np.clip(result.points, 0.5, (3.5, 2.5)) @ (1, 10)


@pytest.mark.parametrize("name", ["a.npy", "a.asc", "a.TIF", "a.png", "deep.png"])
def test_every_format_has_its_first_row_on_top_and_values_at_centres(name):
    np.save("a.npy", VALUES)
    np.savetxt("a.asc", VALUES, header="ncols 4\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1", comments="")
    write_tiff("a.TIF", VALUES)
    Image.fromarray((2 * VALUES).astype(np.uint8)).save("a.png")
    Image.fromarray((2 * VALUES).astype(np.uint16)).save("deep.png")
    result = sampled({"raster": name}, {"rectangle": [4, 3], "spacing": 0.2})
    assert {"a.png": 255 / 2, "deep.png": 65535 / 2}.get(name, 1) * result["u"] == pytest.approx(plane(result))
    assert result.summary["warnings"] == []


def test_extent_and_band_choose_place_and_values():
    np.save("a.npy", [0 * VALUES, VALUES])
    result = sampled({"raster": "a.npy", "extent": [-4, 4, -3, 3], "band": 2})
    assert result["u"] == pytest.approx(np.minimum(result.points / 2 + (2, 1.5), (3.5, 2.5)) @ (1, 10))
    with pytest.raises(ScenarioError, match=r"2 bands.*`band`.*`times`"):
        sampled({"raster": "a.npy"})


def test_a_raster_with_no_place_is_stretched_over_the_box_of_the_mesh():
    np.save("a.npy", np.arange(999.5, 0, -1)[:, None] / 1000)
    result = sampled({"raster": "a.npy"}, {"disc": 1, "spacing": 0.4})
    y = result.points[:, 1]
    assert y.max() < 0.999 and result["u"] == pytest.approx((y - y.min()) / np.ptp(y), abs=0.00051)


@pytest.mark.parametrize(("lon", "west"), [(33, 0), (-30, 0), (0.3, 0), (179.8, -180), (-0.3, -180)])
def test_a_global_raster_serves_a_lake_on_either_side_of_its_seam_or_across_it(lon, west):
    write_tiff("a.tif", np.sin(np.radians(LON + west)) + LAT, (west, 90), 0.5, crs="EPSG:4326")
    result = sampled({"raster": "a.tif"}, lake(lon))
    x, y = degrees(result)
    assert result["u"] == pytest.approx(np.sin(np.radians(x)) + y, abs=1e-5) and result.summary["warnings"] == []


def test_a_habitat_round_a_pole_has_all_longitudes():
    write_tiff("a.tif", np.cos(np.radians(LON)) * (90 + LAT), (0, 90), 0.5, crs="EPSG:4326")
    ring = [[lon, -80] for lon in (*range(-180, 180, 20), -180)]
    Path("cap.geojson").write_text(f'{{"type": "Polygon", "coordinates": [{ring}]}}')
    result = sampled({"raster": "a.tif"}, {"outline": "cap.geojson", "spacing": 200})
    x, y = degrees(result)
    assert result["u"] == pytest.approx(np.cos(np.radians(x)) * np.maximum(90 + y, 0.25), abs=1e-3)


def test_only_the_window_of_a_huge_raster_is_read(monkeypatch):
    transform = rasterio.Affine(0.002, 0, -180, 0, -0.002, 90)  # 130 GB as doubles
    options = {"crs": "EPSG:4326", "tiled": True, "sparse_ok": True, "blockxsize": 1024, "blockysize": 1024}
    with rasterio.open(
        "a.tif", "w", "GTiff", 180_000, 90_000, 1, dtype="uint8", transform=transform, **options
    ) as file:
        file.write(np.full((300, 300), 7, np.uint8), 1, window=((45_350, 45_650), (106_350, 106_650)))
    assert (sampled({"raster": "a.tif"}, lake(radius=0.2, spacing=10))["u"] == 7).all()
    with pytest.raises(ScenarioError, match=f"limit is {rasters.MOST_PIXELS:,}.*gdalwarp"):
        sampled({"raster": "a.tif"}, lake(radius=20, spacing=1000))


def test_degrees_with_no_coordinate_system_are_never_read_as_km():
    write_tiff("world.tif", LAT, (0, 90), 0.5)
    small = lake(radius=0.2, spacing=10)  # it fits into the raster as km too
    result = sampled({"raster": "world.tif"}, small)
    assert result["u"] == pytest.approx(degrees(result)[1]) and "read as degrees" in result.summary["warnings"][0]
    assert sampled({"raster": "world.tif", "crs": "EPSG:4326"}, small).summary["warnings"] == []
    write_tiff("both.tif", LAT[80:280, :200], (-50, 50), 0.5)
    with pytest.raises(ScenarioError, match="both as degrees and as km"):
        sampled({"raster": "both.tif"}, small)
    assert sampled({"raster": "both.tif", "crs": "none"}, small)["u"] == pytest.approx(result.points[:, 1])


def test_degrees_on_a_plain_domain_are_reported():
    write_tiff("a.tif", VALUES, crs="EPSG:4326")
    result = sampled({"raster": "a.tif"})
    assert result["u"] == pytest.approx(plane(result)) and "lengths are in degrees" in result.summary["warnings"][0]
    assert sampled({"raster": "a.tif", "crs": "none"}).summary["warnings"] == []
    with pytest.raises(ScenarioError, match=r"does not reach.*in degrees, and the domain has no coordinate system"):
        sampled({"raster": "a.tif"}, {"rectangle": [40, 30], "spacing": 10})


def test_a_png_is_placed_by_its_world_file():
    Image.fromarray(np.tile(np.arange(100, dtype=np.uint8), (100, 1))).save("a.png")
    Path("a.pgw").write_text("5000\n0\n0\n-5000\n250000\n100000\n")
    Path("a.prj").write_text(pyproj.CRS("EPSG:32636").to_wkt("WKT1_ESRI"))
    result = sampled({"raster": "a.png"}, lake())
    assert 255 * result["u"] == pytest.approx((degrees(result, "EPSG:32636")[0] - 250_000) / 5000)


def test_a_local_coordinate_system_serves_only_a_plain_domain():
    write_tiff("a.tif", VALUES, crs='LOCAL_CS["plot",UNIT["metre",1]]')
    result = sampled({"raster": "a.tif"})
    assert result["u"] == pytest.approx(plane(result))
    with pytest.raises(ScenarioError, match=r"local coordinate system.*`extent`"):
        sampled({"raster": "a.tif"}, lake())


CATEGORIES = "<CategoryNames><Category>clay</Category></CategoryNames>"
TABLE = '<GDALRasterAttributeTable tableType="thematic"></GDALRasterAttributeTable>'


@pytest.mark.parametrize("sign", ["sample", "palette", "png", "dbf", CATEGORIES, TABLE])
def test_classes_are_not_blended(sign):
    classes, entry = np.array([[1, 9, 1, 5]] * 3, np.uint8), {"raster": "a.tif"}
    write_tiff("a.tif", classes)
    if sign == "sample":
        entry["sample"] = "nearest"
    elif sign == "palette":
        with rasterio.open("a.tif", "r+") as file:
            file.write_colormap(1, {1: (255, 0, 0), 5: (0, 255, 0), 9: (0, 0, 255)})
    elif sign == "png":
        (image := Image.fromarray(classes)).putpalette(range(30))
        image.save(entry := "a.png")
        entry = {"raster": entry}
    elif sign == "dbf":
        Path("a.tif.vat.dbf").touch()
    else:
        Path("a.tif.aux.xml").write_text(f'<PAMDataset><PAMRasterBand band="1">{sign}</PAMRasterBand></PAMDataset>')
    domain = {"rectangle": [4, 3], "spacing": 0.2}
    result = sampled(entry, domain)
    off_edges = abs(result.points[:, 0] - np.rint(result.points[:, 0])) > 1e-6
    assert set(result["u"]) == {1, 5, 9} and result.summary["warnings"] == []
    assert np.array_equal(result["u"][off_edges], classes[0, result.points[off_edges, 0].astype(int)])
    assert len(set(sampled(entry | {"sample": "linear"}, domain)["u"])) > 3


def test_nodes_on_the_edges_of_pixels_keep_a_straight_border_and_the_area_of_each_class():
    entry, domain = {"raster": "a.npy", "sample": "nearest"}, {"rectangle": [4, 3], "spacing": 0.2}
    np.save("a.npy", [[0, 0, 1, 1]] * 3)
    result = sampled(entry, domain)
    assert np.array_equal(result["u"], result.points[:, 0] > 1.9)
    np.save("a.npy", np.arange(12).reshape(3, 4))
    result = sampled(entry, domain | {"spacing": 0.25, "cells": "quad"})
    assert np.bincount(result["u"].astype(int), result.weights) == pytest.approx(1, abs=0.25**2)


def test_the_shore_takes_the_nearest_valid_pixel_and_a_large_hole_is_refused():
    x, y = np.meshgrid(np.arange(31.5, 34.5, 0.02) + 0.01, np.arange(0.5, -2.5, -0.02) - 0.01)
    radius = np.hypot(x - 33, y + 1)
    write_tiff("a.tif", np.where(radius < 0.99, x, -1), (31.5, 0.5), 0.02, crs="EPSG:4326", nodata=-1)
    result = sampled({"raster": "a.tif"}, lake(spacing=10))
    assert result["u"] == pytest.approx(degrees(result)[0], abs=0.04)
    assert ["nearest valid pixel" in warning for warning in result.summary["warnings"]] == [True]
    write_tiff("a.tif", np.where(radius > 0.25, x, np.nan), (31.5, 0.5), 0.02, crs="EPSG:4326")
    with pytest.raises(ScenarioError, match=r"parameters\.a.*no data at or near the domain's point.*fillnodata"):
        sampled({"raster": "a.tif"}, lake(spacing=10))


def test_a_point_beyond_the_raster_is_refused_with_its_place():
    write_tiff("a.tif", VALUES)
    with pytest.raises(ScenarioError, match=r"does not reach .* \(4\.5, 0\).*x from 0 to 4"):
        sampled({"raster": "a.tif"}, {"rectangle": [5, 3], "spacing": 0.5})


@pytest.mark.parametrize("name", ["a.npy", "a.asc", "a.tif", "a.png", "a.nc", "a.maps", "a.what"])
def test_a_damaged_raster_is_refused(name):
    Path(name).write_text("nothing")
    with pytest.raises(ScenarioError, match=name):
        sampled({"raster": name})


@pytest.mark.parametrize(
    ("name", "words"), [("a.jpg", "JPEG.*GeoTIFF"), ("a.grib2", "GRIB.*NetCDF"), ("a.vrt", "virtual")]
)
def test_a_format_that_is_not_read_is_named(name, words):
    Path(name).touch()
    with pytest.raises(ScenarioError, match=words):
        sampled({"raster": name})


def test_a_raster_is_a_start_or_a_boundary_value_and_needs_no_domain_to_load():
    entry = {"raster": write_tiff("a.tif", VALUES)}
    result = sampled(1, initial={"u": entry})
    assert result["u"] == pytest.approx(plane(result))
    result = sampled(1, boundary={"top": {"u": {"value": entry}}})
    assert result["u"] == pytest.approx(np.where(result.points[:, 1] == 3, plane(result), 1))
    assert "a" in fem_rd.load({"equations": {"u": "a - u"}, "parameters": {"a": entry}}).model.parameters


@pytest.mark.parametrize("spacing", [0.125, 0.1, 0.07, 0.05])
def test_the_shares_of_real_soil_classes(spacing):
    totals = {"integrals": {f"class{k}": f"(a == {k})/9" for k in range(3)}}
    domain = {"rectangle": [[-1.5, 1.5], [-1.5, 1.5]], "spacing": spacing}
    series = sampled({"raster": shared_mesh("grain.tif", "data")}, domain, output=totals).series
    assert [36 * series[f"class{k}"][0] for k in range(3)] == pytest.approx([10, 13, 13], rel=0.015)


@pytest.mark.parametrize("spacing", [2, 0.5])
def test_the_mean_elevation_of_luxembourg(spacing):
    domain = {"outline": shared_mesh("lux.shp", "data"), "spacing": spacing}
    result = sampled({"raster": shared_mesh("elev.tif", "data")}, domain)
    assert np.average(result["u"], weights=result.weights) == pytest.approx(348.3, rel=0.005)
    assert ["nearest valid pixel" in each for each in result.summary["warnings"] if "raster" in each] == [True]
