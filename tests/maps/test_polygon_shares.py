import numpy as np
import pytest
import shapely
from drawn_maps import UTM, geodesic_area, km_box, loaded, scenario_on, transformed, write_geojson, write_map
from shared_files import shared_mesh

import fem_rd
from fem_rd.errors import ScenarioError
from fem_rd.fem.discretisation import build_space

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

SQUARE = {"rectangle": [10, 10], "spacing": 0.5}


def covered(domain, polygon, **more):
    """The integral of the polygon's field, and the warnings about it."""
    simulation = fem_rd.Simulation(
        scenario_on(domain, parameters={"park": polygon}, equations={"u": "park"}, initial={"u": 0}, **more),
        backend="numpy",
    )
    simulation.advance_to(0.1)
    result = simulation.result()
    return 10 * result.weights @ result["u"], [each for each in result.summary["warnings"] if "park" in each]


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        (SQUARE, {}),
        (SQUARE, {"space": "fd"}),
        (SQUARE | {"cells": "quad"}, {}),
        (SQUARE | {"cells": "unstructured"}, {"element": "P2"}),
    ],
)
def test_the_integral_is_the_area_within_the_habitat(domain, method):
    ring = shapely.Point(0, 5).buffer(3, 200) - shapely.Point(0, 5).buffer(1)
    shapes = [ring, shapely.box(7.1, 7.1, 7.1001, 7.1001), shapely.box(8, 1, 9, 2), shapely.box(8.5, 1, 9.5, 2)]
    name = write_map("parks.gpkg", shapes, None, kind=["ring", "tiny", "two", "two"])
    for kind, area in [("ring", ring.area / 2), ("tiny", 1e-8), ("two", 1.5)]:
        total, warnings = covered(domain, {"polygon": name, "where": {"kind": kind}}, method=method)
        assert total == pytest.approx(area, rel=1e-8, abs=0) and warnings == []


def test_cells_away_from_the_border_have_exactly_0_or_1():
    park = {"polygon": write_map("a.shp", [shapely.Point(5, 5).buffer(3, 500)], None)}
    scenario = loaded(SQUARE, parameters={"park": park}, initial={"u": "park"})
    mesh, (field,) = build_space(scenario).mesh, scenario.model.fields.values()
    radii, shares = np.hypot(*(mesh.points[mesh.cells[0].nodes].mean(axis=1) - 5).T), field.in_cells(mesh)
    assert set(shares[radii < 2.6]) == {1} and set(shares[radii > 3.4]) == {0}


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3035"])
def test_polygons_are_projected_and_only_those_nearby_are_read(crs):
    domain = {"outline": write_map("lake.shp", [km_box(0, 0, 7, 4)]), "spacing": 1}
    bowtie = shapely.Polygon(np.array(km_box(50, 0, 52, 2).exterior.coords)[[0, 2, 1, 3]])
    park = {"polygon": write_map("parks.gpkg", [transformed(s, UTM, crs) for s in (km_box(5, 1, 9, 2), bowtie)], crs)}
    assert covered(domain, park) == (pytest.approx(2, rel=1e-3), [])
    (source,) = (each for key, each in loaded(domain, initial={"u": park}).sources.items() if key[0] == "initial")
    assert len(source.features.polygons) == 1


def test_polygons_across_the_antimeridian_and_round_a_pole():
    domain = {"outline": write_geojson("a.json", [(179, 80), (-179, 80), (-179, 81), (179, 81)]), "spacing": 5}
    for ring, box in [
        ([(-180, 70), (-170, 70), (-170, 85), (-180, 85)], (0, 80, 1, 81)),
        ([(179.5, 70), (-176, 70), (-176, 85), (179.5, 85)], (0, 80, 1.5, 81)),
        ([(x, 60) for x in range(-170, 180, 20)], (0, 80, 2, 81)),
        ([(-180, -90), (180, -90), (180, 80.5), (-180, 80.5)], (0, 80, 2, 80.5)),
    ]:
        total, warnings = covered(domain, {"polygon": write_geojson("park.json", ring)})
        assert total == pytest.approx(geodesic_area(shapely.box(*box)), rel=5e-3) and warnings == []


def test_a_district_of_luxembourg_and_the_world_on_it():
    lux, world = shared_mesh("lux.shp", "data"), shared_mesh("world.gpkg", "data")
    domain = {"outline": lux, "spacing": 2}
    assert covered(domain, {"polygon": lux, "where": {"NAME_1": "Diekirch"}})[0] == pytest.approx(1129.79, rel=0.003)
    assert covered(domain, {"polygon": world})[0] == pytest.approx(2564.81, rel=0.001)
    total, (warning,) = covered(domain, {"polygon": world, "where": {"name_long": "Madagascar"}})
    assert total == 0 and "miss the habitat" in warning


def test_degrees_are_never_read_as_km():
    box = shapely.box(1, 1, 2, 2)
    lake = {"outline": write_map("lake.shp", [km_box(0, 0, 7, 4)]), "spacing": 1}
    for domain, name, message in [
        (lake, write_map("bare.shp", [box], None), "has no coordinate system, and the habitat has one"),
        (SQUARE, write_map("degrees.shp", [box], "EPSG:4326"), "is in degrees"),
        (SQUARE, write_geojson("a.json", box.exterior.coords), "is in degrees"),
        (lake, write_geojson("b.json", km_box(0, 0, 1, 1).exterior.coords), "no longitude and latitude"),
        ({"interval": 5, "spacing": 1}, "bare.shp", "flat habitat"),
    ]:
        with pytest.raises(ScenarioError, match=f"parameters.park.*{message}"):
            covered(domain, {"polygon": name})
    for domain, name in [(lake, "bare.shp"), (SQUARE, "a.json")]:
        assert covered(domain, {"polygon": name, "crs": "none"})[0] == pytest.approx(1, rel=0.01)
    assert "taken as its x and y" in covered(SQUARE, {"polygon": write_map("park.shp", [box], UTM)})[1][0]


@pytest.mark.parametrize("cells", ["triangle", "quad", "unstructured"])
@pytest.mark.parametrize(("width", "leaks"), [(0.1, True), (0.55, True), (1.8, False)])
@pytest.mark.long
def test_a_barrier_blocks_or_is_warned_of(width, leaks, cells):
    wall = {"polygon": write_map("a.shp", [shapely.box(5.1, -3, 5.1 + width, 13)], None)}
    scenario = scenario_on(SQUARE | {"cells": cells}, parameters={"wall": wall}, initial={"u": "x < 4"})
    simulation = fem_rd.Simulation(scenario | {"equations": {"u": "div((1 - wall)*grad(u))"}}, backend="numpy")
    simulation.advance_to(1)
    result = simulation.result()
    assert (np.abs(result["u"][result.points[:, 0] > 7.5]).max() > 1e-12) == leaks
    assert any("may not act as a barrier" in warning for warning in result.summary["warnings"]) == leaks
