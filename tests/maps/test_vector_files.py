import shutil
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from drawn_maps import (
    UTM,
    cell_areas,
    edge_length,
    geodesic_area,
    km_box,
    loaded,
    mesh_on,
    scenario_on,
    transformed,
    write_geojson,
    write_map,
)
from shared_files import shared_mesh

import fem_rd
from fem_rd.errors import ScenarioError
from fem_rd.maps import features, geojson, vector_files
from fem_rd.mesh.topology import piece_count

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

FIELDS = [km_box(0, 0, 1, 4), km_box(1, 0, 3, 4), km_box(3, 0, 7, 4)]
COLUMNS = {"name": ["Ödland", "O'Brien", "007"], "id": [1, 2, 3], "depth": [0.1, 2, np.nan]}


def area(outline, **keys):
    return loaded({"outline": outline, "spacing": 1, **keys}).domain.outline.shape.area


@pytest.mark.parametrize(
    ("name", "where", "spacing", "known", "pieces"),
    [
        ("lux.shp", {}, 3, 2564.81, 1),
        ("lux.shp", {"NAME_1": "Diekirch"}, 3, 1129.79, 1),
        ("eire.gpkg", {}, 20, 57893.83, 2),
        ("auckland.gpkg", {}, 5, 2874.17, 1),
        ("world.gpkg", {"name_long": "Madagascar"}, 50, 589_383, 1),
        ("world.gpkg", {"name_long": "Fiji"}, 20, 19_290, 2),
        ("world.gpkg", {"name_long": "Antarctica"}, 300, 12_335_956, 8),
    ],
)
def test_real_maps_have_their_known_areas(name, where, spacing, known, pieces):
    mesh = mesh_on({"outline": shared_mesh(name, "data"), "where": where, "spacing": spacing})
    assert cell_areas(mesh).sum() == pytest.approx(known, rel=0.002)
    assert piece_count(mesh) == pieces
    assert (mesh.projection is None) == (name in ("eire.gpkg", "auckland.gpkg"))


def test_antarctica_has_no_wall_to_its_pole():
    mesh = mesh_on({"outline": shared_mesh("world.gpkg", "data"), "where": {"name_long": "Antarctica"}, "spacing": 300})
    _, latitudes = pyproj.Proj(mesh.projection)(*mesh.points[mesh.boundaries["all"][0].nodes[:, 0]].T, inverse=True)
    assert latitudes.min() > -86 and not mesh.boundaries["islands"]


@pytest.mark.parametrize(
    "crs", [UTM, "EPSG:4326", "EPSG:3857", "EPSG:31467", "EPSG:4230", "+proj=utm +zone=32 +units=ft"]
)
@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_any_format_and_coordinate_system_gives_the_same_place(crs, suffix):
    name = write_map(f"a.{suffix}", [transformed(km_box(0, 0, 7, 4), UTM, crs)], crs)
    given = {"crs": crs} if suffix == "geojson" and "+" in crs else {}  # GDAL writes only a code
    scenario = loaded({"outline": name, "spacing": 1, **given})
    outline = scenario.domain.outline
    assert outline.shape.area == pytest.approx(28, rel=1e-4)
    assert transformed(shapely.Point(0, 0), outline.projection, UTM).distance(km_box(0, 0, 7, 4).centroid) < 2
    assert fem_rd.check(scenario)["warnings"] == [] if crs == UTM else scenario.notes == ()


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_features_are_chosen_by_their_attributes(suffix):
    name = write_map(f"a.{suffix}", FIELDS, **COLUMNS)
    for where, known in [
        ({}, 28),
        ({"name": "O\u0308dland"}, 4),
        ({"name": ["O'Brien", "007"]}, 24),
        ({"id": "2.0"}, 8),
        ({"depth": [0.1, 2]}, 12),
        ({"depth": [0.1, 2], "id": [2, 3]}, 8),
    ]:
        assert area(name, where=where) == pytest.approx(known, rel=1e-5)
    for where, message in [
        ({"Name": "x"}, "where.Name: .* no attribute 'Name'. Did you mean 'name'"),
        ({"name": ["007", "OBrien"]}, "Did you mean 'O'Brien'"),
        ({"name": "x' OR '1'='1"}, "no feature"),
        ({"id": 7}, "Choose from: 1, 2, 3"),
        ({"id": 1, "name": "007"}, "all these values"),
        ({"id": []}, "no value"),
        ("id = 1", "no map of attributes"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            area(name, where=where)


def test_a_file_without_a_coordinate_system_keeps_its_numbers():
    name = write_map("a.shp", [km_box(0, 0, 7, 4)], None)
    mesh = mesh_on({"outline": name, "spacing": 1000})
    assert mesh.projection is None
    assert np.r_[mesh.points.min(axis=0), mesh.points.max(axis=0)] == pytest.approx(km_box(0, 0, 7, 4).bounds, abs=1e-6)
    assert area(name, crs=UTM) == pytest.approx(28, rel=1e-5)


def test_numbers_that_look_like_degrees_are_pointed_out():
    domain = {"outline": write_map("a.shp", [box := shapely.box(6, 49, 7, 50)], None), "spacing": 1}
    assert "look like degrees" in loaded(domain).notes[0] and "like degrees" in loaded(domain | {"crs": UTM}).notes[0]
    assert loaded(domain | {"crs": "none"}).notes == ()
    assert area("a.shp", crs="EPSG:4326") == pytest.approx(geodesic_area(box), rel=1e-5)


def test_geojson_with_a_null_crs_is_in_degrees_if_it_can_be():
    box = shapely.box(6, 49, 7, 50)
    assert area(write_geojson("a.json", box.exterior.coords, crs=None)) == pytest.approx(geodesic_area(box), rel=1e-5)
    assert area(write_geojson("b.json", shapely.box(0, 0, 500, 200).exterior.coords, crs=None)) == 1e5


@pytest.mark.parametrize("name", ["urn:ogc:def:crs:OGC:1.3:CRS84", "urn:ogc:def:crs:EPSG::4326"])
def test_naming_the_usual_coordinate_system_changes_no_bit(name):
    ring, member = shapely.box(6.1, 49.3, 6.7, 50).exterior.coords, {"type": "name", "properties": {"name": name}}
    files = write_geojson("a.json", ring), write_geojson("b.json", ring, crs=member)
    assert np.array_equal(*(mesh_on({"outline": file, "spacing": 9}).points for file in files))


def zipped(name, *files):
    with zipfile.ZipFile(name, "w") as archive:
        for file in files:
            archive.write(file, f"../some folder/{file}")
            archive.writestr(f"__MACOSX/._{file}", "")
    return name


def test_layers_and_archives():
    for layer, shape in zip(("pond", "lake"), FIELDS, strict=False):
        write_map("both.gpkg", [shape], layer=layer)
        write_map(f"{layer}.shp", [shape])
    shapefiles = zipped("both.zip", *Path().glob("pond.*"), *Path().glob("lake.*"))
    for name in ("both.gpkg", shapefiles, zipped("package.ZIP", "both.gpkg")):
        assert area(name, layer="lake") == pytest.approx(8, rel=1e-5)
        with pytest.raises(ScenarioError, match=r"has 2 layers. Name one with `layer`. Choose from: pond, lake"):
            area(name)
        with pytest.raises(ScenarioError, match="Did you mean 'lake'"):
            area(name, layer="lakes")
    assert area(zipped("one.zip", *Path().glob("pond.*"))) == pytest.approx(4, rel=1e-5)


def test_a_shapefile_may_have_any_name():
    write_map("a.shp", FIELDS)
    (folder := Path("maps! v1.zip files")).mkdir()
    for file in Path().glob("a.*"):
        file.rename(folder / f"Léman [1]; 2#.0{file.suffix.upper()}")
    assert area(folder / "Léman [1]; 2#.0.SHP") == pytest.approx(28, rel=1e-5)


def test_bad_files_are_refused():
    for stem in ("no-shx", "no-dbf", "bad-prj", "cut", "cut-dbf", "cut-shx", "good"):
        write_map(f"{stem}.shp", FIELDS)
    Path("no-shx.shx").unlink()
    Path("no-dbf.dbf").unlink()
    Path("bad-prj.prj").write_text("UTM, I think")
    for name, lost in (("cut.shp", 60), ("cut-dbf.dbf", 15), ("cut-shx.shx", 8)):
        Path(name).write_bytes(Path(name).read_bytes()[:-lost])
    Path("cut.gpkg").write_bytes(Path(write_map("whole.gpkg", FIELDS)).read_bytes()[:9000])
    for name in ("a.kml", "a.gpkg", "a.zip", "a.tif"):
        Path(name).write_text("<kml/>")
    Path("a.json").write_text('{"type": "Topology"}')
    Path(write_map("other.sqlite", FIELDS)).rename("other.gpkg")
    for name, keys, message in [
        ("no-shx.shp", {}, "lacks its .shx"),
        ("no-dbf.shp", {}, "lacks its .dbf"),
        (zipped("part.zip", "good.shp"), {}, "part.zip lacks its .shx"),
        (zipped("other.zip", "a.kml"), {}, "holds no shapefile"),
        ("bad-prj.shp", {}, "coordinate system of .* is not known"),
        ("cut.shp", {}, "damaged"),
        ("cut-dbf.shp", {}, "damaged"),
        ("cut-shx.shp", {}, "damaged"),
        ("cut.gpkg", {}, "damaged"),
        ("good.dbf", {}, "only a part of a shapefile"),
        ("good.shp", {"crs": "EPSG:4326"}, "UTM zone 32N, which `crs` contradicts"),
        ("good.shp", {"crs": "EPSG:1"}, "`crs: EPSG:1` is not known"),
        ("good.shp", {"band": 1}, "the outline takes no `band`"),
        ("a.kml", {}, "is KML, which fem-rd does not read. Convert it to a GeoPackage"),
        ("a.json", {}, "is TopoJSON"),
        ("a.gpkg", {}, "is no GeoPackage"),
        ("other.gpkg", {}, "damaged"),
        ("a.zip", {}, "cannot be unpacked"),
        ("a.tif", {}, "`mask`"),
        (write_map("lines.shp", [FIELDS[0].boundary]), {}, "no polygon. Lines and points"),
        (write_map("points.gpkg", [FIELDS[0].centroid]), {}, "no polygon. Lines and points"),
    ]:
        with pytest.raises(ScenarioError, match=f"^domain.*{message}"):
            area(name, **keys)
    assert area("bad-prj.shp", crs=UTM) == area("good.shp", crs=UTM) == pytest.approx(28, rel=1e-5)


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        (features, "MAX_VERTICES", "a.gpkg"),
        (features, "MAX_VERTICES", "a.geojson"),
        (vector_files, "MAX_FEATURES", "a.shp"),
        (vector_files, "MAX_UNPACKED_BYTES", "a.shp.zip"),
        (geojson, "MAX_BYTES", "a.geojson"),
    ],
)
def test_maps_past_a_limit_are_refused(module, limit, name, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ScenarioError, match="more than"):
        area(write_map(name, FIELDS))


@pytest.mark.parametrize(
    "ring",
    [
        [(0, 0), (9, 0), (9, 4), (12, 4), (9, 4), (9, 9), (0, 9)],  # a spike
        [(0, 0), (9, 0), (9, 9.01), (9.01, 9), (0, 9)],  # a tiny loop
    ],
)
def test_small_faults_are_mended_and_reported(ring):
    mesh = mesh_on({"outline": write_geojson("a.json", ring), "crs": "none", "spacing": 2})
    assert cell_areas(mesh).sum() == pytest.approx(81, rel=1e-5)
    assert mesh.repairs[0].startswith("Mended spikes")


def test_a_ring_that_touches_itself_keeps_its_hole_and_one_that_crosses_is_refused():
    ring = [(0, 0), (4, 0), (3, 2), (5, 2), (4, 0), (9, 0), (9, 9), (0, 9)]
    assert area(write_geojson("a.json", ring), crs="none") == 79
    with pytest.raises(ScenarioError, match="crosses itself at x = 1, y = 1"):
        area(write_map("a.gpkg", [shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])], None))


def test_a_crack_between_neighbours_is_no_wall():
    name = write_map("a.gpkg", [shapely.box(0, 0, 300, 200), shapely.box(300 + 1e-9, 0, 500, 200)], None)
    mesh = mesh_on({"outline": name, "spacing": 50})
    assert edge_length(mesh) == pytest.approx(1400) and "cracks" in mesh.repairs[0]


def test_a_file_is_read_again_only_when_it_has_changed():
    domain = {"outline": write_map("a.shp", FIELDS), "spacing": 1}
    assert loaded(domain).domain.outline is loaded(domain | {"spacing": 2}).domain.outline
    shutil.copy(Path(write_map("b.shp", FIELDS, "EPSG:3857")).with_suffix(".prj"), "a.prj")
    assert area("a.shp") == area("b.shp") < 20


def test_degrees_on_lake_victoria():
    domain = {"outline": shared_mesh("lake-victoria-50m.geojson"), "spacing": 20}
    scenario = fem_rd.load(scenario_on(domain, output={"probes": {"km": [33, -1], "map": {"lon": 33, "lat": -1}}}))
    km, on_map = (probe.point for probe in scenario.output.probes)
    assert km == (33, -1) and on_map == pytest.approx(pyproj.Proj(scenario.domain.projection)(33, -1), abs=1e-6)
    assert ["output.probes.km" in note and "{lon, lat}" in note for note in scenario.notes] == [True]


def test_places_in_degrees_are_their_true_distance_apart():
    sites = {"a": {"lon": 9.01, "lat": 49.66}, "b": {"lon": 9.08, "lat": 49.68}}
    a, b = loaded({"outline": write_map("a.shp", FIELDS), "spacing": 1}, output={"probes": sites}).output.probes
    metres = pyproj.Geod(ellps="WGS84").inv(9.01, 49.66, 9.08, 49.68)[2]
    assert np.hypot(*np.subtract(a.point, b.point)) == pytest.approx(metres / 1000, rel=1e-6)
