import numpy as np
import pyproj
import pytest
import rasterio
from fem_rd.mesh.raster import read_raster
from PIL import Image

from fem_rd.errors import ScenarioError

BOUNDS = np.array([[0.0, 0.0], [4.0, 3.0]])
VALUES = np.arange(0.5, 4) + 10 * np.arange(2.5, 0, -1)[:, None]  # x + 10 y at the pixels' centres
POINTS = np.random.default_rng(0).uniform(0.5, (3.5, 2.5), (20, 2))


def write_tiff(path, values, transform, **options):
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, dtype="float64", transform=transform, **options) as file:
        file.write(values, 1)


@pytest.mark.parametrize("name", ["a.npy", "a.asc", "a.TIF", "a.png", "deep.png"])
def test_every_format_has_its_first_row_on_top_and_values_at_centres(name, tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    header = "ncols 4\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1"
    np.savetxt(tmp_path / "a.asc", VALUES, header=header, comments="")
    write_tiff(tmp_path / "a.TIF", VALUES, rasterio.Affine(1, 0, 0, 0, -1, 3))
    Image.fromarray((2 * VALUES).astype(np.uint8)).save(tmp_path / "a.png")
    Image.fromarray((2 * VALUES).astype(np.uint16)).save(tmp_path / "deep.png")
    scale = {"a.png": 255 / 2, "deep.png": 65535 / 2}.get(name, 1)
    assert scale * read_raster(tmp_path / name).sample(POINTS, BOUNDS, None) == pytest.approx(POINTS @ (1, 10))


def test_a_map_is_reprojected(tmp_path):
    write_tiff(tmp_path / "a.tif", VALUES, rasterio.Affine(1, 0, 328, 0, -1, 46), crs="EPSG:4326")
    projection = "+proj=laea +lat_0=44.5 +lon_0=-30 +datum=WGS84 +units=km"
    points = np.column_stack(pyproj.Proj(projection)(*(POINTS + np.array([-32, 43])).T))
    assert read_raster(tmp_path / "a.tif").sample(points, BOUNDS, projection) == pytest.approx(POINTS @ (1, 10))


def test_gaps_and_overhangs_are_errors_with_the_place(tmp_path):
    write_tiff(tmp_path / "a.tif", VALUES, rasterio.Affine(1, 0, 0, 0, -1, 3), nodata=VALUES[0, 0])
    raster = read_raster(tmp_path / "a.tif")
    assert raster.sample(np.array([[1.5, 2.5], [4, 0]]), BOUNDS, None) == pytest.approx([26.5, 8.5])
    with pytest.raises(ScenarioError, match=r"no data .* \(1, 2\)"):
        raster.sample(np.array([[1.0, 2.0]]), BOUNDS, None)
    with pytest.raises(ScenarioError, match=r"does not reach .* \(5, 1\)"):
        raster.sample(np.array([[5.0, 1.0]]), BOUNDS, None)


def test_extent_and_band_choose_place_and_values(tmp_path):
    np.save(tmp_path / "a.npy", [0 * VALUES, VALUES])
    raster = read_raster(tmp_path / "a.npy", extent=(10, 18, 10, 16), band=2)
    assert raster.sample(10 + 2 * POINTS, BOUNDS, None) == pytest.approx(POINTS @ (1, 10))
    with pytest.raises(ScenarioError, match="2 bands"):
        read_raster(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["a.npy", "a.asc", "a.tif", "a.png", "a.jpg"])
def test_a_damaged_raster_is_refused(name, tmp_path):
    (tmp_path / name).write_text("nothing")
    with pytest.raises(ScenarioError, match=name):
        read_raster(tmp_path / name)
