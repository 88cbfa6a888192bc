from pathlib import Path

import numpy as np
import pytest
import shapely
from drawn_maps import UTM, UTM_SCALE, cell_areas, edge_length, geodesic_area, loaded, mesh_on, write_mask
from PIL import Image
from shared_files import shared_mesh

from fem_rd.errors import ScenarioError
from fem_rd.maps import masks
from fem_rd.mesh.quality import describe
from fem_rd.mesh.topology import piece_count

PIXEL_AREA = (0.1 / UTM_SCALE) ** 2
ROWS, COLUMNS = np.indices((200, 200))
DISC = np.uint8(np.hypot(ROWS - 99.3, COLUMNS - 99.6) < 95)
STEPS = np.uint8([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]])


@pytest.mark.parametrize(("spacing", "most"), [(0.04, 5000), (0.2, 300), (1, 80)])
def test_the_meuse_has_its_known_area(spacing, most):
    mesh = mesh_on({"mask": shared_mesh("meuse.tif", "data"), "spacing": spacing})
    assert cell_areas(mesh).sum() == pytest.approx(5.0848, rel=0.001) and len(mesh.points) < most


@pytest.mark.parametrize("spacing", [0.5, 1, 3])
def test_coarse_cells_do_not_follow_the_staircase(spacing):
    mesh, area = mesh_on({"mask": write_mask("a.tif", DISC), "spacing": spacing}), DISC.sum() * PIXEL_AREA
    assert cell_areas(mesh).sum() == pytest.approx(area, rel=2e-4)
    assert edge_length(mesh) == pytest.approx(np.sqrt(4 * np.pi * area), rel=0.02)  # a staircase is 27% longer
    assert len(mesh.points) < 1.3 * area / (0.866 * spacing**2) + 50 and mesh.repairs == ()


def test_fine_cells_follow_the_pixels_in_any_format():
    Image.fromarray(255 * STEPS).save("a.png")
    Path("a.pgw").write_text("100\n0\n0\n-100\n500050\n5499950\n")
    with_gaps = np.where(STEPS, -2.5, [0, np.nan, -9, 0])
    for keys in [
        {"mask": write_mask("a.tif", with_gaps, nodata=-9)},
        {"mask": write_mask("a.asc", STEPS)},
        {"mask": write_mask("bands.tif", [1 - STEPS, STEPS]), "band": 2},
        {"mask": "a.png", "crs": UTM},
    ]:
        mesh = mesh_on(keys | {"spacing": 0.05})
        assert (cell_areas(mesh).sum(), edge_length(mesh)) == pytest.approx((6 * PIXEL_AREA, 1.2 / UTM_SCALE), rel=1e-5)
        assert mesh.points[mesh.points[:, 1] > 0.15, 0].max() < 0  # the top row's pixel is on the left
    plain = mesh_on({"mask": "a.png", "spacing": 50})
    assert plain.projection is None and plain.points.max(axis=0) == pytest.approx((500_300, 5_500_000), abs=1e-6)


@pytest.mark.parametrize(("west", "width"), [(178, 4), (-180, 360), (0, 360)])
def test_a_mask_in_degrees(west, width):
    name = write_mask("a.tif", np.ones((10, width), "uint8"), 1, (west, 90 if width > 4 else 60), "EPSG:4326")
    known = 4 * geodesic_area(shapely.box(0, 80, 90, 90)) if width > 4 else geodesic_area(shapely.box(0, 50, 4, 60))
    assert cell_areas(mesh_on({"mask": name, "spacing": 300})).sum() == pytest.approx(known, rel=1e-3)


@pytest.mark.parametrize("spacing", [0.15, 1])
def test_a_diagonal_line_of_pixels_parts_the_habitat(spacing):
    values = 1 - np.eye(30, dtype="uint8")
    values[[0, 1], [1, 0]] = 0
    values[0, 0] = values[5, 20] = 1
    mesh = mesh_on({"mask": write_mask("a.tif", values), "spacing": spacing})
    assert piece_count(mesh) == (3 if spacing < 0.2 else 2)
    assert cell_areas(mesh).sum() == pytest.approx(values.sum() * PIXEL_AREA, rel=1e-3)


def test_specks_are_reported_and_the_area_is_kept():
    values = DISC ^ (np.random.default_rng(0).random(DISC.shape) < 0.004)
    mesh = mesh_on({"mask": write_mask("a.tif", values), "spacing": 1})
    assert cell_areas(mesh).sum() == pytest.approx(values.sum() * PIXEL_AREA, rel=1e-3)
    assert [repair[:12] for repair in mesh.repairs] == ["Left out pie", "Filled holes"]
    assert len(mesh.points) < 600 and describe(mesh)["angle"]["share_above_20"] > 0.99


def test_bad_masks_are_refused(monkeypatch):
    Image.fromarray(STEPS).save("unplaced.png")
    Path("text.tif").write_text("no image")
    Path("a.jpg").touch()
    monkeypatch.setattr(masks, "MAX_PIXELS", 1000)
    monkeypatch.setattr(masks, "MAX_BORDER", 20)
    for keys, message in [
        ({"mask": "unplaced.png"}, "world file"),
        ({"mask": "text.tif"}, "cannot be read"),
        ({"mask": "a.jpg"}, "Convert it to GeoTIFF"),
        ({"mask": write_mask("zeros.tif", 0 * STEPS)}, "every pixel"),
        ({"mask": write_mask("two.tif", [STEPS, STEPS])}, "2 bands"),
        ({"mask": "two.tif", "band": 3}, "2 bands"),
        ({"mask": "two.tif", "band": 0}, "counted 1, 2, 3"),
        ({"mask": "two.tif", "where": {"a": 1}}, "takes no `where`"),
        ({"mask": write_mask("large.tif", DISC)}, "more than 1,000 pixels"),
        ({"mask": write_mask("ragged.tif", np.eye(20, dtype="uint8"))}, "border"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            loaded(keys | {"spacing": 1})
