"""Maps and tables reach the workers, which share no disk, whole or as the part that was read."""

import json
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import shapely
from raster_samples import accumulation, lake, write_netcdf, write_tiff

import fem_rd
from fem_rd import ScenarioError
from fem_rd.workflows.sweeps import input_forms, portable_scenario

pytestmark = pytest.mark.long


def write_shapefile(name, radius):
    shape = np.array([shapely.Point(33, -1).buffer(radius, 4).wkb], object)
    pyogrio.raw.write(name, shape, [np.array([1])], ["id"], geometry_type="Polygon", crs="EPSG:4326")
    return name


def study():
    axes = {"time": np.arange(30), "lat": np.arange(-20, 21.0), "lon": np.arange(0, 90.0)}
    write_netcdf("a.nc", axes, lambda time, lat, lon: np.sin(time + lat + lon) / 10)
    write_tiff("world.tif", np.random.default_rng(0).uniform(1, 2, (180, 360)), (-180, 90), 1, crs="EPSG:4326")
    Path("inflow.csv").write_text("time,flux\n0,1\n30,3\n")
    Path("sites.csv").write_text("name,lon,lat\njetty,33.2,-1\n")
    return {
        "equations": {"N": "D*lap(N) + r*N*(1 - park) + point(jetty)"},
        "parameters": {"D": 50, "r": {"raster": "a.nc"}, "park": {"polygon": write_shapefile("park.shp", 0.4)}},
        "domain": {"outline": write_shapefile("lake.shp", 1), "spacing": 50},
        "places": "sites.csv",
        "initial": {"N": {"raster": "world.tif"}},
        "boundary": {"all": {"N": {"flux": {"table": "inflow.csv", "time": "time", "column": "flux"}}}},
        "time": {"end": 4, "step": 0.5},
        "output": {"probes": "sites.csv"},
    }


def assert_runs_as_alone(found, scenario, key, values):
    for index, value in enumerate(values):
        alone = fem_rd.run(fem_rd.load(scenario, {key: value}))
        assert np.array_equal(found.result(index)[alone.species[0]], alone[alone.species[0]])


def endings(folder="out"):
    return {file.suffix for file in Path(folder, "inputs").iterdir()}


@pytest.mark.parametrize("small", [0, input_forms.SMALL_FILE], ids=["all extracted", "small files whole"])
def test_only_what_was_read_is_sent_where_no_axis_changes_that(sweep, small, monkeypatch):
    monkeypatch.setattr(input_forms, "SMALL_FILE", small)
    scenario = study()
    assert_runs_as_alone(sweep(scenario, {"D": [20, 80]}, "out"), scenario, "D", [20, 80])
    assert ".maps" in endings() and endings().isdisjoint({".nc", ".tif"}) and (".prj" in endings()) == bool(small)
    assert sweep("out", {"D": [20, 80]}, "out")["runs"]["made"] == 0
    with pytest.raises(ScenarioError, match=r"holds only the part of.*time\.end may need more"):
        sweep(scenario, {"time.end": [20]}, "out")


def test_whole_files_are_sent_where_an_axis_changes_what_is_read(sweep):
    scenario = study()
    assert_runs_as_alone(sweep(scenario, {"time.end": [20]}, "out"), scenario, "time.end", [20])
    assert {".nc", ".shp", ".shx", ".dbf", ".prj"} <= endings()
    outlines = [write_shapefile("wide.shp", 9)]
    scenario["domain"]["spacing"] = 300
    assert_runs_as_alone(sweep(scenario, {"domain.outline": outlines}), scenario, "domain.outline", outlines)
    scenario["parameters"] |= {"T": 2, "length": "2*T"}
    scenario["time"]["end"] = "length"
    assert_runs_as_alone(sweep(scenario, {"T": [10]}), scenario, "T", [10])


def test_the_files_of_a_model_file_are_sent(sweep):
    Path("models").mkdir()
    files = [Path(write_tiff(f"models/{k}.tif", np.full((3, 4), k + 1.0))).name for k in range(2)]
    Path("models/b.csv").write_text("time,b\n0,1\n9,3\n")
    parameters = {"a": {"raster": files, "times": [0, 9]}, "b": {"table": "b.csv", "time": "time", "column": "b"}}
    Path("models/own.yaml").write_text(json.dumps({"equations": {"u": "a*b*c"}, "parameters": parameters | {"c": 1}}))
    scenario = {"model": "models/own.yaml", "domain": {"rectangle": [4, 3], "spacing": 1}, "initial": {"u": 0}}
    scenario["time"] = {"end": 2, "step": 0.5}
    assert_runs_as_alone(sweep(scenario, {"c": [2]}), scenario, "c", [2])


def test_a_sweep_that_holds_a_whole_raster_goes_on(sweep, monkeypatch):
    study()
    scenario = accumulation({"raster": "world.tif"}, {"end": 1, "step": 0.5}, lake())
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(input_forms, "SMALL_FILE", 10**9)
        sweep(scenario, {"initial.u": [1]}, "out")
    document = json.loads(Path("out/sweep.json").read_bytes())
    assert document.pop("extracted") == []
    Path("out/sweep.json").write_text(json.dumps(document))
    assert sweep(scenario, {"initial.u": [1, 2]}, "out")["runs"]["made"] == 1 and ".maps" not in endings()


def test_too_much_to_send_is_refused(monkeypatch):
    monkeypatch.setattr(portable_scenario, "MOST_BYTES", 100_000)
    with pytest.raises(ScenarioError, match=r"parameters\.r\.raster: each worker would be sent"):
        fem_rd.sweep(study(), {"time.end": [20]})
