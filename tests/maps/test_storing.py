import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from drawn_maps import UTM, km_box, scenario_on, transformed, write_geojson, write_map, write_mask

import fem_rd
from fem_rd.io.stored_scenario import StoredScenario
from fem_rd.workflows.sweeps import input_forms

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


def drawn(kind):
    """A scenario with every use of polygons, whose files are in maps/."""
    Path("maps").mkdir()
    crs, park = (None, km_box(2, -9, 3, 9)) if kind == "plain" else ("EPSG:4326", km_box(2, -9, 3, 9))
    shapes = [transformed(shape, UTM, crs or UTM) for shape in (park, km_box(90, 0, 91, 1))]
    parks = {"polygon": write_map("maps/parks.gpkg", shapes, crs, id=[1, 2])}
    lakes = [km_box(0, -4, 7, 0).buffer(500), km_box(20, 0, 21, 1)]
    if kind == "mask":
        domain = {"mask": write_mask("maps/a.tif", np.tri(40, 70, 20, dtype="uint8"))}
    else:
        domain = {"outline": write_map("maps/a.shp", lakes, crs and UTM, id=[1, 2]), "where": {"id": 1}}
    unit = 1000 if kind == "plain" else 1
    domain |= {"spacing": unit, "finer": {"shore": unit / 2}, "regions": {"park": parks | {"where": {"id": 1}}}}
    parameters = {"a": parks, "b": {"regions": {"park": 2, "default": 1}}, "c": parks | {"where": {"id": 2}}}
    more = {"equations": {"u": "lap(u) + a - b*u + c"}, "initial": {"u": parks}, "output": {"report": False}}
    return scenario_on(domain, parameters=parameters, **more)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["outline", "mask", "plain"])
def test_a_folder_holds_the_chosen_polygons_and_repeats_the_run(kind):
    scenario = drawn(kind)
    whole = fem_rd.run(fem_rd.load(scenario, {"time.end": 0.6}))
    fem_rd.run(scenario, "first")
    fem_rd.run(fem_rd.load(scenario, {"time.end": 0.4}), "first", resume=True)
    shutil.rmtree("maps")
    shutil.move("first", "moved")
    resumed = fem_rd.run(fem_rd.load("moved", {"time.end": 0.6}), "moved", resume=True)
    for result in (resumed, fem_rd.run("moved", "again")):
        assert np.array_equal(result.points, whole.points) and np.array_equal(result["u"], whole["u"])
    stored = StoredScenario.read(Path("moved"))
    assert stored == StoredScenario.read(Path("again"))
    assert sorted(len(json.loads(content)["features"]) for content in stored.inputs.values()) == [0, 1, 1]


def test_plain_geojson_is_stored_as_it_is():
    domain = {"outline": write_geojson("lake.json", shapely.box(6, 49, 6.1, 49.1).exterior.coords), "spacing": 3}
    fem_rd.run(scenario_on(domain, output={"report": False}), "out")
    stored = StoredScenario.read(Path("out"))
    assert stored.inputs == {"inputs/outline.geojson": Path("lake.json").read_bytes()}
    assert stored.document["domain"] == {"outline": "inputs/outline.geojson", "spacing": "3"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("key", "values"), [("domain.spacing", [1, 2]), ("domain.where.id", [1, [1, 2]]), ("seed", [1])]
)
def test_the_runs_of_a_sweep_equal_single_runs(key, values, monkeypatch):
    monkeypatch.setattr(input_forms, "SMALL_FILE", 0)  # or else these files are sent whole
    scenario = drawn("outline")
    rows = fem_rd.sweep(scenario, {key: values}, workers=1)["rows"]
    for row, value in zip(rows, values, strict=True):
        result = fem_rd.run(fem_rd.load(scenario, {key: value}))
        assert (row["u.min"], row["u.max"]) == (result["u"].min(), result["u"].max())
