import numpy as np
import pyproj
import pytest
import shapely
from drawn_maps import cell_areas, edge_length, geodesic_area, loaded, mesh_on, transformed, write_geojson, write_map

from fem_rd.errors import ScenarioError
from fem_rd.mesh.topology import piece_count


def wrapped(shape):
    return np.array([((x + 180) % 360 - 180, y) for x, y in shape.exterior.coords[:-1]])


def spellings(ring):
    return [np.roll(ring, len(ring) * part // 4, axis=0)[::way] for part in range(4) for way in (1, -1)]


def shape_of(*rings):
    return loaded({"outline": write_geojson("a.json", *rings), "spacing": 100}).domain.outline.shape


def cap_area(latitude):
    return 4 * geodesic_area(shapely.box(0, abs(latitude), 90, 90))


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(-100, 40, 100, 50),
        shapely.box(-100, 40, 100, 50).segmentize(20),
        shapely.box(70, 40, 290, 50).segmentize(20),
        shapely.box(178, -20, 183, -15),
    ],
)
@pytest.mark.long
def test_wide_outlines_and_those_across_the_antimeridian(shape):
    for ring in spellings(wrapped(shape)):
        assert shape_of(ring).area == pytest.approx(geodesic_area(shape), rel=1e-4)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "ring",
    [
        [(x, 75) for x in range(-170, 180, 20)],
        [(x + 0.1, 75) for x in range(0, 360, 30)],
        [(x, 75) for x in range(-180, 181, 30)],
        [(-180, 75), (180, 75), (180, 90), (-180, 90)],
        [(0, 75), (360, 75), (360, 90), (0, 90)],
        [*((x, 75) for x in range(-180, 180, 30)), (179.99999, 75), (179.99999, 89.9), (-180, 89.9)],
    ],
    ids=["ring", "to 360", "both ends", "box", "box to 360", "short of the cut"],
)
def test_a_polar_cap_is_a_disc(ring, side):
    for spelling in spellings(np.multiply(ring, (1, side)))[::3]:
        shape = shape_of(spelling)
        assert shape.area == pytest.approx(cap_area(75), rel=1e-4)
        assert shape.length == pytest.approx(np.sqrt(4 * np.pi * shape.area), rel=1e-4)


def test_a_belt_round_the_pole_is_a_ring():
    circles = [[(x, y) for x in range(-170, 180, 20)] for y in (70, 80)]
    for rings in (circles, [[(-180, 70), (180, 70), (180, 80), (-180, 80)]]):
        shape = shape_of(*rings)
        assert shape.area == pytest.approx(cap_area(70) - cap_area(80), rel=1e-4) and len(shape.interiors) == 1


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_halves_that_are_cut_at_the_antimeridian_are_joined(crs):
    halves = [shapely.box(179, -17, 179.99999, -16), shapely.box(-180, -17, -179, -16)]
    mesh = mesh_on(
        {"outline": write_map("a.gpkg", [transformed(h, "EPSG:4326", crs) for h in halves], crs), "spacing": 20}
    )
    whole = shapely.box(0, -17, 2, -16)
    assert piece_count(mesh) == 1 and cell_areas(mesh).sum() == pytest.approx(geodesic_area(whole), rel=1e-3)
    assert edge_length(mesh) == pytest.approx(pyproj.Geod(ellps="WGS84").geometry_length(whole) / 1000, rel=1e-3)


def test_a_polar_projection_is_read_round_its_pole():
    name = write_map("a.gpkg", [shapely.box(-3e5, -2e5, 7e5, 6e5)], "EPSG:6932")  # equal-area
    scenario = loaded({"outline": name, "spacing": 100})
    shape = scenario.domain.outline.shape
    assert (shape.area, shape.length) == pytest.approx((8e5, 3600), rel=1e-3) and scenario.notes == ()


def test_distortion_and_doubtful_edges_are_reported():
    scenario = loaded({"outline": write_geojson("a.json", wrapped(shapely.box(-100, -1, 100, 1))), "spacing": 100})
    assert f"{1 / np.cos(np.radians(50)) - 1:.0%}" in scenario.notes[0]
    assert "the long way" in scenario.domain.outline.repairs[0]


def test_the_whole_earth_is_refused():
    with pytest.raises(ScenarioError, match="far side of the Earth"):
        shape_of([(-180, -90), (180, -90), (180, 90), (-180, 90)])
